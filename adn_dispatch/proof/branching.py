"""Branch and bound over one step's errors: narrower ranges have smaller remainders."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.proof.enclosure import Enclosure, Peaks
from adn_dispatch.proof.flow_equations import FlowEquations
from adn_dispatch.proof.input_set import InputSet
from adn_dispatch.proof.linearised import Functions, Linearised, NoEnclosure
from adn_dispatch.proof.monotonicity import Located, has_derivatives, locate_peaks
from adn_dispatch.proof.outputs import Sides
from adn_dispatch.proof.steps import Steps
from adn_dispatch.proof.taps import shifts_phase

_CUT_SHARE = 0.98  # of a limit's tolerance: errors that provably stay below it are cut off the range
_NARROWER = 0.8  # a range that shrinks to this share of its size needs no split
_SIDES_AT_ONCE = 256
_DEEPEST = 60


@dataclass(frozen=True, eq=False)
class Box:
    """A range of each error."""

    low: Floats  # [error], or [error, side] where each side has its own
    high: Floats
    depth: int = 0  # how often it has been narrowed

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def of_sides(self, chosen: Ints) -> "Box":
        return Box(self.low[:, chosen], self.high[:, chosen], self.depth)

    def within(self, low: Floats, high: Floats) -> "Box":
        """Where the ranges do not meet, the width is negative."""
        return Box(np.maximum(self.low, low), np.minimum(self.high, high), self.depth)

    def hull(self) -> "Box":
        return Box(self.low.min(axis=1), self.high.max(axis=1), self.depth + 1)

    def halves(self, error: int) -> tuple["Box", "Box"]:
        halved, middle = np.arange(len(self.low)) == error, (self.low + self.high) / 2
        lower = Box(self.low, np.where(halved, middle, self.high), self.depth + 1)
        return lower, Box(np.where(halved, middle, self.low), self.high, self.depth + 1)


class Branching:
    """Its methods give upper bounds [side] in a box, for some `sides` of which `known` are bounds already."""

    def __init__(self, equations: FlowEquations, sides: Sides, steps: Steps, budget: int) -> None:
        """`budget` is the number of enclosures that a step may take."""
        self._equations, self._sides, self._steps, self._step_budget = equations, sides, steps, budget
        self._recent: Linearised | None = None
        self._steps_are_alike = not shifts_phase(steps.case.network).any()
        self._allowed, self._cut = sides.allowed(1), sides.allowed(_CUT_SHARE)
        self._every, self._unknown = np.arange(len(sides)), np.full(len(sides), np.inf)
        ends = equations.stand_ins()
        self._stand_ins = np.hstack([ends, np.tile(self._every[ends.shape[1] :], (2, 1))])
        is_covered = self._allowed[self._stand_ins].max(axis=0) <= self._allowed
        self._stand_ins = np.where(is_covered, self._stand_ins, self._every)

    def decide(self, step: int, box: Box, breaks: Callable[[Floats], bool]) -> Floats:
        """Go on until the limits hold, the budget is spent, or a limit `breaks(errors [error, case])`."""
        self._step, self._budget, self._breaks = step, self._step_budget, breaks
        inputs = self._steps.inputs(step, box.low, box.high)
        if self._recent:  # far from the limits, an earlier step's tangents and a plain box of inputs will do
            with suppress(NoEnclosure):
                bound = self._rough(Enclosure(self._recent, inputs.box), self._every)
                if (bound <= self._allowed).all():
                    return bound
        bound, own = self._unknown.copy(), np.unique(self._stand_ins)
        bound[own] = self._bound(box, own, bound[own], inputs)
        return np.minimum(bound, bound[self._stand_ins].max(axis=0))

    def sharpen(self, step: int, box: Box, sides: Ints) -> Floats:
        """Use planes for each of the sides, and split only where there is no enclosure."""
        if not box.depth:
            self._budget = self._step_budget
        if self._budget <= 0:
            return self._unknown[sides]
        inputs = self._steps.inputs(step, box.low, box.high)
        if enclosure := self._enclose(inputs):
            return np.minimum(self._rough(enclosure, sides), self._peaks(enclosure, sides).bound)
        if not box.width.any():
            return self._unknown[sides]
        return np.maximum(*(self.sharpen(step, half, sides) for half in box.halves(int(inputs.reach().argmax()))))

    def _bound(self, box: Box, sides: Ints, known: Floats, inputs: InputSet | None = None) -> Floats:
        if self._budget <= 0 or box.depth > _DEEPEST:
            return known
        inputs = inputs or self._steps.inputs(self._step, box.low, box.high)
        if not (enclosure := self._enclose(inputs)):
            self._gives_up(self._steps.extremes(box.low, box.high))
            return self._split(box, inputs.reach(), sides, known)
        if not box.depth and self._steps_are_alike:
            self._recent = enclosure.linearised
        bound = np.minimum(known, self._rough(enclosure, sides))
        left, near = self._sharpened(enclosure, box, sides, bound)
        if not len(left):
            return bound

        blame = enclosure.blame(self._functions(enclosure, sides[left]))
        per_width = blame / np.where(box.width > 0, box.width, 1) / (blame.sum() or 1)
        del enclosure  # those of the narrower ranges need as much memory each
        bound[left] = np.maximum(self._narrow(near, per_width, sides[left], bound[left]), self._cut[sides[left]])
        return bound

    def _sharpened(self, enclosure: Enclosure, box: Box, sides: Ints, bound: Floats) -> tuple[Ints, Box]:
        """Lower the `bound` in place, by one test after the other. Each takes the sides that are still open.

        Returns the places of those that are worth a narrower box, and for each the box in which it can pass its limit.
        """
        inputs, allowed = enclosure.inputs, self._allowed[sides]
        left = np.flatnonzero(bound > allowed)
        if len(left):
            bound[left] = np.minimum(bound[left], self._peaks(enclosure, sides[left], quick=True).bound)
            left = left[bound[left] > allowed[left]]
        near = Box(box.low[:, None], box.high[:, None], box.depth).of_sides(0 * left)
        suspects = []
        if len(left) and has_derivatives(enclosure):
            located = self._located(enclosure, sides[left])
            bound[left] = np.minimum(bound[left], located.bound)
            is_open = np.flatnonzero(bound[left] > allowed[left])
            near = near.within(inputs.errors(located.first), inputs.errors(located.last)).of_sides(is_open)
            left, suspects = left[is_open], [located.worst[:, is_open]]
        if not len(left):
            return left, near
        peaks = self._peaks(enclosure, sides[left])
        near = near.within(*inputs.near_peak(peaks.by_input, np.maximum(peaks.bound - self._cut[sides[left]], 0)))
        has_room = (near.width >= 0).all(axis=0)
        bound[left] = np.minimum(bound[left], np.where(has_room, peaks.bound, np.minimum(peaks.bound, allowed[left])))
        is_open = np.flatnonzero(bound[left] > allowed[left])
        if len(is_open) and self._gives_up(inputs.errors(np.hstack([*suspects, peaks.worst[:, is_open]]))):
            is_open = is_open[:0]
        return left[is_open], near.of_sides(is_open)

    def _gives_up(self, errors: Floats) -> bool:
        """If some of these errors [error, case] break a limit, the rest of the budget is dropped."""
        if is_hopeless := self._breaks(errors):
            self._budget = 0
        return is_hopeless

    def _narrow(self, near: Box, per_width: Floats, sides: Ints, known: Floats) -> Floats:
        """Each side within its own box. A box's size is its widths times `per_width`, and was 1 before."""
        hull, size = near.hull(), per_width @ near.width
        if not per_width.any():
            return known
        if per_width @ hull.width < _NARROWER:
            return self._bound(hull, sides, known)
        # Where sides peak at different errors, those that are like the narrowest go on by themselves.
        distance = per_width @ sum(np.abs(ends - ends[:, [size.argmin()]]) for ends in (near.low, near.high))
        alike, bound = distance <= distance.max() / 2, known.copy()
        if size.min() >= _NARROWER or alike.all():
            return self._split(hull, per_width * hull.width, sides, known)
        for group in (np.flatnonzero(alike), np.flatnonzero(~alike)):
            bound[group] = self._narrow(near.of_sides(group), per_width, sides[group], known[group])
        return bound

    def _split(self, box: Box, blame: Floats, sides: Ints, known: Floats) -> Floats:
        """On both halves of the error that is most to blame."""
        if not (blame > 0).any():
            return known
        return np.maximum(*(self._bound(half, sides, known) for half in box.halves(int(blame.argmax()))))

    def _enclose(self, inputs: InputSet) -> Enclosure | None:
        self._budget -= 1
        centre = self._steps.centre(inputs)
        flows = self._steps.operation.flow.solve(centre[:, None], with_voltage=True)
        if not flows.converged[0]:
            return None
        reference = self._equations.reference(centre, flows.voltage[:, 0])
        try:
            return Enclosure(Linearised(self._equations, reference, self._steps.moving), inputs)
        except NoEnclosure:
            return None

    def _rough(self, enclosure: Enclosure, sides: Ints) -> Floats:
        outputs, place = np.unique(self._sides.output[sides], return_inverse=True)
        low, high = self._equations.rough_span(enclosure, slice(None) if sides is self._every else outputs)
        return np.where(self._sides.sign[sides] > 0, high[place], -low[place])

    def _peaks(self, enclosure: Enclosure, sides: Ints, quick: bool = False) -> Peaks:
        peaks = [enclosure.highest(self._functions(enclosure, part), quick) for part in _in_parts(sides)]
        return Peaks(*(np.concatenate(each, axis=-1) for each in zip(*peaks, strict=True)))

    def _located(self, enclosure: Enclosure, sides: Ints) -> Located:
        output, sign = self._sides.output, self._sides.sign
        parts = _in_parts(sides)
        found = [locate_peaks(self._equations, enclosure, output[part], sign[part], self._cut[part]) for part in parts]
        return Located(*(np.concatenate(each, axis=-1) for each in zip(*found, strict=True)))

    def _functions(self, enclosure: Enclosure, sides: Ints) -> Functions:
        return self._equations.above(enclosure, self._sides.output[sides], self._sides.sign[sides])


def _in_parts(sides: Ints) -> list[Ints]:
    return np.split(sides, range(_SIDES_AT_ONCE, len(sides), _SIDES_AT_ONCE))
