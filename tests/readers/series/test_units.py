"""Columns with more than one unit."""

import re

import pandas as pd
import pytest

from mg_cosim.errors import InputError
from mg_cosim.readers.series import read_series, tidy_csv

TIMES = pd.date_range("2024-05-14", periods=4, freq="15min")
KW_OF_ONE = {"kWh": 4, "kwh": 4, "kW": 1, "kw": 1, "W": 0.001, "Wh": 0.004, "MW": 1000, "pu": 1}
TWO_UNITS = [
    *("kWh (kW avg)", "kW (kWh)", "(kWh) [kW]", "(kWh, kW avg)", "(kW or kWh)", "kWh kW", "kW [W]", "[MW] [pu]"),
    *("_kwh_kw", "_kwh [kW]", "in kilowatt-hours (kW)"),
]
ELSEWHERE = {
    "row of units": {"time": ["", *TIMES], "load kWh": ["kW", 1, 1, 1, 1]},
    "both in the row of units": {"time": ["", *TIMES], "load": ["kWh (kW avg)", 1, 1, 1, 1]},
    "column of units": {"time": TIMES, "load [kWh]": 1, "unit": "Wh"},
    "long": {"time": TIMES.repeat(2), "channel": ["load", "pv"] * 4, "kWh (kW avg)": 1},
    "label": {"time": TIMES.repeat(2), "channel": ["load kWh", "pv"] * 4, "value [kW]": 1},
}


@pytest.mark.parametrize("columns", [*({"time": TIMES, f"load {each}": 1} for each in TWO_UNITS), *ELSEWHERE.values()])
def test_two_units_are_asked_about(load, columns):
    with pytest.raises(InputError, match="units that disagree") as refusal:
        load(columns)
    remedies = re.findall(r"--map 'load=([^']*:(\w+))'", str(refusal.value))
    assert len(remedies) == 2
    for remedy, unit in remedies:
        assert load(columns, remedy).tolist() == [KW_OF_ONE[unit]] * 4


@pytest.mark.parametrize(
    ("header", "kw"),
    [
        *((f"load {each}", 1) for each in ("kW (kW avg)", "10 kWh [kW]", "W [kW]", "(95 %) [kW]", "kWh [as kW]")),
        *((f"load {each}", 4) for each in ("kWh [kWh/15min]", "(kWh per interval)", "[kWh] [-]")),
        ("load_5_kw [W]", 0.001),
        ("load (kWh per half hour)", 2),
    ],
)
def test_one_unit_in_several_words(load, header, kw):
    assert load({"time": TIMES, header: 1}).tolist() == [kw] * 4


def test_units_that_agree_in_steps_of_an_hour(load):
    times = pd.date_range("2024-05-14", periods=48, freq="h")
    assert set(load({"time": times, "load kWh (kW avg)": 2})) == {2}
    with pytest.raises(InputError, match="units that disagree"):
        load({"time": times, "load kWh (kW avg)": range(48)})


def test_a_unit_in_each_cell_overrules_the_name(load):
    assert load({"time": TIMES, "load_kw": "500 W"}).tolist() == [0.5] * 4


def test_two_units_of_a_price():
    for header in ("price_per_kwh [ct/kWh]", "kWh price (ct/kWh)"):
        reading = read_series([pd.DataFrame({header: 30}, TIMES)], {"buy_price": "price"})
        assert set(reading.series["buy_price"].values) == {0.3}
    with pytest.raises(InputError, match="disagree, ct/kWh and EUR/MWh"):
        read_series([pd.DataFrame({"price ct/kWh (EUR/MWh)": 30}, TIMES)], {"buy_price": "price"})


@pytest.mark.parametrize(("header", "value"), [("x [kWh]", 4), ("x [pu]", 1)])
def test_a_name_with_a_unit_reads_back(tmp_path, header, value):
    path = tmp_path / "tidy.csv"
    path.write_text(tidy_csv(read_series([pd.DataFrame({header: 1}, TIMES)], {"pv_mwh": "x"})))
    assert set(read_series([path]).series["pv_mwh"].values) == {value}
