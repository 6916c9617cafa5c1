"""How much faster are two workers than one on a long study? Needs two idle cores."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

TARGET = 1.7


def timed_study(workers: int, seeds: int, days: float, out: Path) -> tuple[float, pd.DataFrame]:
    """The whole command as a user meets it: start-up, runs and report."""
    options = f"--controller rule-based --controller bilayer --seeds {seeds} --days {days} --workers {workers}"
    command = [sys.executable, "-m", "mg_cosim", "study", *options.split(), "--out", str(out)]
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began, pd.read_csv(out / "runs.csv", float_precision="round_trip")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="two runs each; default: 100")
    parser.add_argument("--days", type=float, default=1, help="of each run; default: 1")
    arguments = parser.parse_args()
    seconds, tables = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for workers in (1, 2):
            wall_s, runs = timed_study(workers, arguments.seeds, arguments.days, Path(scratch, str(workers)))
            print(f"{workers} worker(s): {len(runs)} runs in {wall_s:.1f} s, {runs.wall_s.mean():.2f} s in each run")
            seconds.append(wall_s)
            tables.append(runs.drop(columns="wall_s"))
    speed_up = seconds[0] / seconds[1]
    sound = tables[0].equals(tables[1]) and bool((tables[0].status == "ok").all())
    print(f"Speed-up {speed_up:.2f} (target {TARGET}). Every run succeeded, with the same numbers: {sound}")
    return 0 if sound and speed_up >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
