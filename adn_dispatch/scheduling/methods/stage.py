"""What a method must provide to the rounds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.model.losses import ForecastFlow, PlannedRelief
from adn_dispatch.scheduling.model.program import Expression, Program
from adn_dispatch.scheduling.worst_case.limits import Probes, Rows


@dataclass(frozen=True, eq=False)
class Check:
    """What the AC flows say of a plan. Rows keep their places from round to round; new ones come last."""

    rows: Rows
    worst: Floats  # [step, probe] the largest excess found
    converged: bool  # whether every flow did


@dataclass(frozen=True, eq=False)
class Recourse:
    """A second stage's part of one round's program."""

    cost: Expression  # of the exchange, the relief and the imbalance
    rise: Expression  # [row] how errors and relief move each row from where it was checked
    planned: PlannedRelief


class SecondStage(ABC):
    """What sets a method apart: the errors it guards against, how relief depends on them, and their price."""

    def __init__(self, probes: Probes) -> None:
        self.probes, self.feeder, self.case = probes, probes.feeder, probes.feeder.case
        self.planned_relief_mw = np.zeros((self.case.steps, len(self.case.sources)))
        self.exchange_mw = np.zeros(self.case.steps)  # with that relief, as the model has it
        self.gap = 0.0  # by which the cost may lie above the optimum, where a method knows

    @abstractmethod
    def check(self, forecast: ForecastFlow) -> Check:
        """Run the AC flows of the present plan, add rows for what is exceeded, and linearise all rows."""

    @abstractmethod
    def add_recourse(self, program: Program, forecast: ForecastFlow, rows: Rows, exchange: Expression) -> Recourse:
        """State the second stage, given the planned `exchange` [step]."""

    @abstractmethod
    def read(self, program: Program, controls: Floats) -> dict[str, float]:
        """Keep the solution, and return its cost by item."""

    @abstractmethod
    def widen(self, row_price: Floats, slack: Floats, least_gain: float) -> bool:
        """Add the variables that would lower the cost. Returns whether there were any."""

    def rule(self) -> list[StepRule] | None:
        return None
