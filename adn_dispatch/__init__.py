"""Distributionally robust day-ahead dispatch for pandapower nets, validated by AC Monte Carlo.

The names in `__all__` are the public interface. Each loads on first use, because pandapower takes seconds to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from adn_dispatch.exceptions import AdnError, AdnWarning, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from adn_dispatch import plots
    from adn_dispatch.control import DispatchControl
    from adn_dispatch.envelopes.operating import operating_envelopes
    from adn_dispatch.envelopes.result import Envelopes, load_envelopes
    from adn_dispatch.experiments.backtesting.replay import backtest
    from adn_dispatch.experiments.comparison import compare
    from adn_dispatch.grid.live.runpp_3ph import runpp_3ph
    from adn_dispatch.montecarlo.report import Report
    from adn_dispatch.montecarlo.validator import validate
    from adn_dispatch.readers.nets.named import read_net
    from adn_dispatch.readers.tables.profiles import read_profiles
    from adn_dispatch.scenario import Scenario
    from adn_dispatch.schedule.certificate import Certificate, certify
    from adn_dispatch.schedule.dispatch import run_dispatch
    from adn_dispatch.schedule.replanning import replan
    from adn_dispatch.schedule.schedule import Schedule, load_schedule
    from adn_dispatch.studies.study import load_study
    from adn_dispatch.uncertainty.beta import BetaErrors
    from adn_dispatch.uncertainty.history.errors import HistoricalErrors
    from adn_dispatch.uncertainty.quantiles import QuantileErrors

__all__ = [
    "AdnError",
    "AdnWarning",
    "BetaErrors",
    "Certificate",
    "DispatchControl",
    "Envelopes",
    "HistoricalErrors",
    "InfeasibleError",
    "InputError",
    "QuantileErrors",
    "Report",
    "Scenario",
    "Schedule",
    "SolverError",
    "backtest",
    "certify",
    "compare",
    "load_envelopes",
    "load_schedule",
    "load_study",
    "operating_envelopes",
    "plots",
    "read_net",
    "read_profiles",
    "replan",
    "run_dispatch",
    "runpp_3ph",
    "validate",
]

_MODULE_OF = {
    "BetaErrors": "uncertainty.beta",
    "Certificate": "schedule.certificate",
    "DispatchControl": "control",
    "Envelopes": "envelopes.result",
    "HistoricalErrors": "uncertainty.history.errors",
    "QuantileErrors": "uncertainty.quantiles",
    "Report": "montecarlo.report",
    "Scenario": "scenario",
    "Schedule": "schedule.schedule",
    "backtest": "experiments.backtesting.replay",
    "certify": "schedule.certificate",
    "compare": "experiments.comparison",
    "load_envelopes": "envelopes.result",
    "load_schedule": "schedule.schedule",
    "load_study": "studies.study",
    "operating_envelopes": "envelopes.operating",
    "read_net": "readers.nets.named",
    "read_profiles": "readers.tables.profiles",
    "replan": "schedule.replanning",
    "run_dispatch": "schedule.dispatch",
    "runpp_3ph": "grid.live.runpp_3ph",
    "validate": "montecarlo.validator",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name in _MODULE_OF:
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
