"""Zones, clock changes and years."""

import numpy as np
import pandas as pd
import pytest

from mg_cosim.errors import InputError
from mg_cosim.readers.series import read_series

BERLIN = "Europe/Berlin"
SPRING, AUTUMN = "2025-03-30", "2025-10-26"


def day_edges(day, step="15min", zone=BERLIN):
    return pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=1), freq=step, tz=zone)


def wall(times):
    return times.strftime("%d.%m.%Y %H:%M")


def counting(columns):
    frame = pd.DataFrame(columns)
    return frame.assign(**{"x [kW]": np.arange(1.0, len(frame) + 1)})


FORMS = {
    "starts": lambda edges: counting({"time": wall(edges[:-1])}),
    "newest first": lambda edges: counting({"time": wall(edges[:-1])})[::-1],
    "named in header": lambda edges: counting({"time (CET/CEST)": wall(edges[:-1])}),
    "ranges": lambda edges: counting({"time": wall(edges[:-1]) + " - " + wall(edges[1:])}),
    "ranges by the old clock": lambda edges: counting(
        {"from": wall(edges[:-1]), "to": wall(edges[:-1].tz_localize(None) + (edges[1] - edges[0]))}
    ),
    "ends": lambda edges: counting({"end": wall(edges[1:])}),
    "ends by the old clock": lambda edges: counting(
        {"end": wall(edges[:-1].tz_localize(None) + (edges[1] - edges[0]))}
    ),
    "offsets": lambda edges: counting({"time": edges[:-1].astype(str)}),
    "abbreviations": lambda edges: counting({"time": edges[:-1].strftime("%F %H:%M %Z")}),
    "aware": lambda edges: counting({"time": edges[:-1]}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("day", "step", "count"), [(SPRING, "15min", 92), (AUTUMN, "15min", 100), (AUTUMN, "h", 25)])
@pytest.mark.parametrize("timezone", [BERLIN, None])
def test_day_with_a_clock_change(form, day, step, count, timezone):
    edges = day_edges(day, step)
    if form.startswith("ends") and step == "h" and timezone is None:  # either clock, so either of two zones
        with pytest.raises(InputError, match="several zones"):
            read_series([FORMS[form](edges)])
        return
    reading = read_series([FORMS[form](edges)], timezone=timezone)
    assert reading.zone == BERLIN
    assert reading.series["x"].values.tolist() == list(range(1, count + 1))
    assert reading.series["x"].edges().tolist() == edges.as_unit("ns").asi8.tolist()


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25)])
def test_numbered_hours(day, hours):
    frame = counting({"date": day, "hour ending": range(1, hours + 1)})
    assert list(read_series([frame], timezone=BERLIN).series["x"].values.index) == list(day_edges(day, "h")[:-1])


def test_assumed_zone_is_reported():
    assert any("zone is assumed" in note for note in read_series([FORMS["starts"](day_edges(AUTUMN))]).notes)


@pytest.mark.parametrize("day", ["2025-03-09", "2025-11-02"])
def test_change_that_several_zones_share(day):
    with pytest.raises(InputError, match=r"row \d+.*--timezone"):
        read_series([FORMS["starts"](day_edges(day, zone="America/Denver"))])


@pytest.mark.parametrize("filler", [np.nan, 0.0, 2.0])
def test_filler_in_the_skipped_hour_is_dropped(filler):
    frame = counting({"time": day_edges(SPRING, "h", None)[:-1]})
    frame.iloc[2, 1] = filler
    reading = read_series([frame], timezone=BERLIN)
    assert reading.series["x"].values.tolist() == [1, 2, *range(4, 25)]
    assert any("dropped 1 row" in note for note in reading.notes)


def test_file_that_ignores_summer_time():
    frame = counting({"time": day_edges(SPRING, "h", None)[:-1]})
    with pytest.raises(InputError, match=r"does not exist.*--timezone UTC\+01:00"):
        read_series([frame], timezone=BERLIN)
    assert len(read_series([frame], timezone="utc+1").series["x"].values) == 24


@pytest.mark.parametrize(
    "times",
    [
        {"time (UTC)": ["2025-07-01 00:00", "2025-07-01 01:00"]},
        {"time": ["2025-07-01T00:00Z", "2025-07-01T01:00Z"]},
        {"time": ["2025-06-30 19:00-05:00", "2025-06-30 20:00-05:00"]},
        {"time (UTC+5:30)": ["2025-07-01 05:30", "2025-07-01 06:30"]},
        {"timestamp": [1751328000000, 1751331600000]},
    ],
)
def test_zone_of_the_file_is_converted(times):
    assert str(read_series([counting(times)], timezone=BERLIN).series["x"].end) == "2025-07-01 04:00:00+02:00"


def test_file_without_a_zone_beside_one_with():
    times = day_edges("2025-07-01")
    naive = pd.DataFrame({"y": 1.0}, index=times.tz_localize(None))
    assert read_series([counting({"time": times}), naive]).series["y"].values.index[0] == times[0]
    with pytest.raises(InputError, match="--timezone"):
        read_series([counting({"time": times.tz_convert("UTC")}), naive])


def test_unknown_zone():
    with pytest.raises(InputError, match="Did you mean 'Europe/Berlin'"):
        read_series([], timezone="Europe/Berln")


def typical(start, days):
    times = pd.date_range(start, periods=24 * days, freq="h")
    return counting({"Month": times.month, "Day": times.day, "Hour": times.hour})


def test_typical_year_gets_a_leap_day():
    values = read_series([typical("2023-02-28", 2)], year=2028).series["x"].values
    assert values.tolist() == [*range(1, 25), *range(1, 49)]


def test_typical_year_keeps_standard_time_and_follows_other_files():
    dated = pd.DataFrame({"y": 1.0}, index=day_edges("2019-07-01"))
    assert str(read_series([typical("2023-07-01", 1), dated]).series["x"].end) == "2019-07-02 01:00:00+02:00"


def test_year_is_chosen_noted_and_runs_on():
    reading = read_series([typical("2023-12-31", 2)])
    assert reading.series["x"].end == pd.Timestamp("2024-01-02")
    assert any("no year, or one for each month; taken as 2023" in note for note in reading.notes)


NOON = pd.date_range("2024-05-14 12:00", periods=4, freq="h")
PLACES = {
    "brackets": lambda label: ({f"time ({label})": NOON}, ""),
    "header": lambda label: ({f"time_{label}": NOON}, ""),
    "stamps": lambda label: ({"time": NOON.strftime(f"%F %H:%M {label}")}, ""),
    "column": lambda label: ({"time": NOON, "timezone": label}, ""),
    "remark": lambda label: ({"time": NOON}, f"Time zone: {label}\n"),
}


def first_in_utc(load, times, title, zone):
    return load({**times, "load [kW]": 1}, title=title, timezone=zone).index[0].tz_convert("UTC").strftime("%H:%M")


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("zone", ["UTC", BERLIN, "Europe/London"])
def test_ist_is_not_converted_by_a_guess(load, place, zone):
    times, title = PLACES[place]("IST")
    with pytest.raises(InputError, match="may be Asia/Kolkata or Asia/Jerusalem or Europe/Dublin"):
        first_in_utc(load, times, title, zone)
    named = {name + " (Asia/Kolkata)" * (name != "timezone"): cells for name, cells in times.items()}
    assert first_in_utc(load, named, title, zone) == "06:30"


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("label", "zone", "utc"),
    [
        ("IST", "Asia/Kolkata", "06:30"),
        ("IST", "UTC+05:30", "06:30"),
        ("IST", "Europe/Dublin", "11:00"),
        ("CST", "Asia/Shanghai", "04:00"),
        ("CST", "America/Chicago", "18:00"),
    ],
)
def test_the_zone_of_the_run_settles_an_abbreviation(load, place, label, zone, utc):
    assert first_in_utc(load, *PLACES[place](label), zone) == utc


@pytest.mark.parametrize(
    ("label", "zone", "utc"), [("SGT", "Asia/Singapore", "04:00"), ("ET", "America/Toronto", "16:00")]
)
def test_an_abbreviation_that_is_not_known(load, label, zone, utc):
    assert first_in_utc(load, *PLACES["brackets"](label), zone) == utc
    with pytest.raises(InputError, match=f"in {label}, a zone that is not known"):
        first_in_utc(load, *PLACES["brackets"](label), BERLIN)


@pytest.mark.parametrize("times", [{"time (LT)": NOON}, {"LAST READ": NOON}, {"time": NOON, "Wertart": "IST"}])
def test_capitals_that_are_no_zone(load, times):
    assert first_in_utc(load, times, "", BERLIN) == "10:00"


def test_ist_alone_keeps_its_clock_but_takes_no_zone_from_another_file():
    indian = counting({"time (IST)": NOON})
    assert read_series([indian]).series["x"].values.index[0] == NOON[0]
    with pytest.raises(InputError, match="in IST"):
        read_series([indian, pd.DataFrame({"y [kW]": 1}, NOON.tz_localize(BERLIN))])


@pytest.mark.parametrize("in_column", [False, True])
def test_ist_beside_gmt_is_irish(load, in_column):
    times = pd.date_range("2024-03-30 12:00", periods=24, freq="h", tz="Europe/Dublin")
    columns = {"time": wall(times), "tz": times.strftime("%Z")} if in_column else {"time": times.strftime("%F %R %Z")}
    assert list(load({**columns, "load [kW]": 1}, timezone="UTC").index) == list(times)


def test_an_offset_in_digits_outweighs_the_zone_of_the_run(load):
    for times in ({"time (CST)": NOON.strftime("%F %R-06:00")}, {"time CST (UTC-6)": NOON}):
        assert first_in_utc(load, times, "", "Asia/Shanghai") == "18:00"
