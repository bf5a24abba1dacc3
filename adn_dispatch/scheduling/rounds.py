"""The loop that all methods share: solve a convex model, check it in AC, linearise again."""

import logging
from dataclasses import dataclass, field

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.exceptions import SolverError
from adn_dispatch.grid.accounts import COST_ITEMS, unit_costs
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.feeder import Feeder
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.limits import Probes, Rows
from adn_dispatch.scheduling.losses import ForecastFlow, LossCurvature
from adn_dispatch.scheduling.solver import Program, value
from adn_dispatch.scheduling.stage import SecondStage
from adn_dispatch.scheduling.units import Dispatch, add_units

logger = logging.getLogger("adn_dispatch")

_MAX_ROUNDS = 60
_PATIENCE = 6  # rounds of plain relinearisation before steps are damped and margins added
_COST_ACCURACY = 2e-5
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
    burnt_mw: Floats  # [step, storage] lost by charging and discharging at once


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
    damping: float = 1.0

    def __post_init__(self) -> None:
        self.case, self.probes = self.stage.case, self.stage.probes
        self.curvature = LossCurvature(self.probes)
        self.direction: Ints = np.zeros((self.case.steps, len(self.case.units.storage.control)), int)
        tariff, scale = self.case.tariff, self.case.power_scale_mw
        prices = np.concatenate([tariff.import_price, tariff.export_price, [tariff.loss_cost, tariff.imbalance_cost]])
        curves = self.case.cost_curves
        unit_prices = [*curves.polynomial[1], *(2 * scale * curves.polynomial[2]), *curves.segment_slope]
        self.dearest = float(np.abs([*prices, *unit_prices, *self.case.sources.relief_cost_per_mwh, 1]).max())
        self.usual_price = float(np.abs(tariff.import_price).mean() + 0.01 * self.dearest)

    def run(self, until_feasible: bool = False) -> Solution:
        """The cheapest plan that holds in AC or, where there is none, the one that exceeds the limits least."""
        stage, probes = self.stage, self.probes
        forecast = ForecastFlow(probes, idle_controls(self.case), stage.planned_relief_mw)
        check = stage.check(forecast, thorough=False)
        best: Solution | None = None
        calm, last_cost, last_slack = 0, np.inf, np.inf
        for number in range(1, _MAX_ROUNDS + 1):
            answer = self._solve(forecast, check.rows)
            forecast = ForecastFlow(probes, answer.controls, stage.planned_relief_mw)
            costs, mispriced = self._ac_costs(answer, forecast)
            accuracy = _COST_ACCURACY * self._turnover(costs)
            widened = stage.widen(answer.row_price, answer.slack, accuracy)
            burning = self._burning(answer)
            if burning.any() and not (widened and number == 1):  # the first round has too little recourse to tell
                self.direction[burning] = np.where(answer.controls[:, self.case.units.storage.control] >= 0, 1, -1)[burning]
            burning = bool(burning.any())
            old = len(check.rows)
            check = stage.check(forecast, thorough=not (burning or widened) and mispriced <= 10 * accuracy)

            holds = check.converged and forecast.converged and bool((check.worst <= probes.accepted).all())
            solution = Solution(
                answer.controls, stage.planned_relief_mw, stage.rule(), costs, check.worst, holds, stage.gap
            )
            surprise = (check.rows.excess + self._margins(check.rows))[:old] - answer.slack
            misplaced = float(answer.row_price @ np.abs(surprise))
            slack = float(answer.slack.sum())
            logger.debug(
                "round %d: cost %.4f, %d rows, excess %.2g MW, slack %.2g MW, model error %.2g + %.2g%s%s",
                *(number, solution.cost, len(check.rows), check.worst.max(initial=0), slack, mispriced, misplaced),
                *(", widened" * widened, ", burning" * burning),
            )

            settled = not (burning or widened) and len(check.rows) == old
            calm = calm + 1 if settled else 0
            if holds and not burning:
                best = solution if best is None or solution.cost < best.cost else best
                stalled = abs(solution.cost - last_cost) <= accuracy or calm > _PATIENCE
                if until_feasible or (settled and (mispriced + misplaced <= accuracy or stalled)):
                    return best if best.cost < solution.cost - accuracy else solution
            elif settled and self._stuck(answer, check.rows[np.arange(old)], last_slack, calm):
                return best or solution
            if calm >= 2 or mispriced + misplaced <= 5 * accuracy or number >= 2 * _PATIENCE:
                self._guard_against_cycling(
                    answer, check.rows[np.arange(old)], calm >= _PATIENCE or number >= 4 * _PATIENCE
                )
            last_cost, last_slack = solution.cost, slack
        if best is None:
            raise SolverError(
                f"The AC limits were still exceeded after {_MAX_ROUNDS} rounds of linearisation. The net may be close to "
                "voltage collapse: check it with runpp at the highest load, or lower alpha."
            )
        return best

    def _solve(self, forecast: ForecastFlow, rows: Rows) -> _Answer:
        """(7) and (8): one round's convex program."""
        case, hours = self.case, self.case.step_hours
        program = Program(case.power_scale_mw / 10, self.usual_price * case.power_scale_mw * hours / 10)
        dispatch = add_units(program, case, forecast.controls, self.direction)
        change = dispatch.spread @ dispatch.move
        exchange, slack = program.megawatts(case.steps), program.megawatts(len(rows), nonneg=True)
        recourse = self.stage.add_recourse(program, forecast, rows, exchange)
        flow_exchange, loss = forecast.linear(change, recourse.planned)
        program.require(exchange == flow_exchange)
        limits = self.probes.add_rows(program, rows, change, recourse.rise + self._margins(rows), slack)

        # Where losses earn money they are linearised: a convex model would invent them.
        loss_price = case.tariff.price(slice(None), forecast.exchange_mw) + case.tariff.loss_cost
        steering = self.damping * hours * np.maximum(loss_price, 0.02 * self.usual_price)
        curvature = self.curvature.cost(
            program, steering, dispatch, recourse.planned, forecast.relief_change(recourse.planned)
        )
        losses = hours * case.tariff.loss_cost * loss.sum()
        violation = hours * _VIOLATION_WEIGHT * self.dearest * slack.sum()
        program.minimise(dispatch.cost + recourse.cost + losses + curvature + violation, self.solver)

        decided = case.units.controls
        controls = np.clip(value(dispatch.controls).reshape(decided.low.shape), decided.low, decided.high)
        costs = self.stage.read(program, controls)
        burnt = self._burnt_mw(dispatch)
        return _Answer(controls, self.stage.exchange_mw, value(loss), costs, value(slack), program.price(limits), burnt)

    def _margins(self, rows: Rows) -> Floats:
        self.margin = np.concatenate([self.margin, self.probes.back_off[rows.probe[len(self.margin) :]]])
        return self.margin[: len(rows)]

    def _ac_costs(self, answer: _Answer, forecast: ForecastFlow) -> tuple[dict[str, float], float]:
        """The costs with the AC exchange and losses in place of the model's, and how much that changed them."""
        tariff, hours = self.case.tariff, self.case.step_hours
        grid = hours * tariff.price(slice(None), forecast.exchange_mw) * (forecast.exchange_mw - answer.exchange_mw)
        losses = hours * tariff.loss_cost * (forecast.loss_mw - answer.loss_mw)
        costs = answer.costs | unit_costs(self.case, answer.controls)
        costs |= {"grid": costs["grid"] + grid.sum(), "losses": hours * tariff.loss_cost * forecast.loss_mw.sum()}
        return {item: float(costs[item]) for item in COST_ITEMS}, float(np.abs(grid + losses).sum())

    def _turnover(self, costs: dict[str, float]) -> float:
        """The size of the cost, even where its items cancel."""
        case = self.case
        floor = 0.02 * self.usual_price * case.power_scale_mw * case.step_hours * case.steps
        return max(sum(map(abs, costs.values())), floor)

    def _burnt_mw(self, dispatch: Dispatch) -> Floats:
        storage = self.case.units.storage
        both = np.minimum(value(dispatch.charge_mw), value(dispatch.discharge_mw)).reshape(self.direction.shape)
        return both * (1 / storage.discharge_efficiency - storage.charge_efficiency)

    def _burning(self, answer: _Answer) -> Mask:
        """[step, storage] Where to fix the direction, because storage charged and discharged at once."""
        storage = self.case.units.storage
        share = answer.burnt_mw * self.case.step_hours / storage.max_e_mwh
        offending = (share > 1e-6 / self.case.steps) & (share.sum(axis=0) > 1e-6) & (self.direction == 0)
        if offending.any() and self.direction.any():
            # Burning has moved on to other steps, so settle this storage wherever it is at work.
            power = answer.controls[:, storage.control]
            offending |= offending.any(axis=0) & (np.abs(power) > 1e-4 * storage.max_e_mwh) & (self.direction == 0)
        return offending & (not self.may_burn)

    def _stuck(self, answer: _Answer, rows: Rows, last_slack: float, calm: int) -> bool:
        """Whether the model itself cannot meet a limit, and another round would not change that."""
        beyond = answer.slack - self._margins(rows) > self.probes.accepted[rows.probe]
        slack = answer.slack.sum()
        return bool(beyond.any() and (abs(slack - last_slack) <= 0.01 * slack or calm > _PATIENCE))

    def _guard_against_cycling(self, answer: _Answer, rows: Rows, damp: bool) -> None:
        """Keep a margin on rows that the AC flow still finds exceeded, and in the end take shorter steps."""
        accepted = self.probes.accepted[rows.probe]
        exceeded = (rows.excess > accepted) & (answer.slack <= accepted)
        self.margin[: len(rows)] += np.where(exceeded, rows.excess, 0)
        if damp:
            self.damping *= 2
