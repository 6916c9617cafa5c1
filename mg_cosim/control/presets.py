"""Controllers as combinations of the four parts."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

from mg_cosim.control.cagnano import CAGNANO_PRESETS
from mg_cosim.control.dispatch.economic import EconomicDispatch
from mg_cosim.control.dispatch.jiang import JiangDispatch
from mg_cosim.control.dispatch.lei import LeiDispatch
from mg_cosim.control.dispatch.rules import RuleDispatch
from mg_cosim.control.li import LI_PRESETS
from mg_cosim.control.parts import Preset, ScheduleLayer, Site
from mg_cosim.control.replanning import JiangCoordination, Never, WhenOffPlan
from mg_cosim.control.reserve import FixedReserve, JiangReserve, LeiReserve, NoReserve, PricedReserve
from mg_cosim.control.schedule.layer import NoSchedule, OptimalSchedule
from mg_cosim.control.schedule.parameters import Style
from mg_cosim.errors import InputError, unknown_name

PART_METHODS = {"schedule": "plan", "reserve": "need", "dispatch": "dispatch", "replanning": "replan"}


def _schedule(**style: Any) -> Callable[[Site], ScheduleLayer]:
    return partial(OptimalSchedule, style=Style(**style))


_BILAYER_SCHEDULE = _schedule(
    voltage="both", lookahead_h=3, final_soc="value", ramp_share=0.5, thrifty_shaping=True, holds_announced=True
)
PRESETS = {
    "bilayer": Preset(_BILAYER_SCHEDULE, PricedReserve, EconomicDispatch, WhenOffPlan),
    "lei2019": Preset(_schedule(voltage="low"), LeiReserve, LeiDispatch, Never),
    "fixed-reserve": Preset(_schedule(voltage="low"), FixedReserve, partial(LeiDispatch, climbs=False), Never),
    "jiang2013": Preset(
        _schedule(), JiangReserve, JiangDispatch, JiangCoordination, {"schedule_step_min": 15, "reserve_share": 0.05}
    ),
    **LI_PRESETS,
    **CAGNANO_PRESETS,
    "rule-based": Preset(NoSchedule, NoReserve, RuleDispatch, Never),
    "perfect-foresight": Preset(
        _BILAYER_SCHEDULE,
        NoReserve,
        EconomicDispatch,
        Never,
        {"schedule_step_min": 5},
        foresight=True,
    ),
}


def preset(name: str, parts: Mapping[str, str]) -> Preset:
    """A preset, with the user's own parts, each given as `module:Class`, in place of its own."""
    if name not in PRESETS:
        raise InputError(unknown_name("controller", name, PRESETS))
    return replace(PRESETS[name], **{role: _own_part(role, path) for role, path in parts.items()})


def _own_part(role: str, path: str) -> Any:
    if role not in PART_METHODS:
        raise InputError(unknown_name("controller part", role, PART_METHODS))
    try:
        part = resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot find the {role} part {path!r} ({error}): define it at the top level of a module."
        ) from None
    if not callable(getattr(part, PART_METHODS[role], None)):
        raise InputError(f"The {role} part {path!r} has no method {PART_METHODS[role]}(): add it.")
    return part
