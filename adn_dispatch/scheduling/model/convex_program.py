"""One iteration's convex program, (7) and (8): the units, the second stage, the network and the cuts together."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, summing
from adn_dispatch.convex.bound_history import Bounds
from adn_dispatch.convex.integers import IntegerDriver
from adn_dispatch.convex.program import Cost, Program, value
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.scheduling.model.cone_network import ConeNetwork
from adn_dispatch.scheduling.model.cut_pool import CutPool
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.limits import add_cuts
from adn_dispatch.scheduling.model.network_model import LinearisedNetwork
from adn_dispatch.scheduling.model.on_off import OnOff
from adn_dispatch.scheduling.model.stage import FirstStage, Recourse, SecondStage
from adn_dispatch.scheduling.model.storage_direction import StorageDirections
from adn_dispatch.scheduling.model.storage_groups import StorageGroups
from adn_dispatch.scheduling.model.tap_positions import TapPositions
from adn_dispatch.scheduling.model.units import Dispatch, add_units
from adn_dispatch.worst_case.cuts import Cuts

FORMULATIONS = {"auto": LinearisedNetwork, "cone": ConeNetwork}
_VIOLATION_WEIGHT = 1e3  # of a MW beyond a limit, against the dearest MW of anything else


@dataclass(frozen=True, eq=False)
class ModelSolution:
    """One iteration's solution, as the convex model saw it."""

    set_points: Floats  # [step, actuator]
    exchange_mw: Floats  # [step]
    exchange_price: Floats  # [step] what one more MW of it costs
    loss_mw: Floats  # [step]
    excess: Floats  # [cut] over its limit, if the cut binds: its slack less its margin
    cut_price: Floats  # [cut]
    marginal_cost: Floats  # [step, actuator] of one more MW or Mvar, through the losses and the limits
    damping_cost: float
    horizon_costs: dict[str, float]  # by item, of what belongs to no one flow: starts, stops and the peak
    on: Floats | None  # [step, committable unit] once it is chosen
    is_physical: bool  # False where an integer decision is not whole, or a cone is loose
    bounds: list[Bounds]  # on the way to it
    notes: tuple[str, ...]  # on the solver, the integer decisions and the cones


class ConvexProgram:
    def __init__(self, stage: SecondStage, solver: str, relaxed: bool, formulation: str) -> None:
        self.stage = stage
        self.solver = solver
        self.case = stage.case
        self.network = FORMULATIONS[formulation](stage.limits)
        self._relaxed = relaxed
        self.usual_price, self.dearest_price = price_scales(self.case)
        self._storage_groups = StorageGroups(self.case)

    def start(self) -> None:
        """Before each run of the loop: what held for the last plan says nothing of another start."""
        self.integers = IntegerDriver(self._relaxed)
        self._cut_pool = CutPool(self.case.power_scale_mw)

    def solve(self, forecast: ForecastFlow, cuts: Cuts, margin_mw: float, damping: float) -> ModelSolution:
        """Around the plan of `forecast`, and `margin_mw` inside the cuts. More `damping` shortens the step."""
        case, hours, groups = self.case, self.case.step_hours, self._storage_groups
        unit_mw = case.power_scale_mw / 10
        program = self.stage.program_type(unit_mw, self.usual_price * unit_mw * hours, self.network.through_cvxpy)
        margin = margin_mw + self.stage.limits.back_off[cuts.monitored]
        cuts = self._cut_pool.select(cuts, margin)
        active = ~self._cut_pool.is_inactive

        merged = add_units(program, groups.merged_case, groups.merged(forecast.set_points))  # (11), (12)
        first = self._first_stage(program, forecast, groups.shared_out(merged, forecast.set_points), damping)
        slack = program.slacks(len(cuts))
        with program.second_stage():
            recourse = self.stage.add_recourse(program, first, cuts)  # (8)
        flow = self.network.add_flow(program, first, recourse, cuts)  # (9)
        balance = program.require(flow.exchange_mw == first.exchange)
        peak_cost, peak_rise = self.stage.peak.add(program, first.exchange, cuts)
        rise = (flow.rise + recourse.rise + peak_rise + margin) * active
        with program.second_stage():  # (15), (16)
            rows = add_cuts(
                program, self.stage.limits, cuts, first.dispatch.change, rise, recourse.turn, slack * active
            )
        per_hour = case.tariff.loss_cost * flow.loss_mw.sum() + _VIOLATION_WEIGHT * self.dearest_price * slack.sum()
        damping_cost = hours * (_damping(program, first, recourse) + recourse.damping)
        cost = first.dispatch.cost + recourse.cost + peak_cost + flow.steering + hours * per_hour + damping_cost

        taps = TapPositions(program, case, first.dispatch.set_points)
        directions = StorageDirections(program, groups.merged_case, merged)
        self.integers.minimise(program, cost, [merged.on_off, taps, directions], self.solver)

        exchange_price = program.price(balance) / hours
        cut_price = program.price(rows)
        self._cut_pool.keep_prices(cut_price / (hours * self.usual_price))
        set_points = first.dispatch.solved_set_points(case)
        set_points[:, taps.actuator] = self.integers.choices.get(TapPositions, set_points[:, taps.actuator])
        self.stage.peak.read()
        self.stage.read(program, set_points)
        return ModelSolution(
            set_points=self.stage.set_points,
            exchange_mw=self.stage.exchange_mw,
            exchange_price=exchange_price,
            loss_mw=value(flow.loss_mw),
            excess=value(slack) - margin,
            cut_price=cut_price,
            marginal_cost=self._marginal_cost(forecast, cuts, exchange_price, cut_price),
            damping_cost=float(value(damping_cost)),
            horizon_costs=merged.on_off.costs_by_item() | {"peak": self.stage.peak.cost},
            on=self.integers.choices.get(OnOff),
            is_physical=self.integers.is_whole and self.network.is_power_flow(),
            bounds=program.bounds,
            notes=(*program.solution.notes, *self.integers.notes(), *self.network.notes()),
        )

    def refine(self, solution: ModelSolution, cost: float, new_columns: bool, new_cuts: bool, is_broken: bool) -> bool:
        """Repair loose cones, and split groups of storages or else choose the integers. Returns whether it did."""
        is_repaired = self.network.repair(solution.cut_price, may_wait=new_columns)
        # While the model grows, a broken cut's price says nothing of where a storage is wanted.
        ceiling = self.dearest_price * self.case.step_hours if new_columns or new_cuts else np.inf
        if self._storage_groups.split(np.clip(solution.marginal_cost, -ceiling, ceiling), cost):
            self.integers.reopen()
            return True
        # Where a limit is broken, new cuts are not waited for: the loop would stall before they end.
        return self.integers.choose_if_due(new_columns or (new_cuts and not is_broken), is_broken) or is_repaired

    def _first_stage(self, program: Program, forecast: ForecastFlow, dispatch: Dispatch, damping: float) -> FirstStage:
        case, tariff = self.case, self.case.tariff
        # Where losses earn money they are linearised: a convex model would invent them.
        loss_price = np.maximum(tariff.import_price, tariff.export_price) + tariff.loss_cost
        loss_price = np.maximum(loss_price, 0.02 * self.usual_price)
        # A move through a whole range counts as that range in MW. A voltage's or a tap's counts as the power scale.
        span = case.span
        span_mw = np.where(case.actuators.is_power, span, case.power_scale_mw)
        price = np.divide(damping * self.usual_price * span_mw, span**2, out=np.zeros(span.shape), where=span > 0)
        return FirstStage(forecast, dispatch, program.megawatts(case.steps), loss_price, price)

    def _marginal_cost(self, forecast: ForecastFlow, cuts: Cuts, exchange_price: Floats, cut_price: Floats) -> Floats:
        per_hour = exchange_price[:, None] * forecast.exchange.by_actuator
        per_hour += self.case.tariff.loss_cost * forecast.loss.by_actuator
        return self.case.step_hours * per_hour + (summing(cuts.step, self.case.steps) * cut_price) @ cuts.by_actuator


def _damping(program: Program, first: FirstStage, recourse: Recourse) -> Cost:
    """Per hour, of the change of the set-points and of the planned curtailment. The second stage damps the rest."""
    planned = recourse.planned
    of_groups = (first.damping[planned.step, first.forecast.case.curtailment] * planned.shares**2).sum(axis=1)
    change = program.concatenate([first.dispatch.change, first.forecast.curtailment_change(planned)])
    return program.weighted_squares(change, np.append(first.damping, of_groups))
