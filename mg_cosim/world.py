"""The mosaik world of a run."""

import gc
import json
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mosaik

from mg_cosim.errors import InputError, MgCosimError, SimulationError, unknown_name
from mg_cosim.preparation import Setup, prepare
from mg_cosim.results import folder
from mg_cosim.results.format import SUMMARY
from mg_cosim.results.result import Result, load_result
from mg_cosim.scenario import Scenario
from mg_cosim.simulators import CLASSES, MODELS
from mg_cosim.simulators.base import WAIT
from mg_cosim.simulators.supervision import SupervisedWorld, explained

Simulators = Mapping[str, Mapping[str, Any]]
Extension = Callable[[mosaik.World, dict[str, Any]], object]

SIM_CONFIG: dict[str, Any] = {name: {"python": path} for name, path in CLASSES.items()}
"""Starts each of the six simulators in this process."""
CONNECTIONS = (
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
FEEDBACK = (("hardware", "controller", "measurement"), ("grid", "controller", "pcc_p_mw"))
_WAYS = ("python", "cmd", "connect")


def run(
    scenario: Scenario | None = None,
    out: str | Path | None = None,
    *,
    report: bool = True,
    progress: bool = False,
    simulators: Simulators | None = None,
    extend: Extension | None = None,
) -> Result:
    """Simulate a scenario. With `out` the result folder is kept there, also when the run ends early.

    `simulators` holds entries of a mosaik sim config: under one of our six names it starts that simulator another
    way, or another in its place. `extend(world, entities)` is called before the first step, with our six main
    entities by name, and may start and connect further simulators.
    """
    _check_simulators(simulators or {}, extend)
    if out is not None:
        folder.check(Path(out))
    result = run_setup(prepare(scenario or Scenario()), out, progress, simulators, extend)
    if report and out is not None:
        from mg_cosim.results.report import write_report

        write_report(result)
    return result


def run_setup(
    setup: Setup,
    out: str | Path | None,
    progress: bool,
    simulators: Simulators | None = None,
    extend: Extension | None = None,
) -> Result:
    job = _Run(setup, progress, simulators or {}, extend)
    if out is not None:
        return load_result(job.in_thread(Path(out), kept=True))
    with tempfile.TemporaryDirectory(prefix="mg-cosim-") as scratch:
        return replace(load_result(job.in_thread(Path(scratch, "result"), kept=False)), folder=None)


def _check_simulators(simulators: Simulators, extend: Extension | None) -> None:
    if not isinstance(simulators, Mapping):
        raise InputError('simulators must be a dictionary, such as {"grid": {"python": "module:Class"}}.')
    problems = [
        f'simulators[{name!r}] must be a dictionary with exactly one of "python", "cmd" and "connect".'
        for name, entry in simulators.items()
        if not isinstance(entry, Mapping) or sum(way in entry for way in _WAYS) != 1
    ]
    if extend is None:
        problems += _never_started(simulators, list(MODELS))
    elif not callable(extend):
        problems.append("extend must be a function of the world and the entities.")
    if problems:
        raise InputError(*problems)


def _never_started(simulators: Simulators, started: list[Any]) -> list[str]:
    return [
        f"{unknown_name('simulator', name, MODELS)} A further one has to be started in `extend`."
        for name in simulators
        if name not in started
    ]


def _hold_back_forecast(world: mosaik.World, entities: dict[str, Any]) -> None:
    """Does the job of mosaik's lazy stepping with one wait a step in place of twelve.

    The feedback keeps the loop in step. The forecast would run ahead, and fill the memory with its messages.
    """
    world.connect(
        entities["controller"], entities["forecast"], ("events", WAIT), time_shifted=True, initial_data={"events": None}
    )


@contextmanager
def _libraries_frozen() -> Iterator[None]:
    """Spares the garbage collector a walk through everything that was imported, which it would repeat all run long."""
    ours = not gc.get_freeze_count()
    if ours:
        gc.freeze()
    try:
        yield
    finally:
        if ours:
            gc.unfreeze()


class _Run:
    """Runs in a thread with an event loop of its own.

    So it works inside a running loop, as in Jupyter, and Ctrl-C never lands in the middle of a write.
    """

    def __init__(self, setup: Setup, progress: bool, simulators: Simulators, extend: Extension | None) -> None:
        self._setup, self._progress, self._simulators, self._extend = setup, progress, simulators, extend
        self._factor = setup.params("grid")["setup"]["settings"]["real_time_factor"] or None
        self._lazy = bool(self._factor or simulators or extend)
        self._signal: int | None = None
        self._errors: list[MgCosimError] = []
        self._recorder: Any = None
        self._folder: str | None = None

    def in_thread(self, out: Path, kept: bool) -> Path:
        with self._signals_noted(), _libraries_frozen(), warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
            # mosaik warns of every step that is late by any amount. The recorder reports the real overruns.
            warnings.filterwarnings("ignore", "Simulation too slow")
            # A process of ours outlasts mosaik's SIGTERM on purpose, until it has finalized.
            warnings.filterwarnings("ignore", "mosaik could not terminate|simulator did not terminate")
            future = pool.submit(self.simulate, out)
            try:
                while not future.done():
                    wait([future], timeout=0.2)
            except BaseException as error:
                self._signal = signal.SIGINT
                if not isinstance(error, KeyboardInterrupt):
                    raise
        future.result()
        return self._outcome(self._saved() if kept else "")

    @contextmanager
    def _signals_noted(self) -> Iterator[None]:
        """Where a signal would end the process at once, it ends the run in order first."""
        usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
        if hasattr(signal, "SIGHUP"):
            usual[signal.SIGHUP] = signal.SIG_DFL
        main = threading.current_thread() is threading.main_thread()
        taken = [number for number, handler in usual.items() if main and signal.getsignal(number) == handler]
        for number in taken:
            signal.signal(number, lambda number, _: setattr(self, "_signal", number))
        try:
            yield
        finally:
            for number in taken:
                signal.signal(number, usual[number])
            if self._signal not in (None, signal.SIGINT):
                signal.raise_signal(self._signal or 0)

    def _saved(self) -> str:
        summary = Path(self._folder or "", SUMMARY)
        if not self._folder or not summary.is_file():
            return ""
        if json.loads(summary.read_text(encoding="utf-8"))["complete"]:
            return f" All steps are in {self._folder}."
        return f" The steps so far are in {self._folder}, marked incomplete."

    def _outcome(self, saved: str) -> Path:
        # A failed `finalize` may have left a device without its safe set-point, so no error hides another.
        words = " ".join(dict.fromkeys(str(error) for error in self._errors))
        if self._signal:
            raise KeyboardInterrupt(f"Stopped. {words}".rstrip() + saved)
        if len(self._errors) == 1 and isinstance(self._errors[0], InputError) and not saved:
            raise self._errors[0]
        if self._errors:
            raise SimulationError(words + saved) from self._errors[0]
        if self._folder is None:
            raise SimulationError("The recorder's close() returned no result folder.")
        return Path(self._folder)

    def simulate(self, out: Path) -> None:
        config = {name: dict(entry) for name, entry in {**SIM_CONFIG, **self._simulators}.items()}
        world = SupervisedWorld(config, lambda: self._signal is not None)
        try:
            entities = self._wire(world, out)
            if not self._lazy:
                _hold_back_forecast(world, entities)
            until = self._setup.until
            world.run(until, rt_factor=self._factor, print_progress=False, lazy_stepping=self._lazy, shutdown=False)
        except Exception as error:
            if not self._signal:
                self._errors.append(explained(error, "The run"))
        finally:
            self._end(world)

    def _wire(self, world: SupervisedWorld, out: Path) -> dict[str, Any]:
        entities = {}
        for name, model in MODELS.items():
            simulator = world.start(name, sim_id=name, **self._params(name, out))
            if not hasattr(simulator, model):
                raise InputError(f"The simulator in place of {name} has no public model {model!r}: add it.")
            if name == "recorder":
                if not hasattr(simulator, "close"):
                    raise InputError("The simulator in place of recorder has no extra method close(): add it.")
                self._recorder = simulator
            entities[name] = getattr(simulator, model)()
        for source, target, attributes in CONNECTIONS:
            world.connect(entities[source], entities[target], *attributes)
        for source, target, attribute in FEEDBACK:
            world.connect(
                entities[source], entities[target], attribute, time_shifted=True, initial_data={attribute: None}
            )
        if self._extend:
            self._extend(world, entities)
        if problems := _never_started(self._simulators, world.started):
            raise InputError(*problems)
        return entities

    def _params(self, name: str, out: Path) -> dict[str, Any]:
        if name == "outage" and not self._lazy:
            return self._setup.params(name) | {"rests": True}
        if name != "recorder":
            return self._setup.params(name)
        params = self._setup.params(name, out, self._progress)
        # The scenario alone no longer explains such a result.
        notes = [
            f"The simulator {role} was started with {way}: {entry[way]}."
            for role, entry in self._simulators.items()
            for way in _WAYS
            if way in entry
        ]
        notes += ["The world was extended by the calling script."] * bool(self._extend)
        return params | {"header": params["header"] | {"assumptions": [*params["header"]["assumptions"], *notes]}}

    def _end(self, world: SupervisedWorld) -> None:
        """Devices get their safe set-points first, since writing a long result takes seconds."""
        world.halt(failed=bool(self._errors))
        self._errors += world.finalize(but="recorder")
        try:
            self._folder = self._recorder.close() if self._recorder else None
        except Exception as error:
            self._errors.append(explained(error, "Saving the result"))
        self._errors += world.finalize()
        world.close()
