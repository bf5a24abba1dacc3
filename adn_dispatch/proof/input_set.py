"""All the inputs that a step's flow can have, and the exact range of a linear function of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Sparse

_ENTRIES_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class InputSet:
    """`start`, plus a piecewise-linear curve of each error, plus anything within ± `radius`.

    The errors are free of each other, so a linear function is highest where each stands at its own worst breakpoint.
    """

    start: Floats  # [moving input]
    curves: Sparse  # [breakpoint × error, moving input]
    points: Floats  # [breakpoint, error]
    radius: Floats  # [moving input]

    @cached_property
    def box(self) -> "InputSet":
        """The smallest set around this one in which the inputs are free of each other."""
        entries, (errors, inputs) = self.curves.tocoo(), (self.points.shape[1], len(self.start))
        pairs, pair = np.unique(entries.col.astype(int) * errors + entries.row % errors, return_inverse=True)
        ends = np.zeros((2, len(pairs)))  # every curve starts at 0
        np.minimum.at(ends[0], pair, entries.data)
        np.maximum.at(ends[1], pair, entries.data)
        low, high = (np.bincount(pairs // errors, end, inputs) for end in ends)
        return InputSet(
            self.start + (low + high) / 2, self.curves[:0], self.points[:, :0], self.radius + (high - low) / 2
        )

    def span(self, weights: Floats) -> tuple[Floats, Floats]:
        """[function] The lowest and highest of weights [moving, function] · inputs."""
        middle, spread = self.start @ weights, self.radius @ np.abs(weights)
        low, high = middle - spread, middle + spread
        for part in self._parts(weights):
            effect = self.effects(weights[:, part])
            low[part] += effect.min(axis=0).sum(axis=0)
            high[part] += effect.max(axis=0).sum(axis=0)
        return low, high

    def highest(self, weights: Floats) -> tuple[Floats, Ints]:
        """[function] As in `span`, and the breakpoints [error, function] that attain it."""
        high = self.start @ weights + self.radius @ np.abs(weights)
        worst = np.empty((self.points.shape[1], weights.shape[1]), int)
        for part in self._parts(weights):
            effect = self.effects(weights[:, part])
            high[part] += effect.max(axis=0).sum(axis=0)
            worst[:, part] = effect.argmax(axis=0)
        return high, worst

    def widths(self, weights: Floats, importance: Floats) -> Floats:
        """[error] How far each error moves the functions, summed by their importance."""
        parts = self._parts(weights)
        return np.sum([np.ptp(self.effects(weights[:, part]), axis=0) @ importance[part] for part in parts], axis=0)

    def reach(self) -> Floats:
        """[error] How far it moves the inputs."""
        return abs(self.curves).sum(axis=1).reshape(self.points.shape).max(axis=0)

    def near_peak(self, weights: Floats, depth: Floats) -> tuple[Floats, Floats]:
        """[error, function] Ranges of the errors outside which each function lies more than `depth` below its peak."""
        effect, points = self.effects(weights), self.points[..., None]
        above = effect - effect.max(axis=0) + depth
        crosses = (above[:-1] >= 0) != (above[1:] >= 0)
        crossing = points[:-1] + np.diff(points, axis=0) * above[:-1] / np.where(crosses, above[:-1] - above[1:], 1)
        near = np.concatenate([np.where(above >= 0, points, np.nan), np.where(crosses, crossing, np.nan)])
        return np.nanmin(near, axis=0), np.nanmax(near, axis=0)

    def effects(self, weights: Floats) -> Floats:
        """[breakpoint, error, function]"""
        return (self.curves @ weights).reshape(*self.points.shape, weights.shape[1])

    def at(self, breakpoint: Ints) -> Floats:
        """[moving, case] The inputs at breakpoints [error, case]."""
        chosen = breakpoint == np.arange(len(self.points))[:, None, None]
        return self.start[:, None] + self.curves.T @ chosen.reshape(self.points.size, breakpoint.shape[1])

    def errors(self, breakpoint: Ints) -> Floats:
        """[error, case]"""
        return self.points[breakpoint, np.arange(len(breakpoint))[:, None]]

    def _parts(self, weights: Floats) -> list[slice]:
        size = max(_ENTRIES_AT_ONCE // max(self.points.size, 1), 1)
        return [slice(first, first + size) for first in range(0, weights.shape[1], size)]
