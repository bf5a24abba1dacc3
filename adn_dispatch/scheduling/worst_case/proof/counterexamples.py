"""The search for errors that break a limit. Each candidate goes through the schedule as in `apply`."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.scheduling.worst_case.proof.result import Counterexample


class Counterexamples:
    def __init__(self, operation: Operation, recourse: str) -> None:
        self._operation, self._recourse, self._case = operation, recourse, operation.case
        self.found = np.full((self._case.steps, len(self._case.limits)), -np.inf)  # the largest excess
        self.worst: Counterexample | None = None
        self._worst_in_tolerances = 1.0

    def breaks(self, step: int, errors: Floats) -> bool:
        """Whether a limit is broken, or the flow fails, at some of these errors [error, case]."""
        limits = self._case.limits
        error_mw = np.ascontiguousarray(np.unique(errors[: len(self._case.uncertain)], axis=1))
        quantities = self._operation.respond(self._recourse, step, error_mw)[1].quantities
        excess = limits.excess(quantities)
        excess[np.isnan(excess)] = -np.inf  # a flow that fails ends the search, but refutes nothing
        self.found[step] = np.maximum(self.found[step], excess.max(axis=1))
        in_tolerances = excess / limits.tolerance[:, None]
        limit, flow = np.unravel_index(in_tolerances.argmax(), in_tolerances.shape)
        if in_tolerances[limit, flow] > self._worst_in_tolerances:
            self._worst_in_tolerances = in_tolerances[limit, flow]
            self.worst = Counterexample(step, error_mw[:, flow], int(limit), quantities[limits.quantity[limit], flow])
        return bool(in_tolerances[limit, flow] > 1 or np.isnan(quantities).any())

    def try_plain_corners(self, step: int, low: Floats, high: Floats) -> None:
        """The forecast, and all generation and all load at either end of their range."""
        is_load = self._case.uncertain.forecast.table == "load"
        corners = [np.clip(0, low, high), low, high, np.where(is_load, low, high), np.where(is_load, high, low)]
        self.breaks(step, np.column_stack(corners))
