"""The terms' curves as variables: by their values at the breakpoints, or by the sizes of their shapes."""

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.convex.program import Expression, Program, value
from adn_dispatch.scheduling.decision_rule.all_terms import AllTerms

_FREE_UP_TO = 200  # terms: so few cost a solver little, and free curves can save a percent


class Curves:
    """Curtailment is never negative, and a unit's curves pass through zero at the forecast.

    A cluster's own curve is free even in a shaped rule: it levels off at the cluster's room, and there are few.
    """

    def __init__(self, program: Program, terms: AllTerms) -> None:
        self._program = program
        self._terms = terms
        form = terms.by_step[0].form
        self._is_free: Mask = (form == "free") | (
            (terms.is_own | (len(terms.acting) <= _FREE_UP_TO)) & (form == "shaped")
        )
        self._sign = terms.of_terms("sign") * ~self._is_free[:, None]
        self.values = self._free_curves() + self._shaped_curves()  # [term, breakpoint]

    def _free_curves(self) -> Expression:
        """(26): any value at each breakpoint."""
        terms, free = self._terms, np.flatnonzero(self._is_free)
        values = self._program.megawatts(len(free), terms.points.shape[1])
        self._program.require(values[terms.curtails[free]] >= 0)
        self._program.require((values * terms.at_zero[terms.seen[free]]).sum(axis=1)[~terms.curtails[free]] == 0)
        return values.summed_into(free, len(self._is_free))

    def _shaped_curves(self) -> Expression:
        """Sums of shapes, whose sizes are never negative. With the straight ones alone, that is (25)."""
        terms, (self._term, self._shape) = self._terms, np.nonzero(self._sign)
        place = terms.seen[self._term], self._shape
        at_zero = terms.of_clusters("shape_at_zero")[place] * ~terms.curtails[self._term]
        self._values = self._sign[self._term, self._shape, None] * (
            terms.of_clusters("shape_values")[place] - at_zero[:, None]
        )
        self._size = self._program.megawatts(len(self._term), nonneg=True)
        return self._by_term(self._values)

    def _by_term(self, of_shapes: Floats) -> Expression:
        return (self._size[:, None] * of_shapes).summed_into(self._term, len(self._is_free))

    def top(self, chosen: Mask, direction: int = 1) -> Expression:
        """[term] At least the highest value of each `chosen` curve times `direction`, and 0 for the others.

        Shapes that are all highest at the same end need no variable for it.
        """
        shape = direction * self._values
        count = len(chosen)
        highest = shape.max(axis=1) > 0
        at_end = [np.bincount(self._term, highest & (shape[:, end] > shape[:, -1 - end]), count) > 0 for end in (0, -1)]
        needs_variable = chosen & (self._is_free | (at_end[0] & at_end[1]))
        top = self._program.megawatts(int(needs_variable.sum()))
        self._program.require(top[:, None] >= direction * self.values[needs_variable])
        summed = self._by_term(shape.max(axis=1, keepdims=True))[:, 0] * (chosen & ~needs_variable)
        return summed + top.summed_into(np.flatnonzero(needs_variable), count)

    def cost(self, slope: Floats, kink_weight: Floats) -> tuple[Expression, Mask]:
        """[term, breakpoint] At least slope × curve + kink_weight × |curve|, and [term] whether that must be convex."""
        kinked = np.flatnonzero(kink_weight * self._is_free)
        size = 2 * self._program.positive_part(self.values[kinked]) - self.values[kinked]
        size = size.summed_into(kinked, len(slope)) + self._by_term(np.abs(self._values))

        cost = slope[self._term, None] * self._values + kink_weight[self._term, None] * np.abs(self._values)
        rise = np.diff(cost)
        run = np.diff(self._terms.of_clusters("position"))[self._terms.seen[self._term]]
        bend = rise[:, 1:] * run[:, :-1] - rise[:, :-1] * run[:, 1:]
        bends_down = (bend < -1e-9 * np.abs(cost).max(axis=1, keepdims=True)).any(axis=1)
        is_convex = ~self._is_free & (np.bincount(self._term, bends_down, len(slope)) == 0)
        return self.values * slope[:, None] + size * kink_weight[:, None], is_convex

    def sizes(self) -> Floats:
        """[term, shape] In the solution. A free curve may be of any shape, so its sizes are infinite."""
        sizes = np.where(self._is_free[:, None], np.inf, np.zeros(self._sign.shape))
        sizes[self._term, self._shape] = value(self._size)
        return sizes
