"""One iteration's plan, priced and checked on AC flows."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.bound_history import Bounds
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.model.convex_program import ModelSolution
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow


@dataclass(frozen=True, eq=False)
class AcCosts:
    """A plan's costs in AC."""

    by_item: dict[str, float]
    error: float  # by how much the model's exchange and losses may have misled it

    @property
    def total(self) -> float:
        return sum(self.by_item.values())

    @classmethod
    def of(cls, model: ModelSolution, forecast: ForecastFlow, costs: dict[str, float]) -> "AcCosts":
        tariff, hours = forecast.case.tariff, forecast.case.step_hours
        price = tariff.price(slice(None), forecast.exchange.mw)
        more_mw = forecast.exchange.mw - model.exchange_mw
        error = np.maximum(np.abs(price), np.abs(model.exchange_price)) @ np.abs(more_mw)
        error += tariff.loss_cost * np.abs(forecast.loss.mw - model.loss_mw).sum()
        by_item = {item: float(costs.get(item, 0) + model.horizon_costs.get(item, 0)) for item in COST_ITEMS}
        return cls(by_item, float(hours * error))


@dataclass(frozen=True, eq=False)
class Iterate:
    set_points: Floats  # [step, actuator]
    rule: list[StepRule] | None
    costs: AcCosts
    worst: Floats  # [step, monitored] the largest excess found
    feasible: bool  # whether the limits hold in AC
    gap: float  # by which the cost may lie above the optimum, where the method knows
    notes: tuple[str, ...] = ()  # on how it was solved
    limit_prices: Floats | None = None  # [step, limit] what relaxing each by one of its own units saves
    reserve: Band | None = None
    bounds: tuple[Bounds, ...] = ()  # of all iterations up to it
    peak_mw: float = 0.0
    on: Floats | None = None  # [step, committable unit] where the case left that open

    @property
    def cost(self) -> float:
        return self.costs.total

    @property
    def excess(self) -> float:
        return float(self.worst.max(initial=0))

    def merit(self) -> tuple[bool, float]:
        """Less is better: the cost of a plan that holds, before the excess of one that does not."""
        return (False, self.cost) if self.feasible else (True, self.excess)
