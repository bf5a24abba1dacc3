"""`cutoffs="auto"`: cut-offs on both sides of the forecast, and closer on the side that puts a limit at risk."""

import numpy as np

from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.worst_case.limits import MonitoredLimits

_THIRDS = np.arange(-2, 3) / 3
_MORE_FOR_BOTH_SIDES = np.array([-1 / 6, 1 / 6])
_MORE_FOR_THE_HIGH_SIDE = np.array([1 / 6, 1 / 2])


def ambiguity_for_limits(limits: MonitoredLimits) -> Ambiguity:
    """Each step is tried, with idle units, at its greatest surplus and at its greatest shortage."""
    case = limits.case
    usual = case.ambiguity()
    if not isinstance(case.scenario.errors, BetaErrors):  # the other models have their own on both sides
        return usual
    steps = np.arange(case.steps)
    at_risk = []
    for error_mw in case.uncertain.shortage_and_surplus(usual):
        inputs = case.inputs(steps, case.actuators.idle.T, error_mw.T)
        at_risk.append((limits.all_excess(steps, inputs)[0] > 0).any(axis=0))
    shortage, surplus = np.array(at_risk, dtype=int)
    side = np.outer(shortage - surplus, case.uncertain.demand_sign)[..., None]  # 1 where a high error is the risk
    more = np.where(side == 0, _MORE_FOR_BOTH_SIDES, side * _MORE_FOR_THE_HIGH_SIDE)
    fractions = np.concatenate([np.broadcast_to(_THIRDS, (*more.shape[:2], len(_THIRDS))), more], axis=2)
    return case.ambiguity(np.sort(fractions))
