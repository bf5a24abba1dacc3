"""Where a surplus of generation beyond its range could break a limit. Curtailing it puts the net back at the edge."""

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.worst_case import trials
from adn_dispatch.worst_case.limits import MonitoredLimits

_RANGES = 4  # a generator without max_p_mw is tried at its nominal power, and at least this far
_MATTERS = 1e-3  # of the largest effect of any error on a limit


def generators_to_cap(limits: MonitoredLimits, operation: Operation) -> Mask:
    """[step, uncertain] Those that add to a limit which breaks under the rule, with all generators at their most."""
    case = limits.case
    at_forecast = limits.either_way(np.arange(case.steps), operation.inputs)
    is_capped = np.zeros((case.steps, len(case.uncertain)), bool)
    for step, rule in enumerate(operation.rule or []):
        points = _widest(operation, step, rule.points)
        if not (has_more := points[:, -1] > rule.points[:, -1]).any():
            continue
        widest = StepRule.idle(points, rule.set_point)
        excess, converged = _excess(limits, operation, step, trials.by_kind(case, points))
        monitored, estimate = trials.at_risk(limits, step, widest, at_forecast[:, step])
        monitored = limits.typical.thinned(monitored, estimate)[0]
        if len(holding := monitored[excess[monitored] <= limits.accepted[monitored]]):
            more, solved = _excess(limits, operation, step, trials.for_limits(limits, step, widest, holding))
            excess, converged = np.maximum(excess, more), converged and solved
        broken = np.flatnonzero(excess > limits.accepted)
        broken = broken[limits.typical.peaks(0 * broken, broken, excess[broken])]
        effect = np.abs(limits.typical.by_error(step, broken))
        adds = (effect > _MATTERS * effect.max(axis=1, keepdims=True, initial=0)).any(axis=0)
        is_capped[step] = has_more & (adds | (not converged))
    return is_capped


def _excess(limits: MonitoredLimits, operation: Operation, step: int, errors: Floats) -> tuple[Floats, bool]:
    """[monitored] The largest under the rule for errors [trial, uncertain], and whether every flow converged."""
    errors = trials.distinct(errors).T
    excess, converged = limits.all_excess(step, limits.case.inputs(step, operation.by_rule(step, errors), errors))
    return excess.max(axis=1), converged


def _widest(operation: Operation, step: int, points: Floats) -> Floats:
    """[uncertain, low and high end] With the most that each generator could give. One without a range gives no more."""
    uncertain, high = operation.case.uncertain, points[:, -1]
    forecast = uncertain.forecast
    nominal_mw = 0 if forecast.absolute else forecast.mw_per_unit
    most_mw = np.where(
        np.isfinite(forecast.max_p_mw), forecast.max_p_mw, np.maximum(nominal_mw, forecast.p_mw[step] + _RANGES * high)
    )
    is_generator = ~uncertain.is_load & (high > points[:, 0])
    return np.column_stack(
        [points[:, 0], np.where(is_generator, np.maximum(most_mw - forecast.p_mw[step], high), high)]
    )
