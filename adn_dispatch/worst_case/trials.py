"""Errors [trial, uncertain] at which all limits are measured, as starts for the climb."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.recourse.rule import StepRule, worst_errors
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits

_SCREENING_FACTOR = 1.5  # on the linear estimate of how far errors can move a limit
_DIAGONAL = np.linspace(-1, 1, 9)
_RANDOM_TRIALS = 32  # of each sort
_TILTS = np.geomspace(0.01, 1, 16)  # of a cut's gradient, as a share of its size


def by_kind(case: Case, points: Floats) -> Floats:
    """Generation and load each at either end, and the way from surplus to shortage, on which a flow changes sign."""
    sign = case.uncertain.demand_sign
    return _in_range(points, np.vstack([np.outer(_DIAGONAL, sign), np.outer([-1, 1], np.ones(len(sign)))]))


def at_risk(limits: MonitoredLimits, step: int, rule: StepRule, at_forecast: Floats) -> tuple[Ints, Floats]:
    """The monitored limits that the errors and the rule could reach by a linear estimate, and that excess."""
    move = np.bincount(rule.acting, np.abs(rule.curve).max(axis=1), len(rule.group))[rule.group] * rule.share
    move[limits.case.curtailment] += np.abs(rule.points).max(axis=1)
    swing = limits.typical.largest_effect(step, move)
    near = np.flatnonzero(at_forecast + _SCREENING_FACTOR * swing > 0)
    return near, (at_forecast + swing)[near]


def for_limits(limits: MonitoredLimits, step: int, rule: StepRule, monitored: Ints) -> Floats:
    """The worst for each limit's typical gradient, with and without regard to the rule."""
    by_error, by_actuator = limits.typical.directions(step, monitored)
    trials = [_in_range(rule.points, np.where(by_error > 0, 1, -1))]
    if len(rule.acting):
        trials.append(worst_errors(rule, by_error, by_actuator)[0].T)
    return np.vstack(trials)


def near_ties(limits: MonitoredLimits, rule: StepRule, cuts: Cuts, random: np.random.Generator) -> Floats:
    """The worst for the cuts when tilted at random.

    A good rule makes many corners equally bad for a cut. Only the AC flow's curvature tells them apart.
    """
    case, trial = limits.case, limits.typical.shared_trials(cuts.monitored)
    kind = np.unique(case.uncertain.forecast.kind, return_inverse=True)[1]
    summing = 1.0 * (np.unique(trial)[:, None] == trial)
    by_error, by_actuator = (
        np.repeat(summing @ part, len(_TILTS), axis=0) for part in (cuts.by_error, cuts.by_actuator)
    )
    tilt = np.tile(_TILTS, len(summing))[:, None]
    of_kind = random.normal(size=(len(tilt), kind.max(initial=0) + 1))[:, kind]
    size = np.abs(by_error)
    size = np.where(random.random(tilt.shape) < 0.5, size, size.max(axis=1, keepdims=True, initial=0))
    change = tilt * size * (of_kind + 0.3 * random.normal(size=by_error.shape))
    by_actuator[:, case.curtailment] -= change
    by_actuator[:, case.curtailment.stop :] *= 1 + tilt * random.normal(size=tilt.shape)
    return worst_errors(rule, by_error + change, by_actuator)[0].T


def at_random(case: Case, rule: StepRule, random: np.random.Generator) -> Floats:
    """Owing nothing to the gradients: corners, breakpoints, and errors of one kind that move together."""
    elements, breakpoints = rule.points.shape
    shape = _RANDOM_TRIALS, elements
    kind = np.unique(case.uncertain.forecast.kind, return_inverse=True)[1]
    together = random.uniform(-1.5, 1.5, (_RANDOM_TRIALS, kind.max(initial=0) + 1))[:, kind].clip(-1, 1)
    corners = np.sign(together + random.uniform(-1, 1, shape) * random.uniform(0, 3, (_RANDOM_TRIALS, 1)))
    at_breakpoints = rule.points[np.arange(elements), random.integers(breakpoints, size=shape)]
    return np.vstack([_in_range(rule.points, np.vstack([together, corners])), at_breakpoints])


def distinct(error_mw: Floats) -> Floats:
    """Most limits along a feeder share their worst corner."""
    fingerprint = error_mw @ np.sqrt(2 + np.arange(error_mw.shape[1]))
    return error_mw[np.unique(fingerprint, return_index=True)[1]]


def _in_range(points: Floats, fraction: Floats) -> Floats:
    """From −1 at the range's low end to 1 at its high end."""
    return fraction * np.where(fraction > 0, points[:, -1], -points[:, 0])
