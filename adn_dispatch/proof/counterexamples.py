"""The search for errors that break a limit. Each candidate goes through the schedule as in `apply`."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.proof.result import Counterexample
from adn_dispatch.proof.taps import RestingStates
from adn_dispatch.recourse.operation import Operation


class Counterexamples:
    """Of one step."""

    def __init__(self, operation: Operation, recourse: str, resting: RestingStates, step: int) -> None:
        self._operation, self._recourse, self._resting, self._case = operation, recourse, resting, operation.case
        self._step = step
        self.found = np.full(len(self._case.limits), -np.inf)  # the largest excess
        self.worst: Counterexample | None = None

    def breaks(self, errors: Floats) -> bool:
        """Whether some of these errors [error, case] leave no hope of a proof.

        Where they go on with the controllers' states, those are tried too. That refutes nothing, as a day of whole tap
        steps may never reach them.
        """
        error_mw, states = np.split(np.ascontiguousarray(np.unique(errors, axis=1)), [len(self._case.uncertain)])
        values, flows = self._operation.respond(self._recourse, self._step, error_mw)
        self._keep_worst(error_mw, flows)
        hopeless = self._record(flows)
        if len(states):
            inputs = self._case.inputs(self._step, values, error_mw)
            inputs[self._resting.input] = states
            hopeless |= self._record(self._operation.flow.solve(inputs))
        return hopeless

    def try_plain_corners(self, low: Floats, high: Floats) -> None:
        """The forecast, and all generation and all load at either end of their range."""
        is_load = self._case.uncertain.is_load
        corners = [np.clip(0, low, high), low, high, np.where(is_load, low, high), np.where(is_load, high, low)]
        self.breaks(np.column_stack(corners))

    def _record(self, flows: Flows) -> bool:
        self.found = np.maximum(self.found, self._excess(flows).max(axis=1))
        fails = flows.hunting.any() or not flows.converged.all()
        return bool(fails or (self.found > self._case.limits.tolerance).any())

    def _keep_worst(self, error_mw: Floats, flows: Flows) -> None:
        limits, network = self._case.limits, self._case.network
        in_tolerances = self._excess(flows) / limits.tolerance[:, None]
        limit, flow = np.unravel_index(in_tolerances.argmax(), in_tolerances.shape)
        if in_tolerances[limit, flow] > (self.worst.in_tolerances if self.worst else 1):
            value = flows.quantities[limits.quantity[limit], flow]
            effect = (
                f"take {limits.element_words(int(limit))} to {value:.6g}, "
                f"beyond its {limits.column[limit]} of {limits.bound[limit]:.6g}"
            )
            self.worst = Counterexample(self._step, error_mw[:, flow], effect, in_tolerances[limit, flow])
        elif flows.hunting.any() and not self.worst:
            control, flow = np.argwhere(flows.hunting)[0]
            effect = f"make the tap of controller {network.tap_controls.controller[control]} hunt"
            self.worst = Counterexample(self._step, error_mw[:, flow], effect)

    def _excess(self, flows: Flows) -> Floats:
        """[limit, flow] A flow that does not converge or come to rest shows nothing."""
        settled = flows.converged & ~flows.hunting.any(axis=0)
        return np.where(settled, self._case.limits.excess(flows.quantities), -np.inf)
