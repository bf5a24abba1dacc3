"""Sgens under a `DERController`: their power as a function of what is available and of their voltage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask

UNLIMITED = 1e6  # in pu of a rating; the kernel cannot take infinity
EDGE_PU = 1e-9  # the width of the steep ramp that stands for a jump
_NUDGE = 1e-7
_JUMP_SLOPE = 1e4
_BELOW_SATURATION = 0.98

Points = tuple[Floats, Floats]


class Curves(NamedTuple):
    """One piecewise-linear function for each inverter, level beyond its points: a base plus ramps."""

    base: Floats  # [inverter]
    first: Ints  # [inverter + 1] where its ramps begin
    start: Floats  # [ramp]
    width: Floats
    slope: Floats

    @classmethod
    def through(cls, curves: Sequence[Points]) -> "Curves":
        ramps, first = [np.zeros((3, 0))], [0]
        for x, y in curves:
            width = np.maximum(np.diff(x), EDGE_PU)
            ramps.append(np.array([x[:-1], width, np.diff(y) / width])[:, np.diff(y) != 0])
            first.append(first[-1] + ramps[-1].shape[1])
        base = np.array([y[0] for _, y in curves], float)
        return cls(base, np.array(first), *np.ascontiguousarray(np.hstack(ramps)))

    def at(self, x: Floats) -> Floats:
        """[inverter, flow], or [inverter, 1] where all are level."""
        if not len(self.start):
            return self.base[:, None]
        owner = np.repeat(np.arange(len(self.base)), np.diff(self.first))
        along = np.clip(x[owner] - self.start[:, None], 0, self.width[:, None])
        slopes = sparse.csr_array((self.slope, np.arange(len(owner)), self.first))
        return self.base[:, None] + slopes @ along

    def steepest(self, span: Floats) -> Floats:
        """[inverter] The largest slope in size within a span [inverter, 2] of the argument, apart from jumps."""
        owner, steepest = np.repeat(np.arange(len(self.base)), np.diff(self.first)), np.zeros(len(self.base))
        is_within = (self.start <= span[owner, 1]) & (self.start + self.width >= span[owner, 0])
        np.maximum.at(steepest, owner, np.abs(self.slope) * (self.width > 1e-6) * is_within)
        return steepest


class Inverters(NamedTuple):
    """In pu of its rating, an inverter aims for q = q_of_vm + p × (q_per_p + tan φ), or for the Q that it is given.

    Its operating area then limits q, and its apparent power limits q and p. cos φ is the sum of two curves, in
    pandapower's continuous form, where values above 1 absorb. Ratings include `scaling`.
    """

    sgen: Ints  # [inverter] its index
    node: Ints  # whose voltage it answers
    terminal: Ints  # [inverter, phase] that it feeds
    share: Floats  # [inverter, phase] of its power
    rating_mva: Floats
    takes_q: Floats  # 1 without a Q model, else 0
    q_of_vm: Curves
    q_per_p: Floats
    has_cos: Mask
    cos_of_p: Curves
    cos_of_vm: Curves
    has_area: Mask
    low_of_p: Curves
    high_of_p: Curves
    low_of_vm: Curves
    high_of_vm: Curves
    saturation: Floats  # the largest apparent power, or UNLIMITED
    q_first: Mask  # whether P gives way to Q there
    damping: Floats  # pandapower's controller moves by 1 / damping of the way to its aim

    @classmethod
    def none(cls) -> "Inverters":
        empty = {Curves: Curves.through([]), Mask: np.zeros(0, bool)}
        fields = {name: empty.get(kind, np.zeros(0)) for name, kind in cls.__annotations__.items()}
        fields |= dict.fromkeys(("sgen", "node"), np.zeros(0, int))
        return cls(**fields)._replace(terminal=np.zeros((0, 1), int), share=np.zeros((0, 1)))  # type: ignore[arg-type]

    def output(self, p_mw: Floats, q_mvar: Floats, vm_pu: Floats) -> Floats:
        """P and Q [2, inverter, flow] for the P and Q that it is given, at its voltage."""
        rating, limit = self.rating_mva[:, None], self.saturation[:, None]
        p = np.maximum(p_mw / rating, 0)
        q = self.takes_q[:, None] * q_mvar / rating + self.q_of_vm.at(vm_pu) + self.q_per_p[:, None] * p
        if self.has_cos.any():
            short = 1 - self.cos_of_p.at(p) - self.cos_of_vm.at(vm_pu)
            cos = 1 - np.abs(short)
            q = q + p * np.sign(short) * np.sqrt(1 - cos**2) / cos
        if self.has_area.any():
            low = np.maximum(self.low_of_p.at(p), self.low_of_vm.at(vm_pu))
            high = np.minimum(self.high_of_p.at(p), self.high_of_vm.at(vm_pu))
            q = np.where(low > high, (low + high) / 2, np.clip(q, low, high))
        if (limit < UNLIMITED).any():
            room = np.where(self.q_first[:, None], limit, np.sqrt(np.maximum(limit**2 - p**2, 0)))
            q = np.clip(q, -room, room)
            p = np.minimum(p, np.sqrt(np.maximum(limit**2 - q**2, 0)))
        return np.array(np.broadcast_arrays(p, q)) * rating

    def slopes(self, p_mw: Floats, q_mvar: Floats, vm_pu: Floats) -> Floats:
        """[3, 2, inverter, flow] Of `output` by each argument. At a kink it is the slope to the right.

        Saturation hides a change of P, and with it that enough curtailment would help. So there, the slope by P is
        that of the chord to just below the saturation.
        """
        output, nudge_mw = self.output(p_mw, q_mvar, vm_pu), _NUDGE * self.rating_mva[:, None]
        span_mw = np.where(output[0] < p_mw - nudge_mw, _BELOW_SATURATION * output[0] - p_mw, nudge_mw)
        by_p = (self.output(p_mw + span_mw, q_mvar, vm_pu) - output) / span_mw
        if (jumps := np.abs(by_p[1]) > _JUMP_SLOPE).any():  # at an area's edge, such as the rated power
            by_p = np.where(jumps, (output - self.output(p_mw - nudge_mw, q_mvar, vm_pu)) / nudge_mw, by_p)
        by_q = (self.output(p_mw, q_mvar + nudge_mw, vm_pu) - output) / nudge_mw if self.takes_q.any() else 0 * by_p
        by_vm = (self.output(p_mw, q_mvar, vm_pu + _NUDGE / 10) - output) / (_NUDGE / 10)
        return np.array([by_p, by_q, by_vm])

    def inside_edges(self, p_mw: Floats) -> Floats:
        """[inverter] P at an edge of its area is moved to the wider side, so that no rounding can cross the edge."""
        p = (p_mw / self.rating_mva)[:, None] + EDGE_PU * np.array([-3, 3])
        before, after = np.broadcast_to(self.high_of_p.at(p) - self.low_of_p.at(p), p.shape).T
        return p_mw + 10 * EDGE_PU * self.rating_mva * np.sign((after - before).round(5))

    def gives_q_without_p(self) -> Mask:
        """[inverter] At any voltage."""
        vm_pu = np.tile(np.linspace(0.5, 1.5, 1001), (len(self.node), 1))
        idle = np.zeros(vm_pu.shape)
        return (np.abs(self.output(idle, idle, vm_pu)[1]) > 0).any(axis=1)

    @property
    def any_voltage(self) -> Floats:
        """[inverter, 2] The widest span, in pu."""
        return np.tile([0.0, 2.0], (len(self.node), 1))

    def steepest_mvar_per_pu(self, vm_pu: Floats) -> Floats:
        """[inverter] How strongly its Q can answer a voltage within the span [inverter, 2].

        For cos φ(V), which has no bound, it is a typical value.
        """
        curves = self.q_of_vm, self.low_of_vm, self.high_of_vm
        slopes = [curve.steepest(vm_pu) for curve in curves] + [10 * self.cos_of_vm.steepest(vm_pu)]
        return np.max(slopes, axis=0) * self.rating_mva
