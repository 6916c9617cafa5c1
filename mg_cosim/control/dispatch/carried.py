"""Carrying an optimum over to the next steps, while little changes and no voltage or current limit binds.

The AC optimum differs from the dispatch of one bus by a shift that saves losses and voltage deviation. That shift
changes slowly, so it is kept, and a power flow checks the result. docs/dispatch.md lists the conditions.
"""

import math

import numpy as np

from mg_cosim.arrays import Array, clip, some, total
from mg_cosim.control.dispatch.formulation.problem import LOOSE_TOLERANCE, Problem
from mg_cosim.control.dispatch.network import network_limits
from mg_cosim.control.dispatch.objective import DispatchObjective
from mg_cosim.control.dispatch.program import Solution
from mg_cosim.control.parts import Site, Situation
from mg_cosim.microgrid.merit_order import exchange_limits_mw
from mg_cosim.powerflow.equations import NoSolutionError
from mg_cosim.powerflow.flow import Flow
from mg_cosim.powerflow.solver import Network

_MOST_DRIFT = 0.1
"""Of the network's size: the sum of how far the units and the demand have moved. Twice as much spares few solves."""
_MOST_BATTERY_SHIFT, _MOST_BATTERY_SHIFT_AT_EDGE = 0.005, 0.02
"""Of the network's size. A battery's shift changes as it fills, and an old one is dear if the grid makes up for it."""
_MARGINS = 2.0
"""The margins are those of the optimum, and lack the changes since. So a limit has to be this many of them away."""
_LEAVING_EDGE = 0.005
"""Of the network's size: more than the losses change by, so the dispatch of one bus has left the edge for its price."""
_MOST_VOLTAGE_COST = 2e-3
"""Of the network's size at the reference price: the change in the hourly cost of the voltage deviation.

The largest deviation passes from bus to bus, so its cost suffers sooner from an old shift than that of the losses.
"""


class LastOptimum:
    """One optimum of a network on a single grid connection, and the set-points that follow from it in later steps.

    An edge is an exchange at which its price steps up, or a limit of the tie-line.
    """

    def __init__(self, site: Site, network: Network, problem: Problem, solution: Solution) -> None:
        flow, now, objective = solution.flow, problem.now, problem.objective
        self._site, self._network, self._flow, self._start_mw = site, network, flow, objective.start_mw
        self._size_mw, self._limits = site.microgrid.size_mw, network_limits(flow.topology)
        self._tolerance_mw, self._tie_mw = LOOSE_TOLERANCE * self._size_mw, exchange_limits_mw(now.layout)
        self._until_s = now.time_s + 60 * site.settings.optimum_max_age_min
        self._terms, self._shift_mw = _terms(now, objective), flow.unit_s_mva.real - objective.start_mw
        self._moves_q = now.layout.unit_reactive & objective.reach.running & site.settings.reactive_support
        self._demand_mw, self._losses_mva = total(flow.load_s_mva.real), _losses_mva(flow)
        self._aim = self._limits.allowed - _MARGINS * problem.margin
        self._deviation_pu = self._largest_deviation_pu(solution.values)
        pcc_mva, near_mvar = flow.pcc_s_mva, 2 * self._tolerance_mw
        self._sides = self._sides_of(pcc_mva.real, self._edges_mw(objective))
        self._at_edges = [edge for edge, side in enumerate(self._sides) if not side]
        most_shift = _MOST_BATTERY_SHIFT_AT_EDGE if self._at_edges else _MOST_BATTERY_SHIFT
        self._lasts = np.abs(self._shift_mw).dot(site.microgrid.units.battery) <= most_shift * self._size_mw
        lowest_mvar, highest_mvar = self._q_limits_mvar(pcc_mva.real)
        self._q_side = (pcc_mva.imag > highest_mvar - near_mvar) - (pcc_mva.imag < lowest_mvar + near_mvar)
        """1 if the reactive import was at its highest, −1 at its lowest, and otherwise 0."""

    def applies(self, now: Situation, objective: DispatchObjective) -> bool:
        """Whether the step is still like that of the optimum."""
        if not self._lasts or now.time_s >= self._until_s or now.overrides or _terms(now, objective) != self._terms:
            return False
        demand_mw = now.demand_mva.real.dot(objective.reach.served)
        drift_mw = total(np.abs(objective.start_mw - self._start_mw)) + abs(demand_mw - self._demand_mw)
        return bool(drift_mw < _MOST_DRIFT * self._size_mw)

    def moved(self, problem: Problem) -> Solution | None:
        """The set-points for this step, or None if it needs an optimum of its own. The units' costs are not read."""
        now, objective, reach = problem.now, problem.objective, problem.objective.reach
        load_mva, edges_mw = now.demand_mva * reach.served, self._edges_mw(objective)
        needed_mva = sum(load_mva.tolist()) + self._losses_mva
        p_mw = self._active_powers(objective, needed_mva.real, edges_mw)
        q_mvar = None if p_mw is None else self._reactive_powers(problem, p_mw, needed_mva - total(p_mw))
        if p_mw is None or q_mvar is None:
            return None
        try:
            flow = self._network.solve(p_mw + 1j * q_mvar, load_mva, reach.running, now.grid_vm_pu)
        except NoSolutionError:
            return None
        self._losses_mva, values = _losses_mva(flow), self._limits.values(flow.v)
        if some(values > self._aim) or not self._keeps_exchange(flow.pcc_s_mva, edges_mw):
            return None
        cost_per_h = objective.voltage_price * abs(self._largest_deviation_pu(values) - self._deviation_pu)
        if cost_per_h > _MOST_VOLTAGE_COST * self._site.price_per_mwh * self._size_mw:
            return None
        return Solution(flow, reach.served, values, converged=True, congested=False)

    def _active_powers(self, objective: DispatchObjective, needed_mw: float, edges_mw: list[float]) -> Array | None:
        """An exchange that was at an edge stays there, by the units that are neither at a limit nor idle."""
        reach, wanted_mw = objective.reach, objective.start_mw + self._shift_mw
        p_mw = clip(wanted_mw, reach.low_mw, reach.high_mw)
        if not self._at_edges:
            return p_mw
        own_mw = needed_mw - edges_mw[self._at_edges[0]]
        if abs(own_mw - total(wanted_mw)) > _LEAVING_EDGE * self._size_mw:
            return None
        free_mw = np.minimum(np.minimum(p_mw - reach.low_mw, reach.high_mw - p_mw), np.abs(p_mw))
        return _shared(p_mw, own_mw - total(p_mw), free_mw)

    def _reactive_powers(self, problem: Problem, p_mw: Array, lacking_mva: complex) -> Array | None:
        """The optimum's, moved so that the reactive import stays within its limits, or at the one where it was."""
        units, now = self._site.microgrid.units, problem.now
        low_mvar, high_mvar = units.reactive_range(p_mw)
        given_mvar = now.state.unsteered_q_mvar(units) * ~now.layout.unit_reactive
        q_mvar = np.where(self._moves_q, self._flow.unit_s_mva.imag, given_mvar)
        q_mvar = clip(q_mvar, low_mvar, high_mvar) * problem.objective.reach.running
        import_mvar = lacking_mva.imag - total(q_mvar)
        lowest_mvar, highest_mvar = self._q_limits_mvar(lacking_mva.real)
        aims_mvar = min(max(import_mvar, lowest_mvar), highest_mvar), highest_mvar, lowest_mvar
        excess_mvar = import_mvar - aims_mvar[self._q_side]
        if not excess_mvar:
            return q_mvar
        room_mvar = np.minimum(np.abs((high_mvar if excess_mvar > 0 else low_mvar) - q_mvar), self._size_mw)
        return _shared(q_mvar, excess_mvar, room_mvar * self._moves_q, problem.headroom_mvar)

    def _keeps_exchange(self, pcc_mva: complex, edges_mw: list[float]) -> bool:
        """At the same edge or between the same two, and within the limits of the grid connection."""
        sides, (lowest_mvar, highest_mvar) = self._sides_of(pcc_mva.real, edges_mw), self._q_limits_mvar(pcc_mva.real)
        same = not any(sides[edge] for edge in self._at_edges) if self._at_edges else sides == self._sides
        near_mvar = self._tolerance_mw
        return same and sides[0] >= 0 >= sides[1] and lowest_mvar - near_mvar < pcc_mva.imag < highest_mvar + near_mvar

    def _edges_mw(self, objective: DispatchObjective) -> list[float]:
        """The export limit, the import limit, and then the kinks."""
        return [*self._tie_mw, *(kink.at_mw for kink in objective.exchange_cost()[1] if kink.rise_per_mwh)]

    def _sides_of(self, import_mw: float, edges_mw: list[float]) -> list[int]:
        """For each edge: 1 above it, −1 below it, and 0 at it."""
        import_mw, near_mw = float(import_mw), self._tolerance_mw
        return [(import_mw > mw + near_mw) - (import_mw < mw - near_mw) for mw in map(float, edges_mw)]

    def _q_limits_mvar(self, import_mw: float) -> tuple[float, float]:
        """Of the reactive import, by the grid connection's own limits and its power factor."""
        ties, tie, settings = self._site.microgrid.ties, self._flow.topology.ties[0], self._site.settings
        q_over_p = float(ties.q_over_p[tie]) if settings.power_factor_limit else math.inf
        allowed_mvar = q_over_p * max(abs(import_mw), settings.dead_band_kw / 1e3, 1e-12)
        return max(float(ties.min_q_mvar[tie]), -allowed_mvar), min(float(ties.max_q_mvar[tie]), allowed_mvar)

    def _largest_deviation_pu(self, values: Array) -> float:
        return float((values - self._limits.sign)[: self._limits.voltages].max())


def _terms(now: Situation, objective: DispatchObjective) -> tuple[object, ...]:
    """What has to stay exactly as it was: the network, the prices of the exchange, and what is switched on."""
    reach, rises = objective.reach, [kink.rise_per_mwh for kink in objective.exchange_kinks]
    prices = objective.buy_price, objective.sell_price, objective.deviation_price, *rises
    return now.layout, reach.references, *prices, *(on.tobytes() for on in (reach.running, reach.told, reach.served))


def _shared(powers: Array, excess: float, room: Array, kept: float = 0.0) -> Array | None:
    """The powers with the excess added in proportion to the room, or None unless `kept` of that room is left."""
    all_room = total(room)
    return powers + room * (excess / all_room) if all_room > abs(excess) + kept else None


def _losses_mva(flow: Flow) -> complex:
    return flow.pcc_s_mva + sum(flow.unit_s_mva.tolist()) - sum(flow.load_s_mva.tolist())
