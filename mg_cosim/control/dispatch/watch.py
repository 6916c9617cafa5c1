"""The voltage and loading limits that a dispatch has to watch. Only those that come near get a row."""

import numpy as np

from mg_cosim.arrays import Array
from mg_cosim.microgrid.powerflow import Flow
from mg_cosim.microgrid.sensitivity import Sensitivity
from mg_cosim.microgrid.topology import Topology

_MARGIN = 2e-5
_NEW_PER_ROUND = 4
_MOST = 48
_WEAKEST_LEVER = 0.02
"""A limit that the controls move by less than this, per unit of power, is worth proportionally less effort."""


class Watch:
    """Limits are numbered: the lowest voltage of each live bus, then its highest, then each branch end's current."""

    def __init__(self, topology: Topology, limits: list[int], priced: bool) -> None:
        microgrid, self._buses = topology.microgrid, topology.live_buses
        self._count = len(self._buses)
        self._topology, self._priced = topology, priced
        self._allowed = np.concatenate(
            [
                1 - microgrid.min_vm_pu[self._buses],
                microgrid.max_vm_pu[self._buses] - 1,
                topology.terminal_limit_percent / 100,
            ]
        )
        # Nothing that dispatch does moves the voltage of a port.
        held = np.isin(topology.bus_node[self._buses], topology.slack_nodes)
        self._allowed[: 2 * self._count][np.concatenate([held, held])] = np.inf
        self._limits = list(limits)
        self._extremes: list[int] = []
        self._values = self._allowed
        self._slopes = self._expected = np.zeros(0)
        self.error = 0.0

    def look(self, flow: Flow) -> bool:
        """Take in a power flow. True if it breaks a limit, or has its worst voltage, where no row is yet."""
        rise = flow.vm_pu[self._buses] - 1
        self._values = values = np.concatenate([-rise, rise, np.abs(flow.terminal_percent) / 100])
        if len(self._expected):
            self.error = float(np.abs(values[self._extremes + self._limits] - self._expected).max())
        excess = values - self._allowed
        excess[self._limits] = 0
        new: list[int] = []
        if excess.max() > 0 and len(self._limits) < _MOST:
            for block in np.split(np.arange(len(values)), [self._count, 2 * self._count]):
                worst = block[np.argsort(-excess[block])[:_NEW_PER_ROUND]]
                new += worst[excess[worst] > 0].tolist()
            self._limits += new
        if not self._priced:
            return bool(new)
        missed = values[: 2 * self._count].max() > values[self._extremes].max(initial=-1.0) + 5 * _MARGIN
        if missed:
            order = np.argsort(rise)
            self._extremes = sorted({*self._extremes, *order[:5].tolist(), *(order[-4:] + self._count).tolist()})
        return bool(new) or bool(missed)

    def rows(self, response: Sensitivity, x: Array, width: int, deviation_column: int) -> tuple[Array, Array, int]:
        """Rows and bounds for the largest deviation, then for the limits, and how many of the latter there are."""
        chosen, priced = np.array(self._extremes + self._limits, dtype=int), len(self._extremes)
        slopes = response.vm_pu(self._buses[chosen % self._count]) * np.where(chosen < self._count, -1.0, 1.0)[:, None]
        currents = chosen >= 2 * self._count
        if currents.any():
            slopes[currents] = response.terminal_percent(chosen[currents] - 2 * self._count).real / 100
        self._slopes, self._expected = slopes, self._values[chosen]
        rows, bounds = np.zeros((len(chosen), width)), slopes @ x - self._expected
        rows[:, : len(x)] = slopes
        rows[:priced, deviation_column] = -1
        if self._limits:
            lever = np.maximum(np.abs(slopes[priced:]).max(axis=1), _WEAKEST_LEVER)
            rows[priced:] /= lever[:, None]
            bounds[priced:] = (bounds[priced:] + self._allowed[self._limits] - _MARGIN) / lever
        return rows, bounds, len(self._limits)

    def expect(self, step: Array) -> None:
        self._expected = self._expected + self._slopes @ step

    def binding(self) -> list[int]:
        return [limit for limit in self._limits if abs(self._values[limit] - self._allowed[limit]) < 1e-3][: _MOST // 2]
