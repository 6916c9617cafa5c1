"""From sources to a reading."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import pandas as pd

from mg_cosim.series.reading.model import Kind, Reading, Series


def read_series(
    sources: Sequence[str | Path | pd.DataFrame],
    mapping: Mapping[str, str] | None = None,
    timezone: str | None = None,
    year: int | None = None,
    wanted: Collection[str] | None = None,
    strict: bool = True,
) -> Reading:
    """Read tidy tables."""
    series = {}
    for source in sources:
        frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, index_col=0)
        frame = frame.set_index("time") if "time" in frame else frame
        times = pd.DatetimeIndex(frame.index).tz_localize(timezone)
        for name in frame:
            kind: Kind = "price_per_kwh" if name.endswith("_price") else "per_unit"
            values = pd.Series(frame[name].to_numpy(dtype=float), index=times)
            if wanted is None or name in wanted:
                series[name] = Series(values, times[-1] + (times[-1] - times[-2]), kind, f"column {name!r}")
    return Reading(series, [], timezone)
