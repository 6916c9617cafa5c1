"""The optimising schedule layer: linearise the network, commit the units, and shape their powers step by step."""

import numpy as np

from mg_cosim.arrays import Array
from mg_cosim.control.parts import Plan, PlanRequest, ReservePolicy, Site
from mg_cosim.control.reserve import upper_boundaries
from mg_cosim.control.schedule.demand_charge import DailyPeaks
from mg_cosim.control.schedule.linearisation import linearise
from mg_cosim.control.schedule.model import Commitment
from mg_cosim.control.schedule.parameters import EnergyValue, Parameters, ScheduleOptions
from mg_cosim.control.schedule.periods import Draft, Periods
from mg_cosim.control.schedule.shaping import Shaper


class OptimalSchedule:
    """Makes plans with the shared commitment model. A preset adapts it by its `ScheduleOptions`."""

    def __init__(self, site: Site, options: ScheduleOptions) -> None:
        self._site, self._options = site, options
        self._last: Plan | None = None
        self._daily_peaks = DailyPeaks()

    def plan(self, request: PlanRequest, reserve: ReservePolicy) -> Plan:
        return self.plan_until(request, reserve, request.day_end_s)

    def plan_until(
        self,
        request: PlanRequest,
        reserve: ReservePolicy,
        end_s: int,
        committed: Array | None = None,
        final_value: EnergyValue | None = None,
    ) -> Plan:
        """`committed` marks the generators that have to run throughout. `final_value` overrules `final_soc`."""
        site = self._site
        periods = Periods(site, request, end_s)
        like_days = self._daily_peaks.share_like(periods, new_day=not request.announced)
        parameters = Parameters(site, request, periods, self._options, like_days)
        last = self._last if request.announced and self._last and self._last.outages == request.now.layout.out else None
        draft = periods.first_guess(last)
        # Losses, voltages and outage risk are taken at the powers of a first draft, or of the plan before.
        for final in (True,) if last else (False, True):
            p_mw = draft.p_mw[periods.of_step] + periods.given_mw
            network, need = linearise(site, periods, draft), reserve.need(periods.outlook, p_mw)
            solved = Commitment(parameters, network, need, committed, final_value, relaxed=not final)
            draft = solved.draft()
        solved.log_slacks()
        shaper = Shaper(parameters, draft, network)
        if self._options.holds_announced and not request.announced and any(need.local_prices):
            shaper.keep_reserve(need.up_mw)
        shaped = shaper.shape()
        running, need = draft.running[periods.of_step], reserve.need(periods.outlook, shaped.p_mw)
        up_mw, down_mw = upper_boundaries(periods.units, shaped.p_mw, running, shaped.e_mwh)
        figures = {"objective": solved.outcome.objective * parameters.money, "gap": solved.outcome.gap}
        if draft.peak_mw is not None:
            figures["peak_import_mw"] = draft.peak_mw[0]
        self._last = Plan(
            start_s=periods.outlook.start_s,
            step_s=periods.outlook.step_s,
            running=running,
            p_mw=shaped.p_mw,
            e_mwh=shaped.e_mwh,
            load_on=self._loads_on(periods, draft)[periods.of_step],
            pcc_p_mw=shaped.pcc_p_mw,
            demand_mw=periods.outlook.demand_mw,
            renewable_mw=periods.outlook.renewable_mw,
            curtailed_mw=shaped.curtailed_mw,
            reserve_up_mw=np.column_stack([request.reserve_scale * need.up_mw * any(need.local_prices), up_mw]),
            reserve_down_mw=np.column_stack([request.reserve_scale * need.down_mw * any(need.local_prices), down_mw]),
            outages=request.now.layout.out,
            figures=figures,
            congested=solved.limits.congested(solved.x)[periods.of_step],
        )
        return self._last

    @staticmethod
    def _loads_on(periods: Periods, draft: Draft) -> Array:
        """Only islands switch loads by plan. On the grid, dispatch sheds no more than each step needs."""
        in_island = np.array([np.isin(zones.load_zone, zones.islands) for zones in periods.layouts])
        return ~(in_island & (periods.load_group >= 0) & (periods.served(draft) < 0.5))


class NoSchedule:
    """The schedule layer of a controller that makes no plan."""

    def __init__(self, site: Site) -> None:
        pass

    def plan(self, request: PlanRequest, reserve: ReservePolicy) -> None:
        return None
