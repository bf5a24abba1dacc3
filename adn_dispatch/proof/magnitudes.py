"""Bounds on the squared sizes of many phasors, each of which is linear in a few sources."""

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.proof.enclosure import Enclosure
from adn_dispatch.proof.linearised import Functions
from adn_dispatch.proof.terms import SquaredCurrent


class Magnitudes:
    """Each is (x² + y²) / w for its phasor x + j y. Only an unbalance has a w other than 1."""

    def __init__(self, phasors: Complexes, divisor: Ints) -> None:
        """`phasors` [magnitude, source] are best turned so that they move along x, and w is the `divisor`'s x² + y².

        That is another of the magnitudes, or −1.
        """
        self._parts = np.array([phasors.real, phasors.imag])
        self._sizes = np.abs(self._parts)
        self._divisor = divisor

    def __len__(self) -> int:
        return len(self._divisor)

    def rough_span(self, enclosure: Enclosure, sources: Functions) -> tuple[Floats, Floats]:
        """Of all, as if the sources were free of each other."""
        low, high = enclosure.rough_span(sources)
        middle, spread = np.abs(self._parts @ ((low + high) / 2)), self._sizes @ ((high - low) / 2)
        least, most = ((np.maximum(middle + side * spread, 0) ** 2).sum(axis=0) for side in (-1, 1))
        w_least, w_most = (np.append(each, 1)[self._divisor] for each in (least, most))
        return least / w_most, np.divide(most, w_least, out=np.full(len(self), np.inf), where=w_least > 0)

    def above(self, enclosure: Enclosure, sources: Functions, chosen: Ints, sign: Ints) -> Functions:
        """Secants for the upper sides, and for the lower sides tangents at the corner where each is least."""
        x, y = (sources.combined(part[chosen]) for part in self._parts)
        w = self._divisors(enclosure, sources, chosen, sign > 0)
        low, high = np.array([enclosure.rough_span(each) for each in (x, y, w)]).transpose(1, 0, 2)
        middle = (low + high) / 2
        lowest = enclosure.inputs.highest(-x.by_input * middle[0] - y.by_input * middle[1])[1]
        shift = enclosure.inputs.at(lowest) - enclosure.inputs.box.start[:, None]
        focus = np.array([*(enclosure.middle(each) + (each.by_input * shift).sum(axis=0) for each in (x, y)), high[2]])
        reference = middle * [[0], [0], [1]]
        least, most, near = ((each - reference)[..., None] for each in (low, high, focus))
        slope, offset = SquaredCurrent(reference[..., None]).plane(least, most, near, sign[:, None] > 0)
        plane = x.times(slope[0, :, 0]) + y.times(slope[1, :, 0]) + w.plus(-middle[2]).times(slope[2, :, 0])
        return plane.plus(np.where(low[2] > 0, offset[:, 0], sign * np.inf)).times(1.0 * sign)

    def _divisors(self, enclosure: Enclosure, sources: Functions, chosen: Ints, is_below: Mask) -> Functions:
        """A tangent where it `is_below` w, and else a constant above it."""
        has_one, divisor = self._divisor[chosen] >= 0, self._divisor[chosen]
        if not has_one.any():
            weights = sources.by_input, sources.by_remainder
            return Functions(np.ones(len(chosen)), *(np.zeros((len(each), len(chosen))) for each in weights))
        x = sources.combined(self._parts[0, divisor])
        at = enclosure.middle(x) * has_one * is_below
        highest = np.where(has_one, self.rough_span(enclosure, sources)[1][divisor], 1)
        return x.times(2 * at).plus(np.where(has_one & is_below, -(at**2), highest))
