"""What no recourse can exceed, whatever the errors: the outcome, the reserve bands and the inverters' circles."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.case import Case

RATING_TOLERANCE = 1e-6  # a circle is this share wider, for the solver's last digits


def hold_physical(case: Case, step: int, values: Floats, error_mw: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Clip values [actuator, flow] in place, the units' to `lowest` and `highest` [actuator], and return them.

    The proof bounds what this can change, in `Clipping`: the two must stay alike.
    """
    curtailed, unit = values[case.curtailment], np.flatnonzero(case.actuators.holds_reserve[step])
    if curtailed.any():
        np.minimum(np.maximum(curtailed, 0), case.uncertain.curtailable_mw(step, error_mw), out=curtailed)
    values[unit] = np.clip(values[unit], lowest[unit, None], highest[unit, None])

    ratings = case.units.ratings
    if len(ratings):  # P goes first, and Q takes what the circle leaves
        p_mw, sn_mva, plants = ratings.p_mw(step, values, error_mw), ratings.sn_mva[:, None], ratings.is_curtailed
        values[ratings.p_actuator[plants]] += np.maximum(p_mw - sn_mva, 0)[plants]
        most_q = np.sqrt(np.maximum((sn_mva * (1 + RATING_TOLERANCE)) ** 2 - p_mw**2, 0))
        values[ratings.q_actuator] = np.clip(values[ratings.q_actuator], -most_q, most_q)
    return values
