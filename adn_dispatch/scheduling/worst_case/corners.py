"""Finding, for each step and limit, the errors that are worst in AC under the present rule."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.recourse.rule import StepRule, rule_values, worst_errors
from adn_dispatch.scheduling.worst_case.cuts import Cuts, linearise
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits

_SCREENING_FACTOR = 1.5  # on the linear estimate of how far errors can move a limit
_CLIMBS = 3
_SAME_PEAK = np.deg2rad(5)  # between two currents
_CLOSE = 0.03  # of that estimate: a limit this near is checked with exact gradients


@dataclass(eq=False)
class Corners:
    """For some monitored limits of one step, the worst errors found so far."""

    step: int
    monitored: Ints  # [row]
    error_mw: Floats  # [uncertain, row]
    values: Floats  # [actuator, row]
    excess: Floats  # [row]
    angle: Floats  # [row] of a current

    def __getitem__(self, row: Ints | Mask) -> "Corners":
        parts = self.monitored[row], self.error_mw[:, row], self.values[:, row], self.excess[row], self.angle[row]
        return Corners(self.step, *parts)

    def __setitem__(self, row: Ints | Mask, other: "Corners") -> None:
        self.error_mw[:, row], self.values[:, row] = other.error_mw, other.values
        self.excess[row], self.angle[row] = other.excess, other.angle


class CornerSearch:
    def __init__(self, limits: MonitoredLimits, rule: list[StepRule]) -> None:
        self.limits, self.rule, self.case = limits, rule, limits.case
        self.converged = True
        self._fingerprint = np.random.default_rng(0).uniform(1, 2, len(self.case.uncertain))
        inputs = self.case.forecast_inputs(np.array([each.set_point for each in rule]))
        at_forecast = limits.all_excess(np.arange(self.case.steps), inputs)[0]
        either_way = np.full((len(self.case.limits), self.case.steps), -np.inf)
        np.maximum.at(either_way, limits.limit, at_forecast)
        self._at_forecast = either_way[limits.limit]

    def screen(self, step: int) -> tuple[Mask, Floats]:
        """Which limits the errors and the rule could reach, and how far they can move each."""
        rule, curtailment = self.rule[step], self.case.curtailment
        planned = rule.set_point[curtailment]
        more = rule.share * np.bincount(rule.acting, rule.curve.max(axis=1), len(rule.group))[rule.group]
        move = np.maximum(rule.points[:, -1] + planned, more[curtailment] - rule.points[:, 0])
        swing = self.limits.typical.largest_effect(step, move)
        return self._at_forecast[:, step] + _SCREENING_FACTOR * swing > 0, swing

    def start(self, step: int, known: Ints, known_error_mw: Floats, at_risk: Mask) -> Corners:
        """A first guess for the limits of the `known` cuts, then for the others that are at risk.

        A cut keeps its errors unless a guess is clearly worse. A current that peaks at another angle than its cuts
        comes again among the others.
        """
        limits, rule, count = self.limits, self.rule[step], len(known)
        fresh = np.union1d(np.flatnonzero(at_risk), known)
        place, gradient = limits.typical.directions(step, fresh)
        guesses = [np.where(gradient.T > 0, rule.points[:, -1:], rule.points[:, :1])]
        if len(rule.acting):
            by_actuator = np.zeros((len(gradient), len(rule.group)))
            by_actuator[:, self.case.curtailment] = -gradient
            guesses.append(worst_errors(rule, np.ascontiguousarray(gradient), by_actuator)[0])
        place = np.tile(place, len(guesses))
        trials = self.at(step, np.append(known, fresh[place]), np.hstack([known_error_mw, *guesses]))
        order = np.lexsort((-trials.excess[count:], place))
        best = count + order[np.unique(place[order], return_index=True)[1]]

        rows, guess = np.arange(count), best[np.searchsorted(fresh, known)]
        same_peak = np.abs(trials.angle[guess] - trials.angle[rows]) < _SAME_PEAK
        worse = trials.excess[guess] > trials.excess[rows] + limits.accepted[known] / 2
        return trials[np.append(np.where(same_peak & worse, guess, rows), np.setdiff1d(best, guess[same_peak]))]

    def at(self, step: int, monitored: Ints, error_mw: Floats) -> Corners:
        # Most limits along a feeder share their worst corner, so each distinct one is solved once.
        _, first, flow = np.unique(self._fingerprint @ error_mw, return_index=True, return_inverse=True)
        distinct = np.ascontiguousarray(error_mw[:, first])
        values = rule_values(self.rule[step], distinct)
        excess = self.limits.excess(step, monitored, self.case.inputs(step, values, distinct), flow)
        self.converged &= excess.converged
        return Corners(step, monitored, error_mw, values[:, flow], excess.mw, excess.angle)

    def improve(self, corners: Corners, cuts: Cuts) -> Mask:
        """Move to the errors that are worst for the cuts, where these are clearly worse in AC. Returns where."""
        error_mw = worst_for_cuts(self.rule[corners.step], cuts)[0]
        moved = (error_mw != corners.error_mw).any(axis=0)
        if moved.any():
            trial = self.at(corners.step, corners.monitored[moved], error_mw[:, moved])
            worse = trial.excess > corners.excess[moved] + self.limits.accepted[trial.monitored] / 2
            moved[moved] = worse
            corners[moved] = trial[worse]
        return moved

    def climb(self, corners: list[Corners]) -> Cuts:
        """Follow the exact gradients to worse corners, and return the cuts there, step by step."""
        cuts = self._cuts(corners)
        for _ in range(_CLIMBS):
            moves = [self.improve(each, cuts[cuts.step == each.step]) for each in corners]
            if not (moved := np.concatenate(moves)).any():
                break
            cuts[moved] = self._cuts([each[own] for each, own in zip(corners, moves, strict=True)])
        return cuts

    def is_close(self, corners: Corners, swing: Floats) -> Mask:
        return corners.excess > -_CLOSE * swing[corners.monitored]

    def _cuts(self, corners: list[Corners]) -> Cuts:
        step = np.concatenate([np.full(len(each.monitored), each.step) for each in corners])
        values, error_mw = np.hstack([each.values for each in corners]), np.hstack([each.error_mw for each in corners])
        monitored = np.concatenate([each.monitored for each in corners])
        return linearise(self.limits, step, monitored, self.case.inputs(step, values, error_mw))


def worst_for_cuts(rule: StepRule, cuts: Cuts) -> tuple[Floats, Floats]:
    """The worst errors [uncertain, cut] of one step's cuts, and by how much they raise each above the forecast."""
    return worst_errors(rule, np.ascontiguousarray(cuts.by_error), np.ascontiguousarray(cuts.by_actuator))
