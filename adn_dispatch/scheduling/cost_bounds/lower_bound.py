"""A lower bound on the two-stage optimum (1): free recourse against one distribution of the ambiguity set."""

import numpy as np

from adn_dispatch.convex.program import Expression, Program, value
from adn_dispatch.convex.solver import choose_solver
from adn_dispatch.parallel import single_threaded
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.recourse.rule import rule_values
from adn_dispatch.scheduling.loop.linearisation import SuccessiveLinearisation
from adn_dispatch.scheduling.methods.scenario_stage import ScenarioStage
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.peak import with_peak_limits
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.worst_case.limits import ACCEPTED_SHARE, MonitoredLimits


class FreeRecourse(ScenarioStage):
    """It may also choose the exchange from which the imbalance counts, as a rule does by what it plans to curtail."""

    def start_from(self, operation: Operation) -> None:
        self.set_points = operation.set_points.copy()
        units = np.where(self.case.actuators.curtails, 0, self.set_points)
        for step, rule in enumerate(operation.rule or []):
            own = self.scenarios.step == step
            self.action[own] = rule_values(rule, self.scenarios.error_mw[own].T.copy()).T - units[step]
        self.may_act |= self.action != 0

    def exchange_without_imbalance(self, program: Program) -> Expression:
        self._chosen = program.megawatts(self.case.steps)
        return self._chosen

    def costs(self, forecast: ForecastFlow) -> dict[str, float]:
        planned_mw = value(self._chosen) if self.case.tariff.imbalance_cost else forecast.exchange.mw
        return self.total(self.scenario_costs(planned_mw), self.scenarios.weight)


def lower_bound(plan: Plan) -> float:
    """On the scheduler's own network model: the AC flow, linearised at the bound's own solution.

    A schedule may end a little beyond a limit, so the bound may too. The accuracy of its own iterations is taken off.
    """
    with single_threaded():
        limits = MonitoredLimits(with_peak_limits(plan.case.committed(None)))
        limits.margin -= ACCEPTED_SHARE * limits.case.limits.tolerance
        stage = FreeRecourse(limits, comonotone_scenarios(plan))
        stage.start_from(plan.operation)  # the loop is local, and the schedule may lie in a better valley
        scheduler = SuccessiveLinearisation(stage, choose_solver(None), relaxed=True)
        solution = scheduler.run()
    return solution.cost - scheduler.accuracy(solution.costs)


def comonotone_scenarios(plan: Plan) -> Scenarios:
    """Every error at its most dispersed, and all moving together: generation up while load is down."""
    case, ambiguity = plan.case, plan.ambiguity
    load = case.uncertain.is_load[:, None]
    scenarios = Scenarios(np.zeros(0, int), np.zeros((0, len(case.uncertain))), np.zeros(0))
    for step in range(case.steps):
        error, weight = (
            np.where(load, part[step, :, ::-1], part[step]) for part in (ambiguity.points, ambiguity.weights)
        )
        below = np.cumsum(weight, axis=1)
        edges = np.unique(np.append(below[ambiguity.uncertain[step]].round(9), [0, 1]))
        # The range's two ends are in the set however unlikely they are, so the limits must hold there as well.
        quantile = np.append((edges[:-1] + edges[1:]) / 2, [-1, 2])
        probability = np.append(np.diff(edges), [0, 0])
        place = np.minimum((below < quantile[:, None, None]).sum(axis=2), error.shape[1] - 1)
        errors, same = np.unique(error[np.arange(len(error)), place].round(12), axis=0, return_inverse=True)
        scenarios += Scenarios(np.full(len(errors), step), errors, np.bincount(same.ravel(), probability))
    return scenarios
