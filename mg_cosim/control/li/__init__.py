"""The adaptive time scale of Li et al. 2016."""

from mg_cosim.control.parts import Preset

LI_PRESETS: dict[str, Preset] = {}
