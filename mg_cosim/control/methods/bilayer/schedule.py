"""The schedule of `bilayer`: the shared commitment model, with a value on the energy that is left at its end."""

import numpy as np

from mg_cosim.control.methods.bilayer.prospect import ComingHours
from mg_cosim.control.parts import Plan, PlanRequest, ReservePolicy, Site
from mg_cosim.control.schedule.layer import OptimalSchedule
from mg_cosim.control.schedule.parameters import EnergyValue, ScheduleOptions
from mg_cosim.timeline import DAY_S

_PAST_MIDNIGHT_S = (3 * 3600, 9 * 3600)
"""A plan looks 24 hours ahead within these bounds, so that an evening's plan commits for the whole night."""
_PIECES = 8
_OPTIONS = ScheduleOptions(
    voltage="both", final_soc="value", ramp_share=0.5, thrifty_shaping=True, holds_announced=True, covers_swings=True
)


class ValuedSchedule:
    """Plans commitment at least cost, counting what the energy left in the batteries is worth."""

    def __init__(self, site: Site) -> None:
        self._site, self._schedule = site, OptimalSchedule(site, _OPTIONS)

    def plan(self, request: PlanRequest, reserve: ReservePolicy) -> Plan:
        hour_s = (request.now.time_s - request.day_end_s) // 3600 * 3600
        end_s, value = request.day_end_s + min(max(hour_s + DAY_S, _PAST_MIDNIGHT_S[0]), _PAST_MIDNIGHT_S[1]), None
        if self._site.microgrid.units.battery.any():
            (curve,) = ComingHours(self._site, request.now, None).values_from(end_s)
            value = EnergyValue(np.linspace(0, 1, _PIECES + 1), curve.pieces_per_mwh(_PIECES))
        return self._schedule.plan_until(request, reserve, end_s, final_value=value)
