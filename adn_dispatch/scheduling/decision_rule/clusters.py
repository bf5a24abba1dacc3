"""Thinning the rule: sources that are alike, and act alike on the limits at risk, share their curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_FEW_SGENS = 12  # up to here each keeps its own curves


@dataclass(frozen=True, eq=False)
class Zones:
    """The zones of one step. Members differ only in size, so a zone behaves as one source."""

    case: Case
    ambiguity: Ambiguity
    step: int
    of_source: Ints

    @classmethod
    def singles(cls, case: Case, ambiguity: Ambiguity, step: int) -> "Zones":
        return cls(case, ambiguity, step, np.arange(len(case.sources)))

    @classmethod
    def by_likeness(cls, case: Case, ambiguity: Ambiguity, step: int) -> "Zones":
        sources, size = case.sources, _size(case, ambiguity, step)
        shape = np.column_stack([sources.forecast.p_mw[step], ambiguity.points[step], ambiguity.sigma[step]])
        sgen = sources.demand_sign < 0
        apart = np.arange(len(sources)) * (sgen & (sgen.sum() <= _FEW_SGENS))
        terms = [apart, sources.demand_sign, sources.relief_share, sources.relief_cost_per_mwh]
        return cls(case, ambiguity, step, _labels(np.column_stack([*terms, np.round(shape / size[:, None], 7) + 0.0])))

    def split(self, gradient: Floats, levels: int) -> "Zones":
        """Part the members whose gradients [row, source] differ. The steps are finer towards zero."""
        relative = gradient / np.maximum(np.abs(gradient).max(axis=1, keepdims=True, initial=0), 1e-12)
        # The offset keeps round ratios, which symmetric nets are full of, away from a level's edge.
        level = np.sign(relative) * np.floor(levels * np.sqrt(np.abs(relative)) + 0.4871) + 0.0
        return Zones(self.case, self.ambiguity, self.step, _labels(np.column_stack([self.of_source, level.T])))

    def __len__(self) -> int:
        return len(self.member)

    @cached_property
    def member(self) -> Ints:
        """[zone] One source of each."""
        return np.unique(self.of_source, return_index=True)[1]

    @cached_property
    def share(self) -> Floats:
        """[source] Of its zone."""
        size = _size(self.case, self.ambiguity, self.step)
        return size / np.bincount(self.of_source, size)[self.of_source]

    @cached_property
    def shares(self) -> Floats:
        """[zone, source]"""
        return (self.of_source == np.arange(len(self))[:, None]) * self.share

    @cached_property
    def points(self) -> Floats:
        """[zone, breakpoint] MW"""
        return self.ambiguity.points[self.step, self.member] / self.share[self.member, None]

    @cached_property
    def weights(self) -> Floats:
        """[zone, breakpoint] The most dispersed distribution."""
        return self.ambiguity.weights[self.step, self.member]

    @cached_property
    def room(self) -> Floats:
        """[zone, breakpoint] The most relief in MW, (13) and (14); none where the outcome can be negative."""
        sources = self.case.sources
        outcome = (sources.forecast.p_mw[self.step] / self.share)[self.member, None] + self.points
        possible = outcome[:, :1] >= -1e-12
        return sources.relief_share[self.member, None] * np.maximum(outcome, 0) * possible

    @cached_property
    def relief_cost(self) -> Floats:
        """[zone] per MWh"""
        return self.case.sources.relief_cost_per_mwh[self.member]

    @cached_property
    def at_zero(self) -> Floats:
        """[zone, breakpoint] The weights that interpolate a curve at zero error."""
        width = np.diff(self.points)
        advance = np.clip(np.divide(-self.points[:, :-1], width, out=np.zeros_like(width), where=width > 0), 0, 1)
        return -np.diff(advance, prepend=1, append=0)


def _size(case: Case, ambiguity: Ambiguity, step: int) -> Floats:
    size = np.abs(case.sources.forecast.p_mw[step]) + ambiguity.high[step] - ambiguity.low[step]
    return np.where(size > 0, size, 1.0)


def _labels(keys: Floats) -> Ints:
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
