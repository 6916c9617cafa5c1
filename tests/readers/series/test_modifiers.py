"""Columns of multipliers and of directions."""

import re

import numpy as np
import pandas as pd
import pytest

from mg_cosim.errors import InputError
from mg_cosim.readers.series import read_series

TIMES = pd.date_range("2024-05-14", periods=4, freq="h")
METER = {"time": TIMES, "load [kWh]": [1, 2, 3, 4]}
WAYS = ["Import", "Export", "Export", "Import"]


def by_remedy(load, columns, cause, column="load"):
    with pytest.raises(InputError, match=cause) as refusal:
        load(columns, column)
    return [load(columns, remedy).tolist() for remedy in re.findall("--map 'load=(.*?)'", str(refusal.value))]


@pytest.mark.parametrize(
    ("header", "cells", "values"),
    [
        *((header, 40, [40, 80, 120, 160]) for header in ("Multiplier", "CT ratio", "Wandlerfaktor", "Meter Constant")),
        ("Multiplier", [40, "", "", ""], [40, 80, 120, 160]),
        ("factor", [1, 1, 10, 10], [1, 2, 30, 40]),
        ("powerOfTenMultiplier", 1, [10, 20, 30, 40]),
    ],
)
def test_a_multiplier_is_asked_about(load, header, cells, values):
    assert by_remedy(load, {**METER, header: cells}, "has a multiplier") == [values, [1, 2, 3, 4]]


def test_the_multiplier_of_a_total_serves_its_differences(load):
    columns = {"time": TIMES, "load [kWh]": [900, 901, 903, 904], "Multiplier": [10, 10, 20, 20]}
    assert load(columns, "load:total:multiply").tolist() == [10, 40, 20]


def test_a_multiplier_in_other_layouts(load):
    long = {"time": TIMES.repeat(2), "meter": ["load", "pv"] * 4, "kWh": np.arange(8), "multiplier": [10, 5] * 4}
    assert by_remedy(load, long, "has a multiplier")[0] == [0, 20, 40, 60]
    days = {"date": ["2024-05-14", "2024-05-15"], "multiplier": [2, 3]} | {f"{hour:02}:00": 1 for hour in range(24)}
    assert by_remedy(load, days, "has a multiplier", "value:kW")[0] == [2] * 24 + [3] * 24


def test_several_multipliers_are_not_combined(load):
    assert by_remedy(load, {**METER, "CT ratio": 4, "multiplier": 8}, "several", "load:multiply") == [[1, 2, 3, 4]]


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [("Direction", "Import", "Export"), ("type", "Bezug", "Einspeisung"), ("mode", "charging", "discharging")],
)
def test_a_direction_is_asked_about(load, header, one, other):
    columns = {**METER, header: [one, other, other, one]}
    assert by_remedy(load, columns, "gives the direction") == [[1, -2, -3, 4], [1, 0, 0, 4]]


def test_directions_in_any_words(load):
    assert load({**METER, "flowDirection": [1, 19, 19, 1]}, "load:-1:+19").tolist() == [-1, 2, 3, -4]
    assert load({**METER, "Kierunek": ["pobór", "oddanie"] * 2}, "load:+Oddanie").tolist() == [0, 2, 0, 4]


def test_a_direction_of_each_meter(load):
    long = {"time": TIMES.repeat(2), "meter": ["load", "b"] * 4, "kWh": np.arange(1, 9), "way": np.repeat(WAYS, 2)}
    assert by_remedy(load, long, "gives the direction")[0] == [1, -3, -5, 7]


def test_a_misspelt_direction_is_not_taken_as_zero(load):
    columns = {**METER, "way": ["Import.", "EXPORT", "Export", "Import"]}
    assert by_remedy(load, columns, r"Import\.", "load:+Import:-Export") == [[1, -2, -3, 4]]


def test_a_direction_that_the_file_lacks(load):
    assert by_remedy(load, {**METER, "way": WAYS}, "Import, Export", "load:+Imprt")[0] == [1, -2, -3, 4]


@pytest.mark.parametrize("suffix", ["multiply", "+Import"])
def test_a_suffix_without_its_column(load, suffix):
    with pytest.raises(InputError, match="has no column of"):
        load(METER, f"load:{suffix}")


def test_both_are_used_and_not_called_left_out():
    frame = pd.DataFrame({**METER, "Multiplier": 10, "Direction": WAYS})
    reading = read_series([frame], {"load": "load:multiply:+Import:-Export"})
    assert reading.series["load"].values.tolist() == [10, -20, -30, 40] and "left out" not in " ".join(reading.notes)


@pytest.mark.parametrize(
    "more",
    [
        {"Multiplier": 1},
        {"powerOfTenMultiplier": 0},
        {"power factor": 0.9},
        {"price multiplier": 2},
        {"Direction": "Import"},
        {"wind direction": ["N", "S"] * 2},
        {"grid [kW]": 1, "grid direction": WAYS, "grid multiplier": 40},
        {"load [kWh]": [1, -2, -3, 4], "Direction": WAYS},
        {"load [kWh]": [1, 0, 0, 4], "Direction": WAYS},
    ],
)
def test_what_changes_nothing_is_not_asked_about(load, more):
    columns = METER | more
    assert load(columns).tolist() == columns["load [kWh]"]


def test_a_profile_may_be_called_a_multiplier(load):
    assert load({"time": TIMES, "multiplier": [0.5, 1, 1, 0.5]}, "multiplier").tolist() == [0.5, 1, 1, 0.5]
