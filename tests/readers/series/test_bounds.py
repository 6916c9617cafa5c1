"""Columns of starts and ends whose headers do not say which is which."""

import pandas as pd
import pytest

STARTS = pd.date_range("2024-05-14 21:00", periods=6, freq="h")
ENDS = STARTS + pd.Timedelta("1h")
KW = [3, 1, 4, 1, 5, 9]
FORMS = {
    "Polish": {"Koniec": ENDS, "Początek": STARTS},
    "Finnish": {"Loppuaika": ENDS.strftime("%d.%m.%Y %H:%M"), "Alkuaika": STARTS.strftime("%d.%m.%Y %H:%M")},
    "start first": {"Od": STARTS, "Do": ENDS},
    "last second": {"Do": ENDS - pd.Timedelta("1s"), "Od": STARTS},
    "one date": {"Data": STARTS.date, "Do": ENDS.strftime("%H:%M"), "Od": STARTS.strftime("%H:%M")},
    "two dates": {"Data do": ENDS.date, "Czas do": ENDS.time, "Data od": STARTS.date, "Czas od": STARTS.time},
    "a bare date too": {"Doba": STARTS.date, "Koniec": ENDS, "Początek": STARTS},
    "Unix time": {"time_b": ENDS.asi8 // 10**9, "time_a": STARTS.asi8 // 10**9},
    "issued a step before": {"issued": STARTS - pd.Timedelta("1h"), "time": STARTS},
    "made a step before": {"time": STARTS, "forecast origin": STARTS - pd.Timedelta("1h")},
    "two steps before": {"time": STARTS, "other": STARTS - pd.Timedelta("2h")},
    "UTC beside local": {"UTC": STARTS, "other": STARTS - pd.Timedelta("1h")},
    "local beside another": {"local time": STARTS, "time": STARTS - pd.Timedelta("1h")},
}


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("form", FORMS)
def test_the_start_is_found_by_the_values(load, form, rows):
    values = load(pd.DataFrame({**FORMS[form], "load [kWh]": KW})[rows])
    assert list(values.index.tz_localize(None)) == list(STARTS) and values.tolist() == KW


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_ends_before_starts_at_a_clock_change(load, day):
    edges = pd.date_range(day, periods=30, freq="15min", tz="Europe/Warsaw")
    wall = edges.tz_localize(None)
    values = load({"Do": wall[1:], "Od": wall[:-1], "load [kWh]": 1}, timezone="Europe/Warsaw")
    assert list(values.index) == list(edges[:-1]) and set(values) == {4}
