"""What a method must provide to the successive linearisation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.program import Cost, Expression, Program
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow, PlannedCurtailment
from adn_dispatch.scheduling.model.peak import Peak
from adn_dispatch.scheduling.model.units import Dispatch
from adn_dispatch.worst_case.cuts import Check, Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits


@dataclass(frozen=True, eq=False)
class FirstStage:
    """What a second stage is given of one iteration's program."""

    forecast: ForecastFlow  # of the last plan
    dispatch: Dispatch
    exchange: Expression  # [step] as planned
    loss_price: Floats  # [step] on the losses' curvature, per hour
    damping: Floats  # [step, actuator] the trust region's price on the square of a change, per hour


@dataclass(frozen=True, eq=False)
class Recourse:
    """A second stage's part of one iteration's program."""

    cost: Cost  # of the exchange, and of all that errors and recourse add
    rise: Expression | Floats  # [cut] how errors and recourse move each cut from where it was checked
    planned: PlannedCurtailment
    damping: Cost  # per hour, of the recourse's change
    mean_change: Expression | float = 0.0  # [step × actuator] of the units, beyond that of their set-points
    turn: Expression | float = 0.0  # [cut] how the recourse moves a current across its cut, where a method knows


class SecondStage(ABC):
    """What sets a method apart: the errors it guards against, how the recourse depends on them, and their price."""

    program_type = Program  # which solves the two stages together
    allowed_share = 0.0  # of the cost, that may be given up to end the iterations sooner
    columns_guard_limits = True  # whether a limit can break unseen for want of a column, and not only cost more

    def __init__(self, limits: MonitoredLimits) -> None:
        self.limits, self.case = limits, limits.case
        self.set_points = self.case.actuators.idle  # [step, actuator] of the present plan
        self.exchange_mw = np.zeros(self.case.steps)  # at these, as the model has it
        self.peak = Peak(limits)
        self.gap = 0.0  # by which the cost may lie above the optimum, where a method knows

    @abstractmethod
    def check(self) -> Check:
        """Run the AC flows of the present plan, add cuts for what is exceeded, and linearise all cuts."""

    @abstractmethod
    def add_recourse(self, program: Program, first: FirstStage, cuts: Cuts) -> Recourse:
        """State the second stage."""

    @abstractmethod
    def read(self, program: Program, set_points: Floats) -> None:
        """Make the solution the present plan, with the units' `set_points`."""

    @abstractmethod
    def costs(self, forecast: ForecastFlow) -> dict[str, float]:
        """Of the present plan, by item and in AC."""

    @abstractmethod
    def reserve(self) -> Band:
        """What the present plan asks of the real-time units."""

    @abstractmethod
    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        """Column generation: add the variables that would lower the cost. Returns whether there were any.

        `slack` [cut] is by how much the solution breaks each cut's limit, or 0.
        """

    @abstractmethod
    def move_out_of_stall(self, worst: Floats) -> bool:
        """Make full curtailment the plan where that mends a stalled plan's excess [step, monitored], if anywhere."""

    def move_to_other_optimum(self) -> bool:
        """Move a plan that holds to where another local optimum may lie, if the method looks for one."""
        return False

    def rule(self) -> list[StepRule] | None:
        return None

    def _plan(self, set_points: Floats, curtailed_mw: Floats | float) -> None:
        self.set_points = set_points.copy()
        self.set_points[:, self.case.curtailment] = curtailed_mw
