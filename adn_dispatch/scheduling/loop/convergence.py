"""What the loop decides after each iteration: accept the plan or not, shrink the next step or not, stop or not."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.scheduling.loop.iterate import Iterate

MAX_ITERATIONS = 60
MOST_RESTARTS = 3  # after a stall, which old cuts of a limit that is not convex can cause more than once
COST_ACCURACY = 2e-5  # of the cost's scale: the model's error at which the loop may stop
_FIRST_DAMPING = 0.01  # of the usual price, for a move through a whole range
_MOST_DAMPING = 40  # of the dearest price: far below the slack's price, so that a short step never passes for a stall
_SHRINKING = 4  # the factor on the damping
_PATIENCE = 6  # iterations without a new least slack, after which a slack that only swings is a stall
_LITTLE_GAIN = 3  # times the allowance. The next columns gain about a tenth of what the last ones did
_BEYOND_DOUBT = 10  # times the model's error: so much slack is not the linearisation's
NO_PROGRESS = 0.01  # of the slack


@dataclass(frozen=True)
class Residuals:
    """What one iteration leaves unsettled. *Slack* is the excess over a cut that the model itself could not avoid."""

    accuracy: float  # the error in the cost that is good enough
    model_error: float  # by which the model misprices its plan, with each cut's error at the cut's price
    model_grew: bool  # whether it gained a cut or a variable
    physical: bool  # False where an integer decision is not whole, or a cone is loose
    slack_mw: float  # of the cuts whose limit the model breaks
    allowance: float = 0.0  # the cost that may be given up to end sooner
    damping_cost: float = 0.0  # what the program paid for the length of its step
    correction: float = 0.0  # what it will cost to meet the cuts as they were found in AC
    slack_cost: float = 0.0  # the slack's price; 0 if the model has just gained something that could remove it
    missed_mw: float = 0.0  # the most by which AC exceeds a cut beyond what the model expected
    affordable_margin_mw: float = 0.0  # the margin that the allowance pays for

    @property
    def tolerance(self) -> float:
        return max(self.accuracy, self.allowance)

    @property
    def breaks_a_limit(self) -> bool:
        return self.slack_mw > 0


class Convergence:
    """The record of one run of the loop."""

    def __init__(
        self, until_feasible: bool = False, dearest_over_usual_price: float = 1, is_bound: bool = False
    ) -> None:
        self.best: Iterate | None = None  # the cheapest plan that holds in AC
        self.iterations = 0
        self.damping = 0.0  # the price on the square of a step: more of it takes shorter steps
        self.margin_mw = 0.0  # a tangent nears a curved limit from outside, so the next plan aims inside its cuts
        self._until_feasible = until_feasible
        self._is_bound = is_bound  # whether the cost is to be a lower bound
        self._most_damping = _MOST_DAMPING * dearest_over_usual_price
        self._fruitless = 0  # iterations in a row with a slack that is not below its least
        self._last_cost = self._last_slack_mw = self._least_slack_mw = self._last_error = np.inf
        self._expected_cost = np.inf  # of the next plan, if it gained nothing by new columns

    def wants_columns(self, cost: float, allowance: float) -> bool:
        """Whether more could be worth having, by what the last ones took off the `cost` of this iteration."""
        return not self._until_feasible and abs(self._expected_cost - cost) >= _LITTLE_GAIN * allowance

    def record(self, iterate: Iterate, residuals: Residuals) -> bool:
        """Take in one more iteration. Returns whether the loop is done."""
        # A limit that the relaxation cannot keep, a physical plan cannot keep either.
        is_settled = (residuals.physical or residuals.breaks_a_limit) and not residuals.model_grew
        self.iterations += 1
        if iterate.feasible and residuals.physical:
            self._accept_if_cheapest(iterate, residuals.accuracy)
            is_done = self._until_feasible or (is_settled and self._is_accurate(iterate, residuals))
        else:
            is_done = not iterate.feasible and self._has_stalled(residuals, is_settled)
        has_collapsed = self._shrink_trust_region(iterate, residuals)
        is_done |= has_collapsed and self.best is not None
        # A miss that the shortest step leaves is the solver's rounding, and only a margin of its size removes it.
        self.margin_mw = min(residuals.missed_mw, np.inf if has_collapsed else residuals.affordable_margin_mw)

        self._last_cost = iterate.cost
        self._expected_cost = iterate.cost + residuals.correction
        self._last_error = residuals.model_error
        self._last_slack_mw = residuals.slack_mw if residuals.breaks_a_limit else np.inf
        return is_done

    def _accept_if_cheapest(self, iterate: Iterate, accuracy: float) -> None:
        """An early iteration's cost is an estimate, so each counts with its error."""
        best = np.inf if self.best is None else self.best.cost + self.best.costs.error
        if iterate.cost + iterate.costs.error < best + accuracy:
            self.best = iterate

    def _shrink_trust_region(self, iterate: Iterate, residuals: Residuals) -> bool:
        """By the damping of Levenberg and Marquardt. Returns whether it has collapsed, as across a tap's step."""
        if residuals.breaks_a_limit:  # the model's error is then in the slack's high price, not in the step
            return False
        is_good = iterate.feasible and residuals.model_error <= max(residuals.tolerance, residuals.damping_cost)
        went_uphill = self._is_bound and iterate.cost > self._last_cost + residuals.tolerance
        if (is_good or residuals.model_error <= self._last_error / 2) and not went_uphill:
            return False
        has_collapsed = self.damping == self._most_damping and not residuals.model_grew
        self.damping = float(np.clip(self.damping * _SHRINKING, _FIRST_DAMPING, self._most_damping))
        return has_collapsed

    def _is_accurate(self, iterate: Iterate, residuals: Residuals) -> bool:
        """A step that was short only because of the damping does not show an optimum.

        A plan is good enough once the model prices it well. A bound is not, as long as its cost still falls.
        """
        change = abs(iterate.cost - self._last_cost)
        error = change if self._is_bound else min(residuals.model_error, change)
        return error + residuals.damping_cost <= residuals.tolerance

    def _has_stalled(self, residuals: Residuals, is_settled: bool) -> bool:
        """Whether the model itself cannot meet a limit, and another iteration would not change that."""
        if not residuals.breaks_a_limit:
            self._fruitless = 0
            return False
        if residuals.slack_mw < (1 - NO_PROGRESS) * self._least_slack_mw:
            self._least_slack_mw = residuals.slack_mw
            self._fruitless = 0
        elif is_settled or residuals.slack_cost:
            self._fruitless += 1
        change = (residuals.slack_mw - self._last_slack_mw) / residuals.slack_mw
        if change >= -NO_PROGRESS and residuals.slack_cost > _BEYOND_DOUBT * residuals.model_error:
            return True  # new cuts have not lessened the slack, so more are not waited for
        return (is_settled and abs(change) <= NO_PROGRESS) or self._fruitless > _PATIENCE
