"""Reserve policies, and the boundaries of Lei et al. 2019."""

import numpy as np
from scipy.special import ndtr

from mg_cosim.arrays import Array, clip
from mg_cosim.control.forecast_quality import ErrorRecord, deviation_price
from mg_cosim.control.parts import RESERVE_SLICES, Outlook, Plan, ReserveNeed, Site, Situation
from mg_cosim.microgrid.units import Units
from mg_cosim.series.errors import spread_at_lead
from mg_cosim.timeline import DAY_S

_ERROR_STATES = np.linspace(-4, 4, 17)
_ERROR_WEIGHTS = np.diff(ndtr(np.concatenate([[-np.inf], (_ERROR_STATES[1:] + _ERROR_STATES[:-1]) / 2, [np.inf]])))
RESERVE_WINDOW_H = 5 / 60


def error_sigma_mw(site: Site, outlook: Outlook) -> Array:
    """The day-ahead standard deviation of load less renewables. Profiles err independently."""
    microgrid = site.microgrid
    load_profile, unit_profile = (np.array(table.profile, dtype=object) for table in (microgrid.loads, microgrid.units))
    variance = np.zeros(len(outlook))
    for name in microgrid.profiles:
        net_mw = outlook.demand_mva.real @ (load_profile == name) - outlook.available_mw @ (unit_profile == name)
        variance += (microgrid.forecast_error(name) * net_mw) ** 2
    return site.settings.forecast_error * np.sqrt(variance)


def unit_reserves(units: Units, p_mw: Array, running: Array, e_mwh: Array | None = None) -> tuple[Array, Array]:
    """Lei's (15), (16), (22) and (23): the lesser of ramp and remaining range, upward and downward."""
    high, low = units.max_p_mw, units.min_p_mw
    if e_mwh is not None:
        out_mw = np.maximum(e_mwh - units.min_e_mwh, 0) * units.discharge_efficiency / RESERVE_WINDOW_H
        in_mw = np.maximum(units.max_e_mwh - e_mwh, 0) / units.charge_efficiency / RESERVE_WINDOW_H
        high = np.where(units.storage, np.minimum(high, p_mw + out_mw), high)
        low = np.where(units.storage, np.maximum(low, p_mw - in_mw), low)
    offers = running & (units.generator | units.battery)
    up_mw = clip(high - p_mw, 0.0, units.ramp_up_mw_per_h * RESERVE_WINDOW_H)
    return up_mw * offers, clip(p_mw - low, 0.0, units.ramp_down_mw_per_h * RESERVE_WINDOW_H) * offers


def upper_boundaries(units: Units, p_mw: Array, running: Array, e_mwh: Array) -> tuple[Array, Array]:
    """Lei's (14) and (21): the reserve that is expected to be there, given the outage rates."""
    up_mw, down_mw = unit_reserves(units, p_mw, running, e_mwh)
    return up_mw @ (1 - units.outage_rate), down_mw @ (1 - units.outage_rate)


def expected_need(sigma_mw: Array, lost_mw: Array, lost_reserve_mw: Array, outage_rate: Array) -> Array:
    """The sum in Lei's (18) and (24): over the scenarios with a gap, the gap and the reserve that went with it.

    Outage states are: none, each unit alone, and two or more as one state with their mean loss. That keeps
    the expected loss exact, and the work linear in the number of units.
    """
    none = np.prod(1 - outage_rate)
    alone = none * outage_rate / (1 - outage_rate)
    several = max(1 - none - alone.sum(), 0.0)
    weights = np.concatenate([[none], alone, [several]])

    def states(mw: Array) -> Array:
        rest = mw @ (outage_rate - alone) / several if several > 1e-12 else np.zeros(len(mw))
        return np.column_stack([np.zeros(len(mw)), mw, rest])[:, :, None]

    gap_mw = states(lost_mw) + sigma_mw[:, None, None] * _ERROR_STATES
    return ((gap_mw + states(lost_reserve_mw)) * (gap_mw > 0)) @ _ERROR_WEIGHTS @ weights


def lower_boundaries(site: Site, outlook: Outlook, p_mw: Array, sigma_mw: Array) -> tuple[Array, Array]:
    """Lei's (18) and (24), before the tolerated LNS and PNU are taken off."""
    units = site.microgrid.units
    fails = units.outage_rate > 0
    up_mw, down_mw = unit_reserves(units, p_mw, (p_mw > 0) | units.storage)
    return (
        expected_need(sigma_mw, p_mw[:, fails], up_mw[:, fails], units.outage_rate[fails]),
        expected_need(sigma_mw, -p_mw[:, fails], down_mw[:, fails], units.outage_rate[fails]),
    )


def climb(lower_mw: float, upper_mw: float, gap_mw: float, tolerated_mw: float, steps: int) -> float:
    """Lei's (34) and (35): the first of N rungs between the boundaries that leaves no more than is tolerated."""
    lower_mw = min(lower_mw, upper_mw)
    rung_mw = (upper_mw - lower_mw) / steps
    missing_mw = gap_mw - tolerated_mw - lower_mw
    if missing_mw <= 0 or rung_mw <= 0:
        return lower_mw
    return lower_mw + min(steps, float(np.ceil(missing_mw / rung_mw - 1e-9))) * rung_mw


def firm_prices(site: Site) -> tuple[float, ...]:
    """Dearer than running any unit, but cheaper than shedding load for the sake of reserve."""
    return (site.price_per_mwh,) * RESERVE_SLICES


class LeiReserve:
    """Holds the lower boundaries, less what RTLNS and RTPNU tolerate."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def need(self, outlook: Outlook, p_mw: Array) -> ReserveNeed:
        site = self._site
        up_mw, down_mw = lower_boundaries(site, outlook, p_mw, error_sigma_mw(site, outlook))
        up_mw = up_mw - site.settings.tolerated_lns * outlook.demand_mva.real @ site.microgrid.loads.interruptible
        down_mw = down_mw - site.settings.tolerated_pnu * outlook.renewable_mw
        return ReserveNeed(np.maximum(up_mw, 0), np.maximum(down_mw, 0), firm_prices(site))


class FixedReserve:
    """Holds a share of the load in both directions."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def need(self, outlook: Outlook, p_mw: Array) -> ReserveNeed:
        share_mw = self._site.settings.reserve_share * np.maximum(outlook.demand_mw, 0)
        return ReserveNeed(share_mw, share_mw, firm_prices(self._site))


class JiangReserve:
    """Jiang's (6) on the grid, where the tie-line counts, and the ramp-limited (24) without it."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def need(self, outlook: Outlook, p_mw: Array) -> ReserveNeed:
        site = self._site
        share = site.settings.reserve_share
        up_mw = share * np.maximum(outlook.demand_mw + outlook.renewable_mw, 0)
        alone = np.array([layout.stand_alone for layout in outlook.layouts])
        return ReserveNeed(
            up_mw,
            np.zeros(len(outlook)),
            local_prices=(0.0,) * RESERVE_SLICES,
            # The paper's constraint is hard. This price lets interruptible load go for it, but no firm load.
            supply_prices=(5 * site.price_per_mwh / max(share, 0.5),) * RESERVE_SLICES,
            window_h=np.where(alone, RESERVE_WINDOW_H, 24.0),
            counts_storage=False,
            net_of_ramping=True,
            relief=share,
        )


class NoReserve:
    def __init__(self, site: Site) -> None:
        pass

    def need(self, outlook: Outlook, p_mw: Array) -> ReserveNeed:
        return ReserveNeed(np.zeros(len(outlook)), np.zeros(len(outlook)), (0.0,) * RESERVE_SLICES)


class PricedReserve:
    """Prices each slice of reserve by the chance that it is called on. It asks at least Lei's lower boundary."""

    SIGMAS = 3.2
    WINDOW_H = 0.25
    HOLD_H = 0.25
    FADING = 4
    """In correlation times of the error: how long the energy that it took from the stores stays missing."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._errors = ErrorRecord(site)

    def observe(self, now: Situation, announced: Plan) -> None:
        self._errors.observe(now, announced)

    def need(self, outlook: Outlook, p_mw: Array) -> ReserveNeed:
        site, settings = self._site, self._site.settings
        sigma_mw = error_sigma_mw(site, outlook)
        if self._errors.seen_s >= DAY_S:
            sigma_mw = np.maximum(sigma_mw, self._errors.rms_mw)
        lead_h = 1 + np.arange(len(outlook)) * outlook.step_s / 3600
        sigma_mw = sigma_mw * spread_at_lead(lead_h, settings.error_correlation_h)
        up_mw, down_mw = lower_boundaries(site, outlook, p_mw, sigma_mw)
        called = ndtr(-self.SIGMAS * (np.arange(RESERVE_SLICES) + 0.5) / RESERVE_SLICES)
        shedding = site.microgrid.loads.shedding_per_mwh.min(initial=12 * site.price_per_mwh)
        return ReserveNeed(
            np.maximum(up_mw, self.SIGMAS * sigma_mw),
            np.maximum(down_mw, self.SIGMAS * sigma_mw),
            local_prices=tuple(np.minimum(deviation_price(site, self._errors) * called, site.price_per_mwh)),
            supply_prices=tuple(shedding * called),
            window_h=self.WINDOW_H,
            hold_h=self.HOLD_H,
            fading_h=self.FADING * settings.error_correlation_h,
        )
