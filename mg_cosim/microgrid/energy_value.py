"""What a stored MWh is worth: the cost that it will save, by dynamic programming over all batteries as one.

At a given value of its energy, a battery discharges while power is dearer than that and charges while it is cheaper.
So, going back in time, the energy `e` up to which a MWh is worth more than `value` follows

    e(t, value) = clip(e(t + 1, value) + energy given in period t at that value, empty, full).

That is exact for one bus, one course of load and weather, and convex costs. Over several courses, values are averaged.
Where a `Buffer` spares the start of a generator, it takes the place of "empty" at all values that it is worth.
"""

from dataclasses import dataclass

import numpy as np

from mg_cosim.arrays import Array
from mg_cosim.microgrid.merit_order import MeritOrder
from mg_cosim.microgrid.units import Units

_MOST_VALUES = 96
"""More distinct values than this, as under spot prices, are thinned out evenly."""


@dataclass(frozen=True)
class Fleet:
    """Several batteries as one, which all fill and empty at the same pace."""

    band_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_per_mwh: float

    @classmethod
    def of(cls, units: Units, chosen: Array) -> "Fleet":
        band_mwh = np.maximum(units.max_e_mwh - units.min_e_mwh, 1e-12) * chosen
        traits = (units.charge_efficiency, units.discharge_efficiency, units.maintenance_per_mwh)
        total_mwh = float(band_mwh.sum())
        return cls(total_mwh, *(float(each.dot(band_mwh)) / total_mwh for each in traits))


@dataclass(frozen=True)
class Buffer:
    """Energy that the batteries have to hold throughout a period, or else a generator is started."""

    energy_mwh: Array
    """Courses by periods, as delivered."""
    start_cost: Array
    """By period: what that start would waste."""


@dataclass(frozen=True)
class Prospect:
    """The forecast over which stored energy is valued.

    The coming periods. Demand, wind and sun have a row for each course that they may take.
    """

    hours: Array
    others: MeritOrder
    demand_mw: Array
    renewable_mw: Array
    renewable_price: float
    """Below this price wind and sun are curtailed."""
    max_charge_mw: Array
    max_discharge_mw: Array
    buffer: Buffer | None = None


@dataclass(frozen=True)
class ValueCurve:
    """The value of stored energy at one moment, against the share of the usable band that is filled."""

    values_per_mwh: Array
    """Rising."""
    shares: Array
    """Courses by gaps between two values: the share up to which a MWh is worth the higher of the two, or more."""

    def worth(self, share: Array) -> Array:
        """Of all the energy up to each share, per MWh of the band."""
        rises = np.diff(self.values_per_mwh) / len(self.shares)
        return self.values_per_mwh[0] * share + (np.minimum(share[:, None, None], self.shares) @ rises).sum(axis=1)

    def pieces_per_mwh(self, count: int) -> Array:
        """The mean value in each of `count` equal pieces of the band, from empty to full."""
        rises = np.tile(np.diff(self.values_per_mwh) / len(self.shares), len(self.shares))
        # A rise counts in full in the pieces below its share, and in part in the piece where that share lies.
        place = count * self.shares.ravel()
        piece = place.astype(int)
        whole, part = (np.bincount(piece, each, count + 1) for each in (rises, rises * (place - piece)))
        return self.values_per_mwh[0] + whole[:0:-1].cumsum()[::-1] + part[:-1]


def value_curve(fleet: Fleet, prospect: Prospect, period: int) -> ValueCurve:
    """At the start of `period`. After the prospect ends, its last 24 hours are taken to repeat for ever."""
    return value_curves(fleet, prospect, period, 1)[0]


def value_curves(fleet: Fleet, prospect: Prospect, period: int, count: int) -> list[ValueCurve]:
    """The same at the start of `count` successive periods, which takes no longer."""
    values = _candidate_values(fleet, prospect)
    between = (values[1:] + values[:-1]) / 2
    given = _given_shares(fleet, prospect, between)
    last_day = int(np.count_nonzero(np.cumsum(prospect.hours[::-1]) > 24 + 1e-9))
    # At a value at which the battery gives more each day than it takes, even a full battery runs out in the end.
    shares = (given[last_day:].sum(axis=0) > 1e-9) * 1.0
    empty, full = np.zeros(shares.shape), np.ones(shares.shape)
    floors = _buffer_shares(fleet, prospect.buffer, between) if prospect.buffer else {}
    curves: list[ValueCurve] = []
    for later, t in reversed(list(enumerate([*range(period, len(given)), *range(last_day, len(given))]))):
        shares += given[t]
        np.minimum(np.maximum(shares, floors.get(t, empty), out=shares), full, out=shares)
        if later < count:
            curves.insert(0, ValueCurve(values, shares.T.copy()))
    return curves


def _buffer_shares(fleet: Fleet, buffer: Buffer, values: Array) -> dict[int, Array]:
    """For each period that begins with a buffer, values by courses: the share of the band that is kept."""
    periods = np.flatnonzero(buffer.energy_mwh.any(axis=0))
    kept_mwh = buffer.energy_mwh.T[periods, None] / fleet.discharge_efficiency
    kept = np.where(values[:, None] * kept_mwh < buffer.start_cost[periods, None, None], kept_mwh / fleet.band_mwh, 0.0)
    floors: dict[int, Array] = {}
    for t, floor in zip(periods.tolist(), kept, strict=True):
        floors[t], floors[t + 1] = np.maximum(floors[t], floor) if t in floors else floor, floor
    return floors


def _candidate_values(fleet: Fleet, prospect: Prospect) -> Array:
    """A MWh is worth what it replaces, or what replaces it."""
    others = prospect.others
    prices = np.unique(np.append(others.price_per_mwh[others.size_mw > 0], prospect.renewable_price))
    replaces = (prices - fleet.wear_per_mwh) * fleet.discharge_efficiency
    values = np.unique(np.concatenate([replaces, (prices + fleet.wear_per_mwh) / fleet.charge_efficiency]))
    return values[np.linspace(0, len(values) - 1, min(len(values), _MOST_VALUES)).round().astype(int)]


def _given_shares(fleet: Fleet, prospect: Prospect, values: Array) -> Array:
    """Periods by values by courses: the share of the band that leaves the battery."""

    def share(prices: Array, least_mw: Array, most_mw: Array, factor: float) -> Array:
        # In place and on whole periods, since this table is the largest that a controller works on.
        lacking_mw = net_load_mw.take(prices > prospect.renewable_price, axis=1)
        lacking_mw -= prospect.others.supply_mw(prices)[:, :, None]
        by_period = lacking_mw.reshape(len(lacking_mw), -1)
        np.minimum(np.maximum(by_period, least_mw[:, None], out=by_period), most_mw[:, None], out=by_period)
        by_period *= (factor * prospect.hours / fleet.band_mwh)[:, None]
        return lacking_mw

    # Without wind and sun, and with them.
    net_load_mw = np.stack([prospect.demand_mw.T, (prospect.demand_mw - prospect.renewable_mw).T], axis=1)
    eta_in, eta_out, wear, zero_mw = (
        fleet.charge_efficiency,
        fleet.discharge_efficiency,
        fleet.wear_per_mwh,
        0 * prospect.hours,
    )
    given = share(values / eta_out + wear, zero_mw, prospect.max_discharge_mw, 1 / eta_out)
    given += share(values * eta_in - wear, -prospect.max_charge_mw, zero_mw, eta_in)
    return given
