"""Choosing a solver, and the remedies for when it falls short: other settings, then other solvers."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from adn_dispatch.convex.backends import CLARABEL, HIGHS, MOSEK, Refusal, attempt
from adn_dispatch.convex.standard_form import Optimum, StandardForm
from adn_dispatch.exceptions import InputError, SolverError

# Gaps, as shares of the cost. A cone costs a solver its last digit, and the iterations resolve only 2e-5 anyway.
_ACCURATE = 5e-6
_CLOSE = 1e-3  # not worth another solver

# One thread keeps results identical from machine to cluster.
_CLARABEL = {"max_threads": 1, "tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}
SETTINGS: dict[str, list[dict[str, Any]]] = {
    CLARABEL: [
        # The program is scaled already, and nearly always solves without refinement, in half the time.
        # On large programs Clarabel would choose faer, whose ordering fills twice as many entries as QDLDL's.
        _CLARABEL | {"equilibrate_enable": False, "iterative_refinement_enable": False, "direct_solve_method": "qdldl"},
        _CLARABEL,
        _CLARABEL | {"static_regularization_constant": 1e-10, "max_step_fraction": 0.9, "max_iter": 400},
    ],
    # At their own tolerances, these two would break the storage's and the ramps' limits.
    "OSQP": [{"eps_abs": 1e-6, "eps_rel": 1e-7, "max_iter": 20_000}],
    "SCS": [{"eps_abs": 1e-6, "eps_rel": 1e-7, "max_iters": 20_000}],
}


def solve(form: StandardForm, solver: str) -> Optimum:
    """By `solver` if it can, else by Clarabel, else by HiGHS. The result says so, and how inaccurate it is."""
    scaled, scaling = form.with_unit_rows()
    if not all(np.isfinite(part).all() for part in (form.matrix.data, form.gradient, form.hessian.data, scaled.bound)):
        raise SolverError("The program holds a number that is not finite. Check the net for extreme values.")
    best: Optimum | None = None
    failures: list[str] = []
    for name in dict.fromkeys([solver, CLARABEL, HIGHS]):
        optimum, status = _best_of(scaled, name, may_refuse=name == choose_solver(None))
        if optimum and (best is None or optimum.gap < best.gap):
            best = replace(optimum, handover=f"{'; '.join(failures)}, so {name} took over." if failures else "")
        if best and best.gap <= _CLOSE * _size(form, best):
            break
        failures.append(f"{name} found no accurate optimum ({status})")
    if best is None:
        raise SolverError(f"{'; '.join(failures)}. Check the net for extreme values.")
    return replace(best, prices=best.prices @ scaling)


def _best_of(form: StandardForm, solver: str, may_refuse: bool) -> tuple[Optimum | None, str]:
    """Over the solver's settings, and its last status."""
    found, status = [], ""
    for settings in SETTINGS.get(solver, [{}]):
        try:
            result = attempt(form, solver, settings)
        except Refusal as refusal:
            if may_refuse:
                return None, str(refusal)
            raise SolverError(f"{solver} refused the program ({refusal}). Leave solver at its default.") from refusal
        status = result.status
        if result.optimum:
            if result.optimum.gap <= _ACCURATE * _size(form, result.optimum):
                return replace(result.optimum, gap=0.0), status
            found.append(result.optimum)
    return min(found, key=lambda optimum: optimum.gap, default=None), status


def _size(form: StandardForm, optimum: Optimum) -> float:
    """Of the cost, even where its terms cancel."""
    return max(float(np.abs(form.gradient) @ np.abs(optimum.x)), 1.0)


def choose_solver(name: str | None) -> str:
    """MOSEK where it is licensed, else Clarabel. It is always named: cvxpy's own choice may lack a licence."""
    if name is None:
        return MOSEK if _mosek_is_licensed() else CLARABEL
    if isinstance(name, str) and name.upper() in (CLARABEL, HIGHS):
        return name.upper()
    import cvxpy

    installed = sorted({CLARABEL, HIGHS, *cvxpy.installed_solvers()})
    if not isinstance(name, str) or name.upper() not in installed:
        raise InputError(f"solver {name!r} is not installed. Choose one of {', '.join(installed)}.")
    if name.upper() == MOSEK and not _mosek_is_licensed():
        raise SolverError(
            "MOSEK has no licence for its features PTS and PTON on this machine. Install one, or leave solver at its "
            "default."
        )
    return name.upper()


@cache
def _mosek_is_licensed() -> bool:
    try:
        import mosek

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)  # linear programs
            environment.checkoutlicense(mosek.feature.pton)  # cones and quadratic costs
    except Exception:  # not installed, or one of MOSEK's own errors
        return False
    return True
