"""The deterministic method: the forecast is taken to come true."""

from adn_dispatch.scheduling.limits import Probes
from adn_dispatch.scheduling.points import Points, PointStage


class Deterministic(PointStage):
    def __init__(self, probes: Probes) -> None:
        case = probes.feeder.case
        super().__init__(probes, Points.at_forecast(case.steps, len(case.sources), weight=1.0))
