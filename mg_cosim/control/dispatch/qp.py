"""A dense quadratic program, solved by DAQP."""

import daqp
import numpy as np

from mg_cosim.arrays import Array

FAR = 1e30
"""DAQP's infinity."""
_EQUALITY = 5


def solve_qp(
    hessian: Array,
    linear: Array,
    low: Array,
    high: Array,
    rows: Array,
    upper: Array,
    equalities: int,
    slacks: int,
    slack_price: float,
) -> tuple[Array, Array] | None:
    """The first rows are equalities; the last get a slack each.

    Returns the solution and the rows' multipliers, or None when there is no solution.
    """
    width = len(linear)
    if slacks:
        hessian = np.pad(hessian, (0, slacks))
        hessian[width:, width:] = slack_price * np.eye(slacks)
        rows = np.column_stack([rows, -np.eye(len(rows), slacks, slacks - len(rows))])
        linear, low, high = (
            np.append(v, np.full(slacks, fill)) for v, fill in ((linear, slack_price), (low, 0), (high, FAR))
        )
    columns = width + slacks
    lower = np.concatenate([low, upper[:equalities], np.full(len(upper) - equalities, -FAR)])
    sense = np.zeros(len(lower), dtype=np.int32)
    sense[columns : columns + equalities] = _EQUALITY
    for tolerance in (1e-9, 1e-7):
        x, _, status, info = daqp.solve(
            hessian, linear, rows, np.concatenate([high, upper]), lower, sense.copy(), primal_tol=tolerance, eps_prox=0
        )
        if status > 0:
            return x[:width], info["lam"][columns:]
    return None
