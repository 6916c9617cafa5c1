from mg_cosim.arrays import Message
from mg_cosim.microgrid.model import Microgrid
from mg_cosim.settings import Settings


def hardware_params(microgrid: Microgrid, settings: Settings, notes: list[str]) -> Message:
    return {}
