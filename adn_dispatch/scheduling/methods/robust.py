"""The robust method: the cost at the worst errors of the range, by decomposition.

The master problem holds the vertices found so far and bounds the cost from below. The subproblem looks for each
step's worst vertex under the master's plan and bounds it from above.
"""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.grid.case import Case
from adn_dispatch.recourse.optimal import OptimalRecourse
from adn_dispatch.scheduling.methods.scenario_stage import ScenarioStage
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.cuts import Check
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.vertices import Vertex, VertexSearch

_TIE_BREAK = 1e-3  # the weight of the cost at the forecast, beside the worst
_RANGE_SAMPLES = 5_000


def sampled_range(case: Case, confidence: float) -> Ambiguity:
    """Each error's central interval that holds the share `confidence` of the samples."""
    tail = (1 - confidence) / 2
    ends = np.array([np.quantile(step, [tail, 1 - tail], axis=1).T for step in case.scheduling_samples(_RANGE_SAMPLES)])
    points = np.clip(ends, [-np.inf, 0], [0, np.inf])
    return Ambiguity(points, points * [-1, 0])


class Robust(ScenarioStage):
    def __init__(self, limits: MonitoredLimits, ambiguity: Ambiguity) -> None:
        case, self.ambiguity = limits.case, ambiguity
        scenarios = Scenarios.at_forecast(case, weight=0.0)
        for error_mw in case.uncertain.shortage_and_surplus(ambiguity):
            scenarios += Scenarios(np.arange(case.steps), error_mw, np.zeros(case.steps))
        super().__init__(limits, scenarios)
        self.share_of_worst = np.zeros(len(scenarios))
        self._recourse_holds = True

    def objective(self, program: Program, scenario_cost: Expression) -> Expression:
        """Σ_t η_t, with η_t at least the cost of each of the step's vertices: the column-and-constraint cuts."""
        worst = program.costs(self.case.steps)
        self._below_worst = program.require(worst[self.scenarios.step] >= scenario_cost)
        return (1 - _TIE_BREAK) * worst.sum() + self._tie_weights() @ scenario_cost

    def weights(self) -> Floats:
        return self.share_of_worst + self._tie_weights()

    def read(self, program: Program, set_points: Floats) -> None:
        super().read(program, set_points)
        self.share_of_worst = program.price(self._below_worst) / self.case.step_hours

    def costs(self, forecast: ForecastFlow) -> dict[str, float]:
        """Runs the subproblem. The recourse is the one that operation will find, not the master's."""
        steps = np.arange(self.case.steps)
        band = self.reserve().widened(self.case, self.set_points)
        in_master = np.full(len(steps), -np.inf)
        costs = self.scenario_costs(forecast.exchange.mw)
        np.maximum.at(in_master, self.scenarios.step, np.sum(list(costs.values()), axis=0))
        found = [self._worst_vertex(self.optimal(step, band), forecast.exchange.mw[step]) for step in steps.tolist()]
        self.found = Scenarios(steps, np.array([each.error_mw for each in found]), np.zeros(len(steps)))
        self.gains = np.array([each.gain for each in found])
        self._recourse_holds = all(each.holds for each in found)
        worst = {item: np.array([each.costs[item] for each in found]) for item in costs}
        self.gap = float(self.case.step_hours * np.maximum(np.sum(list(worst.values()), axis=0) - in_master, 0).sum())
        return self.total(worst, np.ones(len(steps)))

    def check(self) -> Check:
        """The master's own recourse is not enough: the one that operation will find must hold too."""
        check = super().check()
        return replace(check, converged=check.converged and self._recourse_holds)

    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        added = super().add_columns(cut_price, slack, least_gain)
        new = self.case.step_hours * self.gains > least_gain / self.case.steps
        self.add_scenarios(Scenarios(self.found.step[new], self.found.error_mw[new], self.found.weight[new]))
        return added or bool(new.any())

    def add_scenarios(self, scenarios: Scenarios) -> None:
        super().add_scenarios(scenarios)
        self.share_of_worst = np.pad(self.share_of_worst, (0, len(scenarios)))

    def _tie_weights(self) -> Floats:
        """Mostly on the forecast. A trace on the vertices keeps the curtailment of those that are not worst in hand."""
        return _TIE_BREAK * np.where(np.arange(len(self.scenarios)) < self.case.steps, 1, 0.02)

    def _worst_vertex(self, recourse: OptimalRecourse, planned_exchange_mw: float) -> Vertex:
        """The subproblem."""
        known = self.scenarios.error_mw[self.scenarios.step == recourse.step]
        return VertexSearch(self.limits, self.ambiguity, recourse, planned_exchange_mw).worst(known)
