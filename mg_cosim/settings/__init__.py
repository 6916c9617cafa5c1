"""Everything that `--set KEY=VALUE` knows: meaning, range and default, in one table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from mg_cosim.errors import InputError, unknown_name
from mg_cosim.settings.adaptive import AdaptiveSettings
from mg_cosim.settings.field import setting
from mg_cosim.settings.hardware import HardwareSettings
from mg_cosim.settings.online import OnlineSettings

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def _scaled(rule: str, meaning: str) -> Any:
    """A setting whose default follows the size and the prices of the network; see `scaled_defaults`."""
    return setting(0.0, meaning, rule=rule)


@dataclass(frozen=True)
class Settings(HardwareSettings, OnlineSettings, AdaptiveSettings):
    # Simulation
    step_s: int = setting(300, "length of a dispatch and power-flow step", 1, 3600)
    power_flow: str = setting("compiled", "solver of the grid simulator", choices=("compiled", "pandapower"))
    random_outages: bool = setting(True, "draw outages from `forced_outage_rate` and `mean_repair_h`")
    real_time_factor: float = setting(
        0.0, "wall-clock seconds per simulated second; 1 is real time, 0 as fast as possible", user_only=True
    )
    # Forecasts
    forecast_error: float = setting(1.0, "multiplier on every forecast error; 0 is a perfect forecast", 0, 20)
    error_distribution: str = setting("normal", "shape of modelled errors", choices=("normal", "beta"))
    error_correlation_h: float = setting(2.0, "time constant of modelled errors", 0.01)
    forecast_update_min: int = setting(15, "time between two issues of the forecast", 1, 60)
    dispatch_sees: str = setting(
        "present", "the step whose wind, sun and load dispatch knows", choices=("present", "last")
    )
    # Prices of what is not money spent
    voltage_cost: float = _scaled("0.0015 × price × size in kW", "β1: per hour and volt of deviation, at 400 V")
    soc_cost: float = _scaled("0.6 × price", "β2: per kWh by which a store misses its first state at midnight")
    tracking_cost: float = _scaled("25 × price / size in kW", "β3: per hour and kW² of distance from the plan")
    deviation_cost: float = _scaled("6 × price", "per kWh by which `bilayer` lets the exchange leave its plan")
    hold_error_share: float = _scaled(
        "0.06, or 0 if `deviation_cost` is given",
        "`bilayer` lets the exchange go while the day-ahead error exceeds this share of size; with 0, never",
    )
    curtailment_cost: float = _scaled("price", "per kWh of wind and sun that is not used")
    # Grid connection
    power_factor_limit: bool = setting(True, "dispatch keeps the `min_power_factor` of each `ext_grid`")
    dead_band_kw: float = _scaled("5 % of the tie-line limit, else of size", "below this exchange only Q is limited")
    reactive_support: bool = setting(True, "units take reactive set-points")
    # Schedule
    schedule_step_min: int = setting(60, "length of a commitment period", 1, 60)
    fuel_segments: int = setting(4, "straight pieces of a fuel curve in the schedule", 1, 50)
    time_limit_s: float = setting(60.0, "time for one solve; after it the best plan found is used", 0.001)
    mip_gap: float = setting(1e-3, "relative gap at which a solve ends", 0, 1)
    load_switch_min: float = setting(60.0, "least time between two switchings of an interruptible load")
    # Reserve
    reserve_share: float = setting(0.07, "reserve as a share of load in `fixed-reserve`; R in `jiang2013`", 0, 1)
    reserve_steps: int = setting(20, "N: steps from the lower to the upper reserve boundary", 1, 10_000)
    tolerated_lns: float = setting(0.02, "RTLNS: share of interruptible load that Lei's dispatch may drop", 0, 1)
    tolerated_pnu: float = setting(0.002, "RTPNU: share of forecast wind and sun that it may leave unused", 0, 1)
    allocation_share: float = setting(0.1, "r: Jiang's first bound on leaving the plan, as a share of rating", 0, 1)


def scaled_defaults(
    size_kw: float, price_per_kwh: float, tie_line_kw: float, deviation_priced: bool
) -> dict[str, float]:
    """Defaults that keep their weight on a network of any size and in any currency."""
    return {
        "voltage_cost": 0.0015 * price_per_kwh * size_kw,
        "soc_cost": 0.6 * price_per_kwh,
        "tracking_cost": 25 * price_per_kwh / size_kw,
        "deviation_cost": 6 * price_per_kwh,
        "hold_error_share": 0.0 if deviation_priced else 0.06,
        "curtailment_cost": price_per_kwh,
        "dead_band_kw": 0.05 * min(tie_line_kw, size_kw),
    }


def parse_settings(given: Mapping[str, Any], from_network: bool = False) -> dict[str, Any]:
    """Typed values from text or Python values. Raises with every problem at once."""
    known = {item.name: item for item in fields(Settings)}
    parsed, problems = {}, []
    for name, value in given.items():
        if name not in known:
            problems.append(unknown_name("setting", name, known))
            continue
        if from_network and known[name].metadata.get("user_only"):
            problems.append(f"The network sets {name}, which only the user may do: remove it there and use --set.")
            continue
        try:
            parsed[name] = _convert(value, type(known[name].default), known[name].metadata)
        except ValueError as expected:
            problems.append(f"Setting {name} cannot be {value!r}: give {expected}.")
    if problems:
        raise InputError(*problems)
    return parsed


def _convert(value: Any, kind: type, rules: Mapping[str, Any]) -> Any:
    text = str(value).strip()
    if kind is bool:
        if text.lower() not in _TRUTH:
            raise ValueError("true or false")
        return _TRUTH[text.lower()]
    if kind is str:
        if "choices" in rules and text not in rules["choices"]:
            raise ValueError(" or ".join(rules["choices"]))
        return text
    span = f"from {rules['low']:g} " + (f"to {rules['high']:g}" if rules["high"] < math.inf else "up")
    expected = ValueError(f"a {'whole ' if kind is int else ''}number {span}")
    try:
        number = float(text)
    except ValueError:
        raise expected from None
    if not math.isfinite(number) or not rules["low"] <= number <= rules["high"] or kind(number) != number:
        raise expected
    return kind(number)


def check_steps(settings: Settings) -> None:
    """Steps have to nest: dispatch in plan periods, and those in the hour."""
    step_s, period_s = settings.step_s, settings.schedule_step_min * 60
    problems = []
    if 3600 % period_s:
        problems.append(f"schedule_step_min={settings.schedule_step_min} does not divide an hour: use 5, 15 or 60.")
    if period_s % step_s:
        problems.append(
            f"step_s={step_s} does not divide the plan's period of {period_s} s: "
            "shorten step_s or lengthen schedule_step_min."
        )
    elif 60 % step_s and step_s % 60:
        problems.append(f"step_s={step_s} must divide a minute or be a whole number of minutes.")
    if problems:
        raise InputError(*problems)
