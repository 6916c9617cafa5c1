"""Array types, and the passage of arrays through JSON."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Message: TypeAlias = dict[str, Any]
"""A JSON-serialisable value that passes between simulators."""


def to_list(values: Array) -> list[float | None]:
    """JSON has no NaN, so a missing value travels as null."""
    return [value if value == value else None for value in values.tolist()]


def from_list(values: Any) -> Array:
    return np.array(values, dtype=float)


def clip(values: Array, low: Array | float, high: Array | float) -> Array:
    """np.clip without its overhead, which matters on short arrays. Where the bounds cross, `high` wins."""
    return np.minimum(np.maximum(values, low), high)
