"""Collecting a convex program and handing it to a named solver."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.exceptions import InputError, SolverError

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

    def price(self, constraint: Any) -> Floats:
        """What one more unit of room in a constraint would save."""
        if not isinstance(constraint, cp.Constraint) or not constraint.size:
            return np.zeros(np.shape(constraint))
        return np.reshape(constraint.dual_value, constraint.shape) * self._cost

    def minimise(self, cost: Expression, solver: str) -> None:
        problem = cp.Problem(cp.Minimize(cost / self._cost), self._constraints)
        outcome = ""
        for options in _attempts(solver):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # of inaccuracy, which is retried or raised here
                    problem.solve(solver=solver, warm_start=False, canon_backend="CPP", ignore_dpp=True, **options)
                outcome = problem.status
            except Exception as error:  # each solver has its own exceptions
                outcome = f"{type(error).__name__}: {error}"
            if outcome == cp.OPTIMAL:
                return
        remedy = "Check the net for extreme values" if solver == cp.CLARABEL else "Leave solver at its default"
        raise SolverError(f"{solver} found no accurate optimum ({outcome}). {remedy}, or name another solver.")


def value(expression: Expression) -> Floats:
    return np.asarray(expression.value if isinstance(expression, cp.Expression) else expression, dtype=float)


def summing(group: Ints, groups: int) -> Sparse:
    """The matrix that sums a vector's entries by their group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


def choose_solver(name: str | None) -> str:
    """MOSEK where it is licensed, else Clarabel. It is always named: cvxpy's own choice may lack a licence."""
    if name is None:
        return str(cp.MOSEK if _mosek_is_licensed() else cp.CLARABEL)
    installed = cp.installed_solvers()
    if not isinstance(name, str) or name.upper() not in installed:
        raise InputError(f"solver {name!r} is not installed. Choose one of {', '.join(installed)}.")
    if name.upper() == cp.MOSEK and not _mosek_is_licensed():
        raise SolverError("MOSEK has no licence on this machine. Install one, or leave solver at its default.")
    return name.upper()


@cache
def _mosek_is_licensed() -> bool:
    try:
        import mosek

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except Exception:  # not installed, or MOSEK's own error 1008
        return False
    return True


def _attempts(solver: str) -> Iterator[dict[str, Any]]:
    if solver != cp.CLARABEL:
        yield {}
        return
    # One thread keeps results identical from machine to cluster.
    usual = {"max_threads": 1, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}
    # The program is scaled already, and nearly always solves without refinement, in half the time.
    yield usual | {"equilibrate_enable": False, "iterative_refinement_enable": False}
    yield usual
    yield usual | {"static_regularization_constant": 1e-10, "max_step_fraction": 0.9, "max_iter": 400}
    yield usual | {"equilibrate_enable": False, "max_step_fraction": 0.8, "max_iter": 400}
