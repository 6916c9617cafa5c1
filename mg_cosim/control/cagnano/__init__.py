"""The on-line dispatch of Cagnano et al. 2020."""

from mg_cosim.control.parts import Preset

CAGNANO_PRESETS: dict[str, Preset] = {}
