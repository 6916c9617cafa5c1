"""The on-line dispatch of Cagnano et al. 2020."""

from mg_cosim.control.cagnano.dispatch import OnlineDispatch
from mg_cosim.control.cagnano.planning import DayAheadSchedule, OnOutage
from mg_cosim.control.parts import Preset
from mg_cosim.control.reserve import NoReserve

CAGNANO_PRESETS = {
    "cagnano2020": Preset(
        DayAheadSchedule, NoReserve, OnlineDispatch, OnOutage, {"schedule_step_min": 15, "dispatch_sees": "last"}
    )
}
