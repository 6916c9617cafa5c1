"""Settings of the adaptive time scale of Li et al. 2016."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdaptiveSettings:
    pass
