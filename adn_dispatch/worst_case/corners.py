"""Climbing from given errors to those that are worst nearby for a limit, in AC and under the present rule."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, joined
from adn_dispatch.recourse.rule import Roles, StepRule, rule_values, worst_errors
from adn_dispatch.worst_case.cuts import Cuts, linearise
from adn_dispatch.worst_case.limits import MonitoredLimits, Spread

_CLIMBS = 6
_ALONG_SEGMENT = np.array([0.05, 0.25, 0.5, 0.75])  # beside the parabola's top, which the rule's kinks can shift


@dataclass(frozen=True, eq=False)
class Corners:
    """The worst errors found so far for some monitored limits. Most lie at breakpoints; a peak may lie between."""

    step: Ints  # [row]
    monitored: Ints
    error_mw: Floats  # [row, uncertain]
    excess: Floats  # [row]

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, row: Ints | Mask | slice) -> "Corners":
        return Corners(self.step[row], self.monitored[row], self.error_mw[row], self.excess[row])


class CornerSearch:
    def __init__(self, limits: MonitoredLimits, rule: Mapping[int, StepRule]) -> None:
        """`rule` has the steps that are searched."""
        self.limits, self.rule, self.case = limits, rule, limits.case
        self._roles = {step: Roles.of(each) for step, each in rule.items()}
        self.set_points = np.zeros((self.case.steps, len(self.case.actuators)))
        self.set_points[list(rule)] = [each.set_point for each in rule.values()]
        self.converged = True  # whether every flow did

    def spread(self, step: int, error_mw: Floats) -> Spread:
        """Over errors [trial, uncertain]."""

        def inputs_of(batch: slice) -> Floats:
            errors = np.ascontiguousarray(error_mw[batch].T)
            return self.case.inputs(step, rule_values(self.rule[step], errors, self._roles[step]), errors)

        spread = self.limits.spread(step, inputs_of, len(error_mw))
        self.converged &= spread.converged
        return spread

    def at(self, step: Ints, monitored: Ints, error_mw: Floats) -> Corners:
        corners = Corners(step, monitored, error_mw, np.zeros(len(step)))
        for own in (corners[batch] for batch in self.limits.batches(len(step))):
            inputs = self.case.inputs(own.step, self._values(own.step, own.error_mw), own.error_mw.T)
            excess = self.limits.excess(own.step, own.monitored, inputs, np.arange(len(own)))
            own.excess[:], self.converged = excess.mw, self.converged and excess.converged
        return corners

    def in_range(self, corners: Corners) -> Floats:
        """[row, uncertain] Their errors. An envelope's range may have shrunk since they were found."""
        error_mw = corners.error_mw.copy()
        for step in np.unique(corners.step):
            own, points = corners.step == step, self.rule[step].points
            error_mw[own] = np.clip(error_mw[own], points[:, 0], points[:, -1])
        return error_mw

    def worst_for(self, cuts: Cuts) -> tuple[Floats, Floats]:
        """The errors [cut, uncertain] that are worst for each cut, and by how much they raise it above the forecast."""
        error_mw = np.zeros(cuts.by_error.shape)
        rise = np.zeros(len(cuts))
        for step in np.unique(cuts.step):
            own = cuts.step == step
            errors, rise[own] = worst_errors(
                self.rule[step], cuts.by_error[own], cuts.by_actuator[own], self._roles[step]
            )
            error_mw[own] = errors.T
        return error_mw, rise

    def climb(self, corners: Corners) -> Cuts:
        """Move the corners in place, by the method of Frank and Wolfe. Returns the cuts there.

        Each cut's excess is that of its own worst errors. For a limit that is concave, that is an upper bound.
        """
        return joined([self._climb(corners[batch]) for batch in self.limits.batches(len(corners))], axis=0)

    def _climb(self, corners: Corners) -> Cuts:
        cuts, vertex, gain = self._linearised(corners)
        open_ = np.arange(len(corners))
        for _ in range(_CLIMBS):
            open_ = open_[gain[open_] > self.limits.accepted[corners.monitored[open_]] / 2]
            if not len(open_):
                break
            best = self._along_segment(corners[open_], vertex[open_], gain[open_])
            worse = best.excess > corners.excess[open_] + self.limits.accepted[best.monitored] / 10
            open_ = open_[worse]
            best = best[worse]
            if len(open_):
                corners.error_mw[open_], corners.excess[open_] = best.error_mw, best.excess
                cuts[open_], vertex[open_], gain[open_] = self._linearised(best)
        cuts.excess[:] += gain
        return cuts

    def _linearised(self, corners: Corners) -> tuple[Cuts, Floats, Floats]:
        """The cuts at the corners, their own worst errors, and how much worse they call those."""
        step, values = corners.step, self._values(corners.step, corners.error_mw)
        cuts = linearise(self.limits, step, corners.monitored, self.case.inputs(step, values, corners.error_mw.T))
        action = values.T - self.set_points[step]
        vertex, rise = self.worst_for(cuts)
        at_corner = (cuts.by_error * corners.error_mw).sum(axis=1) + (cuts.by_actuator * action).sum(axis=1)
        return cuts, vertex, rise - at_corner

    def _along_segment(self, start: Corners, vertex: Floats, gain: Floats) -> Corners:
        """The worst errors on the way to `vertex`, which the cuts call worse by `gain`."""
        best = self.at(start.step, start.monitored, vertex)
        shortfall = gain - (best.excess - start.excess)
        peaks = np.flatnonzero(shortfall > gain / 2)  # so a parabola has its top before the end
        if len(peaks):
            share = np.column_stack([gain[peaks] / shortfall[peaks] / 2, np.tile(_ALONG_SEGMENT, (len(peaks), 1))])
            row = np.repeat(peaks, share.shape[1])
            error_mw = start.error_mw[row] + share.reshape(-1, 1) * (vertex - start.error_mw)[row]
            trials = self.at(start.step[row], start.monitored[row], error_mw)
            top = trials[trials.excess.reshape(share.shape).argmax(axis=1) + share.shape[1] * np.arange(len(peaks))]
            inside = top.excess > best.excess[peaks]
            best.error_mw[peaks[inside]] = top.error_mw[inside]
            best.excess[peaks[inside]] = top.excess[inside]
        return best

    def _values(self, step: Ints, error_mw: Floats) -> Floats:
        """[actuator, row]"""
        values = np.empty((len(self.case.actuators), len(step)))
        for number in np.unique(step):
            own = step == number
            values[:, own] = rule_values(self.rule[number], np.ascontiguousarray(error_mw[own].T), self._roles[number])
        return values
