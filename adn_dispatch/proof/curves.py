"""Terms that are a continuous curve of one argument: a tap's end stops, and an inverter's characteristics."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.proof.terms import Expansion

_NUDGE = 1e-4
_NARROW = 1e-10


class Polyline(NamedTuple):
    """A curve that lies within ± `miss` of the straight lines through some points, and is level beyond them."""

    x: Floats  # ascending
    y: Floats
    miss: Floats  # at the points, and straight between them

    @classmethod
    def through(cls, x: Floats, y: Floats) -> "Polyline":
        return cls(np.asarray(x, float), np.asarray(y, float), np.zeros(len(x)))

    @classmethod
    def clipping(cls, low: float, high: float) -> "Polyline":
        return cls.through(np.array([low, high]), np.array([low, high]))

    @classmethod
    def near(cls, function: Callable[[Floats], Floats], x: Floats) -> "Polyline":
        """For a function that is convex or concave between neighbours: it misses by at most twice its middle's miss."""
        y = function(x)
        miss = 2 * np.abs(function((x[:-1] + x[1:]) / 2) - (y[:-1] + y[1:]) / 2)
        return cls(x, y, np.maximum(np.append(miss, 0), np.append(0, miss)))

    @property
    def is_level(self) -> bool:
        return not (np.ptp(self.y) or self.miss.any())


RAMP = Polyline.clipping(0, 1e9)
"""max(x, 0)"""


class Polylines:
    """One for each term, as arrays [point, term, 1]; the shorter ones repeat their last point."""

    def __init__(self, curves: Sequence[Polyline]) -> None:
        points = np.arange(max(len(each.x) for each in curves) + 1)
        table = np.array([np.take(each, points, axis=1, mode="clip") for each in curves])
        self.x, self.y, self.miss = table.transpose(1, 2, 0)[..., None]

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The lines' values and their misses, for x [term, case]."""
        x = np.clip(x, self.x[0], self.x[-1])
        left, term = (self.x[1:-1] <= x).sum(axis=0), np.arange(len(x))[:, None]
        (x0, y0, miss0), (x1, y1, miss1) = (
            [part[point, term, 0] for part in (self.x, self.y, self.miss)] for point in (left, left + 1)
        )
        share = (x - x0) / np.where(x1 > x0, x1 - x0, 1)
        return y0 + share * (y1 - y0), miss0 + share * (miss1 - miss0)


class Curve(Expansion):
    """The remainder is straight between the curve's points, so these and the box's ends decide all bounds."""

    def __init__(self, curves: Polylines, reference: Floats) -> None:
        self.curves, self.x = curves, reference[0]
        before, self.value, after = curves.at(self.x + np.array([-_NUDGE, 0, _NUDGE]))[0].T[..., None]
        self.gradient = (after - before)[None] / (2 * _NUDGE)

    def remainder(self, at: Floats) -> Floats:
        return self.curves.at(self.x + at[0])[0] - self.value - self.gradient[0] * at[0]

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        _, remainder, miss = self._points(low, high)
        return (remainder - miss).min(axis=0), (remainder + miss).max(axis=0)

    def plane(self, low: Floats, high: Floats, focus: Floats, above: Mask) -> tuple[Floats, Floats]:
        x, remainder, miss = self._points(low, high)
        upper, lower = _line_above(x, remainder + miss, focus[0]), _line_above(x, miss - remainder, focus[0])
        slope, offset = np.where(above, upper, -lower)
        return slope[None], offset

    def _points(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """[point, term, 1] The coordinate, the remainder and the miss. Points outside the box fall on its ends."""
        curves, own = self.curves, self.curves.x - self.x
        own = np.concatenate([own[:1] - np.inf, own, own[:1] + np.inf])
        values = []
        for inside, ends in zip((curves.y, curves.miss), curves.at(self.x + np.hstack([low[0], high[0]])), strict=True):
            inside = np.concatenate([inside[:1], inside, inside[:1]])
            values.append(np.where(own <= low, ends[:, :1], np.where(own >= high, ends[:, 1:], inside)))
        x = np.clip(own, low, high)
        return x, values[0] - self.value - self.gradient * x, values[1]


def _line_above(x: Floats, y: Floats, focus: Floats) -> Floats:
    """Slope and offset [2, term, case] of the chord, or of the hull's first or last edge: the lowest at the focus."""
    from_first, to_last = x - x[0], x[-1] - x
    chord = (y[-1] - y[0]) / np.maximum(to_last[0], _NARROW)
    first = np.where(from_first > _NARROW, (y - y[0]) / np.maximum(from_first, _NARROW), chord).max(axis=0)
    last = np.where(to_last > _NARROW, (y[-1] - y) / np.maximum(to_last, _NARROW), chord).min(axis=0)
    slopes = np.array([chord, first, last])
    offsets = (y - slopes[:, None] * x).max(axis=1)
    best, term = (offsets + slopes * focus).argmin(axis=0), np.arange(len(focus))[:, None]
    return np.array([slopes[best, term, 0], offsets[best, term, 0]])
