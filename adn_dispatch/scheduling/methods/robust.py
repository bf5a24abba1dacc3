"""The robust method: the cost at the worst errors of the range, by decomposition.

The master problem holds the vertices found so far and bounds the cost from below. The subproblem looks for each
step's worst vertex under the master's plan and bounds it from above.
"""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.methods.scenarios import Points, PointStage
from adn_dispatch.scheduling.model.program import Expression, Program
from adn_dispatch.scheduling.worst_case.limits import Probes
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


class Robust(PointStage):
    def __init__(self, probes: Probes, ambiguity: Ambiguity) -> None:
        case, self.ambiguity = probes.feeder.case, ambiguity
        steps, more_demand = np.arange(case.steps), case.sources.demand_sign > 0
        points = Points.at_forecast(case.steps, len(case.sources), weight=0.0)
        for high in (more_demand, ~more_demand):
            points += Points(steps, np.where(high, ambiguity.high, ambiguity.low), np.zeros(case.steps))
        super().__init__(probes, points)
        self.share_of_worst = np.zeros(len(points))

    def objective(self, program: Program, point_cost: Expression) -> Expression:
        """Σ_t η_t, with η_t at least the cost of each of the step's vertices: the column-and-constraint cuts."""
        worst = program.costs(self.case.steps)
        self.cuts = program.require(worst[self.points.step] >= point_cost)
        return (1 - _TIE_BREAK) * worst.sum() + self._tie_weights() @ point_cost

    def weights(self) -> Floats:
        return self.share_of_worst + self._tie_weights()

    def read(self, program: Program, controls: Floats) -> dict[str, float]:
        super().read(program, controls)
        points, hours, steps = self.points, self.case.step_hours, np.arange(self.case.steps)
        self.share_of_worst = program.price(self.cuts) / hours
        in_master = self._cost(points.step, points.error_mw, self.relief_mw)
        dearest = np.array([np.where(points.step == step, in_master, -np.inf).argmax() for step in steps])

        error, relief, self.gains = map(np.array, zip(*map(self._worst_vertex, steps.tolist()), strict=True))
        self.found = Points(steps, error.copy(), np.zeros(len(steps)))
        # Where nothing worse turned up, the master's own relief stands if it is the cheaper.
        stands = (self.gains <= 0) & (in_master[dearest] < self._cost(steps, error, relief))
        error[stands], relief[stands] = points.error_mw[dearest[stands]], self.relief_mw[dearest[stands]]
        self.gap = float(hours * np.maximum(self._cost(steps, error, relief) - in_master[dearest], 0).sum())
        return self.total(self.second_stage_costs(steps, error, relief), np.ones(len(steps)))

    def widen(self, row_price: Floats, slack: Floats, least_gain: float) -> bool:
        widened = super().widen(row_price, slack, least_gain)
        new = self.case.step_hours * self.gains > least_gain / self.case.steps
        self.add_points(Points(self.found.step[new], self.found.error_mw[new], self.found.weight[new]))
        return widened or bool(new.any())

    def _cost(self, step: Ints, error_mw: Floats, relief_mw: Floats) -> Floats:
        return np.sum(list(self.second_stage_costs(step, error_mw, relief_mw).values()), axis=0)

    def _tie_weights(self) -> Floats:
        """Mostly on the forecast. A trace on the vertices keeps the relief of those that are not worst in hand."""
        return _TIE_BREAK * np.where(np.arange(len(self.points)) < self.case.steps, 1, 0.02)

    def _worst_vertex(self, step: int) -> tuple[Floats, Floats, float]:
        """The subproblem: the worst errors found, their relief, and how much worse they are than the master's.

        The cost is convex in the errors, so it peaks at a vertex. The search starts from the master's vertices and
        from each endangered limit's worst corner, and climbs by the shadow prices and by flipping single errors.
        """
        low, high = self.ambiguity.low[step], self.ambiguity.high[step]
        known = self.points.error_mw[self.points.step == step]
        errors = np.vstack([known, np.where(self._corners(step), high, low)])
        cost, relief, slope = self._evaluate(step, errors)
        known_cost, best = cost[: len(known)].max(), int(cost.argmax())
        worst = errors[best], relief[best], cost[best]
        for _ in range(_CLIMBS):
            flipped = np.where(worst[0] > low, low, high)
            # A flip that the shadow prices advise against can still pay where it brings another limit into play.
            likely = np.argsort(-(flipped - worst[0]) * slope[best] / np.maximum(high - low, 1e-12), kind="stable")
            flips = np.where(likely[:_MOST_FLIPS, None] == np.arange(len(low)), flipped, worst[0])
            errors = np.unique(np.vstack([np.where(slope > 0, high, low), flips]), axis=0)
            cost, relief, slope = self._evaluate(step, errors)
            best = int(cost.argmax())
            if cost[best] <= worst[2] + 1e-9 * abs(worst[2]):
                break
            worst = errors[best], relief[best], cost[best]
        return worst[0], worst[1], float(worst[2] - known_cost)

    def _corners(self, step: int) -> Mask:
        """[corner, source] Whether each error is high at the worst corner of a limit that the range can reach."""
        probes, ambiguity = self.probes, self.ambiguity
        reach = np.maximum(-ambiguity.low[step], ambiguity.high[step])
        at_forecast = self.optimal[step].excess_at_forecast()[probes.limit] / probes.per_mw
        near = np.flatnonzero(at_forecast + 1.5 * probes.largest_effect(step, reach) > 0)
        return np.unique(probes.directions(step, near)[1] > 0, axis=0)

    def _evaluate(self, step: int, error_mw: Floats) -> tuple[Floats, Floats, Floats]:
        """The second stage's cost [vertex], its relief and its slope by each error [vertex, source]."""
        response = self.optimal[step].respond(np.ascontiguousarray(error_mw.T))
        relief, steps = response.relief_mw.T, np.full(len(error_mw), step)
        cost = self._cost(steps, error_mw, relief) + response.violation_cost
        base_price, _ = self.case.tariff.convex_form(step, self.exchange_mw[step])
        slope = base_price * self.case.sources.demand_sign + response.shadow_per_mwh.T
        # Relief that is used up grows with the outcome.
        slope -= self.case.sources.relief_share * np.maximum(slope - self.case.sources.relief_cost_per_mwh, 0)
        return np.where(response.flows.converged, cost, 1e30), relief, slope
