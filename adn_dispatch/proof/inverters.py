"""`Inverters.output` as equations: each step of it is a curve, a product, or the larger of two values."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Sparse, summing
from adn_dispatch.grid.network.inverters import UNLIMITED
from adn_dispatch.proof.characteristics import Characteristics
from adn_dispatch.proof.curves import Polyline
from adn_dispatch.proof.system import System, replaced, scaled, stacked

_CHORDS = 200  # stand for a quarter circle
_TAN_BENDS = 1 - np.sqrt(2 / 3)  # where tan φ, as a function of 1 − cos φ, turns from concave to convex


def inverter_output(system: System, curves: Characteristics, p_mw: Sparse, q_mvar: Sparse, vm_pu: Sparse) -> Sparse:
    """Their P, then their Q."""
    inverters, is_plain = curves.inverters, ~curves.is_ambiguous
    rating, every = inverters.rating_mva, np.arange(len(inverters.node))
    p = system.maximum(system.constant(0 * rating), scaled(1 / rating, p_mw))
    q = scaled(inverters.takes_q / rating, q_mvar) + scaled(inverters.q_per_p, p)
    q += system.curve(curves.polylines("q_of_vm", every), vm_pu)
    if len(chosen := np.flatnonzero(inverters.has_cos & is_plain)):
        q += summing(chosen, len(every)) @ _by_power_factor(system, curves, chosen, p[chosen], vm_pu[chosen])
    if len(chosen := np.flatnonzero(inverters.has_area & is_plain)):
        q = replaced(q, chosen, _within_area(system, curves, chosen, p[chosen], q[chosen], vm_pu[chosen]))
    if len(chosen := np.flatnonzero(curves.is_ambiguous)):
        q = replaced(q, chosen, system.curve(curves.envelopes(chosen), vm_pu[chosen]))

    saturates = inverters.saturation < UNLIMITED
    if len(chosen := np.flatnonzero(saturates & inverters.q_first)):
        limits = inverters.saturation[chosen]
        q = replaced(q, chosen, system.curve([Polyline.clipping(-limit, limit) for limit in limits], q[chosen]))
        p = replaced(p, chosen, system.minimum(p[chosen], system.curve(list(map(_circle, limits)), q[chosen])))
    if len(chosen := np.flatnonzero(saturates & ~inverters.q_first)):
        limits = inverters.saturation[chosen]
        room = system.curve(list(map(_circle, limits)), p[chosen])
        q = replaced(q, chosen, system.minimum(system.maximum(q[chosen], -room), room))
        p = replaced(p, chosen, system.minimum(p[chosen], system.constant(limits)))
    return stacked(scaled(rating, p), scaled(rating, q))


def _by_power_factor(system: System, curves: Characteristics, chosen: Ints, p: Sparse, vm_pu: Sparse) -> Sparse:
    """p tan φ"""
    of_p, of_vm = curves.polylines("cos_of_p", chosen), curves.polylines("cos_of_vm", chosen)
    short = system.constant(np.ones(len(chosen))) - system.curve(of_p, p) - system.curve(of_vm, vm_pu)
    reach = [np.abs(1 - one.y[:, None] - other.y).max() for one, other in zip(of_p, of_vm, strict=True)]
    return system.product(p, system.curve(list(map(_tangent, reach)), short))


def _within_area(system: System, curves: Characteristics, chosen: Ints, p: Sparse, q: Sparse, vm_pu: Sparse) -> Sparse:
    def at(name: str, argument: Sparse) -> Sparse:
        return system.curve(curves.polylines(name, chosen), argument)

    low = system.maximum(at("low_of_p", p), at("low_of_vm", vm_pu))
    high = system.minimum(at("high_of_p", p), at("high_of_vm", vm_pu))
    middle = (low + high) / 2  # where the two cross
    return system.minimum(system.maximum(q, system.minimum(low, middle)), system.maximum(high, middle))


def _circle(radius: float) -> Polyline:
    """√(radius² − x²), and 0 beyond."""
    x = radius * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 2 * _CHORDS + 1))
    return Polyline.near(lambda x: np.sqrt(np.maximum(radius**2 - x**2, 0)), x)


def _tangent(reach: float) -> Polyline:
    """tan φ for a cos φ that falls short of 1 by up to `reach`, either way."""

    def tangent(short: Floats) -> Floats:
        size = np.abs(short)
        return np.sign(short) * np.sqrt(size * (2 - size)) / (1 - size)

    side = np.append(reach * np.linspace(0, 1, _CHORDS // 2) ** 3, min(_TAN_BENDS, reach))
    return Polyline.near(tangent, np.unique([*-side, *side, 0]) if reach else np.array([0, 1e-16]))
