"""The shapes of which a thinned rule's curves are sums. Each is 0 at one end of the range and 1 at the other.

The best answer to one limit is a *hinge*: nothing up to a threshold, and then as much as the error adds. An actuator
that runs out of room does better with a *stair*, which rises within one segment and then stays level. So a term needs
only a shape or two, in place of a variable and two constraints at each breakpoint.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask

CurveForm = Literal["free", "shaped", "straight"]  # any value at each breakpoint (26), a sum of shapes, or affine (25)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Each [shape] is 1 at the breakpoint `full` and beyond, and falls straight to 0 at the breakpoint `start`."""

    start: Ints
    full: Ints

    def __len__(self) -> int:
        return len(self.start)

    @property
    def at_high_end(self) -> Mask:
        return self.full > self.start

    @property
    def is_hinge(self) -> Mask:
        return (self.full == 0) | (self.full == self.full.max())

    @property
    def is_stair(self) -> Mask:
        return np.abs(self.full - self.start) == 1

    @property
    def is_straight(self) -> Mask:
        return np.abs(self.full - self.start) == self.full.max()

    def values(self, position: Floats) -> Floats:
        """[cluster, shape, breakpoint] For the breakpoints' `position` [cluster, breakpoint]."""
        start = position[:, self.start, None]
        full = position[:, self.full, None]
        width = np.where(self.at_high_end, 1, -1)[:, None] * np.maximum(np.abs(full - start), 1e-12)
        return np.clip((position[:, None] - start) / width, 0, 1)

    def from_the_forecast(self, at_zero: Floats) -> Mask:
        """[cluster, shape] From their values at the forecast: each end's widest hinge that is 0 there, or narrowest."""
        width = np.abs(self.full - self.start)
        chosen = np.zeros(at_zero.shape, bool)
        for of_end in (self.is_hinge & self.at_high_end, self.is_hinge & ~self.at_high_end):
            chosen |= of_end & (width == np.maximum((width * of_end * (at_zero <= 1e-9)).max(axis=1, keepdims=True), 1))
        return chosen


@cache
def shapes_on(breakpoints: int) -> Shapes:
    last = breakpoints - 1
    rising = [(start, last) for start in range(last)] + [(start, start + 1) for start in range(last - 1)]
    start, full = np.array(rising).T
    return Shapes(np.append(last - start, start), np.append(last - full, full))
