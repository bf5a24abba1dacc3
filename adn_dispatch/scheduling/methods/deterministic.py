"""The deterministic method: the forecast is taken to come true."""

from adn_dispatch.scheduling.methods.scenarios import Points, PointStage
from adn_dispatch.scheduling.worst_case.limits import Probes


class Deterministic(PointStage):
    def __init__(self, probes: Probes) -> None:
        case = probes.feeder.case
        super().__init__(probes, Points.at_forecast(case.steps, len(case.sources), weight=1.0))
