"""`certified=True`: the scheduler keeps further inside the limits wherever the proof needs it."""

import numpy as np

from adn_dispatch.exceptions import InfeasibleError, InputError, SolverError
from adn_dispatch.grid.case import Case
from adn_dispatch.proof.prover import QUICK_EFFORT, Prover
from adn_dispatch.proof.result import Result
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.scheduling.loop.iterate import Iterate
from adn_dispatch.scheduling.loop.linearisation import SuccessiveLinearisation
from adn_dispatch.worst_case.limits import MonitoredLimits

_ATTEMPTS = 8


class Tightening:
    def __init__(self, case: Case, method: str) -> None:
        """Raises before any scheduling where no proof can be had."""
        self._deterministic = method == "deterministic"
        recourse = {"dro": "rule", "deterministic": "none"}.get(method, "optimal")
        self._prover = Prover(case, case.net, case.ambiguity(), recourse)
        if self._prover.uncovered:
            raise InputError(*(f"certified=True cannot be met. {reason}" for reason in self._prover.uncovered))

    def run(self, scheduler: SuccessiveLinearisation, solution: Iterate) -> Iterate:
        """From a feasible `solution` of the scheduler's, which goes on from there."""
        limits = scheduler.limits
        for _ in range(_ATTEMPTS):
            result = self._prove(limits, solution, QUICK_EFFORT)
            if result.holds:
                return solution
            if not (result.excess < np.inf).all():
                break
            limits.tighten(np.arange(limits.case.steps), solution.worst, result.excess, result.found)
            try:
                tightened = scheduler.run()
            except SolverError:
                break
            if not tightened.feasible:
                break
            solution = tightened
        result = self._prove(limits, solution, 1)
        if result.holds:
            return solution
        raise InfeasibleError(
            f"No schedule was found that can be proven. Of the last one: {result.reason} Narrow the errors' range, "
            "relax the limits, or leave certified out.",
            result.open_limits().drop(columns="found"),
        )

    def _prove(self, limits: MonitoredLimits, solution: Iterate, effort: float) -> Result:
        decisions = solution.set_points, self._deterministic, solution.rule, solution.reserve
        return self._prover.prove(Operation(self._prover.case, limits.flow, *decisions), effort)
