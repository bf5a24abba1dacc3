"""What the exchange with the upstream grid costs."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Tariff:
    """Per MWh. The exchange is the sum over all ext_grids, positive for import."""

    import_price: Floats  # [step]
    export_price: Floats  # [step]
    loss_cost: float
    imbalance_cost: float  # on the exchange's absolute deviation from its plan
    peak_cost: float  # per MW of the highest import beyond `peak_so_far_mw`
    peak_so_far_mw: float
    step_hours: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Tariff":
        export_price = scenario.price if scenario.export_price is None else scenario.export_price
        prices = scenario.price.to_numpy(), export_price.to_numpy()
        peak = scenario.peak_cost_per_mw, scenario.peak_so_far_mw
        return cls(*prices, scenario.loss_cost_per_mwh, scenario.imbalance_cost_per_mwh, *peak, scenario.step_hours)

    @property
    def peak_price(self) -> float:
        """Per MWh, in a step that sets a new peak by itself."""
        return self.peak_cost / self.step_hours

    def peak_charge(self, peak_mw: Floats | float) -> Floats:
        return self.peak_cost * np.maximum(np.subtract(peak_mw, self.peak_so_far_mw), 0)

    def price(self, step: int | Ints | slice, exchange_mw: Floats) -> Floats:
        return np.where(exchange_mw >= 0, self.import_price[step], self.export_price[step])

    def convex_form(self, step: int | Ints | slice, exchange_mw: Floats) -> tuple[Floats, Floats]:
        """(base, premium) such that the exchange P costs at most base × P + premium × max(P, 0).

        That is exact unless exports earn more than imports cost. Then it is exact in the direction of `exchange_mw`.
        """
        spread = self.import_price[step] - self.export_price[step] + np.zeros_like(exchange_mw)
        return np.where(spread >= 0, self.export_price[step], self.price(step, exchange_mw)), np.maximum(spread, 0)
