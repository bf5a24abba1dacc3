"""The robust method: the cost at the worst errors of the range, by decomposition.

The master problem holds the vertices found so far and bounds the cost from below. The subproblem looks for each
step's worst vertex under the master's plan and bounds it from above.
"""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.methods.scenario_stage import Scenarios, ScenarioStage
from adn_dispatch.scheduling.model.program import Expression, Program
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_TIE_BREAK = 1e-3  # the weight of the cost at the forecast, beside the worst
_RANGE_SAMPLES = 5_000
_CLIMBS = 8
_MOST_FLIPS = 48


def sampled_range(case: Case, confidence: float) -> Ambiguity:
    """Each error's central interval that holds the share `confidence` of the samples."""
    tail = (1 - confidence) / 2
    ends = np.array([np.quantile(step, [tail, 1 - tail], axis=1).T for step in case.scheduling_samples(_RANGE_SAMPLES)])
    points = np.clip(ends, [-np.inf, 0], [0, np.inf])
    return Ambiguity(points, points * [-1, 0])


class Robust(ScenarioStage):
    def __init__(self, limits: MonitoredLimits, ambiguity: Ambiguity) -> None:
        case, self.ambiguity = limits.case, ambiguity
        steps, more_demand = np.arange(case.steps), case.uncertain.demand_sign > 0
        scenarios = Scenarios.at_forecast(case, weight=0.0)
        for high in (more_demand, ~more_demand):
            scenarios += Scenarios(steps, np.where(high, ambiguity.high, ambiguity.low), np.zeros(case.steps))
        super().__init__(limits, scenarios)
        self.share_of_worst = np.zeros(len(scenarios))

    def objective(self, program: Program, scenario_cost: Expression) -> Expression:
        """Σ_t η_t, with η_t at least the cost of each of the step's vertices: the column-and-constraint cuts."""
        worst = program.costs(self.case.steps)
        self._below_worst = program.require(worst[self.scenarios.step] >= scenario_cost)
        return (1 - _TIE_BREAK) * worst.sum() + self._tie_weights() @ scenario_cost

    def weights(self) -> Floats:
        return self.share_of_worst + self._tie_weights()

    def read(self, program: Program, set_points: Floats) -> dict[str, float]:
        super().read(program, set_points)
        scenarios, hours, steps = self.scenarios, self.case.step_hours, np.arange(self.case.steps)
        self.share_of_worst = program.price(self._below_worst) / hours
        in_master = self._cost(scenarios.step, scenarios.error_mw, self.curtailed_mw)
        dearest = np.array([np.where(scenarios.step == step, in_master, -np.inf).argmax() for step in steps])

        error, curtailment, self.gains = map(np.array, zip(*map(self._worst_vertex, steps.tolist()), strict=True))
        self.found = Scenarios(steps, error.copy(), np.zeros(len(steps)))
        # Where nothing worse turned up, the master's own curtailment stands if it is the cheaper.
        stands = (self.gains <= 0) & (in_master[dearest] < self._cost(steps, error, curtailment))
        error[stands], curtailment[stands] = scenarios.error_mw[dearest[stands]], self.curtailed_mw[dearest[stands]]
        self.gap = float(hours * np.maximum(self._cost(steps, error, curtailment) - in_master[dearest], 0).sum())
        return self.total(self.second_stage_costs(steps, error, curtailment), np.ones(len(steps)))

    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        added = super().add_columns(cut_price, slack, least_gain)
        new = self.case.step_hours * self.gains > least_gain / self.case.steps
        self.add_scenarios(Scenarios(self.found.step[new], self.found.error_mw[new], self.found.weight[new]))
        return added or bool(new.any())

    def _cost(self, step: Ints, error_mw: Floats, curtailed_mw: Floats) -> Floats:
        return np.sum(list(self.second_stage_costs(step, error_mw, curtailed_mw).values()), axis=0)

    def _tie_weights(self) -> Floats:
        """Mostly on the forecast. A trace on the vertices keeps the curtailment of those that are not worst in hand."""
        return _TIE_BREAK * np.where(np.arange(len(self.scenarios)) < self.case.steps, 1, 0.02)

    def _worst_vertex(self, step: int) -> tuple[Floats, Floats, float]:
        """The subproblem: the worst errors found, their curtailment, and how much worse they are than the master's.

        The cost is convex in the errors, so it peaks at a vertex. The search starts from the master's vertices and
        from each endangered limit's worst corner, and climbs by the shadow prices and by flipping single errors.
        """
        low, high = self.ambiguity.low[step], self.ambiguity.high[step]
        known = self.scenarios.error_mw[self.scenarios.step == step]
        errors = np.vstack([known, np.where(self._corners(step), high, low)])
        cost, curtailment, slope = self._evaluate(step, errors)
        known_cost, best = cost[: len(known)].max(), int(cost.argmax())
        worst = errors[best], curtailment[best], cost[best]
        for _ in range(_CLIMBS):
            flipped = np.where(worst[0] > low, low, high)
            # A flip that the shadow prices advise against can still pay where it brings another limit into play.
            likely = np.argsort(-(flipped - worst[0]) * slope[best] / np.maximum(high - low, 1e-12), kind="stable")
            flips = np.where(likely[:_MOST_FLIPS, None] == np.arange(len(low)), flipped, worst[0])
            errors = np.unique(np.vstack([np.where(slope > 0, high, low), flips]), axis=0)
            cost, curtailment, slope = self._evaluate(step, errors)
            best = int(cost.argmax())
            if cost[best] <= worst[2] + 1e-9 * abs(worst[2]):
                break
            worst = errors[best], curtailment[best], cost[best]
        return worst[0], worst[1], float(worst[2] - known_cost)

    def _corners(self, step: int) -> Mask:
        """[corner, uncertain] Whether each error is high at the worst corner of a limit that the range can reach."""
        limits, ambiguity = self.limits, self.ambiguity
        reach = np.maximum(-ambiguity.low[step], ambiguity.high[step])
        at_forecast = self.optimal[step].excess_at_forecast()[limits.limit] / limits.per_mw
        near = np.flatnonzero(at_forecast + 1.5 * limits.typical.largest_effect(step, reach) > 0)
        return np.unique(limits.typical.directions(step, near)[0] > 0, axis=0)

    def _evaluate(self, step: int, error_mw: Floats) -> tuple[Floats, Floats, Floats]:
        """The second stage's cost [vertex], its curtailment and its slope by each error [vertex, uncertain]."""
        response = self.optimal[step].respond(np.ascontiguousarray(error_mw.T))
        curtailment, steps = response.values[self.case.curtailment].T, np.full(len(error_mw), step)
        cost = self._cost(steps, error_mw, curtailment) + response.violation_cost
        base_price, _ = self.case.tariff.convex_form(step, self.exchange_mw[step])
        slope = base_price * self.case.uncertain.demand_sign + response.shadow_per_mwh.T
        # Curtailment that is used up grows with the outcome.
        slope -= self.case.uncertain.curtailable_share * np.maximum(slope - self.case.uncertain.penalty_per_mwh, 0)
        return np.where(response.flows.converged, cost, 1e30), curtailment, slope
