"""Where a result goes. A run writes beside its folder and moves in at the end, so no result is half overwritten."""

import json
import shutil
import tempfile
from itertools import count
from pathlib import Path

from mg_cosim.errors import InputError
from mg_cosim.results.format import SUMMARY, TABLE_PREFIXES

_OWN_FILES = {SUMMARY, "network.json", "steps.csv", "plans.csv", "events.csv", "report.html"}
_OWN_TABLES = {
    f"{prefix}_{name}"
    for prefix in TABLE_PREFIXES
    for name in ("bus", "line", "trafo", "trafo3w", "load", "sgen", "gen", "storage", "ext_grid")
}


def _holds_result(folder: Path) -> bool:
    try:
        return {"format_version", "kpis"} <= json.loads((folder / SUMMARY).read_text(encoding="utf-8")).keys()
    except (OSError, ValueError, AttributeError):
        return False


def begin(target: Path) -> Path:
    """Check that a result may go to `target`, and return an empty working folder beside it."""
    target = target.resolve()
    try:
        if target.exists() and (not target.is_dir() or (any(target.iterdir()) and not _holds_result(target))):
            raise InputError(f"{target} exists and is not a result folder: choose a new or empty folder.")
        if target == Path.cwd().resolve():
            raise InputError(f"{target} is the working folder: choose a folder inside it.")
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists():
            tempfile.TemporaryFile(dir=target).close()
        working = next(
            path for number in count(1) if not (path := target.with_name(f"{target.name}.running-{number}")).exists()
        )
        working.mkdir()
    except OSError as error:
        raise InputError(f"Cannot write to {target} ({error.strerror}): choose another folder.") from None
    return working


def finish(working: Path, target: Path, complete: bool) -> Path:
    """Move the result into place and return where it is. An incomplete one never replaces an earlier result."""
    target = target.resolve()
    if not complete and _holds_result(target):
        names = (f"{target.name}-incomplete" + (f"-{number}" if number > 1 else "") for number in count(1))
        target = next(path for name in names if not (path := target.with_name(name)).exists())
    if not target.exists():
        return working.rename(target)
    earlier = target.rename(working.with_name(f"{working.name}.earlier"))
    working.rename(target)
    # What the user kept in the folder stays.
    for path in earlier.iterdir():
        if path.name not in _OWN_FILES | _OWN_TABLES:
            path.rename(target / path.name)
    shutil.rmtree(earlier)
    return target


def discard(working: Path) -> None:
    shutil.rmtree(working)
