"""The outage simulator."""

from typing import Any

from mg_cosim.arrays import Message
from mg_cosim.events import EventLog
from mg_cosim.plant.outages import Outage, random_outages
from mg_cosim.simulators.base import Adapter, Attribute


class OutageSimulator(Adapter):
    MODEL = "Outages"
    ATTRIBUTES = (
        Attribute("Outages", "out", "labels of the elements out of service, such as `sgen:2`", lambda s, _: s.out),
        Attribute("Outages", "notices", "what is out at the start, and the announced outages", lambda s, _: s.notices),
        Attribute("Outages", "events", "this step's events", lambda s, _: s.events),
    )

    def prepare(self, scripted: list[Any], seed: int, foresight: bool) -> None:
        self._outages = [Outage(*outage) for outage in scripted]
        if self.settings.random_outages:
            self._outages += random_outages(self.microgrid, self.timeline, seed)
        self._log = EventLog("outage")
        self.notices = {
            "initial": sorted({outage.element for outage in self._outages if outage.start_s == 0}),
            "announced": [list(outage[:3]) for outage in self._outages if foresight or outage.cause == "announced"],
        }

    def advance(self, time_s: int, inputs: Message) -> None:
        causes = {outage.element: outage.cause for outage in self._outages if outage.start_s <= time_s < outage.end_s}
        for label, cause in causes.items():
            self._log.lasting("outage", label, f"{cause} outage of {self.microgrid.title(label)}")
        self.out, self.events = sorted(causes), self._log.drain()
