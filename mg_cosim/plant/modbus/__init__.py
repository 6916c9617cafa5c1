"""Units that are real devices, reached over Modbus TCP, and an emulator of such devices."""

import logging
from importlib.util import find_spec

from mg_cosim.errors import InputError


def require_pymodbus() -> None:
    if find_spec("pymodbus") is None:
        raise InputError("Modbus needs pymodbus: pip install 'mg-cosim[modbus]'.")
    # Faults go into the events. Without a handler Python would also print each failed attempt.
    logger = logging.getLogger("pymodbus")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
