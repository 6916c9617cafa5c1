"""The zone that a table states for its times: in a column of zones, in a header or in a remark."""

import re
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from mg_cosim.readers.series.names import is_flag
from mg_cosim.readers.series.remarks import zone_of_times
from mg_cosim.readers.series.tables import Table
from mg_cosim.readers.series.zones import is_offset, is_zone_label, offset_of, zone_of_labels

_OFFSET_WORD = re.compile(r"(?:utc|gmt|tz|time.?zone).?offset(?:.{1,2}h(?:ours)?\W?)?", re.IGNORECASE)


@dataclass(frozen=True)
class StatedZone:
    """An offset from UTC for each row in nanoseconds, or a zone, or neither."""

    offsets: np.ndarray | None = None
    zone: str | None = None
    abbreviation: str | None = None
    """As written, whether or not it is known."""


def holds_zones(header: str, sample: list[str]) -> bool:
    return bool(sample) and not is_flag(header) and all(is_zone_label(_as_label(header, cell)) for cell in sample)


def stated_zone(table: Table, times: list[int], zones: list[int]) -> StatedZone:
    """For the columns at `times`, where those at `zones` hold zones."""
    headers = [table.headers[at] for at in times]
    # Beside times that are headed UTC, a column of zones says where the site is, and not what the times mean.
    zones = [] if zone_of_times(headers, ()) == "UTC" else zones
    columns = [table.body[at].astype(str).map(cache(partial(_as_label, table.headers[at]))) for at in zones]
    for labels in columns:
        if all(map(is_offset, labels.unique())):
            return StatedZone(offsets=labels.map(cache(offset_of)).to_numpy(np.int64))
    named = zone_of_labels({label for labels in columns for label in labels.unique()})
    found = re.search(r"[\[(]([A-Z]{1,3}T)[\])]", " ".join(headers))
    return StatedZone(zone=named or zone_of_times(headers, table.remarks), abbreviation=found[1] if found else None)


def _as_label(header: str, cell: str) -> str:
    """Under a header such as `utc_offset`, -5 stands for UTC-05:00."""
    if _OFFSET_WORD.fullmatch(header) and re.fullmatch(r"[-+]?(?:0?\d|1[0-4])(?:\.\d+)?", cell):
        minutes = round(60 * float(cell))
        return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    return cell
