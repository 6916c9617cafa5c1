"""Results with chosen voltages, and long ones, made from a short real run."""

from dataclasses import replace

import numpy as np
import pandas as pd


def tiled(result, steps, step_s=300, start="2025-01-01", zone=None):
    """The run's steps over and over. The KPIs stay those of the run, and there are no events."""
    index = pd.date_range(start, periods=steps, freq=f"{step_s}s", tz=zone, name="time")
    rows = np.arange(steps) % len(result.steps)

    def tile(tables):
        return {
            name: {key: frame.iloc[rows].set_axis(index) for key, frame in own.items()} for name, own in tables.items()
        }

    return replace(
        result,
        summary={**result.summary, "steps": steps, "step_s": step_s, "timezone": zone},
        steps=result.steps.iloc[rows].set_axis(index),
        res=tile(result.res),
        planned=tile(result.planned),
        events=result.events.iloc[:0],
        folder=None,
    )


def with_voltages(result, vm_pu, bus=6, **timing):
    """`bus` has these voltages, and every other bus 1 pu."""
    made = tiled(result, len(vm_pu), **timing)
    frame = pd.DataFrame(1.0, made.steps.index, made.res["bus"]["vm_pu"].columns)
    frame[bus] = np.array(vm_pu, dtype=float)
    made.res["bus"]["vm_pu"] = frame
    return made
