"""The reserve policy of `bilayer`."""

import numpy as np
from scipy.special import ndtr

from mg_cosim.arrays import Array
from mg_cosim.control.methods.lei2019.reserve import lower_boundaries
from mg_cosim.control.parts import RESERVE_SLICES, Outlook, ReserveNeed, Site
from mg_cosim.control.reserve import NoReserve, error_sigma_mw
from mg_cosim.series.errors import spread_at_lead
from mg_cosim.timeline import DAY_S


class PricedReserve:
    """Prices each slice of reserve by the chance that it is called on. It asks at least Lei's lower boundary."""

    SIGMAS = 4.0
    WINDOW_H = 0.25
    HOLD_H = 0.25
    FADING = 4
    """In correlation times of the error: how long the energy that it took from the batteries stays missing."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def need(self, outlook: Outlook, p_mw: Array) -> ReserveNeed:
        site, settings = self._site, self._site.settings
        if not site.deviation_price:
            # The grid, stored energy and generators that dispatch can start answer errors without a spinning reserve.
            return NoReserve(site).need(outlook, p_mw)
        sigma_mw = error_sigma_mw(site, outlook)
        if site.forecast_errors.net_load.seen_s >= DAY_S:
            sigma_mw = np.maximum(sigma_mw, site.forecast_errors.net_load.rms_mw)
        lead_h = 1 + np.arange(len(outlook)) * outlook.step_s / 3600
        sigma_mw = sigma_mw * spread_at_lead(lead_h, settings.error_correlation_h)
        up_mw, down_mw = lower_boundaries(site, outlook, p_mw, sigma_mw)
        called = ndtr(-self.SIGMAS * (np.arange(RESERVE_SLICES) + 0.5) / RESERVE_SLICES)
        shedding = site.microgrid.loads.shedding_per_mwh.min(initial=12 * site.price_per_mwh)
        return ReserveNeed(
            np.maximum(up_mw, self.SIGMAS * sigma_mw),
            np.maximum(down_mw, self.SIGMAS * sigma_mw),
            local_prices=tuple(np.minimum(site.deviation_price * called, site.price_per_mwh)),
            supply_prices=tuple(shedding * called),
            window_h=self.WINDOW_H,
            hold_h=self.HOLD_H,
            fading_h=self.FADING * settings.error_correlation_h,
        )
