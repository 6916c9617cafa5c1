"""Bounds that dispatch takes from the plan: ramps that must begin now, and stored energy that the network will need."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mg_cosim.arrays import Array, clip, updated
from mg_cosim.control.dispatch.objective import OperatingRange
from mg_cosim.control.parts import Plan, Site, Situation

_RAMP_SHARE = 0.25
"""A planned change of more than this share of a generator's ramp is one that needs the time that the plan gives it."""
_TAKE_OVER = 0.25
"""Of the generators' ramps. The rest is left for the plan's own ramps and for errors."""
_RECOVERY_H = 2.0
"""Generators make up in this time for the stored energy that is missing against the plan."""
_SAFETY = 2.0
"""A battery keeps up to this many times the energy, or the room, that the plan spends on the network's limits."""


def energy_drift_mwh(site: Site, now: Situation, plan: Plan) -> float:
    """By how much the batteries hold more than was planned."""
    units = site.microgrid.units
    return float((now.state.e_mwh - plan.energy_mwh(units, now.time_s)).dot(units.battery))


class Guidance:
    """Narrows the units' operating range, so that the plan stays within reach.

    Bounds by plan step and unit. Dispatch leaves them only to keep a limit or serve load.
    """

    def __init__(self, site: Site, plan: Plan) -> None:
        self._site, self.plan = site, plan
        self._low_mw, self._high_mw, self._stopping_mw = self._ramps()
        units, hour = site.microgrid.units, 3600 // plan.step_s
        running = np.vstack([plan.running, np.ones((hour - 1, units.count), dtype=bool)])
        self._staying_on = sliding_window_view(running, hour, axis=0).all(axis=2) & units.generator
        """By plan step: the generators that run for the coming hour."""
        self._least_mwh = np.where(units.battery, 1e-12, np.inf)
        """Only batteries are bound by their energy."""
        self._energy_mwh = self._energy() if plan.congested is not None and plan.congested.any() else None

    def _ramps(self) -> tuple[Array, Array, Array]:
        """The least power on the way up, the most on the way down, and the most on the way to a stop."""
        units, plan = self._site.microgrid.units, self.plan
        change_mw, step_h = np.diff(plan.p_mw, axis=0, append=plan.p_mw[-1:]), plan.step_s / 3600
        rising = units.generator & (change_mw > _RAMP_SHARE * units.ramp_up_mw_per_h * step_h)
        falling = units.generator & (-change_mw > _RAMP_SHARE * units.ramp_down_mw_per_h * step_h)
        stopping = units.generator & plan.running & ~np.vstack([plan.running[1:], plan.running[-1:]])
        last_mw = np.maximum(units.min_p_mw, units.ramp_down_mw_per_h * step_h)
        high_mw = np.array([np.where(falling, plan.p_mw, np.inf), np.where(stopping, last_mw, np.inf)])
        # So that each bound can be reached from the step before.
        fall_mw = np.minimum(units.ramp_down_mw_per_h * step_h, 1e3) * np.arange(len(plan.p_mw))[:, None]
        high_mw = np.minimum.accumulate((high_mw + fall_mw)[:, ::-1], axis=1)[:, ::-1] - fall_mw
        return np.where(rising, plan.p_mw, -np.inf), high_mw[0], high_mw[1]

    def _energy(self) -> tuple[Array, Array]:
        """The least and the most energy at the end of each plan step."""
        units, plan = self._site.microgrid.units, self.plan
        assert plan.congested is not None
        gain_mwh = units.energy_gain_mwh(plan.p_mw * plan.congested[:, None], plan.step_s / 3600) * units.battery

        def still_to_come(mwh: Array) -> Array:
            return _SAFETY * (np.cumsum(mwh[::-1], axis=0)[::-1] - mwh)

        least_mwh = np.minimum(plan.e_mwh, units.min_e_mwh + still_to_come(np.maximum(-gain_mwh, 0.0)))
        return least_mwh, np.maximum(plan.e_mwh, units.max_e_mwh - still_to_come(np.maximum(gain_mwh, 0.0)))

    def narrowed(self, now: Situation, reach: OperatingRange, holding: bool) -> OperatingRange:
        """`holding` is whether the exchange is held, so that the grid does not take over from a battery."""
        row = self.plan.row(now.time_s)
        lacking_mw = self._lacking_mw(now) if holding else 0.0
        most_mw = np.minimum(self._high_mw[row] + max(lacking_mw, 0.0), self._stopping_mw[row])
        bounds = [(self._low_mw[row] + min(lacking_mw, 0.0), most_mw)]
        if holding:
            bounds.append(self._in_time_for_generators(now, reach, row))
        if self._energy_mwh:
            bounds.append(self._for_the_network(now, row, self._energy_mwh))
        low_mw, high_mw = reach.low_mw, reach.high_mw
        for least_mw, most_mw in bounds:
            high_mw = clip(most_mw, low_mw, high_mw)
            low_mw = clip(least_mw, low_mw, high_mw)
        return updated(reach, low_mw=low_mw, high_mw=high_mw)

    def _lacking_mw(self, now: Situation) -> float:
        """What the generators have to give beyond the plan, when the grid does not answer the forecast's error."""
        return self.plan.net_load_error_mw(now) - energy_drift_mwh(self._site, now, self.plan) / _RECOVERY_H

    def _in_time_for_generators(self, now: Situation, reach: OperatingRange, row: int) -> tuple[Array, Array]:
        """A battery nears full or empty no faster than the generators that stay on can take over its power."""
        units = self._site.microgrid.units
        running = reach.told & self._staying_on[row]
        fall, rise = (
            _TAKE_OVER * sum(rate[running].tolist()) for rate in (units.ramp_down_mw_per_h, units.ramp_up_mw_per_h)
        )
        in_mw = np.sqrt(np.maximum(units.max_e_mwh - now.state.e_mwh, self._least_mwh) * (2 * fall or np.inf))
        out_mw = np.sqrt(np.maximum(now.state.e_mwh - units.min_e_mwh, self._least_mwh) * (2 * rise or np.inf))
        return -in_mw, out_mw

    def _for_the_network(self, now: Situation, row: int, energy_mwh: tuple[Array, Array]) -> tuple[Array, Array]:
        units = self._site.microgrid.units
        left_h = (self.plan.start_s + (row + 1) * self.plan.step_s - now.time_s) / 3600
        spare_mw = (now.state.e_mwh - np.array([bound[row] for bound in energy_mwh])) / left_h
        most_mw, least_mw = spare_mw * np.where(spare_mw > 0, units.discharge_efficiency, 1 / units.charge_efficiency)
        return np.where(units.battery, least_mw, -np.inf), np.where(units.battery, most_mw, np.inf)
