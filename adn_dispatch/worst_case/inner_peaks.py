"""Limits that are exceeded most inside the errors' range, where no vertex shows it."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.worst_case.corners import CornerSearch
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.trials import by_kind

_MOST_PEAKS = 4  # a step; a feeder's voltages all peak at about the same errors


def inner_peaks(limits: MonitoredLimits, step: int, values: Floats, points: Floats) -> Floats:
    """[peak, uncertain] Their errors, for the actuators' `values` without recourse and the range's `points`."""
    case, errors = limits.case, by_kind(limits.case, points)[:-2]  # from surplus to shortage
    excess = limits.all_excess(step, case.inputs(step, np.repeat(values[:, None], len(errors), axis=1), errors.T))[0]
    # A limit that is concave along the diagonal has its top within this of the highest trial.
    bulge = -np.diff(excess, 2).min(axis=1)
    first = excess[:, 0]
    last = excess[:, -1]
    highest = excess.max(axis=1)
    turns = (excess[:, 1] + bulge > first) & (excess[:, -2] + bulge > last) & (bulge > 0)
    monitored = np.flatnonzero(turns & (highest + bulge > limits.accepted) & (limits.branch < 0))
    monitored = monitored[np.argsort(-highest[monitored])[:_MOST_PEAKS]]
    if not len(monitored):
        return errors[:0]
    search = CornerSearch(limits, {step: StepRule.idle(points, values)})
    peaks = search.at(np.full(len(monitored), step), monitored, errors[excess[monitored].argmax(axis=1)])
    search.climb(peaks)
    return np.unique(peaks.error_mw[peaks.excess > limits.accepted[monitored]], axis=0)
