"""The loop that all methods share: solve a convex model, check it in AC, linearise again."""

import logging
from dataclasses import dataclass, field

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.exceptions import SolverError
from adn_dispatch.grid.accounts import COST_ITEMS, price_scales, unit_costs
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.feeder import Feeder
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.methods.stage import Check, SecondStage
from adn_dispatch.scheduling.model.losses import ForecastFlow, LossCurvature
from adn_dispatch.scheduling.model.program import Program, value
from adn_dispatch.scheduling.model.storage_direction import BurnGuard
from adn_dispatch.scheduling.model.units import add_units
from adn_dispatch.scheduling.worst_case.limits import Probes, Rows

logger = logging.getLogger("adn_dispatch")

_MAX_ROUNDS = 60
_PATIENCE = 6  # *calm* rounds, which add no row or variable, before the steps are damped
_MARGINS_FROM, _DAMPING_FROM = 12, 24  # the rounds from which these start in any case
_COST_ACCURACY = 2e-5
_NEARLY_ACCURATE = 5  # from where a margin is cheaper than another round
_SLACK_UNIT = 1e-4
_VIOLATION_WEIGHT = 1e3  # of a MW beyond a limit, against the dearest MW of anything else


@dataclass(frozen=True, eq=False)
class Solution:
    controls: Floats  # [step, control]
    planned_relief_mw: Floats  # [step, source]
    rule: list[StepRule] | None
    costs: dict[str, float]
    worst: Floats  # [step, probe]
    feasible: bool
    gap: float

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


@dataclass(frozen=True, eq=False)
class _Answer:
    """One round's solution, as the convex model saw it."""

    controls: Floats
    exchange_mw: Floats
    loss_mw: Floats
    costs: dict[str, float]
    slack: Floats  # [row]
    row_price: Floats  # [row]
    both_ways_mw: Floats  # [step × storage] charged and discharged at once


def idle_controls(case: Case) -> Floats:
    """[step, control] Where the rounds start."""
    controls, loads = case.units.controls, case.units.flexible_loads
    start = np.where(controls.column == "vm_pu", (controls.low + controls.high) / 2, 0)
    start[:, loads.control] = loads.baseline_mw
    return np.clip(start, controls.low, controls.high)


def watch(feeder: Feeder) -> Probes:
    return Probes(feeder, idle_controls(feeder.case))


@dataclass(eq=False)
class Rounds:
    stage: SecondStage
    solver: str
    may_burn: bool = False  # lets storage charge and discharge at once, for a bound
    margin: Floats = field(default_factory=lambda: np.zeros(0))  # [row] kept inside the limit, against cycling
    has_margins: bool = False
    damping: float = 1.0  # on the losses' curvature: more of it takes shorter steps

    def __post_init__(self) -> None:
        self.case, self.probes = self.stage.case, self.stage.probes
        self.curvature = LossCurvature(self.probes)
        self.burn_guard = BurnGuard(self.case, self.may_burn)
        self.usual_price, self.dearest = price_scales(self.case)
        # What one more MW of exchange costs. Under two prices, only a solution tells how errors mix them.
        self.exchange_price = np.maximum(self.case.tariff.import_price, self.case.tariff.export_price)

    def run(self, until_feasible: bool = False) -> Solution:
        """The cheapest plan that holds in AC or, where there is none, the one that exceeds the limits least."""
        stage = self.stage
        forecast = ForecastFlow(self.probes, idle_controls(self.case), stage.planned_relief_mw)
        check = stage.check(forecast)
        best: Solution | None = None
        calm, best_cost, last_cost, last_slack = 0, np.inf, np.inf, np.inf
        for number in range(1, _MAX_ROUNDS + 1):
            answer = self._solve(forecast, check.rows)
            forecast = ForecastFlow(self.probes, answer.controls, stage.planned_relief_mw)
            costs, mispriced = self._ac_costs(answer, forecast)
            accuracy = _COST_ACCURACY * self._turnover(costs)
            widened = stage.widen(answer.row_price, answer.slack, accuracy)
            # The first round may burn only for want of recourse that the second will have.
            burning = self.burn_guard.inspect(answer.controls, answer.both_ways_mw, act=number > 1 or not widened)
            check = stage.check(forecast)
            solution = self._solution(answer, forecast, check, costs)

            rows = check.rows[np.arange(len(answer.slack))]
            model_error = mispriced + answer.row_price @ np.abs(rows.excess + self._margins(rows) - answer.slack)
            settled = not (burning or widened) and len(check.rows) == len(rows)
            calm = calm + 1 if settled else 0
            figures = number, solution.cost, len(check.rows), check.worst.max(initial=0), model_error, settled
            logger.debug("round %d: cost %.4f, %d rows, excess %.2g MW, model error %.2g, settled: %s", *figures)

            if solution.feasible and not burning:
                if solution.cost + mispriced < best_cost + accuracy:  # an early round's cost is an estimate
                    best, best_cost = solution, solution.cost + mispriced
                accurate = min(model_error, abs(solution.cost - last_cost)) <= accuracy or calm > _PATIENCE
                if until_feasible or (settled and accurate):
                    return best or solution
            elif settled and self._stuck(answer, rows, last_slack, calm):
                return best or solution
            if calm >= 2 or model_error <= _NEARLY_ACCURATE * accuracy or number >= _MARGINS_FROM:
                self._add_margins(answer, rows, budget=_NEARLY_ACCURATE * accuracy)
            if calm >= _PATIENCE or number >= _DAMPING_FROM:
                self.damping *= 2
            last_cost, last_slack = solution.cost, float(answer.slack.sum())
        if best is None:
            raise SolverError(
                f"The AC limits were still exceeded after {_MAX_ROUNDS} rounds of linearisation. The net may be close "
                "to voltage collapse: check it with runpp at the highest load, or lower alpha."
            )
        return best

    def _solution(self, answer: _Answer, forecast: ForecastFlow, check: Check, costs: dict[str, float]) -> Solution:
        stage = self.stage
        holds = check.converged and forecast.converged and bool((check.worst <= self.probes.accepted).all())
        return Solution(answer.controls, stage.planned_relief_mw, stage.rule(), costs, check.worst, holds, stage.gap)

    def _solve(self, forecast: ForecastFlow, rows: Rows) -> _Answer:
        """(7) and (8): one round's convex program."""
        case, hours = self.case, self.case.step_hours
        program = Program(case.power_scale_mw / 10, self.usual_price * case.power_scale_mw * hours / 10)
        dispatch = add_units(program, case, forecast.controls, self.burn_guard.direction)
        change = dispatch.spread @ dispatch.move
        exchange = program.megawatts(case.steps)
        # In small units, the slack's high price does not throw the solver's first iterations far off.
        slack = _SLACK_UNIT * program.megawatts(len(rows), nonneg=True)
        recourse = self.stage.add_recourse(program, forecast, rows, exchange)
        flow_exchange, loss = forecast.linear(change, recourse.planned)
        balance = program.require(flow_exchange == exchange)
        limits = self.probes.add_rows(program, rows, change, recourse.rise + self._margins(rows), slack)

        # Where losses earn money they are linearised: a convex model would invent them.
        loss_price = self.exchange_price + case.tariff.loss_cost
        steering = self.damping * hours * np.maximum(loss_price, 0.02 * self.usual_price)
        curvature = self.curvature.cost(
            program, steering, dispatch, recourse.planned, forecast.relief_change(recourse.planned)
        )
        losses = hours * case.tariff.loss_cost * loss.sum()
        violation = hours * _VIOLATION_WEIGHT * self.dearest * slack.sum()
        program.minimise(dispatch.cost + recourse.cost + losses + curvature + violation, self.solver)

        self.exchange_price, decided = program.price(balance) / hours, case.units.controls
        controls = np.clip(value(dispatch.controls).reshape(decided.low.shape), decided.low, decided.high)
        costs = self.stage.read(program, controls)
        both = np.minimum(value(dispatch.charge_mw), value(dispatch.discharge_mw))
        return _Answer(controls, self.stage.exchange_mw, value(loss), costs, value(slack), program.price(limits), both)

    def _margins(self, rows: Rows) -> Floats:
        self.margin = np.concatenate([self.margin, self.probes.back_off[rows.probe[len(self.margin) :]]])
        return self.margin[: len(rows)]

    def _ac_costs(self, answer: _Answer, forecast: ForecastFlow) -> tuple[dict[str, float], float]:
        """The costs with the AC exchange and losses in place of the model's, and how much that may matter."""
        tariff, hours = self.case.tariff, self.case.step_hours
        price, more_mw = tariff.price(slice(None), forecast.exchange_mw), forecast.exchange_mw - answer.exchange_mw
        costs = answer.costs | unit_costs(self.case, answer.controls)
        costs["grid"] += hours * price @ more_mw
        costs["losses"] = hours * tariff.loss_cost * forecast.loss_mw.sum()
        mispriced = np.maximum(np.abs(price), np.abs(self.exchange_price)) @ np.abs(more_mw)
        mispriced += tariff.loss_cost * np.abs(forecast.loss_mw - answer.loss_mw).sum()
        return {item: float(costs[item]) for item in COST_ITEMS}, float(hours * mispriced)

    def _turnover(self, costs: dict[str, float]) -> float:
        """The size of the cost, even where its items cancel."""
        case = self.case
        floor = 0.02 * self.usual_price * case.power_scale_mw * case.step_hours * case.steps
        return max(sum(map(abs, costs.values())), floor)

    def _stuck(self, answer: _Answer, rows: Rows, last_slack: float, calm: int) -> bool:
        """Whether the model itself cannot meet a limit, and another round would not change that."""
        beyond = answer.slack - self._margins(rows) > self.probes.accepted[rows.probe]
        slack = answer.slack.sum()
        return bool(beyond.any() and (abs(slack - last_slack) <= 0.01 * slack or calm > _PATIENCE))

    def _add_margins(self, answer: _Answer, rows: Rows, budget: float) -> None:
        """Aim further inside the rows that the AC flow still finds exceeded, as when two corners take turns."""
        accepted = self.probes.accepted[rows.probe]
        more = np.where((rows.excess > accepted) & (answer.slack <= accepted), rows.excess, 0)
        # Among hundreds of rows, others are exceeded each time. Then all get a margin, if that costs little.
        for_all = (more / accepted).max(initial=0) * accepted
        again, self.has_margins = self.has_margins, self.has_margins or bool(more.any())
        self.margin[: len(rows)] += for_all if again and answer.row_price @ for_all <= budget else more
