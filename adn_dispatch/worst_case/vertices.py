"""The robust method's subproblem: the errors of one step whose optimal recourse costs most."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.grid.accounts import flow_costs
from adn_dispatch.recourse.linear_program import violation_price
from adn_dispatch.recourse.optimal import HOLDING_EXCESS, OptimalRecourse
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.inner_peaks import inner_peaks
from adn_dispatch.worst_case.limits import MonitoredLimits

_CLIMBS = 8
_MOST_FLIPS = 48
_ZOOMS, _ALONG_LINE = 4, np.linspace(-1, 1, 13)


@dataclass(frozen=True, eq=False)
class Vertex:
    error_mw: Floats  # [uncertain]
    costs: dict[str, float]  # per hour
    gain: float  # by how much it is worse than those known, with the penalty on any limit that it breaks
    holds: bool  # whether the optimal recourse keeps the limits there


@dataclass(frozen=True, eq=False)
class VertexSearch:
    """Where the limits are convex in the errors, so is the cost, and it peaks at a vertex.

    The search starts from the known vertices and from each endangered limit's worst corner, and climbs by the shadow
    prices and by flipping single errors. Where a limit peaks inside the range, it also starts from there.
    """

    limits: MonitoredLimits
    ambiguity: Ambiguity
    recourse: OptimalRecourse
    planned_exchange_mw: float

    def worst(self, known: Floats) -> Vertex:
        low = self.ambiguity.low[self.recourse.step]
        high = self.ambiguity.high[self.recourse.step]
        errors = np.vstack([known, np.where(self._corners(), high, low), *self._inside()])
        cost, items, slope = self._evaluate(errors)
        known_cost = cost[: len(known)].max()
        best = int(cost.argmax())
        for _ in range(_CLIMBS):
            own_costs = {item: float(costs[best]) for item, costs in items.items()}
            has_no_penalty = bool(np.isclose(cost[best], sum(own_costs.values()), rtol=1e-9))
            worst = Vertex(errors[best], own_costs, cost[best] - known_cost, holds=has_no_penalty)
            flipped = np.where(worst.error_mw > low, low, high)
            # A flip that the shadow prices advise against can still pay where it brings another limit into play.
            advice = (flipped - worst.error_mw) * slope[best] / np.maximum(high - low, 1e-12)
            likely = np.argsort(-advice, kind="stable")[:_MOST_FLIPS]
            flips = np.where(likely[:, None] == np.arange(len(low)), flipped, worst.error_mw)
            errors = np.unique(np.vstack([np.where(slope > 0, high, low), flips]), axis=0)
            cost, items, slope = self._evaluate(errors)
            best = int(cost.argmax())
            if cost[best] - known_cost <= worst.gain + 1e-9 * abs(known_cost):
                break
        return worst

    def _corners(self) -> Mask:
        """[corner, uncertain] Whether each error is high at the worst corner of a limit that the range can reach.

        A limit that is convex, as on Q, can peak where its typical gradient does not point. So the opposite corners
        count too, and those at which generation and load are both high or both low.
        """
        limits, step = self.limits, self.recourse.step
        reach = np.maximum(-self.ambiguity.low[step], self.ambiguity.high[step])
        at_forecast = self.recourse.excess_at_forecast()[limits.limit] / limits.per_mw
        near = np.flatnonzero(at_forecast + 1.5 * limits.typical.largest_effect(step, reach) > 0)
        corners = np.vstack([limits.typical.directions(step, near)[0] > 0, np.ones(len(reach), bool)])
        return np.unique(np.vstack([corners, ~corners]), axis=0)

    def _inside(self) -> Iterator[Floats]:
        """[uncertain] The dearest errors near each inner peak. Recourse shifts them towards surplus or shortage."""
        case, step = self.recourse.case, self.recourse.step
        low = self.ambiguity.low[step]
        high = self.ambiguity.high[step]
        values = np.where(case.actuators.curtails, 0, self.recourse.set_points)
        for error_mw in inner_peaks(self.limits, step, values, self.ambiguity.points[step]):
            reach = case.uncertain.demand_sign * (high - low)
            for _ in range(_ZOOMS):
                errors = np.clip(error_mw + np.outer(_ALONG_LINE, reach), low, high)
                cost = self._evaluate(errors)[0]
                error_mw = errors[_inner_top(cost)]
                reach = reach * (_ALONG_LINE[1] - _ALONG_LINE[0])
            yield error_mw

    def _evaluate(self, error_mw: Floats) -> tuple[Floats, dict[str, Floats], Floats]:
        """The cost [vertex] with the penalty on broken limits, its items without, and its slope [vertex, uncertain]."""
        case, step = self.recourse.case, self.recourse.step
        response = self.recourse.respond(np.ascontiguousarray(error_mw.T))
        converged, quantities = response.flows.converged, np.nan_to_num(response.flows.quantities)
        items = flow_costs(case, step, response.values, quantities, self.planned_exchange_mw)
        cost = np.sum(list(items.values()), axis=0) + violation_price(self.recourse.moves) * self._excess_mw(quantities)
        base_price, _ = case.tariff.convex_form(step, np.array(self.planned_exchange_mw))
        slope = base_price * case.uncertain.demand_sign + response.shadow_per_mwh.T
        # Curtailment that is used up grows with the outcome.
        slope -= case.uncertain.curtailable_share * np.maximum(slope - case.uncertain.penalty_per_mwh, 0)
        return np.where(converged, cost, 1e30), items, slope

    def _excess_mw(self, quantities: Floats) -> Floats:
        """[vertex] What the recourse leaves of the excess over the limits, in AC."""
        limits = self.limits.case.limits
        excess = limits.excess(quantities) - HOLDING_EXCESS * limits.tolerance[:, None]
        return (np.maximum(excess, 0) / self.limits.per_mw[: len(limits), None]).sum(axis=0)


def _inner_top(cost: Floats) -> int:
    """The highest local peak between the ends, which the vertices stand for. Without one, the middle."""
    inner = np.flatnonzero((cost[1:-1] >= cost[:-2]) & (cost[1:-1] >= cost[2:]) & (cost[:-2] != cost[2:])) + 1
    return int(inner[cost[inner].argmax()]) if len(inner) else len(cost) // 2
