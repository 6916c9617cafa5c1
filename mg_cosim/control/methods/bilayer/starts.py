"""Starting a generator that the plan left off, when load would otherwise be shed."""

import numpy as np

from mg_cosim.arrays import Array, some
from mg_cosim.control.dispatch.objective import OperatingRange, operating_range
from mg_cosim.control.parts import Plan, Site, Situation
from mg_cosim.microgrid.energy_value import Buffer
from mg_cosim.microgrid.merit_order import exchange_limits_mw, mean_cost

_TRIFLE = 1e-4
"""Of an hour of the network's size at the reference price: so that a unit that idles for free is not always on."""
_BUFFER_SIGMAS = 2.0
"""Of a step's change in net load. With less spare power than about this, the risk of shedding outweighs idling."""


def _lead_h(site: Site) -> float:
    """A battery has to last until the next dispatch has started a generator, and that generator runs."""
    return 2 * site.timeline.step_h + site.settings.start_delay_s / 3600


def buffer_against_starts(site: Site, lacking_mw: Array, standby: Array) -> Buffer:
    """What the batteries must hold so that `Commitment` starts none of the generators on `standby`, by period.

    `lacking_mw` is the net load beyond all other sources. A step's energy is added, since forecasts are not exact.
    """
    units = site.microgrid.units
    wasted = np.where(standby & units.generator, units.start_cost + units.min_up_h * units.cost_per_h, np.inf)
    cost = np.nan_to_num(wasted.min(axis=1), posinf=0.0)
    power_mw = np.maximum(lacking_mw + _BUFFER_SIGMAS * site.step_changes.sigma_mw, 0.0)
    return Buffer(power_mw * (cost > 0) * (_lead_h(site) + site.timeline.step_h), cost)


class Commitment:
    """Decides which generators run in this step: the planned ones, and more where supply may fall short."""

    def __init__(self, site: Site) -> None:
        self._site, self._units = site, site.microgrid.units
        generators, cost = np.flatnonzero(self._units.generator), mean_cost(self._units, self._units.max_p_mw)
        dearest_load = site.microgrid.loads.shedding_per_mwh.max(initial=0.0)
        self._merit = [unit for unit in generators[np.argsort(cost[generators])].tolist() if cost[unit] < dearest_load]
        self._shedding_per_mwh = site.microgrid.loads.shedding_per_mwh[site.microgrid.loads.in_service].min(
            initial=dearest_load
        )
        self._lead_h = _lead_h(site)

    def reach(self, now: Situation, plan: Plan, losses_mw: float, held_mw: float) -> OperatingRange:
        """The plan's commitment, with minimum times kept, and with more generators where supply may fall short."""
        units, row = self._units, plan.row(now.time_s)
        told = plan.running[row]
        if not self._merit:
            return operating_range(self._site, now, told, plan.load_on[row])
        waiting = now.hours_in_state + 1e-9 < np.where(now.state.running, units.min_up_h, units.min_down_h)
        told = np.where(waiting, now.state.running, told)
        reach = operating_range(self._site, now, told, plan.load_on[row])
        idle = units.generator & ~reach.told & now.layout.unit_ready & (now.state.running | ~waiting)
        for unit in self._merit if some(idle) else ():
            if idle[unit] and self._needed(unit, now, reach, losses_mw, held_mw):
                told = told | (np.arange(units.count) == unit)
                reach = operating_range(self._site, now, told, plan.load_on[row])
        return reach

    def _needed(self, unit: int, now: Situation, reach: OperatingRange, losses_mw: float, held_mw: float) -> bool:
        """If supply falls short, or what may be lacking within the step costs more than the unit's idling."""
        site, units, zone = self._site, self._units, now.layout.unit_zone[unit]
        own_mw, most_import_mw = self._spare_mw(now, reach, zone) - losses_mw, exchange_limits_mw(now.layout, zone)[1]
        if own_mw + most_import_mw < 0 or site.settings.dispatch_sees == "present":
            return own_mw + most_import_mw < 0
        risk_per_h = site.step_changes.shortfall_mw(own_mw + most_import_mw) * self._shedding_per_mwh
        if held_mw < most_import_mw:
            risk_per_h += site.step_changes.shortfall_mw(own_mw + held_mw) * now.deviation_price
        start_per_h = 0.0 if now.state.running[unit] else units.start_cost[unit] / max(units.min_up_h[unit], 1.0)
        idling_per_h = units.cost_per_h[unit] + start_per_h + _TRIFLE * site.price_per_mwh * site.microgrid.size_mw
        return bool(risk_per_h > idling_per_h)

    def _spare_mw(self, now: Situation, reach: OperatingRange, zone: int) -> float:
        """By how much all that the units of one connected part can give is above its load."""
        units, layout = self._units, now.layout
        lasting_mw = np.maximum(now.state.e_mwh - units.min_e_mwh, 0.0) * units.discharge_efficiency / self._lead_h
        most_mw: Array = np.where(units.storage, np.minimum(reach.high_mw, lasting_mw), reach.high_mw)
        demand_mw = (now.demand_mva.real * reach.served) @ (layout.load_zone == zone)
        return float(most_mw @ (layout.unit_zone == zone) - demand_mw)
