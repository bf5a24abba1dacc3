"""What a method must provide to the successive linearisation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow, PlannedCurtailment
from adn_dispatch.scheduling.model.program import Expression, Program
from adn_dispatch.scheduling.worst_case.cuts import Check, Cuts
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits


@dataclass(frozen=True, eq=False)
class Recourse:
    """A second stage's part of one iteration's program."""

    cost: Expression  # of the exchange, the curtailment and the imbalance
    rise: Expression  # [cut] how errors and recourse move each cut from where it was checked
    planned: PlannedCurtailment


class SecondStage(ABC):
    """What sets a method apart: the errors it guards against, how the recourse depends on them, and their price."""

    def __init__(self, limits: MonitoredLimits) -> None:
        self.limits, self.case = limits, limits.case
        self.set_points = self.case.actuators.idle  # [step, actuator] of the present plan
        self.exchange_mw = np.zeros(self.case.steps)  # at these, as the model has it
        self.gap = 0.0  # by which the cost may lie above the optimum, where a method knows

    @abstractmethod
    def check(self) -> Check:
        """Run the AC flows of the present plan, add cuts for what is exceeded, and linearise all cuts."""

    @abstractmethod
    def add_recourse(self, program: Program, forecast: ForecastFlow, cuts: Cuts, exchange: Expression) -> Recourse:
        """State the second stage, given the planned `exchange` [step]."""

    @abstractmethod
    def read(self, program: Program, set_points: Floats) -> dict[str, float]:
        """Make the solution the present plan, with the units' `set_points`, and return its cost by item."""

    @abstractmethod
    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        """Column generation: add the variables that would lower the cost. Returns whether there were any."""

    @abstractmethod
    def restart(self, worst: Floats) -> bool:
        """Make full curtailment the plan where that mends a stalled plan's excess [step, monitored], if anywhere."""

    def rule(self) -> list[StepRule] | None:
        return None

    def _plan(self, set_points: Floats, curtailed_mw: Floats) -> None:
        self.set_points = set_points.copy()
        self.set_points[:, self.case.curtailment] = curtailed_mw
