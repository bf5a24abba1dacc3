"""The worst expected cost (28) of a rule over the ambiguity set, by the dual (30), (31) for each error."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.program import Expression, value
from adn_dispatch.grid.accounts import UNIT_ITEMS, unit_costs
from adn_dispatch.powerflow.tangents import Tangent
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.model.counterpart import Counterpart
from adn_dispatch.scheduling.model.expected_losses import ExpectedLosses
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow

_Priced = tuple[Expression | Floats, Expression | float]  # curves [priced cluster, breakpoint], and a rest


class ExpectedCost:
    """To first order, the cost is a sum of curves of one error each. Kinks and squares are bounded by such sums."""

    def __init__(self, rule: Counterpart, forecast: ForecastFlow, exchange: Expression, losses: ExpectedLosses) -> None:
        self.rule, self.terms, self.case, self.exchange, self.losses = rule, rule.terms, rule.case, exchange, losses
        terms, case, tariff = self.terms, self.case, self.case.tariff
        self.base_price, self.premium = forecast.prices
        kinked = (self.premium > 0) | (tariff.imbalance_cost > 0)
        self.priced = np.union1d(terms.seen, np.flatnonzero(kinked[terms.step]))  # the others' cost is linear
        self._place = np.searchsorted(self.priced, terms.seen)  # [term]

        by_flow = (
            self.base_price[:, None] * forecast.exchange.by_actuator + tariff.loss_cost * forecast.loss.by_actuator
        )
        by_flow = terms.by_group(by_flow)
        own_cost = terms.by_group(self._slopes(forecast))
        self.action_cost = case.step_hours * (by_flow + own_cost)  # [group]
        # A unit's kink is bounded by |x + Σ d − at| ≤ |x − at| + Σ |d|.
        kink_weight = terms.by_group(case.cost_curves.kink_weight_by_actuator)
        curve_cost, is_convex = rule.curves.cost((by_flow + own_cost)[terms.acting], kink_weight[terms.acting])
        # The plan already holds the curtailment at the forecast, so its effect on the flow is taken out again.
        total = self.base_price @ exchange - by_flow[terms.acting] @ rule.at_forecast
        total -= by_flow[terms.own_group] @ self._mean_error

        self.import_premium: _Priced = np.zeros(terms.points[self.priced].shape), 0.0
        self.imbalance: _Priced = self.import_premium
        if kinked.any():
            self._price_the_tariff_s_kinks(forecast.exchange)
        cost = self._by_seen(curve_cost) + self.import_premium[0] + self.imbalance[0]
        self._may_bend_down = np.bincount(self._place, ~is_convex | kinked[terms.term_step], len(self.priced)) > 0
        total += self.import_premium[1] + self.imbalance[1] + self._worst_expectation(cost)
        self.objective = case.step_hours * (total + losses.objective(rule, self._loss_price))

    def _by_seen(self, by_term: Expression) -> Expression:
        """[priced cluster, ...]"""
        return by_term.summed_into(self._place, len(self.priced))

    def _worst_expectation(self, cost: Expression) -> Expression:
        """(30), (31): for each error, the least r + ρ E v + λ · σ with r + ρ v + λ · u(v) above its cost.

        That ceiling is any convex curve, so a cost that must be convex is its own.
        """
        program = self.rule.program
        bent = self._may_bend_down
        weights = self.terms.weights[self.priced]
        position = self.terms.of_clusters("position")[self.priced[bent]]
        lifted = np.maximum(position[..., None] - position[:, None, 1:-1], 0)
        basis = np.concatenate([np.ones_like(position)[..., None], position[..., None], lifted], axis=2)
        ceiling = program.combinations(basis, signed=2)  # r and ρ, then a λ ≥ 0 for each cut-off
        self._ceiling = program.require(ceiling >= cost[bent])
        # The most dispersed distribution has the set's mean, and meets every σ.
        return (ceiling * weights[bent]).sum() + (cost * (weights * ~bent[:, None])).sum()

    def _price_the_tariff_s_kinks(self, exchange: Tangent) -> None:
        terms, imbalance_cost = self.terms, self.case.tariff.imbalance_cost
        by_group = terms.by_group(exchange.by_actuator)
        deviation = self._by_seen(self.rule.action * by_group[terms.acting, None])
        deviation -= (by_group[terms.own_group, None] * terms.points)[self.priced]
        if self.premium.any():
            imports, rest = self._positive_part(deviation, self.exchange)
            self.import_premium = imports * self.premium[terms.step[self.priced], None], self.premium @ rest
        if imbalance_cost:
            above, rest = self._positive_part(deviation, np.zeros(self.case.steps))
            self.imbalance = imbalance_cost * (2 * above - deviation), 2 * imbalance_cost * rest.sum()

    def _positive_part(self, deviation: Expression, level: Expression | Floats) -> tuple[Expression, Expression]:
        """Terms [priced cluster, breakpoint] and [step] whose sum is at least max(level + Σ deviation, 0)."""
        program = self.rule.program
        portion = program.megawatts(len(self.priced), 1)
        rest = level - portion[:, 0].summed_into(self.terms.step[self.priced], self.case.steps)
        return program.positive_part(deviation + portion), program.positive_part(rest)

    def worst_distribution(self) -> Floats:
        """[cluster, breakpoint] For the solved rule: the prices of (31)."""
        probability = self.terms.weights.copy()
        probability[self.priced[self._may_bend_down]] = self.rule.program.price(self._ceiling) / self.case.step_hours
        return probability

    def by_item(self, forecast: ForecastFlow, solved: list[StepRule]) -> dict[str, float]:
        """Of the solved rule at its own AC flow, under the worst distribution."""
        rule, terms, case, tariff = self.rule, self.terms, self.case, self.case.tariff
        probability = self.worst_distribution()[self.priced]
        of_term = probability[self._place]
        mean_action = (of_term * value(rule.action)).sum(axis=1)

        def mean_change(tangent: Tangent) -> Floats:
            by_group = terms.by_group(tangent.by_actuator)
            of_errors = np.bincount(terms.step, by_group[terms.own_group] * self._mean_error, case.steps)
            return np.bincount(terms.term_step, by_group[terms.acting] * mean_action, case.steps) - of_errors

        def expected(curves: Expression | Floats, rest: Expression | float) -> float:
            return float((probability * value(curves)).sum() + value(rest))

        planned_mw, solved_mw = forecast.exchange.mw, value(self.exchange)
        more_loss = self.losses.worst_mw(terms, solved, forecast) * (self._loss_price > 0)
        grid = self.base_price @ (solved_mw + mean_change(forecast.exchange)) + expected(*self.import_premium)
        grid += tariff.price(slice(None), planned_mw) @ (planned_mw - solved_mw)
        per_hour = {
            "grid": grid + (self.base_price + self.premium) @ more_loss,
            "losses": tariff.loss_cost * (forecast.loss.mw + mean_change(forecast.loss) + more_loss).sum(),
            "imbalance": expected(*self.imbalance) + tariff.imbalance_cost * more_loss.sum(),
        }
        # As they were kept, without the solver's last digits, which a huge penalty would turn into money.
        curve = terms.of_terms("curve")
        mean_curve = (of_term * curve).sum(axis=1)
        mean_size = (of_term * np.abs(curve)).sum(axis=1)
        for item in (*UNIT_ITEMS, "curtailment", "shedding"):
            own = case.cost_curves.item == item
            per_hour[item] = terms.by_group(self._slopes(forecast) * own)[terms.acting] @ mean_curve
            if item in UNIT_ITEMS and not terms.curtails.all():
                per_hour[item] += (
                    terms.by_group(case.cost_curves.kink_weight_by_actuator * own)[terms.acting] @ mean_size
                )
                per_hour[item] += self.losses.worst_quadratic_cost(terms, own)
        planned = unit_costs(case, forecast.set_points)
        return {item: case.step_hours * float(cost) + planned.get(item, 0) for item, cost in per_hour.items()}

    def _slopes(self, forecast: ForecastFlow) -> Floats:
        """[step, actuator] Of the actuators' own costs, without their kinks."""
        return self.case.cost_curves.slope(forecast.set_points)

    @property
    def _mean_error(self) -> Floats:
        return (self.terms.points * self.terms.weights).sum(axis=1)

    @property
    def _loss_price(self) -> Floats:
        """[step] The most that a MW more of losses can cost. Where that is negative, the worst is no spread at all."""
        tariff = self.case.tariff
        return np.maximum(self.base_price + self.premium + tariff.loss_cost + tariff.imbalance_cost, 0)
