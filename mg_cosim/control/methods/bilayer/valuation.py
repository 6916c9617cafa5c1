"""The value of stored energy that dispatch uses in the present period, and when it is worked out anew."""

import numpy as np

from mg_cosim.arrays import some
from mg_cosim.control.methods.bilayer.prospect import ComingHours
from mg_cosim.control.parts import Plan, Site, Situation
from mg_cosim.microgrid.energy_value import ValueCurve

_PIECES = 40
"""Of a battery's band, each with a value of its own."""
_PERIODS = 3
"""One look ahead serves at most this many."""
_ERROR_SHARE = 0.1
"""Of the batteries' band: a smaller error of the net load, over an hour, hardly moves the value."""


class Valuation:
    """Values the energy that the batteries hold at the end of the present period.

    A look ahead gives the values of the next periods too. They are used while its forecast comes true.
    """

    def __init__(self, site: Site) -> None:
        self._site, units = site, site.microgrid.units
        self._most_error_mw = _ERROR_SHARE * (units.max_e_mwh - units.min_e_mwh).dot(units.battery)
        self.values_per_mwh, self.until_s = np.zeros(1), 0
        """In equal pieces of the band, from empty to full, and the end of the period."""
        self._plan: Plan | None = None
        self._coming: list[tuple[int, ValueCurve]] = []
        self._made_in: Situation
        self._peak_cost = 0.0

    def update(self, now: Situation, plan: Plan) -> bool:
        """Returns whether the values have changed, as they do with each new plan and each new period."""
        if plan is self._plan and now.time_s < self.until_s:
            return False
        if not some(self._site.microgrid.units.battery):
            self.until_s = now.time_s + 3600
            return False
        self._coming = [(end_s, curve) for end_s, curve in self._coming if end_s > now.time_s]
        if plan is not self._plan or not self._coming or not self._came_true(now):
            hours = ComingHours(self._site, now, plan)
            ends_s = hours.starts_s[1:].tolist()
            self._coming = list(zip(ends_s, hours.values_from(ends_s[0], _PERIODS), strict=False))
            self._plan, self._made_in, self._peak_cost = plan, now, self._site.peak_meter.cost()
        self.until_s, curve = self._coming[0]
        self.values_per_mwh = curve.pieces_per_mwh(_PIECES)
        return True

    def _came_true(self, now: Situation) -> bool:
        before, outlook = self._made_in, self._made_in.outlook
        row, measured = (
            (time_s - outlook.start_s) // outlook.step_s for time_s in (now.time_s, now.time_s - now.age_s)
        )
        expected_mw = outlook.demand_mva[measured].real.sum() - outlook.available_mw[measured].sum()
        return bool(
            abs(now.net_load_mw - expected_mw) < self._most_error_mw
            and (now.buy_price, now.sell_price) == (outlook.buy_price[row], outlook.sell_price[row])
            and now.layout is outlook.layouts[row]
            and now.deviation_price == before.deviation_price
            and self._peak_cost == self._site.peak_meter.cost()
            and not now.overrides
        )
