"""How the planned flow enters one iteration's program, and the default: by its tangents and the losses' curvature."""

from dataclasses import dataclass

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.program import Cost, Expression, Program
from adn_dispatch.scheduling.model.losses import LossCurvature
from adn_dispatch.scheduling.model.stage import FirstStage, Recourse
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits


@dataclass(frozen=True, eq=False)
class PlannedFlow:
    """The flow at the forecast, as a network model has it."""

    exchange_mw: Expression  # [step]
    loss_mw: Expression  # [step]
    rise: Expression | float  # [cut] by which it puts each cut's limit beyond the AC flow's tangent
    steering: Cost  # a cost that shortens the iteration's move, and is zero without one


class LinearisedNetwork:
    """The default formulation of (9): the AC flow's tangents at the last plan, and the curvature of its losses.

    Another formulation overrides it. Whatever a formulation says, the plan is then checked and priced on AC flows.
    """

    through_cvxpy = False  # whether even a solver that can be called directly gets the program from cvxpy

    def __init__(self, limits: MonitoredLimits) -> None:
        self.limits, self.case = limits, limits.case
        self.curvature = LossCurvature(limits)

    def add_flow(self, program: Program, first: FirstStage, recourse: Recourse, cuts: Cuts) -> PlannedFlow:
        """State the flow under the first stage's set-points and the recourse's planned curtailment."""
        exchange, loss = self._tangents(first, recourse)
        return PlannedFlow(exchange, loss, 0.0, self._curvature(program, first, recourse, first.loss_price))

    def is_power_flow(self) -> bool:
        """Whether the solved flow is one, up to the linearisation's error."""
        return True

    def repair(self, cut_price: Floats, may_wait: bool) -> bool:
        """Change the model where its solution is no power flow, and return whether anything changed."""
        return False

    def notes(self) -> tuple[str, ...]:
        """For the user, on the solved flow."""
        return ()

    def _curvature(self, program: Program, first: FirstStage, recourse: Recourse, price: Floats) -> Cost:
        """Of the losses, at `price` [step] per hour."""
        change = first.dispatch.change + recourse.mean_change
        return self.curvature.cost(program, self.case.step_hours * price, first.forecast, change, recourse.planned)

    def _tangents(self, first: FirstStage, recourse: Recourse) -> list[Expression]:
        """[step] Of the exchange and of the losses."""
        forecast, change = first.forecast, first.dispatch.change
        return [forecast.linear(figure, change, recourse.planned) for figure in (forecast.exchange, forecast.loss)]
