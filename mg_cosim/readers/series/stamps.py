"""Dates, clock times and ranges of them, however they are spelled."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mg_cosim.errors import InputError
from mg_cosim.readers.series.model import DAY, HOUR, MINUTE
from mg_cosim.readers.series.zones import ABBREVIATIONS, offset_of, zone_of_labels

_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"(?:[^\W\d_]{2,10}\.?,? +)??(?:\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[-/ ]?{_WORD}[-/ ,]*(?:\d{{4}}|\d\d(?!:))"
    rf"|{_WORD}[- ]\d\d?,?[- ]\d{{4}}"
    r"|\d{8}(?=[T:_ ]\d)"
    rf"|(?:\d\d?[-/.]\d\d?\.?|{_WORD} \d\d?|\d\d?\.?[- ]{_WORD})(?=,? +\d\d?:))"  # no year
)
# Germans call the two passes of the hour that is repeated in autumn 2A and 2B.
_CLOCK = r"\d\d?[AB]?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]m"
_CLOCK_AFTER_DATE = rf"{_CLOCK}|\d\d?[.h]\d\d(?:\.\d\d)?|\d{{4}}(?:\d\d)?|\d\d"
_ZONE = rf"(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|{'|'.join(ABBREVIATIONS)}|(?-i:IST)"
_AFTER = rf"(?: ?(?:Uhr|h))?(?: ?[\[(]?({_ZONE})[\])]?)?(?:\[\w+/[\w/]+\])?"
_STAMP = re.compile(rf"({_DATE})(?:(?:[T_:]|,? +| - )({_CLOCK_AFTER_DATE}){_AFTER})?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(rf"()({_CLOCK}){_AFTER}", re.IGNORECASE)
_LIKE_AN_OFFSET = re.compile(r"(?<=[ :]\d\d)-(\d\d(?::\d\d)?)$")
_RANGE_MARK = re.compile(r" +(?:-|to|bis) +| *[–—] *|[-/]", re.IGNORECASE)


@dataclass
class Stamps:
    """A column of stamps taken apart. A part that the column lacks is None; clocks and offsets are nanoseconds."""

    dates: pd.Series | None
    clocks: np.ndarray | None
    offsets: np.ndarray | None
    zone: str | None = None


def is_time(cell: str) -> bool:
    return _match(cell) is not None or _range(cell) is not None


def has_date(cell: str) -> bool:
    found = _match((_range(cell) or (cell,))[0])
    return bool(found and found[1])


def date_in(line: str) -> str | None:
    """The date that a line ends with."""
    found = re.search(rf"(?<![\w/.-])({_DATE})\W*$", line[:200], re.IGNORECASE)
    return found[1] if found else None


def parse_stamps(column: pd.Series, name: str) -> tuple[Stamps, Stamps | None]:
    """The stamps of a column whose index holds row numbers, and their ends if it holds ranges."""
    if len({found[0] for cell in column.iloc[:100] if (found := _LIKE_AN_OFFSET.search(cell))}) > 4:
        column = column.str.replace(_LIKE_AN_OFFSET, r" - \1", regex=True)  # no zone has so many; they are ends
    if _range(column.iloc[0]) is None:
        return _take_apart(column, name), None
    halves = pd.DataFrame([_range(cell) or (cell, cell + " - ?") for cell in column], index=column.index)
    return _take_apart(halves[0], name), _take_apart(halves[1], name)


def _match(cell: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(cell) or _TIME_OF_DAY.fullmatch(cell)


def _range(cell: str) -> tuple[str, str] | None:
    for mark in _RANGE_MARK.finditer(cell[:100]):
        start, end = cell[: mark.start()], cell[mark.end() :]
        if (last := _match(end)) and (first := _match(start)):
            # "1 May - 10:00" is one stamp, and so is "1 May 10:00-05:00", which ends with an offset.
            one_stamp = first[1] and not last[1] and (not first[2] or mark[0] == "-")
            return None if one_stamp else (start, end)
    return None


def _take_apart(column: pd.Series, name: str) -> Stamps:
    parts = [found.groups("") if (found := _match(cell)) else None for cell in column.to_numpy()]
    if None in parts:
        raise _unreadable(column, parts.index(None), name, "is not a time that can be read")
    dates, clocks, zones = np.array(parts, dtype=object).T
    # Some exports name the zone only around a clock change; the order of the rows tells as much.
    zone = zone_of_labels(set(zones)) if "" in zones or "IST" in zones else None
    # IST has no one offset: India, Ireland and Israel share it.
    if (zone and "/" in zone) or set(zones) <= {"IST", ""}:
        zones = np.full(len(zones), "", dtype=object)
    for what, texts in (("date", dates), ("UTC offset", zones)):
        given = texts != ""
        if given.any() and not given.all():
            raise _unreadable(column, int(given.argmin()), name, f"has no {what}, though other rows have one")
    codes, spelled = pd.factorize(clocks)
    times = np.array([_clock(text) for text in spelled])[codes]
    if (times < 0).any():
        raise _unreadable(column, int(times.argmin()), name, "is not a time of day")
    codes, labels = pd.factorize(zones)
    if "IST" in labels:
        raise _unreadable(column, int((zones == "IST").argmax()), name, "names a zone that fits no other row")
    return Stamps(
        pd.Series(dates, index=column.index) if dates[0] else None,
        times if any(spelled) else None,
        np.array([offset_of(label) for label in labels])[codes] if zones[0] else None,
        zone,
    )


def _unreadable(column: pd.Series, position: int, name: str, fault: str) -> InputError:
    return InputError(
        f"{name}, row {column.index[position]}: {column.iloc[position][:60]!r} {fault}. "
        "Write times like 2024-01-31 13:15."
    )


def _clock(text: str) -> int:
    """Nanoseconds since midnight, or -1. Spreadsheets write midnight as no clock at all."""
    found = re.match(r"(\d\d?)?(?:[ab]?:|[.h])?(\d\d)?[:.]?(\d\d(?:[.,]\d+)?)? ?([ap])?", text.lower())
    assert found  # every part is optional
    hour, minute, second = int(found[1] or 0), int(found[2] or 0), float((found[3] or "0").replace(",", "."))
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4] == "p")
    clock = hour * HOUR + minute * MINUTE + round(second) * 10**9
    return clock if minute < 60 and second < 60 and clock <= DAY else -1
