"""The recorder simulator."""

from pathlib import Path

from tqdm import tqdm

from mg_cosim.arrays import Message
from mg_cosim.results.writer import ResultWriter
from mg_cosim.simulators.base import Adapter, Attribute


class RecorderSimulator(Adapter):
    MODEL = "Recorder"
    ATTRIBUTES = (
        Attribute("Recorder", "state", "from the hardware"),
        Attribute("Recorder", "flow", "from the grid"),
        Attribute("Recorder", "set_points", "from the controller"),
        Attribute("Recorder", "control", "from the controller"),
        Attribute("Recorder", "events", "lists of events, from any number of simulators"),
    )

    def __init__(self) -> None:
        super().__init__()
        self.meta["extra_methods"] = ["close"]
        self._writer: ResultWriter | None = None
        self._folder: Path | None = None

    def prepare(self, out: str, header: Message, progress: bool) -> None:
        self._writer = ResultWriter(Path(out), self.network_json, self.timeline, header)
        self._bar = tqdm(total=self.timeline.steps, unit="step", disable=None if progress else True, leave=False)

    def advance(self, time_s: int, inputs: Message) -> None:
        assert self._writer is not None
        sources = self._inputs[self.MODEL].get("events", {})
        self._writer.add(
            {**inputs, "events": [event for source in sorted(sources, reverse=True) for event in sources[source]]}
        )
        self._bar.update()

    def close(self) -> str | None:
        """Finish the result folder, and return where it is. The end of the world does the same."""
        writer, self._writer = self._writer, None
        if writer:
            self._bar.close()
            self._folder = writer.close()
        return str(self._folder) if self._folder else None

    def finalize(self) -> None:
        self.close()
