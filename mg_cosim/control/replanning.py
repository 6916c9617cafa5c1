"""When a controller makes a new plan before midnight."""

from mg_cosim.arrays import some
from mg_cosim.control.dispatch.economic import held_exchange_mw, planned_energy_mwh
from mg_cosim.control.parts import Decision, Plan, Replan, Site, Situation


def outage_change(now: Situation, plan: Plan) -> Replan | None:
    failed, returned = sorted(now.layout.out - plan.outages), sorted(plan.outages - now.layout.out)
    parts = [
        f"{what}: {' '.join(labels)}" for what, labels in (("out of service", failed), ("back", returned)) if labels
    ]
    return Replan("; ".join(parts)) if parts else None


class Never:
    def __init__(self, site: Site) -> None:
        pass

    def replan(self, now: Situation, plan: Plan, decision: Decision, attempt: int) -> None:
        return None


class WhenOffPlan:
    """On an outage or a change of mode, and when the plan can no longer be followed."""

    _URGENT_AFTER_S, _AGAIN_AFTER_S = 900, 3600
    _ENERGY_SHARE, _EXCHANGE_SHARE, _ERROR_SHARE = 0.15, 0.002, 0.1

    def __init__(self, site: Site) -> None:
        self._site = site
        self._steers = some(site.microgrid.units.generator | site.microgrid.units.battery)
        self._stuck = False

    def replan(self, now: Situation, plan: Plan, decision: Decision, attempt: int) -> Replan | None:
        trouble = self._trouble(now, plan, decision)
        if attempt:
            # Trouble that a new plan did not cure is not worth another one soon.
            self._stuck = trouble is not None
            return None
        if change := outage_change(now, plan):
            return change
        age_s = now.time_s - plan.start_s
        if trouble and age_s >= (self._AGAIN_AFTER_S if self._stuck else self._URGENT_AFTER_S):
            return Replan(trouble)
        return self._drift(now, plan) if age_s >= self._AGAIN_AFTER_S else None

    def _drift(self, now: Situation, plan: Plan) -> Replan | None:
        microgrid, row = self._site.microgrid, plan.row(now.time_s)
        units = microgrid.units
        drift_mwh = (now.state.e_mwh - planned_energy_mwh(self._site, plan, now.time_s)) @ units.battery
        if abs(drift_mwh) > self._ENERGY_SHARE * (units.max_e_mwh - units.min_e_mwh) @ units.battery:
            return Replan(f"stored energy is {1e3 * drift_mwh:+.4g} kWh off its plan")
        error_mw = now.net_load_mw - plan.demand_mw[row] + plan.renewable_mw[row]
        if self._steers and abs(error_mw) > self._ERROR_SHARE * microgrid.size_mw:
            return Replan(f"load less wind and sun is {1e3 * error_mw:+.4g} kW off its plan")
        return None

    def _trouble(self, now: Situation, plan: Plan, decision: Decision) -> str | None:
        microgrid = self._site.microgrid
        if not self._steers:
            return None
        for name in ("firm_load", "interruptible_load", "tie_line", "balance"):
            if name in decision.relaxed:
                return f"dispatch cannot follow: {decision.relaxed[name]}"
        off_mw = decision.pcc_p_mw - held_exchange_mw(now, plan)
        holds = now.deviation_price > 0 and not now.layout.stand_alone and some(microgrid.units.generator)
        if holds and abs(off_mw) > self._EXCHANGE_SHARE * microgrid.size_mw:
            return f"the exchange is {1e3 * off_mw:+.4g} kW off the one to hold"
        return None


class JiangCoordination:
    """Steps 7 and 3: plan again from the present state, and if that fails too, with a larger reserve."""

    _RESERVE_RISE = 1.5
    _FAILURES = ("threshold", "firm_load", "tie_line", "balance", "voltage", "loading", "power_factor")

    def __init__(self, site: Site) -> None:
        self._rest_until_s = 0

    def replan(self, now: Situation, plan: Plan, decision: Decision, attempt: int) -> Replan | None:
        if change := outage_change(now, plan):
            return change
        failed = next((name for name in self._FAILURES if name in decision.relaxed), None)
        if failed is None or (attempt == 0 and now.time_s < self._rest_until_s):
            return None
        if attempt == 0:
            return Replan(f"dispatch failed: {decision.relaxed[failed]}")
        if attempt == 1:
            return Replan(
                f"the new plan failed too, so the reserve is enlarged: {decision.relaxed[failed]}", self._RESERVE_RISE
            )
        # No plan cures this, so the loop rests for an hour.
        self._rest_until_s = now.time_s + 3600
        return None
