"""`TapChangers` and the groups of `TapControls` inside the compiled power flow.

A row of `travel` holds a group's travel, its lowest and its highest value, and its next move.
"""

from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow.characteristics import clip
from adn_dispatch.powerflow.kernel import get, inner, put, total
from adn_dispatch.powerflow.lanes import LANES, Lanes, at_most, full, load, maximum, minimum, sqrt, store

_SWEEPS = 100
_FAR = 1e9
_LOWEST, _HIGHEST, _MOVE = LANES, 2 * LANES, 3 * LANES

Pair = tuple[Lanes, Lanes]  # a complex number


class Taps(NamedTuple):
    first_input: int
    node: Ints  # [end, tap]
    coefficients: Complexes  # [4, tap]
    admittance: Complexes  # [end, end, tap]
    is_transformer: Mask  # [tap]


class Groups(NamedTuple):
    first_tap_input: int
    first_target_input: int
    node: Ints  # [group]
    of_tap: Ints  # [tap] or −1
    motion: Floats  # [3, tap] low, high and speed
    vm_by_travel: Floats  # [group, group] without load, while the gens hold their voltages
    vm_by_gen: Floats  # [group, regulated] by a gen's Q
    gen_by_travel: Floats  # [regulated, group] the Q with which the gens hold them


def taps_of(network: Network) -> Taps:
    arrays = network.taps.node, network.taps.coefficients, network.taps.admittance, network.taps.is_transformer
    return Taps(network.inputs.tap_pos.start, *map(np.ascontiguousarray, arrays))


def groups_of(network: Network, vm_by_gen: Floats, gen_by_tap: Floats) -> Groups:
    taps, controls, where = network.taps, network.tap_controls, network.inputs
    speeds, of_tap = controls.speeds(taps), np.full(len(taps), -1)
    of_tap[controls.tap] = controls.group
    motion = np.array([taps.low, taps.high, speeds.sum(axis=1)])
    vm_by_tap = network.vm_by_tap[controls.group_node] + vm_by_gen @ gen_by_tap
    gains = map(np.ascontiguousarray, (vm_by_tap @ speeds, vm_by_gen, gen_by_tap @ speeds))
    return Groups(where.tap_pos.start, where.tap_target_pu.start, controls.group_node, of_tap, motion, *gains)


@inner
def begin_travel(groups: Groups, given: Floats, travel: Floats, start: Floats) -> None:
    """Keep the positions in `start`. A group without a target gets no room to travel."""
    for group in range(len(travel)):
        put(travel, group, full(0), full(_FAR))
        store(travel, group, _HIGHEST, full(-_FAR))
    for tap in range(len(start)):
        group, position = groups.of_tap[tap], load(given, groups.first_tap_input + tap, 0)
        store(start, tap, 0, position)
        if group >= 0:
            per_step = (1.0 - at_most(load(given, groups.first_target_input + group, 0), 0.0)) / groups.motion[2, tap]
            one, other = (groups.motion[0, tap] - position) * per_step, (groups.motion[1, tap] - position) * per_step
            store(travel, group, _LOWEST, minimum(load(travel, group, _LOWEST), minimum(one, other)))
            store(travel, group, _HIGHEST, maximum(load(travel, group, _HIGHEST), maximum(one, other)))


@inner
def hold(
    groups: Groups,
    given: Floats,
    v: Floats,
    travel: Floats,
    start: Floats,
    gen_q: Floats,
    last_q: Floats,
    moving: Lanes,
) -> Lanes:
    """Move the positions in `given` towards their targets, by projected Gauss-Seidel, and the gens' Q with them.

    `last_q` is the Q that `v` stems from. Returns the square of the largest move, in pu.
    """
    gain, count, largest = groups.vm_by_travel, len(travel), full(0)
    for group in range(count):
        store(travel, group, _MOVE, full(0))
    for _ in range(_SWEEPS if count > 1 else 1):
        largest, correction = full(0), full(0)
        for group in range(count):
            re, im = get(v, groups.node[group])
            short = load(given, groups.first_target_input + group, 0) - sqrt(re * re + im * im)
            for gen in range(len(gen_q)):
                short -= groups.vm_by_gen[group, gen] * (load(gen_q, gen, 0) - load(last_q, gen, 0))
            for other in range(count):
                short -= gain[group, other] * load(travel, other, _MOVE)
            now, before, own = load(travel, group, 0), load(travel, group, _MOVE), gain[group, group]
            move = clip(now + before + short / own, load(travel, group, _LOWEST), load(travel, group, _HIGHEST)) - now
            store(travel, group, _MOVE, move)
            largest = maximum(largest, move * move * (own * own))
            correction = maximum(correction, (move - before) * (move - before) * (own * own))
        if not total(moving * (1.0 - at_most(correction - 1e-6 * largest, 1e-30))):
            break
    for group in range(count):
        move = moving * load(travel, group, _MOVE)
        store(travel, group, 0, load(travel, group, 0) + move)
        for gen in range(len(gen_q)):
            store(gen_q, gen, 0, load(gen_q, gen, 0) + groups.gen_by_travel[gen, group] * move)
    for tap in range(len(start)):
        if groups.of_tap[tap] >= 0:
            position = load(start, tap, 0) + groups.motion[2, tap] * load(travel, groups.of_tap[tap], 0)
            position = clip(position, full(groups.motion[0, tap]), full(groups.motion[1, tap]))
            store(given, groups.first_tap_input + tap, 0, position)
    return largest


@inner
def change_currents(taps: Taps, given: Floats, v: Floats, current: Floats) -> None:
    """`TapChangers.current_change`, in the first rows of `current`: the ends with the taps, then the others."""
    c, (ends, count) = taps.coefficients, taps.node.shape
    for tap in range(count):
        position = load(given, taps.first_input + tap, 0)
        top = c[0, tap].real + c[1, tap].real * position, c[0, tap].imag + c[1, tap].imag * position
        re, im = c[2, tap].real + c[3, tap].real * position, c[2, tap].imag + c[3, tap].imag * position
        inverse = 1.0 / (re * re + im * im)
        a_re, a_im = _times(top, (re * inverse, im * (0.0 - inverse)))
        grown = (a_re * a_re + a_im * a_im if taps.is_transformer[tap] else a_re) - 1.0
        for end in range(ends // 2):
            own_re, own_im = _current(taps, tap, end, 0, v)
            re, im = _times((a_re - 1.0, 0.0 - a_im), _current(taps, tap, end, ends // 2, v))
            put(current, end * count + tap, re + grown * own_re, im + grown * own_im)
            re, im = _times((a_re - 1.0, a_im), _current(taps, tap, ends // 2 + end, 0, v))
            put(current, (ends // 2 + end) * count + tap, re, im)


@inner
def _current(taps: Taps, tap: int, into: int, first: int, v: Floats) -> Pair:
    """Into one end, from the voltages of the side whose ends begin at `first`."""
    re, im = full(0), full(0)
    for end in range(first, first + len(taps.node) // 2):
        more_re, more_im = scaled(taps.admittance[into, end, tap], get(v, taps.node[end, tap]))
        re, im = re + more_re, im + more_im
    return re, im


@inner
def scaled(factor: complex, value: Pair) -> Pair:
    return _times((full(factor.real), full(factor.imag)), value)


@inner
def _times(left: Pair, right: Pair) -> Pair:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]
