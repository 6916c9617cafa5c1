"""Running totals that start again several times a day."""

import numpy as np
import pandas as pd
import pytest

from mg_cosim.errors import InputError


def meter(step="15min", period="1h", days=2):
    """Each step's start, end and power, and the total at its end. The power is so uneven that resets go unseen."""
    starts = pd.date_range("2024-05-14", periods=pd.Timedelta(days=days) // pd.Timedelta(step), freq=step)
    kw = pd.Series(np.random.default_rng(1).lognormal(size=len(starts)).round(2), starts)
    kw[(starts.hour == 3) | (starts.hour == 4) & (starts.minute == 0)] = 0
    total = (kw * (pd.Timedelta(step) / pd.Timedelta("1h"))).groupby(starts.floor(period)).cumsum()
    return starts, starts + pd.Timedelta(step), kw, total.to_numpy().round(9)


def assert_same(values, kw):
    assert list(values.index.tz_localize(None)) == list(kw.index) and values.to_numpy() == pytest.approx(kw.to_numpy())


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
@pytest.mark.parametrize("stamps", ["readings", "starts", "ranges"])
@pytest.mark.parametrize(("step", "period"), [("15min", "1h"), ("5min", "1h"), ("5min", "15min"), ("15min", "4h")])
def test_resets_by_the_clock(load, step, period, stamps, zone):
    starts, ends, kw, total = meter(step, period)
    times = {"readings": {"time": ends}, "starts": {"time": starts}, "ranges": {"from": starts, "to": ends}}[stamps]
    assert_same(load({**times, "load [kWh]": total}, timezone=zone), kw[1:])


def test_an_export_that_counts_down(load):
    _, ends, kw, total = meter()
    assert_same(load({"time": ends, "load [kWh]": -total}), -kw[1:])


def test_a_logger_that_is_some_seconds_late(load):
    _, ends, kw, total = meter()
    late = ends + pd.to_timedelta(np.arange(len(ends)) % 7, "s")
    assert load({"time": late, "load [kWh]": total}).to_numpy() == pytest.approx(kw[1:].to_numpy(), rel=0.01)


@pytest.mark.parametrize(("step", "period"), [("30min", "1h"), ("1h", "2h")])
def test_two_readings_in_a_cycle_are_asked_about(load, step, period):
    _, ends, kw, total = meter(step, period)
    with pytest.raises(InputError, match=r"falls every . h.*load:total"):
        load({"time": ends, "load [kWh]": total})
    assert_same(load({"time": ends, "load [kWh]": total}, "load:total"), kw[1:])


@pytest.mark.parametrize("minutes", [15, 30])
def test_a_reading_of_zero_on_the_hour_loses_a_step(load, minutes):
    times = pd.date_range("2024-05-14", "2024-05-15", freq=f"{minutes}min")
    columns = {"time": times, "load [kWh]": 2 * times.minute / 60}
    with pytest.raises(InputError, match="in no row and would be interpolated"):
        load(columns)
    assert load(columns, "load:total").tolist() == pytest.approx([2] * (len(times) - 1))


def test_readings_beside_the_hour_do_not_lose_energy(load):
    times = pd.date_range("2024-05-14 00:05", periods=96, freq="15min")
    assert load({"time": times, "load [kWh]": times.minute / 60}, "load:total").tolist() == pytest.approx([1] * 95)


@pytest.mark.parametrize("lost", [np.nan, 0])
def test_a_lost_reading_before_a_reset_is_a_gap(load, lost):
    total = np.tile([0.25, 0.5, 0.75, 1], 48)
    total[43] = lost
    assert set(load({"time": meter()[1], "load [kWh]": total}, "load:total")) == {1}


def test_resets_that_follow_no_clock_are_asked_about(load):
    total = np.concatenate([np.arange(1, count) / 4 for count in (6, 9, 5, 12, 7, 8, 10, 6)])
    columns = {"time": meter()[1][: len(total)], "load [kWh]": total}
    with pytest.raises(InputError, match="climbs and drops"):
        load(columns)
    assert set(load(columns, "load:total")) == {1}


INTERVALS = {
    "uneven": meter(days=4)[2].to_numpy(),
    "hours in quarters": np.repeat(meter()[2].to_numpy()[:96], 4),
    "a timer": np.tile(np.r_[np.zeros(22), 2, 2], 16),
    "a car until seven": np.tile(np.r_[np.zeros(25), 1, 2.75, 2.75, np.zeros(68)], 4),
    "sun": np.tile(np.sin(np.linspace(-1.5, 4.6, 96)).clip(0).round(3), 4),
}


@pytest.mark.parametrize("kind", INTERVALS)
def test_energy_of_each_interval_is_no_total(load, kind):
    values = load({"time": meter(days=4)[0], "load [kWh]": INTERVALS[kind]})
    assert values.to_numpy() == pytest.approx(4 * INTERVALS[kind])
