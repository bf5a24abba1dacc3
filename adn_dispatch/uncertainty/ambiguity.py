"""The ambiguity set, equations (19) to (24)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Mask

PAPER_CUTOFFS = (-2 / 3, -1 / 3, 0.0)


@dataclass(frozen=True, eq=False)
class Ambiguity:
    """All distributions of each error v with a given range and mean, and E max(v − C_j, 0) ≤ σ_j.

    Nothing is assumed about dependence. The breakpoints are the range's low end, the cut-offs C_j and its high end.
    They ascend strictly and enclose 0, or are all 0 for an element without error. `sigma` is convex along them; its
    first entry is the mean less the low end, and its last is 0.
    """

    points: Floats  # [step, uncertain, breakpoint] MW
    sigma: Floats  # [step, uncertain, breakpoint] MW

    @classmethod
    def certain(cls, steps: int, elements: int) -> "Ambiguity":
        return cls(np.zeros((steps, elements, 2)), np.zeros((steps, elements, 2)))

    @property
    def low(self) -> Floats:
        return self.points[..., 0]

    @property
    def high(self) -> Floats:
        return self.points[..., -1]

    @property
    def mean(self) -> Floats:
        return self.low + self.sigma[..., 0]

    @property
    def uncertain(self) -> Mask:
        return self.high > self.low

    @cached_property
    def weights(self) -> Floats:
        """[step, uncertain, breakpoint] The most dispersed member of the set: it is the worst for every convex cost."""
        width = np.diff(self.points)
        above = np.divide(-np.diff(self.sigma), width, out=np.zeros_like(width), where=width > 0)
        weights = np.maximum(-np.diff(above, prepend=1, append=0), 0)
        return weights / weights.sum(axis=-1, keepdims=True)


def breakpoints(low: Floats, mean: Floats, high: Floats, cutoffs: Sequence[float]) -> Floats:
    """[..., breakpoint] The range's ends and the cut-offs, where −1 is the low end, 0 the mean and 1 the high end."""
    fractions = np.asarray(cutoffs, dtype=float)
    reach = np.where(fractions < 0, (mean - low)[..., None], (high - mean)[..., None])
    return np.concatenate([low[..., None], mean[..., None] + fractions * reach, high[..., None]], axis=-1)
