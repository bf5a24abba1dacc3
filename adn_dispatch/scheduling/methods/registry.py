"""The four methods by name."""

from collections.abc import Callable

from adn_dispatch.scheduling.loop.linearisation import SuccessiveLinearisation
from adn_dispatch.scheduling.methods.benders import RobustByBenders
from adn_dispatch.scheduling.methods.deterministic import Deterministic
from adn_dispatch.scheduling.methods.dro import DistributionallyRobust
from adn_dispatch.scheduling.methods.robust import Robust
from adn_dispatch.scheduling.methods.stochastic import SCENARIOS, Stochastic
from adn_dispatch.scheduling.model.stage import SecondStage
from adn_dispatch.scheduling.plan import Options
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.limits import MonitoredLimits

DECOMPOSITIONS = {"auto": Robust, "benders": RobustByBenders}


def _stochastic(limits: MonitoredLimits, ambiguity: Ambiguity, options: Options) -> SecondStage:
    nominal = SuccessiveLinearisation(Deterministic(limits), options.solver).run(until_feasible=True)
    return Stochastic(limits, nominal.set_points, options.scenarios or SCENARIOS)


STAGES: dict[str, Callable[[MonitoredLimits, Ambiguity, Options], SecondStage]] = {
    "dro": lambda limits, ambiguity, options: DistributionallyRobust(limits, ambiguity, options.rule),
    "deterministic": lambda limits, ambiguity, options: Deterministic(limits),
    "stochastic": _stochastic,
    "robust": lambda limits, ambiguity, options: DECOMPOSITIONS[options.decomposition](limits, ambiguity),
}
