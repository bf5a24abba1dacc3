"""Handing a standard form to one solver. Clarabel and HiGHS can be called directly, all others through cvxpy."""

import warnings
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from adn_dispatch.arrays import Floats
from adn_dispatch.convex import polygons
from adn_dispatch.convex.standard_form import Optimum, StandardForm

CLARABEL, HIGHS, MOSEK = "CLARABEL", "HIGHS", "MOSEK"
_FEASIBLE = 2e-6  # in rows whose largest coefficient is 1


class Refusal(Exception):
    """A solver would not take the program, as for want of a licence."""


@dataclass(frozen=True, eq=False)
class Attempt:
    status: str  # in the solver's words
    optimum: Optimum | None = None  # None without a point that meets the constraints


def attempt(form: StandardForm, solver: str, settings: dict[str, Any]) -> Attempt:
    if solver == CLARABEL and not form.through_cvxpy:
        return _clarabel(form, settings)
    return _highs(form, settings) if solver == HIGHS else _cvxpy(form, solver, settings)


def _clarabel(form: StandardForm, settings: dict[str, Any]) -> Attempt:
    chosen = clarabel.DefaultSettings()
    for name, setting in (settings | {"verbose": False}).items():
        setattr(chosen, name, setting)
    cones = [clarabel.ZeroConeT(form.equalities), clarabel.NonnegativeConeT(form.inequalities)]
    cones += map(clarabel.SecondOrderConeT, form.cone_sizes.tolist())
    data = sparse.triu(form.hessian, format="csc"), form.gradient, form.matrix.tocsc(), form.bound
    result = clarabel.DefaultSolver(*data, cones, chosen).solve()
    status = str(result.status)
    return _judged(form, form, status, status == "Solved", np.array(result.x), np.array(result.z))


def _highs(form: StandardForm, settings: dict[str, Any]) -> Attempt:
    """As a linear program: HiGHS's method for quadratic costs fails where most variables have none."""
    linear, first = polygons.linear(form), form.equalities
    rows = linear.matrix[first:], linear.bound[first:], linear.matrix[:first], linear.bound[:first]
    result = linprog(linear.gradient, *rows, bounds=(None, None), method="highs", options=settings)
    if not result.success:
        return Attempt(result.message)
    prices = -np.concatenate([result.eqlin.marginals, result.ineqlin.marginals])
    return _judged(form, linear, result.message, True, result.x, prices)


def _cvxpy(form: StandardForm, solver: str, settings: dict[str, Any]) -> Attempt:
    import cvxpy as cp  # takes a second, which most runs can do without

    given = _restated_for(solver, form)
    x = cp.Variable(len(given.gradient))
    equalities = given.equalities
    linear_rows = given.linear_rows

    def room(rows: Any) -> Any:
        return given.bound[rows] - given.matrix[rows] @ x

    prices = np.zeros(len(given.bound))
    blocks = []
    if equalities:
        blocks.append((np.arange(equalities), -room(slice(equalities)) == 0))
    if given.inequalities:
        blocks.append((np.arange(equalities, linear_rows), room(slice(equalities, linear_rows)) >= 0))
    for size in np.unique(given.cone_sizes):
        rows = given.radius_rows[given.cone_sizes == size] + np.arange(size)[:, None]
        blocks.append((rows.ravel(), cp.SOC(room(rows[0]), cp.vstack([room(side) for side in rows[1:]]))))
    cost = given.gradient @ x
    if given.hessian.nnz:  # as squares, since cvxpy would factor the whole matrix densely for a conic solver
        cost += cp.sum_squares(polygons.square_root(given.hessian / 2) @ x)
    problem = cp.Problem(cp.Minimize(cost), [constraint for _, constraint in blocks])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of inaccuracy, which is judged below
            problem.solve(solver=solver, warm_start=False, canon_backend="CPP", ignore_dpp=True, **settings)
    except cp.SolverError as error:
        return Attempt(str(error))
    except Exception as error:  # each solver has its own exceptions
        raise Refusal(f"{type(error).__name__}: {error}") from error
    if x.value is None or any(constraint.dual_value is None for _, constraint in blocks):
        return Attempt(problem.status)
    for rows, constraint in blocks:
        prices[rows] = np.concatenate([np.ravel(dual.value) for dual in constraint.dual_variables])
    return _judged(form, given, problem.status, problem.status == cp.OPTIMAL, x.value, prices)


def _restated_for(solver: str, form: StandardForm) -> StandardForm:
    from cvxpy import SOC
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

    if solver in SOLVER_MAP_CONIC and SOC in SOLVER_MAP_CONIC[solver].SUPPORTED_CONSTRAINTS:
        return form
    return polygons.without_cones(form) if solver in SOLVER_MAP_QP else polygons.linear(form)


def _judged(form: StandardForm, given: StandardForm, status: str, optimal: bool, x: Floats, prices: Floats) -> Attempt:
    """A solver's point for `given`, as one for the `form` that it restates."""
    if not np.isfinite(np.append(x, prices)).all() or not (optimal or given.violation(x) <= _FEASIBLE):
        return Attempt(status)
    gap = 0.0 if optimal else given.gap(x, prices)
    priced = len(form.bound) if given is form else form.linear_rows  # a polygon has no price for its cone
    of_rows = np.pad(prices[:priced], (0, len(form.bound) - priced))
    return Attempt(status, Optimum(x[: len(form.gradient)], of_rows, gap))
