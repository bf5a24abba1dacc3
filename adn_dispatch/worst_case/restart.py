"""Where to start again when the linearisation has stalled on the wrong side of a limit's peak.

Behind a reactance the voltage rises with the power and then falls. From the top or beyond it, no cut points the way
to the rising side, but full curtailment lies there.
"""

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.trials import by_kind


def full_curtailment_that_helps(limits: MonitoredLimits, set_points: Floats, points: Floats, worst: Floats) -> Mask:
    """[step, uncertain] The generation, the load or both, where giving it all up mends most of what a step exceeds.

    `points` [step, uncertain, breakpoint] span the errors, and `worst` [step, monitored] is the stalled plan's excess.
    """
    case = limits.case
    is_load = case.uncertain.is_load
    chosen = np.zeros((case.steps, len(is_load)), bool)
    for step in np.flatnonzero((worst > limits.accepted).any(axis=1)).tolist():
        exceeded = worst[step] > limits.accepted
        errors = by_kind(case, points[step]).T
        values = np.repeat(set_points[step, :, None], errors.shape[1], axis=1)
        least = worst[step].max() / 2
        for curtailed in (~is_load, is_load, np.ones_like(is_load)):
            values[case.curtailment] = case.uncertain.curtailable_mw(step, errors) * curtailed[:, None]
            excess = limits.either_way(step, case.inputs(step, values, errors))[exceeded].max()
            if excess < least:
                chosen[step], least = curtailed, excess if excess > 0 else -np.inf
    return chosen
