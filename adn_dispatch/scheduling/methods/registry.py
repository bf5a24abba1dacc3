"""The four methods, each a second stage for the same rounds."""

from collections.abc import Callable

from adn_dispatch.scheduling.linearisation import Rounds
from adn_dispatch.scheduling.methods.deterministic import Deterministic
from adn_dispatch.scheduling.methods.dro import DistributionallyRobust
from adn_dispatch.scheduling.methods.robust import Robust
from adn_dispatch.scheduling.methods.stage import SecondStage
from adn_dispatch.scheduling.methods.stochastic import SCENARIOS, Stochastic
from adn_dispatch.scheduling.model.losses import ForecastFlow
from adn_dispatch.scheduling.plan import Options
from adn_dispatch.scheduling.worst_case.limits import Probes
from adn_dispatch.uncertainty.ambiguity import Ambiguity


def _stochastic(probes: Probes, ambiguity: Ambiguity, options: Options) -> SecondStage:
    nominal = Rounds(Deterministic(probes), options.solver).run(until_feasible=True)
    flow = ForecastFlow(probes, nominal.controls, nominal.planned_relief_mw)
    return Stochastic(probes, flow, options.scenarios or SCENARIOS)


STAGES: dict[str, Callable[[Probes, Ambiguity, Options], SecondStage]] = {
    "dro": lambda probes, ambiguity, options: DistributionallyRobust(probes, ambiguity, options.rule),
    "deterministic": lambda probes, ambiguity, options: Deterministic(probes),
    "stochastic": _stochastic,
    "robust": lambda probes, ambiguity, options: Robust(probes, ambiguity),
}
