"""A Pyomo model as a matrix whose entries are polynomials in its parameters.

Pyomo's own writers walk every expression for each solve, which takes several times as long as HiGHS does.
Here they are walked once, and new data become a few array operations.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sparse
from pyomo.core import expr

from mg_cosim.arrays import Array
from mg_cosim.control.schedule.solvers import Program

_CONSTANT = -1
_Term = tuple[float, int, tuple[int, ...]]
"""A number, times a variable or `_CONSTANT`, times parameters."""


class _Polynomials:
    """Sums terms into the slots of a vector."""

    def __init__(self, slots: Sequence[int], terms: Sequence[_Term], size: int) -> None:
        degree = max((len(factors) for _, _, factors in terms), default=0)
        # Index −1 is a parameter that is always 1.
        padded = [factors + (-1,) * (degree - len(factors)) for _, _, factors in terms]
        self._factors = np.array(padded, dtype=int).reshape(len(terms), degree)
        self._numbers = np.array([number for number, _, _ in terms], dtype=float)
        self._slots, self._size = np.array(slots, dtype=int), size

    def __call__(self, parameters: Array) -> Array:
        return np.bincount(self._slots, self._numbers * parameters[self._factors].prod(axis=1), self._size)


class Template:
    """Read-only. `variables` and `parameters` give the order of the solution and of the data."""

    def __init__(self, model: pyo.ConcreteModel, variables: Sequence[Any], parameters: Sequence[Any]) -> None:
        self._leaves: dict[int, list[_Term]] = {id(each): [(1.0, n, ())] for n, each in enumerate(variables)}
        self._leaves |= {id(each): [(1.0, _CONSTANT, (n,))] for n, each in enumerate(parameters)}
        self._integer = np.array([variable.is_integer() for variable in variables])
        self._low = self._vector((variable.lower for variable in variables), -np.inf)
        self._high = self._vector((variable.upper for variable in variables), np.inf)
        rows = [row.to_bounded_expression() for row in model.component_data_objects(pyo.Constraint)]
        self._row_low = self._vector((low for low, _, _ in rows), -np.inf)
        self._row_high = self._vector((high for _, _, high in rows), np.inf)
        # The objective is the last row, and the constants are the last column.
        bodies = [*(body for _, body, _ in rows), model.cost.expr]
        placed = [(row, term) for row, body in enumerate(bodies) for term in self._expand(body)]
        self._shape = (len(bodies), len(variables) + 1)
        cells = [term[1] % self._shape[1] * len(bodies) + row for row, term in placed]
        used, slots = np.unique(cells, return_inverse=True)
        self._entries = _Polynomials(slots.tolist(), [term for _, term in placed], len(used))
        self._cells = (used % len(bodies), used // len(bodies))
        self._leaves = {}

    def _vector(self, bounds: Iterable[Any], missing: float) -> _Polynomials:
        expanded = [self._expand(missing if bound is None else bound) for bound in bounds]
        slots = [slot for slot, terms in enumerate(expanded) for _ in terms]
        return _Polynomials(slots, [term for terms in expanded for term in terms], len(expanded))

    def _expand(self, node: Any) -> list[_Term]:
        if id(node) in self._leaves:
            return self._leaves[id(node)]
        if isinstance(node, int | float):
            return [(float(node), _CONSTANT, ())]
        if isinstance(node, expr.SumExpression | expr.NPV_SumExpression):
            return [term for argument in node.args for term in self._expand(argument)]
        if isinstance(node, expr.NegationExpression):
            return [(-number, variable, factors) for number, variable, factors in self._expand(node.args[0])]
        if isinstance(node, expr.ProductExpression):
            left, right = map(self._expand, node.args)
            if all(_CONSTANT in (first[1], second[1]) for first in left for second in right):
                return [(a * b, max(x, y), p + q) for a, x, p in left for b, y, q in right]
        if node.is_constant():
            return [(float(pyo.value(node)), _CONSTANT, ())]
        raise TypeError(f"{node} is not linear in the variables and polynomial in the parameters")

    def program(self, values: Array) -> Program:
        parameters = np.append(values, 1.0)
        whole = sparse.csc_matrix((self._entries(parameters), self._cells), self._shape)
        whole.eliminate_zeros()
        cost, constants = whole[-1].toarray().ravel(), whole[:-1, -1].toarray().ravel()
        row_low, row_high = self._row_low(parameters) - constants, self._row_high(parameters) - constants
        low, high = self._low(parameters), self._high(parameters)
        return Program(cost[:-1], whole[:-1, :-1], row_low, row_high, low, high, self._integer, cost[-1])
