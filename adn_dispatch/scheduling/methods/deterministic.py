"""The deterministic method: the forecast is taken to come true."""

from adn_dispatch.scheduling.methods.scenario_stage import ScenarioStage
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits


class Deterministic(ScenarioStage):
    def __init__(self, limits: MonitoredLimits) -> None:
        super().__init__(limits, Scenarios.at_forecast(limits.case, weight=1.0))
