"""The coming hours as `bilayer` sees them when it values stored energy: the forecast, and the ways it may err."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from mg_cosim.arrays import Array, clip
from mg_cosim.control.methods.bilayer.peak import peak_kink
from mg_cosim.control.methods.bilayer.starts import buffer_against_starts
from mg_cosim.control.parts import Outlook, Plan, Site, Situation
from mg_cosim.control.reserve import separate_sigmas_mw
from mg_cosim.microgrid.energy_value import Fleet, Prospect, ValueCurve, value_curves
from mg_cosim.microgrid.merit_order import (
    MeritOrder,
    exchange_blocks,
    generator_blocks,
    shedding_blocks,
    tariff_kink,
    tie_limits_mw,
)
from mg_cosim.series.demand_charge import QUARTER_HOUR_S
from mg_cosim.series.errors import correlated_noise

_COURSES = 32
"""Of load and weather. The error of a mean falls only with the root of their number, while the time grows with it."""
_HOURS = 40


def curtailment_price(site: Site, deviation_price: Array | float) -> Array | float:
    """Wind and sun are not thrown away to hold an announced exchange, nor to settle a tie between two prices."""
    return 1e3 * site.settings.curtailment_cost + 1e-3 * site.price_per_mwh + deviation_price


def _held_plan(now: Situation, plan: Plan) -> Plan | None:
    """The one whose exchange is held. After an outage it is the new plan, which allows for the outage."""
    return (plan if plan.outages else now.announced) if now.deviation_price else None


def held_now_mw(now: Situation, plan: Plan) -> float:
    """The exchange to hold in this step, or NaN."""
    held = _held_plan(now, plan)
    if held is None or now.layout.stand_alone:
        return np.nan
    return float(held.pcc_p_mw[min(held.row(now.time_s), len(held.pcc_p_mw) - 1)])


def _held_exchange_mw(now: Situation, plan: Plan, times_s: Array) -> Array:
    """The exchange to hold at each coming time, or NaN."""
    held = _held_plan(now, plan)
    if held is None:
        return np.full(len(times_s), np.nan)
    rows = np.minimum((times_s - held.start_s) // held.step_s, len(held.pcc_p_mw) - 1)
    return np.where(times_s < now.day_end_s, held.pcc_p_mw[rows], np.nan)


class ComingHours:
    """The forecast in the periods over which stored energy is valued.

    Periods of an hour, which are cut at a quarter-hour where a surplus begins or ends, or where a price, an outage
    or the commitment changes.

    Under a demand charge all are quarter-hours.
    """

    def __init__(self, site: Site, now: Situation, plan: Plan | None) -> None:
        self._site, self._now, self._plan, self._outlook = site, now, plan, now.outlook
        outlook = self._outlook
        times_s = outlook.start_s + outlook.step_s * np.arange(len(outlook))
        self._first = _period_starts(
            outlook, plan, times_s, now.day_end_s, QUARTER_HOUR_S if site.peak_meter.months else 3600
        )
        self._steps = np.diff(self._first, append=len(outlook))
        self._times_s, self.starts_s = times_s, times_s[self._first]
        self._layouts = [outlook.layouts[step] for step in self._first + self._steps // 2]

    def values_from(self, time_s: int, count: int = 1) -> list[ValueCurve]:
        """At the first `count` starts of periods from `time_s` on."""
        units = self._site.microgrid.units
        period = int(np.searchsorted(self.starts_s, time_s))
        return value_curves(Fleet.of(units, units.battery), self._prospect(), period, count)

    def _mean(self, values: Array) -> Array:
        return (np.add.reduceat(values, self._first, axis=0).T / self._steps).T

    def _planned(self, name: str, beyond: Array | float) -> Array:
        """A column of the plan by period, and `beyond` where there is no plan."""
        if self._plan is None:
            return np.broadcast_to(beyond, (len(self._first), *np.shape(beyond)[-1:]))
        values = getattr(self._plan, name)
        rows = (self.starts_s - self._plan.start_s) // self._plan.step_s + self._steps // 2
        known = (rows < len(values)).reshape(-1, *[1] * (values.ndim - 1))
        return np.where(known, values[np.minimum(rows, len(values) - 1)], beyond)

    def _prospect(self) -> Prospect:
        site, outlook, units = self._site, self._outlook, self._site.microgrid.units
        live = [layout.live(layout.planning_references) for layout in self._layouts]
        ready, load_live = (np.array(flags) for flags in zip(*live, strict=True))
        loads_mw = self._mean(outlook.demand_mva.real) * load_live * self._planned("load_on", load_live[0] | True)
        available_mw = self._mean(outlook.available_mw) * ready
        renewable_mw = available_mw.sum(axis=1)
        demand_mw = loads_mw.sum(axis=1) - ready @ (units.given_p_mw * units.fixed * ~units.storage) + self._losses_mw()
        running = self._planned("running", np.zeros(units.count, dtype=bool)) & ready
        planned = self.starts_s < (self._plan.end_s if self._plan else 0)
        others = generator_blocks(units, running, ready & ~running, planned) + shedding_blocks(site.microgrid, loads_mw)
        demand_error_mw, renewable_error_mw = self._errors_mw()
        # Wind and sun stay within their ratings, and rise no further above their forecast than they can fall below it.
        most_mw = np.minimum(2 * available_mw, units.max_p_mw * units.renewable).sum(axis=1)
        demands_mw, renewables_mw = demand_mw + demand_error_mw, clip(renewable_mw + renewable_error_mw, 0.0, most_mw)
        limits_mw = tie_limits_mw(site.microgrid, np.array([layout.tie_ready for layout in self._layouts]))
        firm_mw = limits_mw[1] + running @ (units.max_p_mw * units.generator)
        return Prospect(
            hours=self._steps * outlook.step_s / 3600,
            others=others + self._exchange(*limits_mw, demand_mw > renewable_mw),
            demand_mw=demands_mw,
            renewable_mw=renewables_mw,
            renewable_price=-float(curtailment_price(site, self._now.deviation_price)),
            max_charge_mw=ready @ (-units.min_p_mw * units.battery),
            max_discharge_mw=ready @ (units.max_p_mw * units.battery),
            buffer=buffer_against_starts(site, demands_mw - renewables_mw - firm_mw, ready & ~running),
        )

    def _by_step(self, values: Array, beyond: float) -> Array:
        """Values by step of the plan, as means by period."""
        assert self._plan is not None
        padded = np.full(len(self._times_s), beyond)
        known = values[self._plan.row(self._outlook.start_s) :][: len(padded)]
        padded[: len(known)] = known
        return self._mean(padded)

    def _losses_mw(self) -> Array | float:
        plan = self._plan
        if plan is None:
            return 0.0
        losses_mw = np.maximum(plan.pcc_p_mw + plan.p_mw.sum(axis=1) - plan.demand_mw, 0.0)
        return self._by_step(losses_mw, float(losses_mw.mean()))

    def _errors_mw(self) -> tuple[Array, Array]:
        """Of demand, and of wind and sun, as courses by periods. Their spread grows with the lead time."""
        site, outlook, seen = self._site, self._outlook, self._site.forecast_errors
        of_demand, of_renewable = (self._mean(sigma_mw) for sigma_mw in separate_sigmas_mw(site, outlook))
        lead = (self._first + self._steps // 2) * outlook.step_s // QUARTER_HOUR_S
        first, second = _courses(site.settings.error_correlation_h)[:, :, lead]
        return (
            first * seen.demand.sigma_mw(self.starts_s, of_demand),
            second * seen.renewable.sigma_mw(self.starts_s, of_renewable),
        )

    def _exchange(self, low_mw: Array, high_mw: Array, importing: Array) -> MeritOrder:
        site, now, outlook = self._site, self._now, self._outlook
        price, at_zero = tariff_kink(self._mean(outlook.buy_price), self._mean(outlook.sell_price), importing)
        kinks = [at_zero, peak_kink(site, self._plan, self.starts_s)]
        if self._plan and now.deviation_price:
            held_mw = self._mean(_held_exchange_mw(now, self._plan, self._times_s))
            deviation_price = now.deviation_price * ~np.isnan(held_mw)
            price = price - deviation_price
            kinks.append((np.nan_to_num(held_mw), 2 * deviation_price))
        return exchange_blocks(low_mw, high_mw, price, kinks)


def _period_starts(outlook: Outlook, plan: Plan | None, times_s: Array, day_end_s: int, longest_s: int) -> Array:
    """The first step of each period."""
    quarters = np.flatnonzero((times_s - day_end_s) % QUARTER_HOUR_S == 0)
    quarters = np.union1d(quarters, [0])
    changes = (np.diff(outlook.buy_price[quarters]) != 0) | (np.diff(outlook.sell_price[quarters]) != 0)
    changes |= np.diff((outlook.demand_mw > outlook.renewable_mw)[quarters])
    layouts = [outlook.layouts[step] for step in quarters.tolist()]
    changes |= np.array([before is not after for before, after in pairwise(layouts)], dtype=bool)
    if plan:
        running = plan.running[np.minimum(quarters + plan.row(outlook.start_s), len(plan.running) - 1)]
        changes |= (running[1:] != running[:-1]).any(axis=1)
    return quarters[np.append(True, changes | ((times_s[quarters[1:]] - day_end_s) % longest_s == 0))]


@lru_cache(maxsize=8)
def _courses(correlation_h: float) -> Array:
    """Two independent sets of courses by quarter-hours: errors in standard deviations that start from zero.

    Each course has its mirror image, so that their mean is the forecast.
    """
    step_h, rng = QUARTER_HOUR_S / 3600, np.random.default_rng(0)
    count = round(_HOURS / step_h)
    noise = np.array([correlated_noise(rng, count + 1, step_h, correlation_h) for _ in range(_COURSES)])
    noise = (noise - noise[:, :1] * np.exp(-np.arange(count + 1) * step_h / correlation_h))[:, 1:]
    halves = noise.reshape(2, _COURSES // 2, count)
    return np.concatenate([halves, -halves], axis=1)
