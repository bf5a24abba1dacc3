"""What each method promises of a study, and whether it keeps that."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandapower as pp

import adn_dispatch as adn
from validation.sweep.errors import MovingTogether, over_the_range
from validation.sweep.exact_dispatch import exact_cost
from validation.sweep.infeasibility import least_excess
from validation.sweep.replay import broken_at_corners, broken_at_forecast

METHODS = {"deterministic": {}, "dro": {}, "robust": {}, "stochastic": {"scenarios": 6}}
_COST_GAP = 0.005
_NEAR_ZERO = 0.1  # of the turnover: a cost whose items cancel is compared with this instead

Finding = tuple[str, str]  # a verdict and its reason


def findings(net: pp.pandapowerNet, scenario: adn.Scenario, method: str, samples: int = 256) -> Iterator[Finding]:
    """Nothing, if a schedule is found and keeps its promises. INFEASIBLE is no fault, but all else is."""
    try:
        schedule = adn.run_dispatch(net, scenario, method, **METHODS[method])
    except adn.InfeasibleError as error:
        suspects = error.violations[["table", "element", "limit"]].drop_duplicates().to_numpy()[:2]
        excess = least_excess(net, scenario, uncertain=method != "deterministic", suspects=suspects)
        yield "INFEASIBLE" if excess > 0 else "UNCONFIRMED", f"Ipopt's least excess is {excess:.3g} tolerances"
        return
    if schedule.lower_bound() > schedule.cost:
        yield "COST", f"the lower bound {schedule.lower_bound():.6g} is above {schedule.cost:.6g}"
    if method == "deterministic":
        yield from (("BROKEN", limit) for limit in broken_at_forecast(net, schedule))
        yield from _broken(adn.validate(net, schedule, samples=1, errors=adn.BetaErrors(0), recourse="none", workers=1))
        yield from _is_optimal(net, schedule)
    elif method != "stochastic":  # which keeps the limits in its own scenarios only
        yield from (("BROKEN", limit) for limit in broken_at_corners(net, schedule))
        yield from _holds_over_the_range(net, schedule, samples)
    if method == "dro":
        yield from _covers_the_mean(net, schedule, 4 * samples)


def _allowed_gap(schedule: adn.Schedule) -> float:
    return _COST_GAP * max(abs(schedule.cost), _NEAR_ZERO * sum(map(abs, dict(schedule.costs).values())))


def _broken(report: adn.Report) -> Iterator[Finding]:
    for worst in report.violations.head(1).itertuples():
        limit = f"{worst.table} {worst.element} {worst.limit} at step {worst.step}"
        yield "BROKEN", f"{limit} by {worst.excess:.3g}, in {worst.rate:.1%} of the samples"


def _is_optimal(net: pp.pandapowerNet, schedule: adn.Schedule) -> Iterator[Finding]:
    least, most = exact_cost(net, schedule.scenario)
    if not least - _allowed_gap(schedule) <= schedule.cost <= most + _allowed_gap(schedule):
        yield "COST", f"{schedule.cost:.6g}, where Ipopt finds {least:.6g} to {most:.6g}"


def _holds_over_the_range(net: pp.pandapowerNet, schedule: adn.Schedule, samples: int) -> Iterator[Finding]:
    dearest = -np.inf
    for errors in over_the_range(schedule.scenario.errors):
        report = adn.validate(net, schedule, samples=samples, errors=errors, workers=1)
        if report.violation_rate:
            yield from _broken(report)
            return
        dearest = max(dearest, report.samples.cost.max())
    if schedule.method == "robust" and dearest > schedule.cost + _allowed_gap(schedule):
        yield "COST", f"a day costs {dearest:.6g}, above the worst of {schedule.cost:.6g}"


def _covers_the_mean(net: pp.pandapowerNet, schedule: adn.Schedule, samples: int) -> Iterator[Finding]:
    errors = MovingTogether(**asdict(schedule.scenario.errors))
    report = adn.validate(net, schedule, samples=samples, errors=errors, workers=1)
    if report.mean_cost_interval[0] > schedule.cost:
        yield "COST", f"the mean is {report.mean_cost:.6g}, above the worst of {schedule.cost:.6g}"
