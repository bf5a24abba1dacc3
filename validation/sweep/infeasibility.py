"""An independent check of the verdict that a study has no schedule."""

import numpy as np
import pandapower as pp

import adn_dispatch as adn
from validation.sweep.errors import forecast_mw, outcomes_mw, surplus_corner, uncertain_elements
from validation.sweep.exact_dispatch import ExactDispatch

_STARTS = 3
_RANDOM_CORNERS = 6


def least_excess(net: pp.pandapowerNet, scenario: adn.Scenario, uncertain: bool = True) -> float:
    """By how many of the validator's tolerances any schedule must pass a limit, even with free recourse.

    Above 0 there is no schedule, unless Ipopt missed it from every start. Below, the errors tried leave room for one,
    though a rule may not reach it. NaN means that Ipopt failed.
    """
    rng, excess = np.random.default_rng(0), np.nan
    for outcomes in _ever_more_outcomes(net, scenario, rng) if uncertain else [[forecast_mw(net, scenario)]]:
        dispatch = ExactDispatch(net, scenario, outcomes, soft_limits=True)
        excess = dispatch.least()
        for _ in range(_STARTS - 1):
            if not excess <= 0:
                excess = np.fmin(excess, dispatch.least(rng))
        if excess > 0:
            break
    return float(excess)


def _ever_more_outcomes(net: pp.pandapowerNet, scenario: adn.Scenario, rng: np.random.Generator) -> list[list]:
    surplus, count = surplus_corner(net), len(uncertain_elements(net))
    places = [surplus, 1 - surplus, np.ones(count), np.zeros(count), np.full(count, 0.5)]
    places += list(rng.integers(2, size=(_RANDOM_CORNERS, count)))
    outcomes = [outcomes_mw(net, scenario, place) for place in places]
    return [outcomes[:2], outcomes]
