from pathlib import Path

from mg_cosim.results.result import Result


def write_report(result: Result, path: str | Path | None = None) -> Path:
    return Path()
