"""One iteration's convex program, (7) and (8): the units, the second stage, the network and the cuts together."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.bound_history import Bounds
from adn_dispatch.convex.integers import IntegerDriver
from adn_dispatch.convex.program import Cost, Program, summing, value
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.cone_network import ConeNetwork
from adn_dispatch.scheduling.model.cut_pool import CutPool
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.limits import add_cuts
from adn_dispatch.scheduling.model.network_model import LinearisedNetwork, NetworkModel
from adn_dispatch.scheduling.model.stage import FirstStage, Recourse, SecondStage
from adn_dispatch.scheduling.model.storage_direction import StorageDirections
from adn_dispatch.scheduling.model.storage_groups import StorageGroups
from adn_dispatch.scheduling.model.tap_positions import TapPositions
from adn_dispatch.scheduling.model.units import add_units
from adn_dispatch.worst_case.cuts import Cuts

FORMULATIONS: dict[str, type[NetworkModel]] = {"auto": LinearisedNetwork, "cone": ConeNetwork}
_VIOLATION_WEIGHT = 1e3  # of a MW beyond a limit, against the dearest MW of anything else


@dataclass(frozen=True, eq=False)
class ModelSolution:
    """One iteration's solution, as the convex model saw it."""

    set_points: Floats  # [step, actuator]
    exchange_mw: Floats  # [step]
    exchange_price: Floats  # [step] what one more MW of it costs
    loss_mw: Floats  # [step]
    slack: Floats  # [cut] by which it is broken
    cut_price: Floats  # [cut]
    marginal_cost: Floats  # [step, actuator] of one more MW or Mvar, through the losses and the limits
    is_physical: bool  # False where an integer decision is not whole, or a cone is loose
    bounds: list[Bounds]  # on the way to it
    notes: tuple[str, ...]  # on the solver, the integer decisions and the cones


class ConvexProgram:
    def __init__(self, stage: SecondStage, solver: str, relaxed: bool, formulation: str) -> None:
        self.stage, self.solver, self.case = stage, solver, stage.case
        self.network = FORMULATIONS[formulation](stage.limits)
        self.cut_pool = CutPool(self.case.power_scale_mw)
        self._storage_groups = StorageGroups(self.case)
        self.integers = IntegerDriver(relaxed)
        self.usual_price, self._dearest_price = price_scales(self.case)
        self._damping_price = self.usual_price * _mw_per_square(self.case)

    def solve(self, forecast: ForecastFlow, cuts: Cuts, margin: Floats, damping: float) -> ModelSolution:
        """Around the plan of `forecast`, keeping `margin` [cut] inside the cuts. More `damping` shortens the step."""
        case, hours = self.case, self.case.step_hours
        cuts = self.cut_pool.select(cuts, margin)
        active = ~self.cut_pool.is_inactive
        unit_mw = case.power_scale_mw / 10
        program = self.stage.program_type(unit_mw, self.usual_price * unit_mw * hours, self.network.through_cvxpy)
        groups = self._storage_groups
        merged = add_units(program, groups.merged_case, groups.merged(forecast.set_points))
        dispatch = groups.shared_out(merged, forecast.set_points)  # (11), (12)
        exchange, slack = program.megawatts(case.steps), program.slacks(len(cuts))
        # Where losses earn money they are linearised: a convex model would invent them.
        higher_price = np.maximum(case.tariff.import_price, case.tariff.export_price)
        loss_price = np.maximum(higher_price + case.tariff.loss_cost, 0.02 * self.usual_price)
        first = FirstStage(forecast, dispatch, exchange, loss_price, damping * self._damping_price)
        with program.second_stage():
            recourse = self.stage.add_recourse(program, first, cuts)  # (8)
        flow = self.network.add_flow(program, first, recourse, cuts)  # (9)
        balance, rise = program.require(flow.exchange_mw == exchange), flow.rise + recourse.rise + margin
        with program.second_stage():
            # (15), (16)
            limits = add_cuts(
                program, self.stage.limits, cuts, dispatch.change, rise * active, recourse.turn, slack * active
            )

        losses = hours * case.tariff.loss_cost * flow.loss_mw.sum()
        violation = hours * _VIOLATION_WEIGHT * self._dearest_price * slack.sum()
        cost = (
            dispatch.cost
            + recourse.cost
            + losses
            + flow.steering
            + violation
            + hours * _damping_cost(program, first, recourse)
        )
        taps = TapPositions(program, case, dispatch.set_points)
        self.integers.minimise(
            program, cost, [taps, StorageDirections(program, groups.merged_case, merged)], self.solver
        )

        exchange_price = program.price(balance) / hours
        self.cut_pool.keep_prices(program.price(limits), negligible=1e-3 * hours * self.usual_price)
        set_points = dispatch.solved_set_points(case)
        set_points[:, taps.actuator] = self.integers.choices.get(TapPositions, set_points[:, taps.actuator])
        self.stage.read(program, set_points)
        return ModelSolution(
            set_points=self.stage.set_points,
            exchange_mw=self.stage.exchange_mw,
            exchange_price=exchange_price,
            loss_mw=value(flow.loss_mw),
            slack=value(slack),
            cut_price=program.price(limits),
            marginal_cost=self._marginal_cost(forecast, cuts, exchange_price, program.price(limits)),
            is_physical=self.integers.is_whole and self.network.is_power_flow(),
            bounds=program.bounds,
            notes=(*program.solution.notes, *self.integers.notes(), *self.network.notes()),
        )

    def split_storage_groups(self, solution: ModelSolution, cost: float, model_grew: bool) -> bool:
        """Returns whether any group was split."""
        # While the model grows, a broken cut's price says nothing of where a storage is wanted.
        ceiling = self._dearest_price * self.case.step_hours if model_grew else np.inf
        if has_split := self._storage_groups.split(np.clip(solution.marginal_cost, -ceiling, ceiling), cost):
            self.integers.reopen()
        return has_split

    def _marginal_cost(self, forecast: ForecastFlow, cuts: Cuts, exchange_price: Floats, cut_price: Floats) -> Floats:
        per_hour = exchange_price[:, None] * forecast.exchange.by_actuator
        per_hour += self.case.tariff.loss_cost * forecast.loss.by_actuator
        return self.case.step_hours * per_hour + (summing(cuts.step, self.case.steps) * cut_price) @ cuts.by_actuator


def _mw_per_square(case: Case) -> Floats:
    """[step, actuator] Scaled so that a move through a whole range counts as that range in MW."""
    actuators = case.actuators
    span = np.minimum(actuators.high - actuators.low, case.largest_move_mw)
    span_mw = np.where(np.isin(actuators.quantity, ("vm_pu", "tap_pos")), case.power_scale_mw, span)
    return np.divide(span_mw, span**2, out=np.zeros(span.shape), where=span > 0)


def _damping_cost(program: Program, first: FirstStage, recourse: Recourse) -> Cost:
    """Per hour, of the change of the set-points and of the planned curtailment. The second stage damps the rest."""
    planned = recourse.planned
    of_groups = (first.damping[planned.step, first.forecast.case.curtailment] * planned.shares**2).sum(axis=1)
    change = program.concatenate([first.dispatch.change, first.forecast.curtailment_change(planned)])
    return program.weighted_squares(change, np.append(first.damping, of_groups))
