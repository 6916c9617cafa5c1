"""The `mg-cosim` command. Heavy imports wait until a command needs them, so that `--help` is instant."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence

from mg_cosim.cli import check, emulate, report, run, series, study, verify
from mg_cosim.errors import InputError, MgCosimError

_COMMANDS = (run, check, series, study, report, verify, emulate)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 2 on bad input, 1 when a run or a check fails, and 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(prog="mg-cosim", description="Co-simulation of microgrid control.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        command = commands.add_parser(module.NAME, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    parsed = parser.parse_args(arguments)
    # The matrices are small, and more threads only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and model building make millions of objects that all stay, so frequent collections only cost time.
    gc.set_threshold(100_000)
    try:
        return parsed.execute(parsed) or 0
    except MgCosimError as error:
        print(f"mg-cosim: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as stop:
        print(f"mg-cosim: {stop.args[0] if stop.args else 'Stopped.'}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
