"""Settings of imperfect and real hardware."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HardwareSettings:
    pass
