"""A schedule's steps as the proof sees it: from ranges of the errors to the set of the flow's inputs."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Mask, Sparse
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.recourse.rule import rule_values
from adn_dispatch.scheduling.worst_case.proof.input_set import InputSet
from adn_dispatch.scheduling.worst_case.proof.system import placing, scaled
from adn_dispatch.scheduling.worst_case.proof.taps import RestingStates


class Steps:
    """A schedule under the recourse "rule" or "none". Its *errors* are the uncertain elements', then `resting`'s."""

    def __init__(self, operation: Operation, recourse: str) -> None:
        self.operation, self.recourse, self.case = operation, recourse, operation.case
        self.resting = RestingStates.of(self.case.network)
        moves = np.ptp(operation.inputs, axis=1) > 0
        for coupling in (self.case.by_error, self.case.by_actuator):
            moves |= abs(coupling.direct).sum(axis=1) + abs(coupling.carried) @ coupling.q_per_p.any(axis=0) > 0
        moves[self.resting.input] = True
        self.moving = np.flatnonzero(moves)  # the inputs that differ between any two flows

    def centre(self, inputs: InputSet) -> Floats:
        """[input] Of a set, with the inputs that never move."""
        centre = self.operation.inputs[:, 0].copy()
        centre[self.moving] = inputs.box.start
        return centre

    def extremes(self, low: Floats, high: Floats) -> Floats:
        """[error, 2] The greatest surplus and the greatest shortage."""
        is_load = np.append(self.case.uncertain.forecast.table == "load", np.zeros(len(self.resting.input), bool))
        return np.where(is_load, [low, high], [high, low]).T

    def inputs(self, step: int, low: Floats, high: Floats) -> InputSet:
        """For errors [error] from `low` to `high`."""
        case, points = self.case, self._breakpoints(step, low, high)
        uncertain = len(case.uncertain)
        first, actions = self._actions(step, points[:, :uncertain], len(low))
        start = case.inputs(step, first[:, None], low[:uncertain, None])[:, 0]
        start[self.resting.input] = low[uncertain:]

        by_actuator = case.by_actuator._by_step[step][self.moving]
        by_error = sparse.hstack([case.by_error._by_step[step], placing(self.resting.input, len(start))], format="csr")
        advance = scaled((points - low).ravel(), placing(np.tile(np.arange(len(low)), len(points)), len(low)).T.tocsr())
        curves = advance @ by_error[self.moving].T + actions @ by_actuator.T

        # Where the rule may ask for more than is possible, the actuator stops short by up to that much.
        raised, lowered = self._beyond_possible(step, first, actions, points)
        start = start[self.moving] + by_actuator @ (raised - lowered) / 2
        return InputSet(start, curves, points, abs(by_actuator) @ (raised + lowered) / 2)

    def _actions(self, step: int, points: Floats, errors: int) -> tuple[Floats, Sparse]:
        """The actuators' values at the first breakpoints, and their curves from there [breakpoint × error, actuator].

        The values are sums of curves of one error each, so moving one error at a time reads off all of them.
        """
        low = points[0, :, None]
        first, entries = self._values(step, low), []
        moved = np.flatnonzero((points[-1] > points[0]) & self._is_answered(step))
        for number, point in enumerate(points[1:], 1):
            change = self._values(step, np.where(np.arange(len(low))[:, None] == moved, point[:, None], low)) - first
            actuator, flow = np.nonzero(change)
            entries.append((change[actuator, flow], number * errors + moved[flow], actuator))
        action, row, actuator = map(np.concatenate, zip(*entries, strict=True))
        return first[:, 0], sparse.csr_array((action, (row, actuator)), shape=(len(points) * errors, len(first)))

    def _is_answered(self, step: int) -> Mask:
        """[uncertain] Whether any actuator's value depends on its error."""
        if self.recourse == "none":
            return self.operation.set_points[step, self.case.curtailment] > 0
        assert self.operation.rule is not None
        rule = self.operation.rule[step]
        return np.isin(rule.group[self.case.curtailment], rule.seen)

    def _values(self, step: int, error_mw: Floats) -> Floats:
        """[actuator, flow] The rule's are not yet held within what is possible."""
        if self.recourse == "none":
            return self.operation._without_recourse(step, error_mw)
        assert self.operation.rule is not None
        return rule_values(self.operation.rule[step], np.ascontiguousarray(error_mw))

    def _beyond_possible(self, step: int, first: Floats, actions: Sparse, points: Floats) -> Floats:
        """[2, actuator] How far its value can lie below the least that is possible, and above the most."""
        case, uncertain = self.case, len(self.case.uncertain)
        acting = np.union1d(actions.indices, np.flatnonzero(first[case.curtailment]))
        acting = acting[acting < uncertain]
        change = actions[:, acting].toarray().reshape(*points.shape, len(acting))
        beyond = np.zeros((2, len(first)))
        beyond[0, acting] = -first[acting] - change.min(axis=0).sum(axis=0)
        change[:, acting, np.arange(len(acting))] -= case.uncertain.curtailable_mw(step, points[:, :uncertain].T)[
            acting
        ].T
        beyond[1, acting] = first[acting] + change.max(axis=0).sum(axis=0)
        return np.maximum(beyond, 0)

    def _breakpoints(self, step: int, low: Floats, high: Floats) -> Floats:
        """[breakpoint, error] Ascending, from end to end. Between them the values and their bounds are straight."""
        operation, uncertain = self.operation, self.operation.case.uncertain
        no_output = -uncertain.forecast.p_mw[step]
        if self.recourse == "none":
            share = np.where(uncertain.curtailable_share > 0, uncertain.curtailable_share, 1)
            kinks = [no_output + operation.set_points[step, operation.case.curtailment] / share]
        else:
            assert operation.rule is not None
            kinks = list(operation.rule[step].points.T)
        inner = np.pad([no_output, *kinks], ((0, 0), (0, len(self.resting.input))), constant_values=np.inf)
        inner = np.sort(np.where((inner > low) & (inner < high), inner, high), axis=0)
        return np.array([low, *inner[(inner < high).any(axis=1)], high])
