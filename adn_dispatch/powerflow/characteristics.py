"""`Inverters.output` inside the compiled power flow."""

from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.network.inverters import UNLIMITED
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow.kernel import get, inner, put
from adn_dispatch.powerflow.lanes import LANES, Lanes, at_most, full, load, maximum, minimum, sqrt, store

_NUMBERS = "rating_mva", "takes_q", "q_per_p", "has_cos", "has_area", "saturation", "q_first"
_RATING, _TAKES_Q, _Q_PER_P, _HAS_COS, _HAS_AREA, _SATURATION, _Q_FIRST = np.arange(len(_NUMBERS))
# These are numpy's integers: numba would compile `_at` anew for each of Python's.
_CURVES = "q_of_vm", "cos_of_p", "cos_of_vm", "low_of_p", "low_of_vm", "high_of_p", "high_of_vm"
_Q_OF_VM, _COS_OF_P, _COS_OF_VM, _LOW_OF_P, _LOW_OF_VM, _HIGH_OF_P, _HIGH_OF_VM = np.arange(len(_CURVES))


class Characteristics(NamedTuple):
    """`Inverters` in few arrays, as the time to compile grows with their number."""

    first_input: int
    node: Ints  # [inverter]
    terminal: Ints  # [inverter, phase]
    share: Floats  # [inverter, phase]
    numbers: Floats  # [_NUMBERS, inverter]
    base: Floats  # [_CURVES, inverter]
    first_ramp: Ints  # [_CURVES, inverter + 1]
    ramps: Floats  # [3, ramp] start, width and slope

    @classmethod
    def of(cls, network: Network) -> "Characteristics":
        inverters = network.inverters
        curves = [getattr(inverters, name) for name in _CURVES]
        before = np.cumsum([0] + [len(curve.start) for curve in curves])[:-1]
        return cls(
            network.inputs.inverter_p_mw.start,
            inverters.node,
            np.ascontiguousarray(inverters.terminal),
            np.ascontiguousarray(inverters.share),
            np.array([getattr(inverters, name) for name in _NUMBERS], float),
            np.array([curve.base for curve in curves]),
            np.array([curve.first for curve in curves]) + before[:, None],
            np.hstack([np.array([curve.start, curve.width, curve.slope]) for curve in curves]),
        )


@inner
def inject(
    inverters: Characteristics, given: Floats, v: Floats, state: Floats, share: Lanes, least: float, most: float
) -> Lanes:
    """Move each Q a share of the way to its characteristic, and add the powers to the nodes'. Returns that share.

    A steep Q(V) overshoots, so it follows from the last `share` by Aitken's rule, within `least` and `most`. A row of
    `state` holds an inverter's q, and how far that was from its aim.
    """
    row, count, along, square = inverters.first_input, len(state), full(0), full(1e-300)
    for each in range(count):
        (re, im), (q, last_gap) = get(v, inverters.node[each]), get(state, each)
        rating = inverters.numbers[_RATING, each]
        p, given_q = load(given, row + each, 0) * (1 / rating), load(given, row + count + each, 0) * (1 / rating)
        gap = _aim(inverters, each, maximum(p, full(0)), given_q, sqrt(re * re + im * im)) - q
        growth = (gap - last_gap) * rating
        along, square = along - last_gap * rating * growth, square + growth * growth
        put(state, each, q, gap)
    share = clip(share * along / square, full(least), full(most))
    for each in range(count):
        rating, limit = inverters.numbers[_RATING, each], inverters.numbers[_SATURATION, each]
        p_mw, q = maximum(load(given, row + each, 0), full(0)), load(state, each, 0) + share * load(state, each, LANES)
        if limit < UNLIMITED:
            p_mw = minimum(p_mw, rating * sqrt(maximum(limit * limit - q * q, full(0))))
        store(state, each, 0, q)
        for phase in range(inverters.share.shape[1]):
            node, part = inverters.terminal[each, phase], inverters.share[each, phase]
            store(given, node, 0, load(given, node, 0) + part * p_mw)
            store(given, len(v) + node, 0, load(given, len(v) + node, 0) + part * rating * q)
    return share


@inner
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return minimum(maximum(value, low), high)


@inner
def _aim(inverters: Characteristics, each: int, p: Lanes, given_q: Lanes, vm_pu: Lanes) -> Lanes:
    numbers = inverters.numbers
    q = numbers[_TAKES_Q, each] * given_q + numbers[_Q_PER_P, each] * p + _at(inverters, _Q_OF_VM, each, vm_pu)
    if numbers[_HAS_COS, each]:
        short = 1.0 - _at(inverters, _COS_OF_P, each, p) - _at(inverters, _COS_OF_VM, each, vm_pu)
        sign = 1.0 - 2.0 * at_most(short, 0.0)
        cos = 1.0 - sign * short
        q += p * sign * sqrt(maximum(1.0 - cos * cos, full(0))) / cos
    if numbers[_HAS_AREA, each]:
        low = maximum(_at(inverters, _LOW_OF_P, each, p), _at(inverters, _LOW_OF_VM, each, vm_pu))
        high = minimum(_at(inverters, _HIGH_OF_P, each, p), _at(inverters, _HIGH_OF_VM, each, vm_pu))
        middle = 0.5 * (low + high)
        q = clip(q, minimum(low, middle), maximum(high, middle))
    limit = numbers[_SATURATION, each]
    if limit < UNLIMITED:
        room = full(limit) if numbers[_Q_FIRST, each] else sqrt(maximum(limit * limit - p * p, full(0)))
        q = clip(q, 0.0 - room, room)
    return q


@inner
def _at(inverters: Characteristics, curve: int, each: int, x: Lanes) -> Lanes:
    value, ramps = full(inverters.base[curve, each]), inverters.ramps
    for ramp in range(inverters.first_ramp[curve, each], inverters.first_ramp[curve, each + 1]):
        value += ramps[2, ramp] * clip(x - ramps[0, ramp], full(0), full(ramps[1, ramp]))
    return value
