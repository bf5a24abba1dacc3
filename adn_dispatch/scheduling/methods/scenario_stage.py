"""A second stage over a list of errors, each with its own recourse. Cuts and variables exist only where needed."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, summing
from adn_dispatch.convex.program import Expression, Program, value
from adn_dispatch.grid.accounts import flow_costs
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.tangents import exchange_and_loss
from adn_dispatch.recourse.optimal import OptimalRecourse
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.scheduling.decision_rule.first_terms import first_responders
from adn_dispatch.scheduling.model.branch_currents import BranchCurrents
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow, PlannedCurtailment
from adn_dispatch.scheduling.model.scenario_recourse import ScenarioRecourse, Scenarios
from adn_dispatch.scheduling.model.stage import FirstStage, Recourse, SecondStage
from adn_dispatch.worst_case.cuts import Check, Cuts, linearise
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.restart import full_curtailment_that_helps

_LEAST_WEIGHT = 1e-4  # keeps the recourse of a scenario that only has to be feasible from drifting
_ALL_UNITS_UP_TO = 20_000  # scenarios × real-time actuators; beyond, they act only where a cut's price calls for it


class ScenarioStage(SecondStage):
    """Minimises the expected cost over the scenarios, each at its own AC flow, and keeps the limits at each."""

    def __init__(self, limits: MonitoredLimits, scenarios: Scenarios) -> None:
        super().__init__(limits)
        self.scenarios, shape = scenarios, (len(scenarios), len(self.case.actuators))
        self.action = np.zeros(shape)  # [scenario, actuator] curtailment, and the units' departures
        self.may_act: Mask = np.zeros(shape, bool)
        self.cut_scenario: Ints = np.zeros(0, int)
        self.cut_monitored: Ints = np.zeros(0, int)
        # The planned curtailment is a variable only where it is paid for: otherwise it would shift the plan for free.
        self.plans = np.flatnonzero(~scenarios.error_mw.any(axis=1) & (scenarios.weight > 0.01))
        self._currents = BranchCurrents(limits) if self._may_move().any() else None

    def add_recourse(self, program: Program, first: FirstStage, cuts: Cuts) -> Recourse:
        self.cuts, self.first = cuts, first
        self._open_without_cuts(first.forecast)
        self.recourse = recourse = ScenarioRecourse(
            program, self.case, self.scenarios, self.may_act.copy(), self.action
        )
        recourse.keep_physical(first.dispatch)
        planned = self._planned_curtailment()
        per_hour = first.forecast.prices[0] @ first.exchange + self.objective(
            program, self._added_costs(program, planned)
        )
        damping = recourse.damping_cost(first.damping, self.weights())
        if self._currents is not None:
            per_hour += recourse.curvature(self._currents, first.loss_price, self.weights())
        rise, turn = (recourse.effect(self.cut_scenario, each) for each in (cuts.by_actuator, cuts.across_by_actuator))
        return Recourse(
            self.case.step_hours * per_hour, rise, planned, damping, recourse.mean_change(self.weights()), turn
        )

    def objective(self, program: Program, scenario_cost: Expression) -> Expression:
        """The second stage's cost per hour, from each scenario's."""
        return self.weights() @ scenario_cost

    def weights(self) -> Floats:
        """[scenario] How much each scenario's cost counts in the objective."""
        return np.maximum(self.scenarios.weight, _LEAST_WEIGHT)

    def exchange_without_imbalance(self, program: Program) -> Expression:
        """[step] From which the imbalance counts."""
        return self.first.exchange

    def read(self, program: Program, set_points: Floats) -> None:
        self.action = self.recourse.solved()
        self.exchange_mw = value(self.first.exchange)
        before, self.set_points = self.set_points[:, self.case.curtailment], set_points
        curtailed_mw = np.zeros(before.shape)
        decided = self.scenarios.step[self.plans]
        curtailed_mw[decided] = self.action[self.plans, self.case.curtailment]
        no_error = np.zeros((before.shape[1], 1))
        no_band = Band.none(self.case)
        for step in np.setdiff1d(np.arange(self.case.steps), decided).tolist():
            curtailed_mw[step] = self.optimal(step, no_band).respond(no_error).values[self.case.curtailment, 0]
            # The model's exchange still holds the earlier curtailment.
            self.exchange_mw[step] -= (curtailed_mw - before)[step] @ self.first.forecast.exchange.by_error[step]
        self._plan(set_points, curtailed_mw)

    def optimal(self, step: int, band: Band) -> OptimalRecourse:
        reach = band.down[step], band.up[step]
        return OptimalRecourse(
            self._priced(), self.limits.flow, step, self.set_points[step], *reach, self.exchange_mw[step]
        )

    def costs(self, forecast: ForecastFlow) -> dict[str, float]:
        return self.total(self.scenario_costs(forecast.exchange.mw), self.scenarios.weight)

    def scenario_costs(self, planned_exchange_mw: Floats) -> dict[str, Floats]:
        """[scenario] Per hour and by item, in AC."""
        step, quantities = self.scenarios.step, self.limits.flow.solve_nearby(self._inputs())[1].quantities
        return flow_costs(self._priced(), step, self._values().T, quantities, planned_exchange_mw[step])

    def total(self, costs: dict[str, Floats], weight: Floats) -> dict[str, float]:
        return {item: float(self.case.step_hours * weight @ cost) for item, cost in costs.items()}

    def reserve(self) -> Band:
        band = Band.none(self.case)
        of_units = self.action * ~self.case.actuators.curtails
        np.maximum.at(band.down, self.scenarios.step, -of_units)
        np.maximum.at(band.up, self.scenarios.step, of_units)
        return band

    def check(self) -> Check:
        step = self.scenarios.step
        limits = self.limits
        inputs = self._inputs()
        self.exchange, self.loss, _ = exchange_and_loss(self.case, limits.flow, step, inputs, accuracy=1e-5)
        excess, converged = limits.all_excess(step, inputs)
        worst = np.full((self.case.steps, len(limits)), -np.inf)
        np.maximum.at(worst, step, excess.T)

        monitored, scenario = np.nonzero(excess > limits.accepted[:, None])
        peak = limits.typical.peaks(scenario, monitored, excess[monitored, scenario])
        known = self.cut_scenario * len(limits) + self.cut_monitored
        peak = peak[~np.isin((scenario * len(limits) + monitored)[peak], known)]
        self.cut_scenario = np.append(self.cut_scenario, scenario[peak])
        self.cut_monitored = np.append(self.cut_monitored, monitored[peak])
        cuts = linearise(limits, step[self.cut_scenario], self.cut_monitored, inputs[:, self.cut_scenario])

        new = cuts[len(known) :]
        room = self._room()[scenario[peak], self.case.curtailment]
        responders = first_responders(new.by_error, new.excess, room, self.case.uncertain.penalty_per_mwh)
        np.logical_or.at(self.may_act[:, self.case.curtailment], scenario[peak], responders)
        return Check(cuts, worst, converged)

    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        """Open the actions whose effect on the cuts is worth more than they cost."""
        case, step = self.case, self.scenarios.step
        worth = -summing(self.cut_scenario, len(step)) @ (cut_price[:, None] * self.cuts.by_actuator)
        cost = self.first.forecast.prices[0][step, None] * self.exchange.by_actuator
        cost += case.tariff.loss_cost * self.loss.by_actuator + case.cost_curves.slope(self.set_points)[step]
        cost *= case.step_hours * self.weights()[:, None]
        gain = np.where(case.actuators.curtails, worth - cost, np.abs(worth) - np.abs(cost))
        gain = np.maximum(gain * self._room() * ~self.may_act, 0)
        if gain.sum() <= least_gain:
            return False
        self.may_act |= gain > 0
        return True

    def move_out_of_stall(self, worst: Floats) -> bool:
        step, error_mw, curtailment = self.scenarios.step, self.scenarios.error_mw, self.case.curtailment
        points = np.array([np.quantile(error_mw[step == own], [0, 1], axis=0).T for own in range(self.case.steps)])
        curtailed = full_curtailment_that_helps(self.limits, self.set_points, points, worst)[step]
        again = curtailed.any(axis=1)
        self.action[again, curtailment] = (self._room()[:, curtailment] * curtailed)[again]
        self.may_act |= self.action != 0
        self.set_points = self.set_points.copy()
        self.set_points[step[self.plans], curtailment] = self.action[self.plans, curtailment]
        return bool(again.any())

    def add_scenarios(self, scenarios: Scenarios) -> None:
        self.scenarios += scenarios
        more = (0, len(scenarios)), (0, 0)
        self.action = np.pad(self.action, more)
        self.may_act = np.pad(self.may_act, more)

    def _priced(self) -> Case:
        """The planned peak is paid for already."""
        return self.case.with_peak(self.peak.mw)

    def _values(self) -> Floats:
        """[scenario, actuator]"""
        return np.where(self.case.actuators.curtails, 0, self.set_points)[self.scenarios.step] + self.action

    def _inputs(self) -> Floats:
        return self.case.inputs(self.scenarios.step, self._values().T, self.scenarios.error_mw.T)

    def _may_move(self) -> Mask:
        """[scenario, actuator] At the forecast, a unit stands at its set-point."""
        has_error = self.scenarios.error_mw.any(axis=1, keepdims=True)
        return self.case.actuators.holds_reserve[self.scenarios.step] & has_error

    def _room(self) -> Floats:
        """[scenario, actuator] For an action."""
        case, step = self.case, self.scenarios.step
        room = np.minimum(case.actuators.high - case.actuators.low, case.power_scale_mw)[step] * self._may_move()
        room[:, case.curtailment] = case.uncertain.curtailable_mw(step, self.scenarios.error_mw.T).T
        return room

    def _open_without_cuts(self, forecast: ForecastFlow) -> None:
        """The actions that relieve no cut themselves: those that may pay, or make room in an inverter."""
        case = self.case
        step = self.scenarios.step
        may_move = self._may_move()
        wanted = may_move & (np.count_nonzero(may_move) <= _ALL_UNITS_UP_TO)
        wanted[:, case.curtailment] = forecast.curtailment_may_pay()[step]
        plants = case.units.ratings.plants
        low, high = (bound[:, plants.q_actuator][step] for bound in (case.actuators.low, case.actuators.high))
        q_mvar = np.where(np.isin(step, self.cuts.step)[:, None], np.maximum(-low, high), np.clip(0, low, high))
        outcome = plants.forecast_mw[step] + self.scenarios.error_mw[:, plants.p_actuator]
        wanted[:, plants.p_actuator] |= np.hypot(outcome, q_mvar) > plants.sn_mva
        self.may_act |= wanted & (self._room() > 0)

    def _planned_curtailment(self) -> PlannedCurtailment:
        recourse = self.recourse
        action = np.flatnonzero(np.isin(recourse.scenario, self.plans))
        action = action[np.argsort(recourse.step[action], kind="stable")]
        shares = 1.0 * (recourse.actuator[action, None] == np.arange(len(self.case.uncertain)))
        return PlannedCurtailment(recourse.step[action], shares, recourse.action[action])

    def _added_costs(self, program: Program, planned: PlannedCurtailment) -> Expression:
        """[scenario] Per hour, beyond the units at their set-points and the plan's exchange and losses."""
        tariff, step, first, forecast = self.case.tariff, self.scenarios.step, self.first, self.first.forecast
        differs = ~np.isin(np.arange(len(step)), self.plans)
        more_exchange, more_loss = (
            (
                self.recourse.linear(own, first.dispatch.change)
                - forecast.linear(plan, first.dispatch.change, planned)[step]
            )
            * differs
            for own, plan in ((self.exchange, forecast.exchange), (self.loss, forecast.loss))
        )
        (base_price, premium), exchange = forecast.prices, first.exchange[step] + more_exchange
        cost = more_exchange * base_price[step] + more_loss * tariff.loss_cost
        cost += self.recourse.own_cost(self.set_points, first.dispatch)
        if premium.any():
            cost += program.positive_part(exchange) * premium[step]
        if tariff.imbalance_cost:
            deviation = exchange - self.exchange_without_imbalance(program)[step]
            cost += tariff.imbalance_cost * (2 * program.positive_part(deviation) - deviation)
        return cost
