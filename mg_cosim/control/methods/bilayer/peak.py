"""Defending the month's peak under a demand charge."""

import numpy as np

from mg_cosim.arrays import Array
from mg_cosim.control.dispatch.objective import Kink
from mg_cosim.control.methods.bilayer.guidance import energy_drift_mwh
from mg_cosim.control.parts import Decision, Plan, Site, Situation
from mg_cosim.series.demand_charge import QUARTER_HOUR_S

_DEAREST = 10.0
"""In reference prices: above every source, and below all that dispatch pays to keep a limit."""
_AT_PEAK = 0.99
_ENERGY_SHARE = 0.02
"""Of the batteries' band: a smaller distance from the planned energy hardly moves the peak."""


def peak_kink(site: Site, plan: Plan | None, times_s: Array) -> tuple[Array, Array]:
    """At each time: the import that is paid for anyway, and the price per MWh above it."""
    at_mw, price_per_mwh = np.zeros((2, len(times_s)))
    for month, peak_mw in zip(site.peak_meter.months, site.peak_meter.peaks_mw, strict=False):
        within = (times_s >= month.start_s) & (times_s < month.end_s)
        planned = plan and month.start_s <= plan.start_s < month.end_s
        at_mw[within] = max(peak_mw, plan.figures.get("peak_import_mw", 0.0) if plan and planned else 0.0)
        if at_mw[within].any():
            price_per_mwh[within] = min(month.price_per_mw * 3600 / QUARTER_HOUR_S, _DEAREST * site.price_per_mwh)
    return at_mw, price_per_mwh


def peak_kinks_now(site: Site, plan: Plan, time_s: int) -> tuple[Kink[float], ...]:
    """What the quarter-hour has imported so far counts."""
    if not site.peak_meter.months:
        return ()
    at_mw, price_per_mwh = peak_kink(site, plan, np.array([time_s]))
    return (Kink(site.peak_meter.free_import_mw(time_s, float(at_mw[0])), float(price_per_mwh[0])),)


def peak_in_doubt(site: Site, now: Situation, plan: Plan, decision: Decision) -> str | None:
    """Why the planned peak has to be worked out again, or None.

    A battery that defends too low a peak runs empty, and then the whole load sets the peak. One that charges up to a
    new peak which is no longer needed raises the bill for nothing.
    """
    if not site.peak_meter.months:
        return None
    units, so_far_mw = site.microgrid.units, site.peak_meter.peak_mw(now.time_s)
    peak_mw = float(peak_kink(site, plan, np.array([now.time_s]))[0][0])
    if not max(decision.pcc_p_mw, now.pcc_p_mw) >= _AT_PEAK * peak_mw:
        return None
    if so_far_mw < _AT_PEAK * peak_mw and now.time_s >= plan.start_s + 3600:
        return "the import is about to set a new peak for the month"
    lacking_mwh = -energy_drift_mwh(site, now, plan)
    if lacking_mwh > _ENERGY_SHARE * (units.max_e_mwh - units.min_e_mwh) @ units.battery:
        return f"the import is at the month's peak, with {1e3 * lacking_mwh:.4g} kWh less stored than planned"
    return None
