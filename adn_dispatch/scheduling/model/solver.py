"""Choosing a solver, and running it."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import cvxpy as cp

from adn_dispatch.exceptions import InputError, SolverError


def solve(problem: cp.Problem, solver: str) -> None:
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
