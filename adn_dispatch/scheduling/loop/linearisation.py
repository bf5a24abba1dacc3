"""The loop that all methods share: solve a convex model, check it in AC, linearise again."""

import logging
from dataclasses import replace

import numpy as np

from adn_dispatch.convex.bound_history import Bounds, extended
from adn_dispatch.exceptions import SolverError
from adn_dispatch.parallel import Progress
from adn_dispatch.scheduling.loop.convergence import NEARLY_ACCURATE, Convergence, Residuals
from adn_dispatch.scheduling.loop.iterate import AcCosts, Iterate
from adn_dispatch.scheduling.loop.limit_prices import limit_prices
from adn_dispatch.scheduling.loop.margins import Margins
from adn_dispatch.scheduling.loop.whole_taps import with_whole_taps
from adn_dispatch.scheduling.model.convex_program import ConvexProgram, ModelSolution
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.stage import SecondStage
from adn_dispatch.worst_case.cuts import Check

logger = logging.getLogger("adn_dispatch")

MAX_ITERATIONS = 60
_COST_ACCURACY = 2e-5  # of the turnover


class SuccessiveLinearisation:
    """Solves (1) for a method's second stage.

    With `may_charge_and_discharge`, storage may do both at once and scheduled taps stay between their positions. The
    cost is then only a lower bound.
    """

    def __init__(
        self, stage: SecondStage, solver: str, may_charge_and_discharge: bool = False, formulation: str = "auto"
    ) -> None:
        self.stage, self.limits, self.case = stage, stage.limits, stage.case
        self.program = ConvexProgram(stage, solver, may_charge_and_discharge, formulation)
        self.margins = Margins(self.limits)
        self._rounds_taps = bool(len(self.program.tap_positions)) and not may_charge_and_discharge
        self._model_breaks_a_limit = False  # whether the iterations have ever stalled on that
        self._bounds: tuple[Bounds, ...] = ()

    def run(self, until_feasible: bool = False, progress: Progress | None = None) -> Iterate:
        """The cheapest plan that holds in AC or, where there is none, the one that exceeds the limits least.

        It starts from the stage's present plan, so a second run goes on from the first.
        """
        taps = self.program.tap_positions

        def solve_afresh() -> Iterate:
            self.margins = Margins(self.limits)
            return self._iterate_or_restart(until_feasible, progress)

        taps.relax()
        iterate = self._iterate_or_restart(until_feasible, progress)
        if iterate.feasible and self._rounds_taps:
            iterate = with_whole_taps(taps, iterate, solve_afresh, self._turnover(iterate.costs), until_feasible)
        if not iterate.feasible and not self._model_breaks_a_limit:
            raise SolverError(
                f"The AC limits were still exceeded after {MAX_ITERATIONS} linearisations. The net may be close to "
                "voltage collapse: check it with runpp at the highest load, or lower alpha."
            )
        return iterate

    def accuracy(self, costs: AcCosts) -> float:
        """The error in the cost at which the iterations may stop."""
        return _COST_ACCURACY * self._turnover(costs)

    def _iterate_or_restart(self, until_feasible: bool, progress: Progress | None) -> Iterate:
        iterate = self._iterate(until_feasible, progress)
        if iterate.feasible and until_feasible:
            return iterate
        if self.stage.mirror() if iterate.feasible else self.stage.restart(iterate.worst):
            self.margins = Margins(self.limits)
            iterate = min(iterate, self._iterate(until_feasible, progress), key=Iterate.merit)
        return iterate

    def _iterate(self, until_feasible: bool, progress: Progress | None) -> Iterate:
        convergence = Convergence(until_feasible)
        self.forecast, self.cuts = self._forecast_flow(), self.stage.check().cuts
        while convergence.iterations < MAX_ITERATIONS:
            if progress:
                progress(convergence.iterations, MAX_ITERATIONS)
            margin = self.margins.of(self.cuts)
            model = self.program.solve(self.forecast, self.cuts, margin, convergence.damping)  # (7), (8)
            iterate, residuals = self._check(model, convergence)  # (9), (15), (16) in AC
            if convergence.is_done(iterate, residuals):
                self._model_breaks_a_limit |= residuals.breaks_a_limit
                break
            self.margins.anticipate(self.cuts, model.cut_price, residuals.allowance)
            if convergence.needs_margins:
                budget = NEARLY_ACCURATE * residuals.accuracy
                slack = np.where(self.program.resting_cuts.resting, np.inf, model.slack)  # those were not aimed at
                self.margins.raise_where_exceeded(self.cuts[: len(margin)], slack, model.cut_price, budget)
        return convergence.best or replace(iterate, feasible=False)  # it may hold only by wasting energy

    def _check(self, model: ModelSolution, convergence: Convergence) -> tuple[Iterate, Residuals]:
        """Run the new plan's AC flows, linearise there, and give the model the cuts and variables that it lacks."""
        stage, known = self.stage, len(self.cuts)
        self.forecast = self._forecast_flow()
        costs = AcCosts.of(model, self.forecast, stage.costs(self.forecast))
        accuracy = self.accuracy(costs)
        allowance = convergence.allowed_share(stage.allowed_share) * self._turnover(costs)
        aimed_at = model.slack - self.margins.of(self.cuts)  # [cut] the excess, as the model has it
        broken_by = np.where(aimed_at > self.limits.accepted[self.cuts.monitored], aimed_at, 0)

        wants_columns = (
            broken_by.any() or stage.columns_guard_limits or convergence.wants_columns(costs.total, allowance)
        )
        has_new_columns = bool(wants_columns) and stage.add_columns(model.cut_price, broken_by, accuracy)
        check = stage.check()
        self.cuts, iterate = check.cuts, self._as_iterate(model, costs, check)
        has_new_cuts = len(self.cuts) > known
        may_mend = self.program.refine_storage(
            model, costs.total, has_new_columns or has_new_cuts, bool(broken_by.any()) and not iterate.feasible
        )
        may_mend |= self.program.network.repair(model.cut_price, may_wait=has_new_columns) or has_new_columns

        missed = self.cuts.excess[:known] - aimed_at
        residuals = Residuals(
            accuracy=accuracy,
            model_error=costs.error + float(model.cut_price @ np.abs(missed)) + self.margins.overspent(model.cut_price),
            model_grew=may_mend or has_new_cuts,
            physical=model.is_power_flow and not model.wastes_energy,
            slack_mw=float(model.slack.sum()),
            breaks_a_limit=bool(broken_by.any()),
            allowance=allowance,
            correction=float(model.cut_price @ missed),
            slack_cost=0.0 if may_mend else float(model.cut_price @ broken_by),
        )
        logger.debug(
            "cost %.4f, %d cuts, excess %.2g MW, %s",
            iterate.cost,
            len(self.cuts),
            check.worst.max(initial=0),
            residuals,
        )
        return iterate, residuals

    def _as_iterate(self, model: ModelSolution, costs: AcCosts, check: Check) -> Iterate:
        stage = self.stage
        feasible = check.converged and self.forecast.converged and bool((check.worst <= self.limits.accepted).all())
        prices = limit_prices(self.limits, check.cuts[: len(model.slack)], model.cut_price)
        self._bounds = extended(self._bounds, model.bounds, costs.total, stage.gap, feasible)
        gap = stage.gap - model.bounds[-1].lower
        plan = model.set_points, stage.rule(), costs, check.worst
        return Iterate(*plan, feasible, gap, model.notes, prices, stage.reserve(), self._bounds)

    def _forecast_flow(self) -> ForecastFlow:
        return ForecastFlow(self.case, self.limits.flow, self.stage.set_points)

    def _turnover(self, costs: AcCosts) -> float:
        """The size of the cost, even where its items cancel."""
        case = self.case
        floor = 0.02 * self.program.usual_price * case.power_scale_mw * case.step_hours * case.steps
        return max(sum(map(abs, costs.by_item.values())), floor)
