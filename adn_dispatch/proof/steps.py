"""A schedule's steps as the proof sees them: from ranges of the errors to the set of the flow's inputs."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Mask, Sparse, summing
from adn_dispatch.proof.clipping import Clipping
from adn_dispatch.proof.input_set import InputSet
from adn_dispatch.proof.system import scaled
from adn_dispatch.proof.taps import RestingStates
from adn_dispatch.recourse.operation import Operation


class Steps:
    """A schedule under the recourse "rule" or "none". Its *errors* are the uncertain elements', then `resting`'s."""

    def __init__(self, operation: Operation, recourse: str) -> None:
        self.operation, self.recourse, self.case = operation, recourse, operation.case
        self.resting = RestingStates.of(self.case.network)
        moves = (np.ptp(operation.inputs, axis=1) > 0) | self.case.by_error.reached | self.case.by_actuator.reached
        moves[self.resting.input] = True
        self.moving = np.flatnonzero(moves)  # the inputs that differ between any two flows
        self._alike: dict[tuple[int, int], tuple[Sparse, Sparse, Sparse]] = {}

    def centre(self, inputs: InputSet) -> Floats:
        """[input] Of a set, with the inputs that never move."""
        centre = self.operation.inputs[:, 0].copy()
        centre[self.moving] = inputs.box.start
        return centre

    def extremes(self, low: Floats, high: Floats) -> Floats:
        """[error, 2] The greatest surplus and the greatest shortage."""
        is_load = np.append(self.case.uncertain.is_load, np.zeros(len(self.resting.input), bool))
        return np.where(is_load, [low, high], [high, low]).T

    def inputs(self, step: int, low: Floats, high: Floats) -> InputSet:
        """For errors [error] from `low` to `high`."""
        case, points = self.case, self._breakpoints(step, low, high)
        uncertain = len(case.uncertain)
        first, actions = self._actions(step, points[:, :uncertain], len(low))
        start = case.inputs(step, first[:, None], low[:uncertain, None])[:, 0]
        start[self.resting.input] = low[uncertain:]

        by_error, by_actuator, by_actuator_size = self._couplings(step)
        error = np.tile(np.arange(len(low)), len(points))
        curves = scaled((points - low).ravel(), by_error[error]) + actions @ by_actuator
        least, most = Clipping(self.operation, step, first, actions, points).change()
        start = start[self.moving] + (least + most) / 2 @ by_actuator
        return InputSet(start, curves, points, (most - least) / 2 @ by_actuator_size)

    def input_ranges(self, step: int, low: Floats, high: Floats) -> Floats:
        """[input, 2] The lowest and highest of each, for errors [error] from `low` to `high`."""
        inputs = self.inputs(step, low, high)
        ranges = np.repeat(self.centre(inputs)[:, None], 2, axis=1)
        ranges[self.moving] += inputs.box.radius[:, None] * [-1, 1]
        return ranges

    def _couplings(self, step: int) -> tuple[Sparse, Sparse, Sparse]:
        """[error, moving input], [actuator, moving input], and the latter's size."""
        by_error, by_actuator = self.case.by_error.at(step), self.case.by_actuator.at(step)
        if (key := (id(by_error), id(by_actuator))) not in self._alike:
            by_error = sparse.hstack([by_error, summing(self.resting.input, by_error.shape[0])], format="csr")
            by_error, by_actuator = (each[self.moving].T.tocsr() for each in (by_error, by_actuator))
            self._alike[key] = by_error, by_actuator, abs(by_actuator)
        return self._alike[key]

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
        is_capped = False if self.operation.is_capped is None else self.operation.is_capped[step]
        return np.isin(rule.group[self.case.curtailment], rule.seen) | is_capped

    def _values(self, step: int, error_mw: Floats) -> Floats:
        """[actuator, flow] Before `Clipping`. Planned curtailment is clipped here, which is exact."""
        operation, case = self.operation, self.case
        if self.recourse == "rule":
            return operation.asked_by_rule(step, error_mw)
        values = np.repeat(operation.set_points[step, :, None], error_mw.shape[1], axis=1)
        planned = values[case.curtailment] * operation.curtails_day_ahead
        values[case.curtailment] = np.clip(planned, 0, case.uncertain.curtailable_mw(step, error_mw))
        return values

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
