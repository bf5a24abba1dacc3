"""Finding, for each step and limit, the errors that are worst in AC under the present rule."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.recourse.rule import StepRule, rule_relief, worst_errors
from adn_dispatch.scheduling.model.losses import ForecastFlow
from adn_dispatch.scheduling.worst_case.limits import Probes, Rows

_SCREENING_FACTOR = 1.5  # on the linear estimate of how far errors can move a limit
_CLIMBS = 3
_SAME_PEAK = np.deg2rad(5)  # between two currents
_CLOSE = 0.03  # of that estimate: a limit this near is checked with exact gradients


@dataclass(eq=False)
class Corners:
    """For some probes of one step, the worst errors found so far."""

    search: "CornerSearch"
    step: int
    probe: Ints  # [row]
    error_mw: Floats  # [source, row]
    relief_mw: Floats  # [source, row]
    excess: Floats  # [row]
    angle: Floats  # [row] of a current

    def __getitem__(self, row: Ints | Mask) -> "Corners":
        parts = self.probe[row], self.error_mw[:, row], self.relief_mw[:, row], self.excess[row], self.angle[row]
        return Corners(self.search, self.step, *parts)

    def __setitem__(self, row: Ints | Mask, other: "Corners") -> None:
        self.error_mw[:, row], self.relief_mw[:, row] = other.error_mw, other.relief_mw
        self.excess[row], self.angle[row] = other.excess, other.angle

    def inputs(self) -> Floats:
        return self.search.inputs(self.step, self.error_mw - self.relief_mw)


class CornerSearch:
    def __init__(self, probes: Probes, forecast: ForecastFlow, rule: list[StepRule]) -> None:
        self.probes, self.forecast, self.rule, self.case = probes, forecast, rule, probes.feeder.case
        self.converged = True
        self._fingerprint = np.random.default_rng(0).uniform(1, 2, len(self.case.sources))
        self._at_forecast = self.case.limits.excess(forecast.flows.quantities)[probes.limit] / probes.per_mw[:, None]

    def inputs(self, step: int, change_mw: Floats) -> Floats:
        return self.forecast.inputs[:, step, None] + self.case.by_source.inputs(step, change_mw)

    def screen(self, step: int) -> tuple[Mask, Floats]:
        """Which probes errors and relief could bring to their limit, and how far they can move each."""
        rule, planned = self.rule[step], self.forecast.relief_mw[step]
        most_relief = rule.share * np.bincount(rule.acting, rule.curve.max(axis=1), len(rule.zone))[rule.zone]
        move = np.maximum(rule.points[:, -1] + planned, most_relief - rule.points[:, 0] - planned)
        swing = self.probes.largest_effect(step, move)
        return self._at_forecast[:, step] + _SCREENING_FACTOR * swing > 0, swing

    def start(self, step: int, known: Ints, known_error_mw: Floats, at_risk: Mask) -> Corners:
        """A first guess for the `known` rows' probes, then for the others that are at risk.

        A row keeps its errors unless a guess is clearly worse. A current that peaks at another angle than its rows
        comes again among the others.
        """
        probes, rule, count = self.probes, self.rule[step], len(known)
        fresh = np.union1d(np.flatnonzero(at_risk), known)
        place, gradient = probes.directions(step, fresh)
        guesses = [np.where(gradient.T > 0, rule.points[:, -1:], rule.points[:, :1])]
        if len(rule.acting):
            guesses.append(worst_errors(rule, np.ascontiguousarray(gradient))[0])
        place = np.tile(place, len(guesses))
        trials = self.at(step, np.append(known, fresh[place]), np.hstack([known_error_mw, *guesses]))
        order = np.lexsort((-trials.excess[count:], place))
        best = count + order[np.unique(place[order], return_index=True)[1]]

        rows, guess = np.arange(count), best[np.searchsorted(fresh, known)]
        same_peak = np.abs(trials.angle[guess] - trials.angle[rows]) < _SAME_PEAK
        worse = trials.excess[guess] > trials.excess[rows] + probes.accepted[known] / 2
        return trials[np.append(np.where(same_peak & worse, guess, rows), np.setdiff1d(best, guess[same_peak]))]

    def at(self, step: int, probe: Ints, error_mw: Floats) -> Corners:
        # Most limits along a feeder share their worst corner, so each distinct one is solved once.
        _, first, flow = np.unique(self._fingerprint @ error_mw, return_index=True, return_inverse=True)
        distinct = np.ascontiguousarray(error_mw[:, first])
        relief = rule_relief(self.rule[step], distinct)
        inputs = self.inputs(step, distinct - relief)
        near, flows = self.probes.feeder.solve_nearby(inputs)
        self.converged &= near is inputs
        return Corners(self, step, probe, error_mw, relief[:, flow], *self.probes.excess(probe, flows, flow))

    def improve(self, corners: Corners, gradient: Floats) -> Mask:
        """Move to the worst errors under gradients [row, source], where these are clearly worse. Returns where."""
        error_mw = worst_errors(self.rule[corners.step], np.ascontiguousarray(gradient))[0]
        moved = (error_mw != corners.error_mw).any(axis=0)
        if moved.any():
            trial = self.at(corners.step, corners.probe[moved], error_mw[:, moved])
            worse = trial.excess > corners.excess[moved] + self.probes.accepted[trial.probe] / 2
            moved[moved] = worse
            corners[moved] = trial[worse]
        return moved

    def climb(self, corners: list[Corners]) -> Rows:
        """Follow the exact gradients to worse corners, and return the rows there, step by step."""
        step = np.concatenate([np.full(len(c.probe), c.step) for c in corners])
        probe = np.concatenate([c.probe for c in corners])
        rows = self.probes.linearise(step, probe, np.hstack([c.inputs() for c in corners]))
        for _ in range(_CLIMBS):
            moves = [self.improve(c, rows.by_source[step == c.step]) for c in corners]
            if not (moved := np.concatenate(moves)).any():
                break
            inputs = np.hstack([c[own].inputs() for c, own in zip(corners, moves, strict=True) if own.any()])
            rows[moved] = self.probes.linearise(step[moved], probe[moved], inputs)
        return rows

    def is_close(self, corners: Corners, swing: Floats) -> Mask:
        return corners.excess > -_CLOSE * swing[corners.probe]
