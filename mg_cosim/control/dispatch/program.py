"""One AC dispatch as a sequence of quadratic programs on power-flow sensitivities.

Powers are in per unit of the network's size, and prices in units of the reference price. The columns are the
controls (P, Q, shed load), the ports' P and Q, three helpers of the objective, and the slacks.
"""

from dataclasses import dataclass, field

import numpy as np

from mg_cosim.arrays import Array, clip
from mg_cosim.control.dispatch.goal import Goal
from mg_cosim.control.dispatch.qp import FAR, solve_qp
from mg_cosim.control.dispatch.watch import Watch
from mg_cosim.control.parts import Site, Situation
from mg_cosim.microgrid.kernels import NoSolutionError
from mg_cosim.microgrid.powerflow import Flow, Network
from mg_cosim.microgrid.sensitivity import Sensitivity, directions, sensitivity

# The price of giving up each thing. They rise in the order in which things are given up.
_INTERRUPTIBLE, _POWER_FACTOR, _NETWORK, _FIRM, _PORT = 40.0, 200.0, 2e3, 1e4, 1e5
MARGIN = 2e-5
"""Limits are aimed at from this far inside, so that what is left of the iteration's error stays within them."""
_TOLERANCE = MARGIN / 2
_MOST_ITERATIONS = 30


@dataclass
class Memory:
    """What one step hands to the next, so that it starts near its solution."""

    q_mvar: Array
    circle_price: Array
    energy_price: float = 0.5
    limits: dict[object, list[int]] = field(default_factory=dict)


@dataclass(frozen=True)
class Solution:
    flow: Flow
    served: Array
    converged: bool = True


class Program:
    def __init__(
        self, site: Site, now: Situation, goal: Goal, network: Network, memory: Memory, shed: Array, power_factor: bool
    ) -> None:
        """`shed` has one row for each group of loads that may be shed."""
        self._site, self._now, self._goal, self._network, self._memory = site, now, goal, network, memory
        units, room, topology = site.microgrid.units, goal.room, network.topology
        self._size = site.microgrid.size_mw
        self._p = np.flatnonzero(room.high_mw > room.low_mw)
        self._q = np.flatnonzero(room.running & ((units.reactive & site.settings.reactive_support) | self._forming_q()))
        self._shed_mw = shed @ (now.demand_mva.real * room.served)
        self._shed = shed / self._shed_mw[:, None]
        self._ends = np.cumsum([len(self._p), len(self._q), len(shed)])
        self._controls, self._ports, self._ties = int(self._ends[2]), len(topology.port_node), len(topology.ties)
        self._helpers = self._controls + 2 * self._ports
        self._width = self._helpers + 3 + self._ports + self._ties
        ratio = site.microgrid.ties.q_over_p[topology.ties]
        self._limited = [(tie, ratio[tie]) for tie in range(self._ties) if power_factor and np.isfinite(ratio[tie])]
        self._directions = self._build_directions()
        self._build_columns()
        self._build_rows()

    def _forming_q(self) -> Array:
        """An island's reactive power has to come from its grid-forming units, whatever the settings."""
        units, topology = self._site.microgrid.units, self._network.topology
        if not len(topology.references):
            return np.zeros(units.count, dtype=bool)
        return units.forming & ~topology.can_regulate & np.isin(self._now.layout.unit_zone, self._now.layout.islands)

    def _build_directions(self) -> Array:
        topology, (p_end, q_end, _) = self._network.topology, self._ends
        group, load = np.nonzero(self._shed)
        nodes = np.concatenate([topology.unit_node[self._p], topology.unit_node[self._q], topology.load_node[load]])
        relief = self._shed[group, load] * (self._now.demand_mva * self._goal.room.served)[load]
        s_mva = np.concatenate([np.ones(p_end), np.full(q_end - p_end, 1j), relief])
        return directions(
            topology, nodes, np.concatenate([np.arange(q_end), q_end + group]), self._size * s_mva, self._controls
        )

    def _build_columns(self) -> None:
        goal, units, loads, size = self._goal, self._site.microgrid.units, self._site.microgrid.loads, self._size
        per_price, (p_end, q_end, end), helpers = 1 / self._site.price_per_mwh, self._ends, self._helpers
        low, high, linear, curvature = np.zeros((4, self._width))
        low[end:helpers], high[end:] = -FAR, FAR
        low[:p_end], high[:p_end] = goal.room.low_mw[self._p] / size, goal.room.high_mw[self._p] / size
        low[p_end:q_end], high[p_end:q_end] = (
            np.maximum(np.minimum(q[self._q] / size, 1e3), -1e3) for q in (units.min_q_mvar, units.max_q_mvar)
        )
        linear[:p_end], curvature[:p_end] = (
            goal.linear[self._p] * per_price,
            2 * size * per_price * goal.quadratic[self._p],
        )
        if end > q_end:
            # The cheaper load goes first, and equal ones in proportion to their size.
            member = self._shed > 0
            price = (member * loads.shedding_per_mwh).max(axis=1)
            high[q_end:end] = self._shed_mw / size
            linear[q_end:end] = np.where(member @ loads.interruptible, _INTERRUPTIBLE, _FIRM) * (
                1 + price / price.max()
            )
            curvature[q_end:end] = 2 / np.maximum(high[q_end:end], 1e-4)
        ties = slice(end, end + self._ties)
        buy, sell = goal.buy_price * per_price, goal.sell_price * per_price
        if sell > buy:
            # Such a tariff is not convex; the planned direction decides which price applies.
            buy = sell = buy if goal.target_mw >= 0 else sell
        linear[ties] = sell - 2 * per_price * goal.deviation_quadratic * goal.target_mw
        linear[helpers : helpers + 3] = (
            buy - sell,
            goal.deviation_price * per_price,
            goal.voltage_price * per_price / size,
        )
        linear[helpers + 3 :] = curvature[helpers + 3 :] = [_PORT] * self._ports + [_POWER_FACTOR] * self._ties
        curvature[helpers : helpers + 3] = 1e-4
        self._low, self._high, self._linear, self._hessian = low, high, linear, np.diag(curvature)
        self._hessian[ties, ties] += 2 * size * per_price * goal.deviation_quadratic

    def _build_rows(self) -> None:
        """Rows that stay the same in every iteration, each of the form: row · x ≤ bound."""
        ties, chosen, ports = self._site.microgrid.ties, self._network.topology.ties, self._ports
        first, helpers = self._controls, self._helpers
        limits = np.zeros((2, 2, ports))
        limits[:, :, : self._ties] = [
            [ties.max_p_mw[chosen], ties.max_q_mvar[chosen]],
            [-ties.min_p_mw[chosen], -ties.min_q_mvar[chosen]],
        ]
        limits /= self._size
        limits[:, :, : self._ties] -= np.minimum(MARGIN, limits[:, :, : self._ties].sum(axis=0) / 2)
        if len(self._shed):
            # With every unit at its limit, the last error has to be a surplus, which any unit can take up.
            limits[:, 0, self._ties :] = [[-MARGIN], [MARGIN]]
        side, power, port = np.nonzero(np.isfinite(limits))
        rows = np.zeros((3 + len(side), self._width))
        rows[:3, first : first + self._ties] = [[1], [1], [-1]]
        rows[[0, 1, 2], [helpers, helpers + 1, helpers + 1]] = -1
        rows[3 + np.arange(len(side)), first + power * ports + port] = 1 - 2 * side
        rows[3 + np.arange(len(side)), helpers + 3 + port] = -1
        target = self._goal.target_mw / self._size
        self._rows, self._bounds = rows, np.concatenate([[0, target, -target], limits[side, power, port]])
        sn = self._site.microgrid.units.sn_mva[self._q]
        self._rated = np.flatnonzero(np.isfinite(sn))
        self._rating = sn[self._rated] / self._size * (1 - 2 * MARGIN)
        column = np.full(self._site.microgrid.units.count, -1)
        column[self._p] = np.arange(len(self._p))
        self._rated_p = column[self._q[self._rated]]
        self._cuts: list[tuple[Array, Array]] = []

    def _cones(self, port_p: Array) -> tuple[int, ...]:
        """Jiang's (20) is two cones and a dead band. Each iteration keeps to the convex one that it is in."""
        band = self._site.settings.dead_band_kw / 1e3 / self._size
        return tuple(int(np.sign(port_p[tie])) if abs(port_p[tie]) > band + MARGIN else 0 for tie, _ in self._limited)

    def _power_factor_rows(self, cones: tuple[int, ...]) -> tuple[Array, Array]:
        band = self._site.settings.dead_band_kw / 1e3 / self._size
        rows, bounds = np.zeros((len(cones), 2, self._width)), np.zeros((len(cones), 2))
        for row, ((tie, ratio), cone) in enumerate(zip(self._limited, cones, strict=True)):
            rows[row, :, self._controls + tie] = -cone * ratio
            rows[row, :, self._controls + self._ports + tie] = 1, -1
            rows[row, :, self._helpers + 3 + self._ports + tie] = -1
            bounds[row] = -MARGIN if cone else max(ratio * band - MARGIN, 0.0)
        return rows.reshape(-1, self._width), bounds.ravel()

    def _unit_powers(self, x: Array) -> Array:
        units, room = self._site.microgrid.units, self._goal.room
        p_mw, q_mvar = room.low_mw.copy(), units.given_q_mvar * (room.running & ~units.reactive)
        p_mw[self._p], q_mvar[self._q] = self._size * x[: self._ends[0]], self._size * x[self._ends[0] : self._ends[1]]
        return p_mw + 1j * q_mvar

    def _evaluate(self, x: Array) -> Solution:
        room, s_mva = self._goal.room, self._unit_powers(x)
        s_mva.imag = clip(s_mva.imag, *self._site.microgrid.units.reactive_range(s_mva.real)) * room.running
        served = room.served
        if len(self._shed):
            served = served * (1 - np.round(self._size * x[self._ends[1] :] @ self._shed, 9))
        return Solution(
            self._network.solve(s_mva, self._now.demand_mva * served, room.running, self._now.grid_vm_pu), served
        )

    def solve(self) -> Solution:
        memory, controls = self._memory, self._controls
        x = np.concatenate([self._goal.start_mw[self._p], memory.q_mvar[self._q], 0 * self._shed_mw]) / self._size
        x = clip(x, self._low[:controls], self._high[:controls])
        solution = self._evaluate(x)
        if not controls:
            return solution
        topology = self._network.topology
        watch = Watch(topology, memory.limits.get(topology, []), self._goal.voltage_price > 0)
        watch.look(solution.flow)
        cones = self._cones(solution.flow.port_s_mva.real / self._size)
        for iteration in range(_MOST_ITERATIONS):
            # Late iterations are damped ever more, which ends any zigzag at a point that is still feasible.
            damping = 1e-3 * 3.0 ** max(iteration - 4, 0)
            stepped = self._step(x, sensitivity(solution.flow, self._directions), watch, cones, damping)
            if stepped is None:
                break
            x, solution = self._advance(x, stepped[:controls])
            port = solution.flow.port_s_mva / self._size
            error = np.abs(np.concatenate([port.real, port.imag]) - stepped[controls : self._helpers]).max()
            before, cones = cones, self._cones(port.real)
            if (
                not watch.look(solution.flow)
                and cones == before
                and max(error, watch.error, self._overload(x)) < _TOLERANCE
            ):
                memory.q_mvar, memory.limits[topology] = solution.flow.unit_s_mva.imag, watch.binding()
                return solution
        return Solution(solution.flow, solution.served, converged=False)

    def _advance(self, x: Array, goal: Array) -> tuple[Array, Solution]:
        goal = clip(goal, self._low[: self._controls], self._high[: self._controls])
        for share in (1.0, 0.5, 0.25):
            try:
                return x + share * (goal - x), self._evaluate(x + share * (goal - x))
            except NoSolutionError:
                continue
        raise NoSolutionError

    def _overload(self, x: Array) -> float:
        return float((np.abs(self._unit_powers(x)[self._q[self._rated]]) / self._size - self._rating).max(initial=0.0))

    def _circle_rows(self, x: Array, hessian: Array) -> tuple[Array, Array]:
        """Jiang's (18) by its tangent. The circle's curvature, weighted by its last price, enters the Hessian."""
        units = self._q[self._rated]
        s = self._unit_powers(x)[units] / self._size
        radius = np.maximum(np.abs(s), 1e-9)
        normal, moves = np.where(radius > 1e-9, s / radius, 1j), self._rated_p >= 0
        rows, tangents = np.zeros((2, len(units), self._width))
        every, q_column = np.arange(len(units)), self._ends[0] + self._rated
        rows[every, self._rated_p], tangents[every, self._rated_p] = normal.real * moves, -normal.imag * moves
        rows[every, q_column], tangents[every, q_column] = normal.imag, normal.real
        hessian += (tangents.T * (self._memory.circle_price[units] / self._rating)) @ tangents
        # A unit whose active power is pinned at its rating has no room, but the row must stay feasible.
        forced = np.abs(clip(0 * radius, self._goal.room.low_mw[units], self._goal.room.high_mw[units])) / self._size
        # Every earlier tangent still holds, and keeping them stops the iteration from jumping to and fro.
        self._cuts.append((rows, np.maximum(self._rating, forced + 1e-9) - normal.real * s.real * ~moves))
        return np.concatenate([cut for cut, _ in self._cuts]), np.concatenate([bound for _, bound in self._cuts])

    def _step(
        self, x: Array, response: Sensitivity, watch: Watch, cones: tuple[int, ...], damping: float
    ) -> Array | None:
        memory, controls, ports, helpers = self._memory, self._controls, self._ports, self._helpers
        port, slope = response.flow.port_s_mva / self._size, response.port_s_mva / self._size
        here = np.concatenate([x, port.real, port.imag, np.zeros(self._width - helpers)])
        # Terms that are centred on the present point speed the iteration up, and leave its end unchanged.
        centred = np.diag(np.where(np.arange(self._width) < helpers, damping, 0.0))
        centred[:controls, :controls] += max(memory.energy_price, 0.1) / self._size * response.loss_curvature()
        circles, circle_bounds = self._circle_rows(x, centred)
        linear = self._linear - centred @ here
        # While energy is worth nothing, losses must not pass for a use of it.
        loss_slope = slope.real.sum(axis=0) + self._directions.real.sum(axis=0) / self._size
        linear[:controls] += max(0.05 - memory.energy_price, 0.0) * loss_slope
        balance = np.zeros((2 * ports, self._width))
        balance[:, :controls], balance[:, controls:helpers] = (
            np.concatenate([slope.real, slope.imag]),
            -np.eye(2 * ports),
        )
        watched, watched_bounds, slacks = watch.rows(response, x, self._width, helpers + 2)
        factor_rows, factor_bounds = self._power_factor_rows(cones)
        upper = np.concatenate([balance @ here, circle_bounds, factor_bounds, self._bounds, watched_bounds])
        rows = np.concatenate([balance, circles, factor_rows, self._rows, watched])
        solved = solve_qp(
            self._hessian + centred, linear, self._low, self._high, rows, upper, 2 * ports, slacks, _NETWORK
        )
        if solved is None:
            return None
        stepped, prices = solved
        memory.energy_price = float(prices[:ports].mean())
        paid = np.maximum(prices[2 * ports : 2 * ports + len(circles)], 0.0)
        memory.circle_price[self._q[self._rated]] = paid.reshape(len(self._cuts), -1).sum(axis=0)
        watch.expect(stepped[:controls] - x)
        return stepped
