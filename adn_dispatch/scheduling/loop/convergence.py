"""When the successive linearisation is done, and when it needs help."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.scheduling.loop.iterate import Iterate

_PATIENCE = 6  # iterations on an unchanged model before the steps are damped
_MARGINS_FROM, _DAMPING_FROM = 12, 24  # the iterations from which these start in any case
_SWING_DAMPING, _MOST_SWING_DAMPING = 4, 4**6  # where the model's error does not fall
_USUAL_ITERATIONS = 4
_GROWTH, _MOST_ALLOWED = 1.5, 2e-3  # of the allowed share in each further iteration, and the most that it gets
_LITTLE_GAIN = 5  # times the allowance. The next columns gain about a tenth of what the last ones did
_BEYOND_DOUBT = 10  # times the model's error: so much slack is not the linearisation's
_CHEAP_MARGINS = 25  # times the accuracy
NEARLY_ACCURATE = 5  # times the accuracy: from here a margin is cheaper than another iteration


@dataclass(frozen=True)
class Residuals:
    """What one iteration leaves unsettled."""

    accuracy: float  # the error in the cost that is good enough
    model_error: float  # by which the model misprices its plan
    model_grew: bool  # whether it gained a cut or a variable
    physical: bool  # False where a storage charges and discharges at once
    slack_mw: float  # by which the model itself breaks its cuts, in all
    breaks_a_limit: bool  # whether that is more than their margins
    allowance: float = 0.0  # the cost that may be given up to end sooner
    correction: float = 0.0  # what it will cost to meet the cuts as they were found in AC
    slack_cost: float = 0.0  # of the limits that the model breaks, where it has gained nothing that could mend them


class Convergence:
    """Keeps the cheapest plan that holds in AC, and watches the iterations."""

    def __init__(self, until_feasible: bool = False) -> None:
        self.best: Iterate | None = None
        self.iterations = 0
        self.damping = 1.0  # on the losses' curvature: more of it takes shorter steps
        self.needs_margins = False
        self._until_feasible = until_feasible
        self._unchanged = 0  # iterations since the model last changed
        self._last_cost = self._last_slack_mw = self._last_error = self._next_cost = np.inf

    def allowed_share(self, at_first: float) -> float:
        """Of the cost, that may be given up to end sooner. It grows once the iterations drag on."""
        return min(at_first * _GROWTH ** max(self.iterations - _USUAL_ITERATIONS, 0), _MOST_ALLOWED)

    def wants_columns(self, cost: float, allowance: float) -> bool:
        """Whether more could be worth having, by what the last ones took off the `cost` of this iteration."""
        return not self._until_feasible and abs(self._next_cost - cost) >= _LITTLE_GAIN * allowance

    def is_done(self, iterate: Iterate, residuals: Residuals) -> bool:
        """Take in one more iteration."""
        # What a storage that wastes energy cannot meet, no other can.
        settled = (residuals.physical or residuals.breaks_a_limit) and not residuals.model_grew
        self.iterations += 1
        self._unchanged = self._unchanged + 1 if settled else 0
        if iterate.feasible and residuals.physical:
            self._keep_if_cheapest(iterate, residuals.accuracy)
            done = self._until_feasible or (settled and self._is_accurate(iterate, residuals))
        else:
            done = not iterate.feasible and self._has_stalled(residuals, settled)

        self._choose_remedies(residuals, settled)
        self._last_cost, self._last_slack_mw = iterate.cost, residuals.slack_mw if residuals.breaks_a_limit else np.inf
        self._last_error, self._next_cost = residuals.model_error, iterate.cost + residuals.correction
        return done

    def _choose_remedies(self, residuals: Residuals, settled: bool) -> None:
        nearly_accurate = residuals.model_error <= NEARLY_ACCURATE * residuals.accuracy
        is_late = self._unchanged >= 2 or self.iterations >= _MARGINS_FROM
        # A margin stays for good, and costs about as much as the model errs. So a large error is damped away first.
        margins_are_cheap = residuals.model_error <= _CHEAP_MARGINS * residuals.accuracy
        self.needs_margins = nearly_accurate or (is_late and margins_are_cheap) or self.iterations >= _DAMPING_FROM
        should_settle = (settled or self.iterations > _USUAL_ITERATIONS) and not residuals.breaks_a_limit
        swings = should_settle and residuals.model_error > self._last_error / 2
        if swings and not margins_are_cheap and self.damping < _MOST_SWING_DAMPING:
            self.damping *= _SWING_DAMPING
        elif self._unchanged >= _PATIENCE or self.iterations >= _DAMPING_FROM:
            self.damping *= 2

    def _keep_if_cheapest(self, iterate: Iterate, accuracy: float) -> None:
        """An early iteration's cost is an estimate, so each counts with its error."""
        best = np.inf if self.best is None else self.best.cost + self.best.costs.error
        if iterate.cost + iterate.costs.error < best + accuracy:
            self.best = iterate

    def _is_accurate(self, iterate: Iterate, residuals: Residuals) -> bool:
        error = min(residuals.model_error, abs(iterate.cost - self._last_cost))
        return error <= max(residuals.accuracy, residuals.allowance) or self._unchanged > _PATIENCE

    def _has_stalled(self, residuals: Residuals, settled: bool) -> bool:
        """Whether the model itself cannot meet a limit, and another iteration would not change that."""
        change = (residuals.slack_mw - self._last_slack_mw) / max(residuals.slack_mw, 1e-300)
        if change >= -0.01 and residuals.slack_cost > _BEYOND_DOUBT * residuals.model_error:
            return residuals.breaks_a_limit  # new cuts have not lessened the slack, so more are not waited for
        return residuals.breaks_a_limit and settled and (abs(change) <= 0.01 or self._unchanged > _PATIENCE)
