"""Independent errors cancel, which flatters a schedule. Where nobody chose them, a verdict also tries joint ones."""

from dataclasses import replace
from typing import Any

from adn_dispatch.experiments.comparison import TEST_ERRORS
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.uncertainty.beta import BetaErrors


def moving_together(report: Report) -> BetaErrors | None:
    """The report's errors with those of a kind correlated; None where they are already, or no two are of a kind."""
    errors, plan = report.errors, report._plan
    if not isinstance(errors, BetaErrors) or errors.correlation:
        return None
    case = plan.case
    uncertain = errors._ambiguity(case.uncertain.forecast, None).uncertain.any(axis=0)
    kinds = list(case.uncertain.forecast.kind[uncertain])
    if len(set(kinds)) == len(kinds):
        return None
    joint: Any = TEST_ERRORS["correlated"](errors)
    return replace(joint, autocorrelation=errors.autocorrelation or joint.autocorrelation)
