"""When `bilayer` makes a new plan. Dispatch follows prices, so a plan has to be right mainly about its commitment."""

from mg_cosim.arrays import some
from mg_cosim.control.methods.bilayer.guidance import energy_drift_mwh
from mg_cosim.control.methods.bilayer.peak import peak_in_doubt
from mg_cosim.control.methods.bilayer.prospect import held_now_mw
from mg_cosim.control.parts import Decision, Plan, Replan, Site, Situation
from mg_cosim.control.replanning import outage_change

_URGENT_AFTER_S, _AGAIN_AFTER_S = 900, 3600
"""A plan gets this long to work; the longer time where it has not cured the trouble, or where there is none."""
_STAYING_ON_S = 5400
"""A generator begins to ramp down about an hour before it stops, so the stop has to be thought over before that."""
_ENERGY_SHARE = 0.3
"""Of the batteries' band: an hour or two of an ordinary battery's work, and so enough to move a start by a period."""
_ERROR_SHARE = 0.1
"""Of the network's size: about a small generator."""
_EXCHANGE_SHARE = 0.002
"""Of the network's size: anything beyond the tolerance of dispatch."""


class WhenOffPlan:
    """Plans again on an outage or a repair, when dispatch cannot follow the plan, and when the plan is out of date."""

    def __init__(self, site: Site) -> None:
        self._site, self._units = site, site.microgrid.units
        self._stuck = False

    def replan(self, now: Situation, plan: Plan, decision: Decision, attempt: int) -> Replan | None:
        if not attempt and (change := outage_change(now, plan)):
            return change
        if now.time_s >= plan.start_s + _URGENT_AFTER_S and (doubt := peak_in_doubt(self._site, now, plan, decision)):
            return Replan(doubt)
        congested = plan.congested is not None and some(plan.congested)
        troubled = bool(decision.relaxed) or congested
        if not (some(self._units.generator) or (some(self._units.battery) and troubled)):
            return None
        trouble = self._trouble(now, plan, decision)
        if attempt:
            self._stuck = trouble is not None
            return None
        age_s = now.time_s - plan.start_s
        if trouble and age_s >= (_AGAIN_AFTER_S if self._stuck else _URGENT_AFTER_S):
            return Replan(trouble)
        return self._drift(now, plan) if age_s >= _AGAIN_AFTER_S else None

    def _drift(self, now: Situation, plan: Plan) -> Replan | None:
        units = self._units
        drift_mwh = energy_drift_mwh(self._site, now, plan)
        beyond = abs(drift_mwh) > _ENERGY_SHARE * (units.max_e_mwh - units.min_e_mwh) @ units.battery
        if beyond and self._can_help(now, plan, -drift_mwh):
            return Replan(f"stored energy is {1e3 * drift_mwh:+.4g} kWh off its plan")
        error_mw = plan.net_load_error_mw(now)
        if abs(error_mw) > _ERROR_SHARE * self._site.microgrid.size_mw and self._can_help(now, plan, error_mw):
            return Replan(f"load less wind and sun is {1e3 * error_mw:+.4g} kW off its plan")
        return None

    def _trouble(self, now: Situation, plan: Plan, decision: Decision) -> str | None:
        for name in ("firm_load", "interruptible_load", "tie_line", "balance"):
            if name in decision.relaxed:
                return f"dispatch cannot follow: {decision.relaxed[name]}"
        started = decision.running & ~plan.running[plan.row(now.time_s)] & self._units.generator
        if some(started):
            return f"{self._units.title(int(started.argmax()))} has to run, and the plan has it off"
        off_mw = decision.pcc_p_mw - held_now_mw(now, plan)
        if abs(off_mw) > _EXCHANGE_SHARE * self._site.microgrid.size_mw and self._can_help(now, plan, off_mw):
            return f"the exchange is {1e3 * off_mw:+.4g} kW off the one to hold"
        return None

    def _can_help(self, now: Situation, plan: Plan, lacking: float) -> bool:
        """Against a lack of power or energy, a plan has nothing to commit while all generators run and stay on."""
        if lacking < 0 or (plan.congested is not None and some(plan.congested)):
            return True
        coming = plan.running[plan.row(now.time_s) : plan.row(now.time_s + _STAYING_ON_S) + 1]
        return some(~coming & (self._units.generator & now.layout.unit_ready))
