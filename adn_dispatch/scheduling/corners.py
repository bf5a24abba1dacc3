"""Finding, for each step and limit, the errors that are worst in AC under the present rule."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.recourse.rule import StepRule, rule_relief, worst_errors
from adn_dispatch.scheduling.limits import Probes, Rows
from adn_dispatch.scheduling.losses import ForecastFlow

_SCREENING_FACTOR = 1.5  # on the linear estimate of how far errors can move a limit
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

    def __getitem__(self, row: Ints | Mask) -> "Corners":
        parts = self.probe[row], self.error_mw[:, row], self.relief_mw[:, row], self.excess[row]
        return Corners(self.search, self.step, *parts)

    def inputs(self) -> Floats:
        return self.search.inputs(self.step, self.error_mw - self.relief_mw)


class CornerSearch:
    def __init__(self, probes: Probes, forecast: ForecastFlow, rule: list[StepRule]) -> None:
        self.probes, self.forecast, self.rule, self.case = probes, forecast, rule, probes.feeder.case
        self.converged = True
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

    def start(self, step: int, probe: Ints, known_error_mw: Floats) -> Corners:
        """A first guess from the typical gradients. The first probes keep `known_error_mw` unless a guess is worse."""
        gradient = np.ascontiguousarray(self.probes.typical_by_source(step, probe).real)
        rule = self.rule[step]
        guesses = [np.where(gradient.T > 0, rule.points[:, -1:], rule.points[:, :1])]
        if len(rule.acting):
            guesses += [worst_errors(rule, gradient)[0]]
        first = guesses[0].copy()
        first[:, : known_error_mw.shape[1]] = known_error_mw
        corners = self.at(step, probe, first)
        for guess in guesses:
            self.improve(corners, guess)
        return corners

    def at(self, step: int, probe: Ints, error_mw: Floats) -> Corners:
        error_mw = np.ascontiguousarray(error_mw)
        relief = rule_relief(self.rule[step], error_mw)
        inputs = self.inputs(step, error_mw - relief)
        near, flows = self.probes.feeder.solve_nearby(inputs)
        self.converged &= near is inputs
        return Corners(self, step, probe, error_mw, relief, self.probes.excess(probe, flows))

    def improve(self, corners: Corners, error_mw: Floats) -> bool:
        """Move to these errors where they are clearly worse. Returns whether any were."""
        row = np.flatnonzero((error_mw != corners.error_mw).any(axis=0))
        if not len(row):
            return False
        trial = self.at(corners.step, corners.probe[row], error_mw[:, row])
        worse = trial.excess > corners.excess[row] + self.probes.accepted[trial.probe] / 2
        row = row[worse]
        corners.error_mw[:, row], corners.relief_mw[:, row] = trial.error_mw[:, worse], trial.relief_mw[:, worse]
        corners.excess[row] = trial.excess[worse]
        return bool(len(row))

    def climb(self, corners: list[Corners]) -> Rows:
        """Follow the exact gradients to worse corners, and return the rows there, step by step."""
        for attempt in range(3):
            step = np.concatenate([np.full(len(c.probe), c.step) for c in corners])
            probe, inputs = np.concatenate([c.probe for c in corners]), np.hstack([c.inputs() for c in corners])
            rows = self.probes.linearise(step, probe, inputs)
            if attempt == 2:
                break
            gradients = [np.ascontiguousarray(rows.by_source[step == c.step]) for c in corners]
            moved = [
                self.improve(c, worst_errors(self.rule[c.step], g)[0]) for c, g in zip(corners, gradients, strict=True)
            ]
            if not any(moved):
                break
        return rows

    def is_close(self, corners: Corners, swing: Floats) -> Mask:
        # A current's worst corner depends on its angle, which the typical gradient does not know.
        reach = np.where(self.probes.branch[corners.probe] >= 0, 10 * _CLOSE, _CLOSE)
        return corners.excess > -reach * swing[corners.probe]
