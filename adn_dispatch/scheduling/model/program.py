"""Collecting a convex program: its variables, constraints and prices."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.scheduling.model.solver import solve

Expression = Any  # a cvxpy expression, or an array where nothing is decided


class Program:
    """Variables are scaled to `power_mw`, and costs to `cost`, so that a solver sees numbers near 1 on any net."""

    def __init__(self, power_mw: float, cost: float) -> None:
        self._power_mw, self._cost = power_mw, cost
        self._constraints: list[cp.Constraint] = []

    def megawatts(self, *shape: int, nonneg: bool = False) -> Expression:
        if 0 in shape:
            return np.zeros(shape)
        variable = cp.Variable(shape)
        if nonneg:  # as an attribute, it would make cvxpy copy the whole problem
            self.require(variable >= 0)
        return self._power_mw * variable

    def costs(self, size: int) -> Expression:
        return self._cost * self.numbers(size)

    def combinations(self, basis: Floats, signed: int) -> Expression:
        """[group, point] Costs Σ basis[group, point, k] × x[group, k], where x ≥ 0 beyond the first `signed`."""
        groups, points, terms = basis.shape
        if not groups:
            return np.zeros((0, points))
        weights = cp.Variable(groups * terms)
        self.require(weights[np.flatnonzero(np.arange(groups * terms) % terms >= signed)] >= 0)
        group, point, term = np.nonzero(basis)
        entries = self._cost * basis[group, point, term], (point * groups + group, group * terms + term)
        matrix = sparse.csc_array(entries, shape=(groups * points, groups * terms))
        return cp.reshape(matrix @ weights, (groups, points), order="F")

    def numbers(self, size: int) -> Expression:
        return cp.Variable(size) if size else np.zeros(0)

    def fractions(self, size: int) -> Expression:
        fraction = self.numbers(size)
        self.require(fraction >= 0)
        self.require(fraction <= 1)
        return fraction

    def positive_part(self, power: Expression) -> Expression:
        """max(power, 0), wherever less of it is cheaper."""
        part = self.megawatts(*power.shape, nonneg=True)
        self.require(part >= power)
        return part

    def sum_of_squares(self, roots: Expression) -> Expression:
        """Of terms whose squares are costs."""
        return self._cost * cp.sum_squares(roots / np.sqrt(self._cost))

    def weighted_squares(self, numbers: Expression, weights: Floats) -> Expression:
        """Unlike `sum_of_squares`, this adds no variables."""
        if not weights.any():
            return 0.0
        return self._cost * cp.quad_form(numbers, sparse.diags_array(weights / self._cost).tocsc(), assume_PSD=True)

    def require(self, constraint: Any) -> Any:
        """Constraints on nothing are dropped. Returns the constraint, for `price`."""
        if isinstance(constraint, cp.Constraint) and constraint.size:
            self._constraints.append(constraint)
        return constraint

    def require_circle(self, radius: Expression, x: Expression, y: Expression) -> None:
        """x² + y² ≤ radius², entry by entry."""
        if radius.size:
            self.require(cp.SOC(radius, cp.vstack([x, y])))

    def price(self, constraint: Any) -> Floats:
        """What one more unit of room in a constraint would save."""
        if not isinstance(constraint, cp.Constraint) or not constraint.size:
            return np.zeros(np.shape(constraint))
        return np.reshape(constraint.dual_value, constraint.shape) * self._cost

    def minimise(self, cost: Expression, solver: str) -> None:
        problem = cp.Problem(cp.Minimize(cost / self._cost), self._constraints)
        solve(problem, solver)


def value(expression: Expression) -> Floats:
    return np.asarray(expression.value if isinstance(expression, cp.Expression) else expression, dtype=float)


def summing(group: Ints, groups: int) -> Sparse:
    """The matrix that sums a vector's entries by their group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


def scaled(expression: Expression, factors: Floats) -> Expression:
    """Entry by entry."""
    return cp.multiply(expression, factors) if isinstance(expression, cp.Expression) else expression * factors
