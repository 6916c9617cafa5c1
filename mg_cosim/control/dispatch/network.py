"""One topology as dispatch sees it: its voltage and current limits, and its power flow made linear."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sparse

from mg_cosim.arrays import Array
from mg_cosim.powerflow.flow import Flow
from mg_cosim.powerflow.linearisation import linearise
from mg_cosim.powerflow.topology import DENSE_NODES, Topology

_STALE_PU = 0.025
"""Until a voltage has moved by this much, the slopes are off by about twice as much at most, and are kept."""
_WEAKEST_LEVER = 0.02
_ELEMENTS_AT_ONCE = 128


class NetworkLimits:
    """The voltage and current limits of one switching state, as one vector.

    The lowest voltage of each bus and phase, then the highest, then the current of each branch end and phase.

    Each reads sign × |phasor| ≤ allowed, with voltages in per unit and currents as shares of their rating.
    """

    def __init__(self, topology: Topology) -> None:
        voltages = sparse.identity(topology.nodes, format="csr")[topology.monitored_node]
        self.phasors = sparse.vstack([voltages, voltages, sparse.csr_matrix(topology.y_terminal) / 100], "csr")
        """Times the node voltages."""
        self.phasors_at = topology.matrix(self.phasors).dot
        self.voltages = 2 * voltages.shape[0]
        self.sign = np.where(np.arange(self.phasors.shape[0]) < voltages.shape[0], -1.0, 1.0)
        at_slack = topology.monitored_at_slack
        lowest, highest = (np.where(at_slack, np.inf, pu) for pu in (-topology.min_vm_pu, topology.max_vm_pu))
        self.allowed = np.concatenate([lowest, highest, topology.terminal_limit_percent / 100])
        self.allowed[np.isnan(self.allowed)] = np.inf

    def values(self, v: Array) -> Array:
        """With a row for each case, if `v` has."""
        return self.sign * np.abs(self.phasors_at(v.T).T)


network_limits = lru_cache(maxsize=64)(NetworkLimits)


@dataclass(frozen=True)
class Levers:
    """Sensitivities: how far the active power of single elements moves each limited voltage or current."""

    strongest: Array
    """By limit: that of the element which moves it most, per unit of power. Prices of limits are scaled by it."""
    squared_by_load: Array
    """Limits by loads, per MW²."""


class LinearNetwork:
    """The linearised power flow. It is made anew only when the voltages have moved away from where it was made."""

    def __init__(self, flow: Flow) -> None:
        self.topology, self.limits = flow.topology, network_limits(flow.topology)
        self._linearise(flow)

    def follow(self, flow: Flow, exactly: bool = False) -> None:
        made_at = self.linearisation.flow
        # What the losses have changed by is known only in total, so several slacks need new slopes.
        stale_pu = 0.0 if exactly or self.topology.slacks > 1 else _STALE_PU
        if flow.held != made_at.held or np.abs(flow.v - made_at.v).max() > stale_pu:
            self._linearise(flow)

    def _linearise(self, flow: Flow) -> None:
        self.linearisation = linear = linearise(flow)
        self.factors = linear.factorised()
        self.by_power = linear.by_power
        self.slack_by_power = np.hstack([linear.slack_by_p.toarray("F"), linear.slack_by_q.toarray("F")])
        self._slack_by_v = linear.slack_by_x.toarray("F")[:, : 2 * self.topology.nodes]
        self._response = self._solve(self.by_power.toarray()) if self.topology.nodes <= DENSE_NODES else None

    def _solve(self, right: Array) -> Array:
        x, nodes = self.factors.solve(right), self.topology.nodes
        return x[:nodes] + 1j * x[nodes : 2 * nodes]

    def voltage_change(self, element_mva: Array) -> Array:
        """If the units and then the loads feed in this much more. Each row is a case."""
        power = np.concatenate([element_mva.real, element_mva.imag], axis=-1).T
        return (self._solve(self.by_power @ power) if self._response is None else self._response.dot(power)).T

    def slack_by_v(self, v: Array) -> Array:
        """The slopes of the slacks' complex powers in Re v and Im v, with the losses' share of them taken at `v`."""
        return self._slack_by_v + self.loss_slopes(v - self.linearisation.flow.v)

    def loss_slopes(self, v: Array) -> Array:
        """The slopes of the complex losses vᵀ conj(Y v) in Re v and Im v."""
        return self._loss_hessian.dot(np.concatenate([v.real, v.imag]))

    @cached_property
    def _loss_hessian(self) -> Array:
        y = self.topology.y_sparse.conj()
        return self.topology.matrix(sparse.bmat([[y + y.T, 1j * (y.T - y)], [1j * (y - y.T), y + y.T]]))

    @cached_property
    def levers(self) -> Levers:
        by_p, microgrid = self.by_power[:, : self.by_power.shape[1] // 2], self.topology.microgrid
        strongest, squared = np.full(len(self.limits.sign), _WEAKEST_LEVER), []
        for first in range(0, max(by_p.shape[1], 1), _ELEMENTS_AT_ONCE):
            moved = np.abs(self.limits.phasors_at(self._solve(by_p[:, first : first + _ELEMENTS_AT_ONCE].toarray())))
            strongest = np.maximum(strongest, microgrid.size_mw * moved.max(axis=1, initial=0.0))
            squared.append(np.square(moved[:, max(microgrid.units.count - first, 0) :], dtype=np.float32))
        return Levers(strongest, np.hstack(squared))
