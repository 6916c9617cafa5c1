"""The result folder's version and its CSV dialect. docs/results.md describes the files."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from mg_cosim.arrays import Array

FORMAT_VERSION = 1
SUMMARY = "summary.json"
TABLE_PREFIXES = ("res", "commanded", "planned")
EVENT_COLUMNS = ("time", "source", "kind", "element", "reason")
PLAN_COLUMNS = ("plan", "issued", "reason", "time")


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; a leading apostrophe keeps it text."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell


def text_row(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue().removesuffix("\r\n")


def number_rows(leads: Sequence[str], values: Array) -> str:
    """Lines of CSV: each lead, which is CSV already, then its row of numbers. NaN is an empty cell."""
    pattern = ",%.12g" * values.shape[1]
    rows = [pattern % tuple(row) for row in (values + 0.0).tolist()]
    if np.isnan(values).any():
        rows = [row.replace("nan", "") for row in rows]
    return "".join([f"{lead}{row}\n" for lead, row in zip(leads, rows, strict=True)])
