"""Bounds on the squared sizes of many phasors, each of which is linear in a few sources."""

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.proof.enclosure import Enclosure
from adn_dispatch.proof.flow_equations import Aims, Gradients
from adn_dispatch.proof.linearised import Functions
from adn_dispatch.proof.terms import SquaredCurrent

_SECTORS = np.exp(2j * np.pi * np.arange(8) / 8)  # their middles
_HALF_SECTOR = np.pi / len(_SECTORS)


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

    def sectors(self, enclosure: Enclosure, sources: Functions, chosen: Ints, level: Floats) -> Aims:
        """The sectors of the complex plane in which each phasor may take its magnitude above `level`."""
        x, y = (np.array(enclosure.rough_span(sources.combined(part[chosen]))) for part in self._parts)
        along = (x[:, :, None] * _SECTORS.real).max(axis=0) + (y[:, :, None] * _SECTORS.imag).max(axis=0)
        w_least = self._divisor_range(enclosure, sources, chosen)[0]
        least = np.sqrt(np.maximum(level * w_least, 0)) * np.cos(_HALF_SECTOR)
        place, sector = np.nonzero(along >= least[:, None])
        return Aims(place, _SECTORS[sector])

    def gradients(
        self, enclosure: Enclosure, sources: Functions, chosen: Ints, sign: Ints, heading: Complexes
    ) -> Gradients:
        """With the phasor turned by its `heading`, its size changes as x + t y does, where t = y / x.

        At the peak of the size, that line peaks too. So an upper side needs only the t of its own sector.
        """
        turned = (self._parts[0, chosen] + 1j * self._parts[1, chosen]) * heading.conj()[:, None]
        x, y = sources.combined(turned.real), sources.combined(turned.imag)
        x_ends, y_ends = np.array(enclosure.rough_span(x)), np.array(enclosure.rough_span(y))
        ratios = (y_ends[:, None] / np.where(x_ends[0] > 0, x_ends, np.nan)).reshape(4, -1)
        steepest = np.where(sign > 0, np.tan(_HALF_SECTOR), np.inf)
        t_low, t_high = np.fmax(ratios.min(axis=0), -steepest), np.fmin(ratios.max(axis=0), steepest)
        t_low, t_high = (np.where(np.isfinite(t), t, np.nan) for t in (t_low, t_high))
        deviations = [y.times((t_high - t_low) / 2)]
        if (has_one := self._divisor[chosen] >= 0).any():  # its part of the gradient is no larger than this
            size = np.hypot(np.abs(x_ends).max(axis=0), np.abs(y_ends).max(axis=0))
            w_least = self._divisor_range(enclosure, sources, chosen)[0]
            weight = size / np.sqrt(np.where(w_least > 0, w_least, np.nan)) * np.hypot(1, np.maximum(-t_low, t_high))
            deviations += [each.times(np.where(has_one, weight, 0)) for each in self._divisor_parts(sources, chosen)]
        return Gradients((x + y.times((t_low + t_high) / 2)).times(1.0 * sign), deviations)

    def _divisors(self, enclosure: Enclosure, sources: Functions, chosen: Ints, is_below: Mask) -> Functions:
        """A tangent where it `is_below` w, and else a constant above it."""
        if not (has_one := self._divisor[chosen] >= 0).any():
            weights = sources.by_input, sources.by_remainder
            return Functions(np.ones(len(chosen)), *(np.zeros((len(each), len(chosen))) for each in weights))
        x = self._divisor_parts(sources, chosen)[0]
        at = np.mean(enclosure.rough_span(x), axis=0) * has_one * is_below
        highest = self._divisor_range(enclosure, sources, chosen)[1]
        return x.times(2 * at).plus(np.where(has_one & is_below, -(at**2), highest))

    def _divisor_parts(self, sources: Functions, chosen: Ints) -> list[Functions]:
        return [sources.combined(part[self._divisor[chosen]]) for part in self._parts]

    def _divisor_range(self, enclosure: Enclosure, sources: Functions, chosen: Ints) -> Floats:
        """[2, magnitude] The least and the most w."""
        if not (has_one := self._divisor[chosen] >= 0).any():
            return np.ones((2, len(chosen)))
        ends = np.array([enclosure.rough_span(each) for each in self._divisor_parts(sources, chosen)])
        least, most = np.clip(0, ends[:, 0], ends[:, 1]) ** 2, (ends**2).max(axis=1)
        return np.where(has_one, [least.sum(axis=0), most.sum(axis=0)], 1)
