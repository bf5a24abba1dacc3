"""The deterministic method: the forecast is taken to come true."""

import numpy as np

from adn_dispatch.scheduling.methods.scenario_stage import ScenarioStage
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.worst_case.limits import MonitoredLimits


class Deterministic(ScenarioStage):
    def __init__(self, limits: MonitoredLimits) -> None:
        super().__init__(limits, Scenarios.at_forecast(limits.case, weight=1.0))

    def move_to_other_optimum(self) -> bool:
        """Where losses earn money, reactive power pays either way. So the other way is tried too."""
        actuators, tariff = self.case.actuators, self.case.tariff
        losses_pay = tariff.price(slice(None), self.exchange_mw) + tariff.loss_cost < 0
        mirrored = np.outer(losses_pay, np.isin(actuators.quantity, ("q_mvar", "vm_pu"))) & (
            actuators.high > actuators.low
        )
        opposite = np.clip(2 * actuators.idle - self.set_points, actuators.low, actuators.high)
        self.set_points = np.where(mirrored, opposite, self.set_points)
        return bool(mirrored.any())
