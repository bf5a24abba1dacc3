"""An independent check of the verdict that a study has no schedule."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np
import pandapower as pp

import adn_dispatch as adn
from validation.sweep.errors import forecast_mw, outcomes_mw, surplus_corner, uncertain_elements
from validation.sweep.exact_dispatch import ExactDispatch

_STARTS = 3
_RANDOM_CORNERS = 6
_NUDGE = 0.01
_SIGNED = {"line": "p_from_mw", "trafo": "p_hv_mw"}  # in place of a loading

Limit = tuple[str, int, str]  # its table, element and column, which starts with min_ or max_


def least_excess(
    net: pp.pandapowerNet, scenario: adn.Scenario, uncertain: bool = True, suspects: Sequence[Limit] = ()
) -> float:
    """By how many of the validator's tolerances any schedule must pass a limit, even with free recourse.

    Above 0 there is no schedule, unless Ipopt missed it from every start. Below, the errors tried leave room for one,
    though a rule may not reach it. NaN means that Ipopt failed. The corners that are worst for `suspects` come first.
    """
    rng, excess = np.random.default_rng(0), np.nan
    for outcomes in _ever_more_outcomes(net, scenario, suspects, rng) if uncertain else [[forecast_mw(net, scenario)]]:
        dispatch = ExactDispatch(net, scenario, outcomes, soft_limits=True)
        excess = dispatch.least()
        for _ in range(_STARTS - 1):
            if not excess <= 0:
                excess = np.fmin(excess, dispatch.least(rng))
        if excess > 0:
            break
    return float(excess)


def _ever_more_outcomes(
    net: pp.pandapowerNet, scenario: adn.Scenario, suspects: Sequence[Limit], rng: np.random.Generator
) -> Iterator[list]:
    surplus, count = surplus_corner(net), len(uncertain_elements(net))
    of_suspects = [corner for place in _highest_corners(net, suspects) for corner in (place, 1 - place)]
    others = [surplus, 1 - surplus, np.ones(count), np.zeros(count), np.full(count, 0.5)]
    others += list(rng.integers(2, size=(_RANDOM_CORNERS, count)))
    for places in (of_suspects[:2] or others[:2], of_suspects + others[:2], of_suspects + others):
        yield [outcomes_mw(net, scenario, place) for place in places]


def _highest_corners(net: pp.pandapowerNet, suspects: Sequence[Limit]) -> np.ndarray:
    """[suspect, element] The places that raise each quantity most, by `runpp`. In a ring, loads pull both ways."""
    if not len(suspects):
        return np.zeros((0, 0))
    net, flows = copy.deepcopy(net), []
    for nudged, index in [(None, None), *uncertain_elements(net).index]:
        if nudged:
            # An error keeps the power factor, and a limit on Q depends on that part most.
            net[nudged].loc[index, ["p_mw", "q_mvar"]] *= 1 + _NUDGE
        pp.runpp(net, numba=False)
        flows.append(
            [net[f"res_{table}"].at[element, _SIGNED.get(table, limit[4:])] for table, element, limit in suspects]
        )
    return 1.0 * (np.diff(flows, axis=0).T > 0)
