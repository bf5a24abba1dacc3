"""Limits that fail whatever the actuators do, each on its own. A few flows show that, where a solve takes minutes."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.worst_case.cuts import linearise
from adn_dispatch.worst_case.limits import MonitoredLimits

_DESCENTS = 3
_MOST_EXAMINED = 200  # pairs of a limit and a step


def unmendable_excess(limits: MonitoredLimits, error_mw: Floats) -> Floats:
    """[step, monitored] The least excess for errors [step, uncertain], or −∞ where that is not shown to be too much.

    Every actuator may go anywhere within its bounds, so energy and ramps are no obstacle. A limit counts if it fails
    with and without full curtailment, and if no tangent on the way to its best set-points promises to meet it.
    """
    case, steps = limits.case, np.arange(limits.case.steps)
    low, high = case.actuators.low, case.actuators.high.copy()
    high[:, case.curtailment] = [
        case.uncertain.curtailable_mw(step, error_mw[step, :, None])[:, 0] for step in steps.tolist()
    ]
    least, unmendable = np.full((2, case.steps, len(limits)), -np.inf)
    starts = _with_full_curtailment(case, high)
    best_start = np.zeros(least.shape, int)
    for number, values in enumerate(starts):
        excess, converged = limits.all_excess(steps, case.inputs(steps, values.T, error_mw.T))
        better = (least > excess.T) | (number == 0)
        least[better], best_start[better] = excess.T[better], number
        if not converged or (least <= limits.accepted).all():
            return unmendable

    step, monitored = _worst_first(limits, least)
    values = starts[best_start[step, monitored], step]
    excess = least[step, monitored]
    for _ in range(_DESCENTS):
        cuts = linearise(limits, step, monitored, case.inputs(step, values.T, error_mw[step].T))
        best = np.where(cuts.by_actuator > 0, low[step], np.where(cuts.by_actuator < 0, high[step], values))
        fails = cuts.excess + (cuts.by_actuator * (best - values)).sum(axis=1) > limits.accepted[monitored]
        step, monitored, values, excess = (
            each[fails] for each in (step, monitored, best, np.minimum(excess, cuts.excess))
        )
        if not len(step):
            break
    unmendable[step, monitored] = excess
    return unmendable


def _with_full_curtailment(case: Case, high: Floats) -> Floats:
    """[start, step, actuator] Of nothing, of the generation, of the load, and of both."""
    is_load, starts = case.uncertain.is_load, np.repeat(case.actuators.idle[None], 4, axis=0)
    curtailed = np.array([np.zeros_like(is_load), ~is_load, is_load, np.ones_like(is_load)])
    starts[..., case.curtailment] = curtailed[:, None] * high[:, case.curtailment]
    return starts


def _worst_first(limits: MonitoredLimits, excess: Floats) -> tuple[Ints, Ints]:
    """The steps and limits that are exceeded. Each limit's worst step comes before any limit's second."""
    step, monitored = np.nonzero(excess > limits.accepted)
    own = excess[step, monitored]
    order = np.lexsort((-own, own < excess.max(axis=0)[monitored]))[:_MOST_EXAMINED]
    return step[order], monitored[order]
