"""How far the day-ahead forecast has been off, and what that means for holding the announced exchange."""

from collections import deque

from mg_cosim.control.parts import Plan, Site, Situation
from mg_cosim.timeline import DAY_S

_MEMORY_S = 3 * DAY_S
_EVIDENCE_S = DAY_S // 4
"""Until this much has been seen, the rest counts as free of error, so that one bad hour decides nothing."""


class ErrorRecord:
    """The error of load less wind and sun against the plan of each day, over the last three days."""

    def __init__(self, site: Site) -> None:
        self._step_s = site.timeline.step_s
        self._squares: deque[float] = deque()
        self._sum = 0.0

    def observe(self, now: Situation, announced: Plan) -> None:
        row = announced.row(now.time_s)
        self._squares.append(float(now.net_load_mw - announced.demand_mw[row] + announced.renewable_mw[row]) ** 2)
        self._sum += self._squares[-1]
        if self.seen_s > _MEMORY_S:
            self._sum -= self._squares.popleft()

    @property
    def seen_s(self) -> int:
        return len(self._squares) * self._step_s

    @property
    def rms_mw(self) -> float:
        return (max(self._sum, 0.0) * self._step_s / max(self.seen_s, _EVIDENCE_S)) ** 0.5


def deviation_price(site: Site, record: ErrorRecord) -> float:
    """Per MWh: `deviation_cost`, or nothing while the errors are beyond `hold_error_share`."""
    limit_mw = site.settings.hold_error_share * site.microgrid.size_mw
    return 0.0 if 0 < limit_mw < record.rms_mw else 1e3 * site.settings.deviation_cost
