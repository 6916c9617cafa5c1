"""One value in one or two 16-bit registers."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from mg_cosim.errors import SimulationError

TYPES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class DoesNotFitError(SimulationError):
    """A value lies outside what its register can hold."""


@dataclass(frozen=True)
class Register:
    """value = sign × scale × the number in the register"""

    address: int
    type: str
    word_order: str = "big"
    scale: float = 1.0
    sign: int = 1
    table: str = "holding"

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + struct.calcsize(TYPES[self.type]) // 2)

    @property
    def resolution(self) -> float:
        return 0.0 if self.type == "float32" else self.scale

    def encode(self, value: float, low: float = -math.inf, high: float = math.inf) -> list[int]:
        """The words for the nearest value between `low` and `high`, so that not even rounding passes a rating."""
        factor = self.sign * self.scale
        number = min(max(value, low), high) / factor
        try:
            if not math.isfinite(number):
                raise OverflowError
            if self.resolution:
                first, last = sorted((low / factor, high / factor))
                number = round(number)
                number += (number < first - 1e-6) - (number > last + 1e-6)
            data = struct.pack(TYPES[self.type], number)
        except (struct.error, OverflowError):
            raise DoesNotFitError(
                f"{value:g} does not fit the {self.type} at address {self.address} with a scale of {factor:g}"
            ) from None
        return self._ordered(struct.unpack(f">{len(data) // 2}H", data))

    def decode(self, words: Sequence[int]) -> float:
        data = struct.pack(f">{len(words)}H", *self._ordered(words))
        return self.sign * self.scale * struct.unpack(TYPES[self.type], data)[0]

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else reversed(words))
