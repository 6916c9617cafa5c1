"""The mosaik world of a run."""

import asyncio
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Any

import mosaik

from mg_cosim.errors import InputError, MgCosimError, SimulationError
from mg_cosim.preparation import Setup, prepare
from mg_cosim.results.result import Result, load_result
from mg_cosim.scenario import Scenario

_MODELS = {
    "recorder": "Recorder",
    "forecast": "Forecast",
    "outage": "Outages",
    "controller": "Controller",
    "hardware": "Hardware",
    "grid": "Grid",
}
SIM_CONFIG: dict[str, Any] = {
    name: {"python": f"mg_cosim.simulators.{name}:{name.title()}Simulator"} for name in _MODELS
}
"""Starts each of the six simulators in this process."""
_CONNECTIONS = (
    ("forecast", "controller", ("forecast", "actual")),
    ("forecast", "hardware", ("actual",)),
    ("outage", "controller", ("notices",)),
    ("outage", "hardware", ("out",)),
    ("controller", "hardware", ("set_points",)),
    ("hardware", "grid", ("state",)),
    ("outage", "recorder", ("events",)),
    ("controller", "recorder", ("set_points", "control", "events")),
    ("hardware", "recorder", ("state", "events")),
    ("grid", "recorder", ("flow",)),
)
_FEEDBACK = (("hardware", "controller", "measurement"), ("grid", "controller", "pcc_p_mw"))


def run(
    scenario: Scenario | None = None, out: str | Path | None = None, *, report: bool = True, progress: bool = False
) -> Result:
    """Simulate a scenario. With `out` the result folder is kept there, also when the run ends early."""
    result = run_setup(prepare(scenario or Scenario()), out, progress)
    if report and out is not None:
        from mg_cosim.results.report import write_report

        write_report(result)
    return result


def run_setup(setup: Setup, out: str | Path | None, progress: bool) -> Result:
    if out is not None:
        return load_result(_Run(setup, Path(out), progress).in_thread())
    with tempfile.TemporaryDirectory(prefix="mg-cosim-") as scratch:
        return replace(load_result(_Run(setup, Path(scratch, "result"), progress, kept=False).in_thread()), folder=None)


class _Run:
    """Runs in a thread with an event loop of its own.

    So it works inside a running loop, as in Jupyter, and Ctrl-C never lands in the middle of a write.
    """

    def __init__(self, setup: Setup, out: Path, progress: bool, kept: bool = True) -> None:
        self._setup, self._out, self._progress, self._kept = setup, out, progress, kept
        self._loop = asyncio.new_event_loop()
        self._interrupted = False
        self._folder: str | None = None

    def in_thread(self) -> Path:
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(self.simulate)
            while not future.done():
                try:
                    wait([future], timeout=0.2)
                except KeyboardInterrupt:
                    self._interrupted = True
        error = future.exception()
        saved = f" The steps so far are in {self._folder}, marked incomplete." if self._folder and self._kept else ""
        if self._interrupted:
            raise KeyboardInterrupt(f"Stopped.{saved if error else ''}")
        if isinstance(error, InputError):
            raise error
        if error:
            cause = error if isinstance(error, MgCosimError) else f"The run failed: {type(error).__name__}: {error}."
            raise SimulationError(f"{cause}{saved}") from error
        assert self._folder is not None
        return Path(self._folder)

    def simulate(self) -> None:
        asyncio.set_event_loop(self._loop)
        with mosaik.World(
            SIM_CONFIG, skip_greetings=True, configure_logging=False, cache=False, asyncio_loop=self._loop
        ) as world:
            recorder = world.start(
                "recorder", sim_id="recorder", **self._setup.params("recorder", self._out, self._progress)
            )
            try:
                self._wire(world, recorder)
                self._watch()
                world.run(until=self._setup.until, print_progress=False)
            finally:
                self._stop_tasks()
                self._folder = recorder.close()

    def _wire(self, world: mosaik.World, recorder: Any) -> None:
        entities = {}
        for name, model in _MODELS.items():
            simulator = recorder if name == "recorder" else world.start(name, sim_id=name, **self._setup.params(name))
            entities[name] = getattr(simulator, model)()
        for source, target, attributes in _CONNECTIONS:
            world.connect(entities[source], entities[target], *attributes)
        for source, target, attribute in _FEEDBACK:
            world.connect(
                entities[source], entities[target], attribute, time_shifted=True, initial_data={attribute: None}
            )

    def _watch(self) -> None:
        if self._interrupted:
            self._cancel_runners()
        self._loop.call_later(0.05, self._watch)

    def _cancel_runners(self) -> None:
        for task in asyncio.all_tasks(self._loop):
            if task.get_name().startswith("Runner for"):
                task.cancel()

    def _stop_tasks(self) -> None:
        """After a failure, mosaik leaves the other simulators' tasks waiting."""
        self._cancel_runners()
        for _ in range(5):
            self._loop.run_until_complete(asyncio.sleep(0))
