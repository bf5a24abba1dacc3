"""The monotonicity test of interval optimisation, for many sides at once.

Where a side surely rises with an error, its peak has that error at the upper end. Each such error leaves the side's
own set of inputs. The smaller set has smaller remainders, and so it makes more signs sure.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.proof.enclosure import Enclosure
from adn_dispatch.proof.flow_equations import FlowEquations, Gradients
from adn_dispatch.proof.input_set import InputSet
from adn_dispatch.proof.terms import Smooth

_ROUNDS = 8
_CONTRACTIONS = 3
_ADJOINT_ITERATIONS, _INFLATIONS, _INFLATION = 3, 20, 1.2


class Located(NamedTuple):
    """Where a side's peak passes its level, it lies from the `first` to the `last` breakpoints."""

    bound: Floats  # [side] no lower than the level
    worst: Ints  # [error, side] breakpoints near the peak
    first: Ints
    last: Ints


def locate_peaks(equations: FlowEquations, enclosure: Enclosure, outputs: Ints, sign: Ints, level: Floats) -> Located:
    """Go on with each side until it stays below its `level`, or no more signs are sure."""
    breakpoints, errors = enclosure.inputs.points.shape
    zeros = np.zeros((errors, len(level)), int)
    found = Located(level.copy(), zeros.copy(), zeros + breakpoints - 1, zeros)
    place, heading = equations.aims(enclosure, outputs, sign, level)
    narrowed = Narrowed.whole(enclosure, len(place))
    for remaining in reversed(range(_ROUNDS)):
        if not len(place):
            break
        has_shrunk = narrowed.shrink(equations.gradients(narrowed, outputs[place], sign[place], heading))
        peaks = narrowed.highest(equations.above(narrowed, outputs[place], sign[place]), quick=True)
        is_open = peaks.bound > level[place]
        goes_on = is_open & has_shrunk & bool(remaining)
        for aim in np.flatnonzero(is_open & ~goes_on):
            side = place[aim]
            if peaks.bound[aim] > found.bound[side]:
                found.bound[side], found.worst[:, side] = peaks.bound[aim], peaks.worst[:, aim]
            found.first[:, side] = np.minimum(found.first[:, side], narrowed.inputs.first[:, aim])
            found.last[:, side] = np.maximum(found.last[:, side], narrowed.inputs.last[:, aim])
        place, heading, narrowed = place[goes_on], heading[goes_on], narrowed.of_sides(goes_on)
    return found


def has_derivatives(enclosure: Enclosure) -> bool:
    """A controller's curve has none."""
    return all(isinstance(expansion, Smooth) for expansion in enclosure.linearised.expansions)


@dataclass(frozen=True, eq=False)
class Windows(InputSet):
    """A set for each side, in which each error stays from its `first` to its `last` breakpoint.

    The weights that its methods take have a column a side.
    """

    first: Ints  # [error, side]
    last: Ints

    def highest(self, weights: Floats) -> tuple[Floats, Ints]:
        high, worst = super().highest(weights)
        return high, np.clip(worst, self.first, self.last)

    def effects(self, weights: Floats) -> Floats:
        breakpoints = np.clip(np.arange(len(self.points))[:, None, None], self.first, self.last)
        return np.take_along_axis(super().effects(weights), breakpoints, axis=0)

    def spans_of_all(self, weights: Floats) -> Floats:
        """[2, function, side] The lowest and highest of the same functions in each side's set."""
        effects, spread = super().effects(weights), self.radius @ np.abs(weights)
        ends = np.repeat((self.start @ weights + [-spread, spread])[..., None], self.first.shape[1], axis=2)
        for first, last in zip(*np.triu_indices(len(self.points)), strict=True):
            if (is_window := (self.first == first) & (self.last == last)).any():
                inside = effects[first : last + 1]
                ends += np.array([inside.min(axis=0).T, inside.max(axis=0).T]) @ is_window.astype(float)
        return ends

    def rises(self, weights: Floats) -> Floats:
        """[segment, error, function] From each breakpoint to the next, in or out of the window."""
        return np.diff(super().effects(weights), axis=0)

    def _parts(self, weights: Floats) -> list[slice]:
        return [slice(None)]


class Narrowed(Enclosure):
    """An enclosure for each side, inside a common one. Its arrays and its functions have a column a side."""

    inputs: Windows

    def __init__(self, common: Enclosure, first: Ints, last: Ints, boxes: list[Floats]) -> None:
        self.linearised, self.coordinates, self.outputs = common.linearised, common.coordinates, common.outputs
        self._by_kind, inputs = common.linearised.by_kind, common.inputs
        self.inputs = Windows(inputs.start, inputs.curves, inputs.points, inputs.radius, first, last)
        self.low, self.high, self.least, self.most = boxes

    @classmethod
    def whole(cls, common: Enclosure, sides: int) -> "Narrowed":
        breakpoints, errors = common.inputs.points.shape
        boxes = [np.repeat(each, sides, axis=1) for each in (common.low, common.high, common.least, common.most)]
        return cls(common, np.zeros((errors, sides), int), np.full((errors, sides), breakpoints - 1), boxes)

    def of_sides(self, chosen: Mask) -> "Narrowed":
        boxes = [each[:, chosen] for each in (self.low, self.high, self.least, self.most)]
        return Narrowed(self, self.inputs.first[:, chosen], self.inputs.last[:, chosen], boxes)

    def shrink(self, gradients: Gradients) -> Mask:
        """Drop the segments that surely lead up to a window's rest. Returns [side] whether there were any."""
        first, last = self.inputs.first, self.inputs.last
        before = (last - first).sum(axis=0)
        rise, doubt = self._rises(gradients)
        for segment in range(len(rise)):
            first += (first == segment) & (first < last) & (rise[segment] >= doubt[segment])
        for segment in reversed(range(len(rise))):
            last -= (last == segment + 1) & (first < last) & (-rise[segment] >= doubt[segment])
        linear = self.coordinates.constant[:, None] + self.inputs.spans_of_all(self.coordinates.by_input)
        for _ in range(_CONTRACTIONS):
            self.least, self.most = self._implied(linear, self.least, self.most)
        return (last - first).sum(axis=0) < before

    def _rises(self, gradients: Gradients) -> tuple[Floats, Floats]:
        """[segment, error, side] The middle and the radius of the side's derivative along each segment."""
        (middle, deviations), rises = gradients, self.inputs.rises
        weight_radius = sum((each.remainder_size for each in deviations), 0 * middle.by_remainder)
        by_coordinate, radius = self._adjoint(middle.by_remainder, weight_radius)
        moves = rises(self.coordinates.by_input)
        doubt = np.abs(moves) @ radius + sum(np.abs(rises(each.by_input)) for each in deviations)
        return rises(middle.by_input) + moves @ by_coordinate, doubt

    def _adjoint(self, weight: Floats, weight_radius: Floats) -> tuple[Floats, Floats]:
        """[coordinate, side] The middle and the radius of μ = G λ, where λ = weight + B μ for any slopes G in the box.

        B is how the remainders move the coordinates. A radius that is not proven is NaN.
        """
        slopes = [each.slopes(*box) for each, box in self._by_kind(self.low, self.high) if isinstance(each, Smooth)]
        slope, slope_radius = (
            np.vstack([each.reshape(-1, weight.shape[1]) for each in part]) for part in zip(*slopes, strict=True)
        )
        term, by_remainder, size = self._terms(), self.coordinates.by_remainder, self.coordinates.remainder_size
        multiplier = weight
        for _ in range(_ADJOINT_ITERATIONS):
            multiplier = weight + by_remainder @ (slope * multiplier[term])
        middle, own_radius = slope * multiplier[term], slope_radius * np.abs(multiplier[term])
        source = np.abs(weight + by_remainder @ middle - multiplier) + weight_radius + size @ own_radius
        steepest, implied = np.abs(slope) + slope_radius, source
        for _ in range(_INFLATIONS):
            error = _INFLATION * implied + 1e-14 * np.abs(weight).max(axis=0, initial=0)
            implied = source + size @ (steepest * error[term])
            if not (implied > error).any():
                break
        return middle, np.where((implied <= error).all(axis=0), own_radius + steepest * implied[term], np.nan)

    def _terms(self) -> Ints:
        """[coordinate] The term that it belongs to."""
        shapes = [expansion.gradient.shape[:2] for expansion in self.linearised.expansions]
        firsts = np.cumsum([0] + [count for _, count in shapes])
        return np.concatenate(
            [np.tile(first + np.arange(count), each) for first, (each, count) in zip(firsts, shapes, strict=False)]
        )

    def _remainder_span(self, weights: Floats) -> tuple[Floats, Floats]:
        middle, radius = (self.least + self.most) / 2, (self.most - self.least) / 2
        return np.einsum("ts,ts->s", middle, weights), np.einsum("ts,ts->s", radius, np.abs(weights))
