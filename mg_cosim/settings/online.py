"""Settings of the on-line dispatch of Cagnano et al. 2020."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OnlineSettings:
    pass
