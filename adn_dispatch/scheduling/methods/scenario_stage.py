"""A second stage over a list of errors, each with its own curtailment: (27) written out once for every scenario.

Cuts and curtailment variables exist only where a scenario needs them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse
from adn_dispatch.grid.case import Case
from adn_dispatch.recourse.optimal import OptimalRecourse
from adn_dispatch.scheduling.decision_rule.pricing import first_responders
from adn_dispatch.scheduling.methods.stage import Recourse, SecondStage
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow, PlannedCurtailment
from adn_dispatch.scheduling.model.program import Expression, Program, summing, value
from adn_dispatch.scheduling.worst_case.cuts import Check, Cuts, linearise
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits
from adn_dispatch.scheduling.worst_case.restart import full_curtailment_that_helps

_LEAST_WEIGHT = 1e-4  # keeps the curtailment of a scenario that only has to be feasible from drifting


@dataclass(frozen=True, eq=False)
class Scenarios:
    step: Ints  # [scenario]
    error_mw: Floats  # [scenario, uncertain]
    weight: Floats  # [scenario] its probability within its step

    def __len__(self) -> int:
        return len(self.step)

    def __add__(self, other: "Scenarios") -> "Scenarios":
        pairs = (self.step, other.step), (self.error_mw, other.error_mw), (self.weight, other.weight)
        return Scenarios(*map(np.concatenate, pairs))

    @classmethod
    def at_forecast(cls, case: Case, weight: float) -> "Scenarios":
        return cls(np.arange(case.steps), np.zeros(case.uncertain.forecast.p_mw.shape), np.full(case.steps, weight))


class ScenarioStage(SecondStage):
    """Minimises the expected cost over the scenarios, and keeps the limits at each."""

    def __init__(self, limits: MonitoredLimits, scenarios: Scenarios) -> None:
        super().__init__(limits)
        self.scenarios = scenarios
        self.curtailed_mw = np.zeros(scenarios.error_mw.shape)  # [scenario, uncertain]
        self.may_curtail: Mask = np.zeros(scenarios.error_mw.shape, bool)
        self.cut_scenario: Ints = np.zeros(0, int)
        self.cut_monitored: Ints = np.zeros(0, int)
        # Losses are priced at the forecast. Curtailment there is a variable only where it is paid for as well.
        self.plans = np.flatnonzero(~scenarios.error_mw.any(axis=1) & (scenarios.weight > 0.01))

    def add_recourse(self, program: Program, forecast: ForecastFlow, cuts: Cuts, exchange: Expression) -> Recourse:
        self.cuts, self.forecast = cuts, forecast
        self.may_curtail |= forecast.curtailment_may_pay()[self.scenarios.step] & (self.room_mw > 0)
        scenario, element = np.nonzero(self.may_curtail)
        self.curtailment = sparse.diags_array(self.room_mw[scenario, element]) @ program.fractions(len(scenario))
        rise = self._by_cut(cuts.by_error) @ (self.curtailed_mw[scenario, element] - self.curtailment)

        planning = np.flatnonzero(np.isin(scenario, self.plans))
        planning = planning[np.argsort(self.scenarios.step[scenario[planning]], kind="stable")]
        shares = 1.0 * (element[planning, None] == np.arange(len(self.case.uncertain)))
        planned = PlannedCurtailment(self.scenarios.step[scenario[planning]], shares, self.curtailment[planning])
        self.exchange = exchange
        per_hour = self.forecast.prices[0] @ exchange + self.objective(program, self._scenario_costs(program, planned))
        return Recourse(self.case.step_hours * per_hour, rise, planned)

    def objective(self, program: Program, scenario_cost: Expression) -> Expression:
        """The second stage's cost per hour, from each scenario's."""
        return self.weights() @ scenario_cost

    def weights(self) -> Floats:
        """[scenario] How much each scenario's cost counts in the objective."""
        return np.maximum(self.scenarios.weight, _LEAST_WEIGHT)

    def read(self, program: Program, set_points: Floats) -> dict[str, float]:
        self.curtailed_mw = np.zeros_like(self.curtailed_mw)
        self.curtailed_mw[self.may_curtail] = np.maximum(value(self.curtailment), 0)
        self.curtailed_mw[self.curtailed_mw < 1e-8 * self.case.power_scale_mw] = 0
        self.exchange_mw = value(self.exchange)
        self.optimal = [
            OptimalRecourse(self.case, self.limits.flow, step, set_points[step], exchange)
            for step, exchange in enumerate(self.exchange_mw)
        ]
        self._plan(set_points, self._curtailment_at_forecast())
        scenarios = self.scenarios
        return self.total(
            self.second_stage_costs(scenarios.step, scenarios.error_mw, self.curtailed_mw), scenarios.weight
        )

    def second_stage_costs(self, step: Ints, error_mw: Floats, curtailed_mw: Floats) -> dict[str, Floats]:
        """[scenario] Per hour and by item, for errors and curtailment [scenario, uncertain]."""
        uncertain, tariff = self.case.uncertain, self.case.tariff
        deviation = (error_mw - curtailed_mw + self.planned_curtailed_mw[step]) @ uncertain.demand_sign
        exchange, paid = self.exchange_mw[step] + deviation, curtailed_mw * uncertain.penalty_per_mwh
        return {
            "grid": tariff.price(step, exchange) * exchange,
            "curtailment": paid @ (uncertain.demand_sign < 0),
            "shedding": paid @ (uncertain.demand_sign > 0),
            "imbalance": tariff.imbalance_cost * np.abs(deviation),
        }

    def total(self, costs: dict[str, Floats], weight: Floats) -> dict[str, float]:
        return {item: float(self.case.step_hours * weight @ cost) for item, cost in costs.items()}

    def check(self) -> Check:
        step, limits = self.scenarios.step, self.limits
        values = self.set_points[step]
        values[:, self.case.curtailment] = self.curtailed_mw
        inputs = self.case.inputs(step, values.T, self.scenarios.error_mw.T)
        excess, converged = limits.all_excess(step, inputs)
        worst = np.full((self.case.steps, len(limits)), -np.inf)
        np.maximum.at(worst, step, excess.T)

        monitored, scenario = np.nonzero(excess > limits.accepted[:, None])
        peak = limits.typical.peaks(scenario, monitored, excess[monitored, scenario])
        peak = peak[
            ~np.isin((scenario * len(limits) + monitored)[peak], self.cut_scenario * len(limits) + self.cut_monitored)
        ]
        self.cut_scenario, self.cut_monitored = (
            np.append(self.cut_scenario, scenario[peak]),
            np.append(self.cut_monitored, monitored[peak]),
        )
        cuts = linearise(limits, step[self.cut_scenario], self.cut_monitored, inputs[:, self.cut_scenario])

        new, cost = np.arange(len(cuts) - len(peak), len(cuts)), self.case.uncertain.penalty_per_mwh
        responders = first_responders(cuts.by_error[new], cuts.excess[new], self.room_mw[scenario[peak]], cost)
        np.logical_or.at(self.may_curtail, scenario[peak], responders)
        return Check(cuts, worst, converged)

    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        """Open the curtailment whose effect on the cuts is worth more than it costs."""
        uncertain, (base_price, _) = self.case.uncertain, self.forecast.prices
        worth = summing(self.cut_scenario, len(self.scenarios)) @ (cut_price[:, None] * self.cuts.by_error)
        net_cost = uncertain.penalty_per_mwh - uncertain.demand_sign * base_price[self.scenarios.step, None]
        gain = (worth - self.case.step_hours * self.weights()[:, None] * net_cost) * self.room_mw * ~self.may_curtail
        gain = np.maximum(gain, 0)
        if gain.sum() <= least_gain:
            return False
        self.may_curtail |= gain > 0
        return True

    def restart(self, worst: Floats) -> bool:
        step, error_mw = self.scenarios.step, self.scenarios.error_mw
        points = np.array([np.quantile(error_mw[step == own], [0, 1], axis=0).T for own in range(self.case.steps)])
        curtailed = full_curtailment_that_helps(self.limits, self.set_points, points, worst)[step]
        again = curtailed.any(axis=1)
        self.curtailed_mw[again] = (self.room_mw * curtailed)[again]
        self.may_curtail |= self.curtailed_mw > 0
        return bool(again.any())

    def add_scenarios(self, scenarios: Scenarios) -> None:
        self.scenarios += scenarios
        self.curtailed_mw = np.vstack([self.curtailed_mw, np.zeros(scenarios.error_mw.shape)])
        self.may_curtail = np.vstack([self.may_curtail, np.zeros(scenarios.error_mw.shape, bool)])

    @property
    def room_mw(self) -> Floats:
        """[scenario, uncertain]"""
        return self.case.uncertain.curtailable_mw(self.scenarios.step, self.scenarios.error_mw.T).T

    def _scenario_costs(self, program: Program, planned: PlannedCurtailment) -> Expression:
        """[scenario] Per hour, beyond the planned exchange at its base price."""
        uncertain, tariff, step = self.case.uncertain, self.case.tariff, self.scenarios.step
        scenario, element = np.nonzero(self.may_curtail)
        by_scenario, (base_price, premium) = summing(scenario, len(step)), self.forecast.prices
        planned_sign = summing(planned.step, self.case.steps) * (planned.shares @ uncertain.demand_sign)
        saved_in_plan = (
            self.planned_curtailed_mw @ uncertain.demand_sign + planned_sign @ self.forecast.curtailment_change(planned)
        )
        saved = (by_scenario * uncertain.demand_sign[element]) @ self.curtailment
        deviation = self.scenarios.error_mw @ uncertain.demand_sign - saved + saved_in_plan[step]
        cost = sparse.diags_array(base_price[step]) @ deviation
        cost = cost + (by_scenario * uncertain.penalty_per_mwh[element]) @ self.curtailment
        if premium.any():
            cost = cost + sparse.diags_array(premium[step]) @ program.positive_part(self.exchange[step] + deviation)
        if tariff.imbalance_cost:
            cost = cost + tariff.imbalance_cost * (2 * program.positive_part(deviation) - deviation)
        return cost

    @property
    def planned_curtailed_mw(self) -> Floats:
        """[step, uncertain] At the forecast."""
        return self.set_points[:, self.case.curtailment]

    def _by_cut(self, by_error: Floats) -> Sparse:
        """[cut, curtailment variable]"""
        number = np.cumsum(self.may_curtail).reshape(self.may_curtail.shape) - 1
        cut, element = np.nonzero(self.may_curtail[self.cut_scenario] & (by_error != 0))
        entries = by_error[cut, element], (cut, number[self.cut_scenario[cut], element])
        return sparse.csr_array(entries, shape=(len(by_error), np.count_nonzero(self.may_curtail)))

    def _curtailment_at_forecast(self) -> Floats:
        """At the forecast: a variable's value, or else the cheapest curtailment that keeps the limits."""
        before, planned = self.planned_curtailed_mw, np.zeros_like(self.planned_curtailed_mw)
        decided = self.scenarios.step[self.plans]
        planned[decided] = self.curtailed_mw[self.plans]
        for step in np.setdiff1d(np.arange(self.case.steps), decided):
            planned[step] = self.optimal[step].respond(np.zeros((planned.shape[1], 1))).values[self.case.curtailment, 0]
        # The model's exchange still holds the earlier curtailment where that was no variable.
        lagged = (planned - before) @ self.case.uncertain.demand_sign
        lagged[decided] = 0
        self.exchange_mw = self.exchange_mw - lagged
        return planned
