"""The series of one run on its own steps: what happens, and what was expected the day before."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from mg_cosim.arrays import Array, Message
from mg_cosim.errors import InputError
from mg_cosim.microgrid.conditions import PRICES, TYPICAL_DAY, tariff
from mg_cosim.microgrid.model import Microgrid
from mg_cosim.series.errors import correlated_noise, disturb, random_stream
from mg_cosim.series.reading import Series, resample
from mg_cosim.settings import Settings
from mg_cosim.timeline import DAY_S, FORECAST_HORIZON_S, Timeline


def voltage_profiles(microgrid: Microgrid) -> list[str]:
    return sorted(set(microgrid.ties.profile) - {""})


@dataclass(frozen=True)
class Sampler:
    """Puts series on the steps of a run, and of the forecast horizon after it."""

    timeline: Timeline

    @property
    def count(self) -> int:
        return self.timeline.steps + (FORECAST_HORIZON_S + 3600) // self.timeline.step_s

    def from_series(self, series: Series) -> Array:
        """The data has to cover the run. Where it ends within the horizon after that, its last day repeats."""
        timeline = self.timeline
        edges = timeline.stamps(np.arange(self.count + 1) * timeline.step_s)
        covered = max(int((edges <= series.end).sum()) - 1, timeline.steps)
        values = resample(series, edges[: covered + 1])
        return np.concatenate([values, np.resize(values[-(DAY_S // timeline.step_s) :], self.count - covered)])

    def _clock_h(self) -> Array:
        starts = self.timeline.stamps(np.arange(self.count) * self.timeline.step_s).tz_localize(None)
        return ((starts - starts.normalize()) / pd.Timedelta(hours=1)).to_numpy()

    def from_hourly_prices(self, prices: list[float]) -> Array:
        return np.array(prices, dtype=float)[self._clock_h().astype(int)]

    def from_typical_day(self, knots: list[float]) -> Array:
        curve = PchipInterpolator(np.arange(-24, 48), np.tile(knots, 3))
        return np.maximum(curve(self._clock_h() + self.timeline.step_h / 2), 0.0)


def price_tables(
    microgrid: Microgrid, sampler: Sampler, given: Mapping[str, Series], notes: list[str]
) -> dict[str, Array]:
    """Prices per kWh."""
    for name in (name for name in PRICES if name in given and given[name].kind == "power_kw"):
        raise InputError(f"{given[name].source} is a power, but is used as {name}: map a column of prices.")
    tables = {name: sampler.from_series(given[name]) for name in PRICES if name in given}
    if len(tables) == 1:
        # A market price beside the other half of an unrelated tariff would invent a spread, and arbitrage with it.
        (name,) = tables
        notes.append(f"Only {name} is given, assumed the same price in both directions.")
        return dict.fromkeys(PRICES, tables[name])
    if not tables:
        hourly, assumed = tariff(microgrid.net)
        if assumed and microgrid.ties.in_service.any():
            notes.append(f"No prices are given, assumed {assumed}.")
        tables = {name: sampler.from_hourly_prices(hourly[name]) for name in PRICES}
    return tables


class TableBuilder:
    def __init__(self, microgrid: Microgrid, sampler: Sampler, settings: Settings, seed: int, notes: list[str]) -> None:
        self._microgrid, self._sampler, self._settings, self._seed = microgrid, sampler, settings, seed
        self._notes = notes
        self._typical = {**TYPICAL_DAY, **microgrid.conditions.get("typical_day", {})}

    def build(self, actual: Mapping[str, Series], expected: Mapping[str, Series]) -> Message:
        """JSON for the forecast simulator, without the prices."""
        microgrid = self._microgrid
        known = {*actual, *expected, *self._typical}
        missing = [name for name in microgrid.profiles if name not in known]
        missing += [name for name in voltage_profiles(microgrid) if name not in actual]
        if missing:
            raise InputError(
                *(f"No series for profile {name!r}: give it in --profiles, or --map {name}=COLUMN." for name in missing)
            )
        self._note_sources(actual, expected)
        pairs = [self._pair(name, actual.get(name), expected.get(name)) for name in microgrid.profiles]
        return {
            "actual": [values.tolist() for values, _ in pairs],
            "day_ahead": [values.tolist() for _, values in pairs],
            "updated": [name not in expected for name in microgrid.profiles],
            "grid_vm_pu": {name: self._voltage(actual[name]).tolist() for name in voltage_profiles(microgrid)},
        }

    def _note_sources(self, actual: Mapping[str, Series], expected: Mapping[str, Series]) -> None:
        own_day = self._microgrid.conditions.get("typical_day", {})
        own_f = self._microgrid.conditions.get("forecast_error", {})
        notes: dict[str, list[str]] = {}
        for name in self._microgrid.profiles:
            if name not in actual and name not in expected and (actual or expected or name not in own_day):
                notes.setdefault("no series, assumed the typical day", []).append(name)
            if name not in actual and name in expected:
                notes.setdefault("only a forecast, so the error model makes what happens", []).append(name)
            if not (name in actual and name in expected) and (actual or name not in own_f):
                f = self._microgrid.forecast_error(name)
                notes.setdefault(f"forecast errors are modelled with f = {f:g}", []).append(name)
        self._notes += [f"Profile {', '.join(names)}: {text}." for text, names in notes.items()]

    def _pair(self, name: str, actual: Series | None, expected: Series | None) -> tuple[Array, Array]:
        if actual is not None and expected is not None:
            happens, forecast = self._per_unit(name, actual), self._per_unit(name, expected)
            scaled = happens + self._settings.forecast_error * (forecast - happens)
            return happens, np.maximum(scaled, np.minimum(np.minimum(happens, forecast), 0.0))
        if actual is not None:
            happens = self._per_unit(name, actual)
            return happens, self._disturbed(name, happens)
        forecast = (
            self._sampler.from_typical_day(self._typical[name]) if expected is None else self._per_unit(name, expected)
        )
        return self._disturbed(name, forecast), forecast

    def _disturbed(self, name: str, values: Array) -> Array:
        settings = self._settings
        rng = random_stream(self._seed, "weather", name)
        noise = correlated_noise(rng, len(values), self._sampler.timeline.step_h, settings.error_correlation_h)
        f = settings.forecast_error * self._microgrid.forecast_error(name)
        ceiling = max(1.0, values.max()) if name in self._microgrid.renewable_profiles else np.inf
        return disturb(values, f, noise, settings.error_distribution, ceiling)

    def _per_unit(self, name: str, series: Series) -> Array:
        values = self._sampler.from_series(series)
        if series.kind == "price_per_kwh":
            raise InputError(f"{series.source} is a price, but is used as profile {name!r}: map a column of power.")
        if series.kind == "power_kw":
            nominal_kw = 1e3 * self._microgrid.nominal_mw(name)
            peak_kw = np.abs(values[: self._sampler.timeline.steps]).max()
            if nominal_kw <= 0 or peak_kw > 10 * nominal_kw:
                raise InputError(
                    f"{series.source} reaches {peak_kw:,.6g} kW, but the elements with profile {name!r} have "
                    f"{nominal_kw:,.6g} kW in all: scale it with --map {name}=COLUMN:peak, or resize them."
                )
            values = values / nominal_kw
        used = values[: self._sampler.timeline.steps]
        if name in self._microgrid.renewable_profiles and (used.max() > 1 + 1e-6 or used.min() < 0):
            if used.min() < -0.05 and used.max() <= 0:
                raise InputError(f"{series.source} is never positive, but {name!r} is generation: turn its sign.")
            self._notes.append(f"{series.source} leaves 0 to 1 per unit; generation stays within zero and its rating.")
        return values

    def _voltage(self, series: Series) -> Array:
        values = self._sampler.from_series(series)
        if series.kind != "per_unit" or values.min() < 0.5 or values.max() > 1.5:
            raise InputError(f"{series.source} is the voltage of an ext_grid: give it in per unit, from 0.5 to 1.5.")
        return values
