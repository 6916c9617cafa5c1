"""The adaptive time scale of Li et al. 2016, doi:10.1109/TSG.2015.2485664."""

from mg_cosim.control.li.operation import LiDispatch, LiReplanning
from mg_cosim.control.li.reserve import LiReserve
from mg_cosim.control.li.schedule import AdaptiveSchedule, FixedSchedule
from mg_cosim.control.parts import Preset

LI_PRESETS = {
    name: Preset(schedule, LiReserve, LiDispatch, LiReplanning, {"history_days": 60})
    for name, schedule in (("li2016", AdaptiveSchedule), ("li2016-fixed", FixedSchedule))
}
