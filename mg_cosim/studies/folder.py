"""A study's folder. Every file is replaced in one move, so a kill at any moment leaves it readable."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from mg_cosim.arrays import Message
from mg_cosim.errors import InputError

FORMAT_VERSION = 1
DESCRIPTION = "study.json"
_RECORDS = "runs"
_LOCK = ".lock"
_UNFINISHED = ".part"


def is_study(folder: str | Path) -> bool:
    return (Path(folder) / DESCRIPTION).is_file()


def write_text(path: Path, text: str) -> None:
    unfinished = path.with_name(path.name + _UNFINISHED)
    try:
        with unfinished.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}): make room, or close what has it open.") from None


@contextmanager
def claimed(folder: Path, description: Message) -> Iterator[None]:
    """Holds a new or empty folder, or one of the same study, against other processes."""
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        _check_owner(folder, description)
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"A study is running in {folder}: wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}): choose another folder.") from None
    try:
        # Another study may have come and gone before the lock was ours.
        _check_owner(folder, description)
        if not is_study(folder):
            write_text(folder / DESCRIPTION, json.dumps({"format_version": FORMAT_VERSION, **description}, indent=2))
        (folder / _RECORDS).mkdir(exist_ok=True)
        yield
    finally:
        lock.release()


def _check_owner(folder: Path, description: Message) -> None:
    if is_study(folder):
        theirs, ours = read_description(folder)["identity"], description["identity"]
        if different := [name for name in ours | theirs if theirs.get(name) != ours.get(name)]:
            raise InputError(
                f"{folder} belongs to another study, which differs in: {', '.join(different)}. "
                "Choose another folder, or give the same inputs to resume that study."
            )
    elif folder.exists() and (not folder.is_dir() or set(os.listdir(folder)) - {_LOCK, DESCRIPTION + _UNFINISHED}):  # noqa: PTH208
        raise InputError(f"{folder} exists and is not a study's folder: choose a new or empty folder.")


def _read_json(path: Path, kinds: dict[str, type], remedy: str) -> Message:
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {content['format_version']!r}, and this mg_cosim reads "
                f"{FORMAT_VERSION}: upgrade mg_cosim."
            )
        if wrong := [name for name, kind in kinds.items() if not isinstance(content[name], kind)]:
            raise TypeError(f"{wrong[0]} is of the wrong kind")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not as it was written ({type(error).__name__}: {error}): {remedy}.") from None
    return content


def read_description(folder: Path) -> Message:
    if not is_study(folder):
        raise InputError(f"{folder} has no {DESCRIPTION}: give a folder that `mg-cosim study --out` wrote.")
    kinds = {"design": dict, "identity": dict, "scenario": dict, "buses": list, "assumptions": list}
    return _read_json(folder / DESCRIPTION, kinds, "restore it from a copy, or run the study in a new folder")


def write_record(folder: Path, record: Message) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **record})
    write_text(folder / _RECORDS / f"{record['number']:06}.json", text)


def read_records(folder: Path, labels: list[Message]) -> dict[int, Message]:
    """The runs that have ended, by number. `labels` says for each number which run it has to be."""
    kinds = {"number": int, "status": str, "reason": str, "kpis": dict, "violated_buses": list}
    remedy = "delete it, and resume the study to make that run again"
    records = {}
    for path in (folder / _RECORDS).glob("[0-9]" * 6 + ".json"):
        record, number = _read_json(path, kinds, remedy), int(path.stem)
        if number >= len(labels) or any(record.get(name) != value for name, value in labels[number].items()):
            raise InputError(f"{path} is not run {number} of this study: {remedy}.")
        if not all(isinstance(value, int | float | None) for value in record["kpis"].values()):
            raise InputError(f"{path} has a KPI that is not a number: {remedy}.")
        records[number] = record
    return records
