"""The loop that all methods share: solve, check in AC, accept or shrink, stop. docs/scheduler.md explains it."""

import logging
from dataclasses import replace

import numpy as np

from adn_dispatch.convex.bound_history import Bounds, extended
from adn_dispatch.exceptions import SolverError
from adn_dispatch.parallel import Progress
from adn_dispatch.scheduling.loop.convergence import (
    COST_ACCURACY,
    MAX_ITERATIONS,
    MOST_RESTARTS,
    NO_PROGRESS,
    Convergence,
    Residuals,
)
from adn_dispatch.scheduling.loop.iterate import AcCosts, Iterate
from adn_dispatch.scheduling.loop.limit_prices import limit_prices
from adn_dispatch.scheduling.model.convex_program import ConvexProgram, ModelSolution
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.stage import SecondStage
from adn_dispatch.worst_case.cuts import Check

logger = logging.getLogger("adn_dispatch")


class SuccessiveLinearisation:
    """Solves (1) for a method's second stage.

    If it is `relaxed`, the integer decisions stay open. The cost is then only a lower bound.
    """

    def __init__(self, stage: SecondStage, solver: str, relaxed: bool = False, formulation: str = "auto") -> None:
        self.stage = stage
        self.limits = stage.limits
        self.case = stage.case
        self.program = ConvexProgram(stage, solver, relaxed, formulation)
        self._relaxed = relaxed
        self._model_breaks_a_limit = False  # whether the iterations have ever stalled on that
        self._bounds: tuple[Bounds, ...] = ()

    def run(self, until_feasible: bool = False, progress: Progress | None = None) -> Iterate:
        """The cheapest plan that holds in AC or, where there is none, the least bad one at which it stalled.

        It starts from the stage's present plan, so a second run goes on from the first.
        """
        iterate = self._from_several_starts(until_feasible, progress)
        if not iterate.feasible and not self._model_breaks_a_limit:
            raise SolverError(
                f"The AC limits were still exceeded after {MAX_ITERATIONS} linearisations. The net may be close to "
                "voltage collapse: check it with runpp at the highest load, or lower alpha."
            )
        return iterate

    def accuracy(self, costs: AcCosts) -> float:
        """The error in the cost at which the iterations may stop."""
        return COST_ACCURACY * self._cost_scale(costs)

    def _from_several_starts(self, until_feasible: bool, progress: Progress | None) -> Iterate:
        """The loop finds a local optimum. Where the stage knows another start, the better result is taken."""
        best = self._loop(until_feasible, progress)
        if best.feasible and not until_feasible and self.stage.move_to_other_optimum():
            return min(best, self._loop(until_feasible, progress), key=Iterate.merit)
        last = best
        for _ in range(1 if until_feasible else MOST_RESTARTS):  # the search for the largest α stalls many times
            if last.feasible or not self.stage.move_out_of_stall(last.worst):
                break
            excess_before = last.excess
            last = self._loop(until_feasible, progress)
            best = min(best, last, key=Iterate.merit)
            if excess_before / 2 < last.excess < 2 * excess_before:  # much the same stall again
                break
        return best

    def _loop(self, until_feasible: bool, progress: Progress | None) -> Iterate:
        price_ratio = self.program.dearest_price / self.program.usual_price
        convergence = Convergence(until_feasible, price_ratio, is_bound=self._relaxed)
        self.program.start()
        self._forecast = self._forecast_flow()
        self._cuts = self.stage.check().cuts
        while convergence.iterations < MAX_ITERATIONS:
            if progress:
                progress(convergence.iterations, MAX_ITERATIONS)
            model = self.program.solve(self._forecast, self._cuts, convergence.margin_mw, convergence.damping)
            iterate, residuals = self._check_and_extend(model, convergence)
            logger.debug("cost %.4f, excess %.2g MW, %s", iterate.cost, iterate.excess, residuals)
            if convergence.record(iterate, residuals):  # accept or not, shrink or not, stop or not
                self._model_breaks_a_limit |= residuals.breaks_a_limit
                break
        return convergence.best or replace(iterate, feasible=False)  # it may hold only while it is not physical

    def _check_and_extend(self, model: ModelSolution, convergence: Convergence) -> tuple[Iterate, Residuals]:
        """Run the new plan's AC flows, linearise there, and give the model the cuts and variables that it lacks."""
        stage = self.stage
        self._forecast = self._forecast_flow()
        costs = AcCosts.of(model, self._forecast, stage.costs(self._forecast))
        accuracy = self.accuracy(costs)
        allowance = stage.allowed_share * self._cost_scale(costs)
        broken_by = np.where(model.excess > self.limits.accepted[self._cuts.monitored], model.excess, 0)
        breaks_a_limit = bool(broken_by.any())
        slack_cost = float(model.cut_price @ broken_by)

        # Columns are priced on the cuts as they were solved, so before the check replaces these.
        needs_columns = breaks_a_limit or stage.columns_guard_limits
        has_new_columns = False
        if needs_columns or convergence.wants_columns(costs.total, allowance):
            least_gain = max(accuracy, allowance / 2, NO_PROGRESS * slack_cost)
            has_new_columns = stage.add_columns(model.cut_price, broken_by, least_gain)
        check = stage.check()  # (9), (15), (16) in AC
        self._cuts = check.cuts
        iterate = self._as_iterate(model, costs, check)
        has_new_cuts = len(check.cuts) > len(model.excess)
        is_refined = self.program.refine(
            model, costs.total, has_new_columns, has_new_cuts, breaks_a_limit and not iterate.feasible
        )
        has_more_freedom = has_new_columns or is_refined

        # The model's error: what AC adds to each cut's excess, at the cut's price.
        missed = check.cuts.excess - np.pad(model.excess, (0, len(check.cuts) - len(model.excess)))
        priced_miss = model.cut_price * missed[: len(model.excess)]
        margin_price = max(float(model.cut_price.sum()), self.program.usual_price * self.case.step_hours)
        # A margin that cost more than the allowance counts as an error too, or the loop would stop with it.
        overspent = max(convergence.margin_mw * float(model.cut_price.sum()) - allowance, 0)
        return iterate, Residuals(
            accuracy=accuracy,
            model_error=costs.error + float(np.abs(priced_miss).sum()) + overspent,
            model_grew=has_more_freedom or has_new_cuts,
            physical=model.is_physical,
            slack_mw=float(broken_by.sum()),
            allowance=allowance,
            damping_cost=model.damping_cost,
            correction=float(priced_miss.sum()),
            slack_cost=0.0 if has_more_freedom else slack_cost,
            missed_mw=missed.max(initial=0),
            affordable_margin_mw=allowance / margin_price,
        )

    def _as_iterate(self, model: ModelSolution, costs: AcCosts, check: Check) -> Iterate:
        stage = self.stage
        feasible = check.converged and self._forecast.converged and bool((check.worst <= self.limits.accepted).all())
        prices = limit_prices(self.limits, check.cuts[: len(model.excess)], model.cut_price)
        self._bounds = extended(self._bounds, model.bounds, costs.total, stage.gap, feasible)
        gap = stage.gap - model.bounds[-1].lower
        plan = model.set_points, stage.rule(), costs, check.worst
        return Iterate(
            *plan, feasible, gap, model.notes, prices, stage.reserve(), self._bounds, stage.peak.mw, model.on
        )

    def _forecast_flow(self) -> ForecastFlow:
        return ForecastFlow(self.case, self.limits.flow, self.stage.set_points)

    def _cost_scale(self, costs: AcCosts) -> float:
        """The size of the cost, even where its items cancel."""
        case = self.case
        floor = 0.02 * self.program.usual_price * case.power_scale_mw * case.step_hours * case.steps
        return max(sum(map(abs, costs.by_item.values())), floor)
