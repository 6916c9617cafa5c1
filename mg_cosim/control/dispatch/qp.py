"""A dense quadratic program, solved by DAQP."""

import daqp
import numpy as np

from mg_cosim.arrays import Array

FAR = 1e30
"""DAQP's infinity."""
_EQUALITY = 5


class Quadratic:
    def __init__(
        self,
        hessian: Array,
        linear: Array,
        low: Array,
        high: Array,
        rows: Array,
        upper: Array,
        equalities: int,
        slacks: int,
        slack_price: float,
    ) -> None:
        """The first rows are equalities; the last get a slack each."""
        self._width = width = len(linear)
        if slacks:
            hessian = np.pad(hessian, (0, slacks))
            hessian[width:, width:] = slack_price * np.eye(slacks)
            rows = np.column_stack([rows, -np.eye(len(rows), slacks, slacks - len(rows))])
            linear, low, high = (
                np.append(v, np.full(slacks, fill)) for v, fill in ((linear, slack_price), (low, 0), (high, FAR))
            )
        self._hessian, self._linear, self.rows = hessian, linear, rows
        self._upper = np.concatenate([high, upper])
        self._lower = np.full(len(self._upper), -FAR)
        self._lower[: len(low)] = low
        self._equal = slice(len(low), len(low) + equalities)

    def solve(self, equal_to: Array, last_bounds: Array) -> tuple[Array, Array] | None:
        """With these bounds for the equalities and the last rows: the solution and the rows' multipliers, if any."""
        self._lower[self._equal] = self._upper[self._equal] = equal_to
        self._upper[len(self._upper) - len(last_bounds) :] = last_bounds
        for tolerance in (1e-9, 1e-7):
            sense = np.zeros(len(self._upper), dtype=np.int32)
            sense[self._equal] = _EQUALITY
            x, _, status, info = daqp.solve(
                self._hessian,
                self._linear,
                self.rows,
                self._upper,
                self._lower,
                sense,
                primal_tol=tolerance,
                eps_prox=0,
            )
            if status > 0:
                return x[: self._width], info["lam"][len(self._linear) :]
        return None
