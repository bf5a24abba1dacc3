"""Thinning the rule: uncertain elements that are alike, and act alike on the limits at risk, share their curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.recourse.rule import at_zero_error
from adn_dispatch.scheduling.decision_rule.shapes import Shapes, shapes_on
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_FEW_SGENS = 12  # up to here each keeps its own curves
_LEVELS = 6  # into which the gradients of a cut part a cluster


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters of one step. Members differ only in size, so a cluster behaves as one element."""

    case: Case
    ambiguity: Ambiguity
    step: int
    of_element: Ints

    @classmethod
    def singles(cls, case: Case, ambiguity: Ambiguity, step: int) -> "Clusters":
        return cls(case, ambiguity, step, np.arange(len(case.uncertain)))

    @classmethod
    def by_likeness(cls, case: Case, ambiguity: Ambiguity, step: int) -> "Clusters":
        uncertain, size = case.uncertain, _size(case, ambiguity, step)
        plants, sn_mva = case.units.ratings.plants, np.zeros(len(uncertain))
        sn_mva[plants.p_actuator] = plants.sn_mva
        shape = np.column_stack([uncertain.forecast.p_mw[step], sn_mva, ambiguity.points[step], ambiguity.sigma[step]])
        sgen = ~uncertain.is_load
        apart = np.arange(len(uncertain)) * (sgen & (sgen.sum() <= _FEW_SGENS))
        terms = [
            apart,
            uncertain.demand_sign,
            uncertain.curtailable_share,
            uncertain.penalty_per_mwh,
            uncertain.measured,
        ]
        return cls(
            case, ambiguity, step, _labels_of(np.column_stack([*terms, np.round(shape / size[:, None], 7) + 0.0]))
        )

    def split(self, gradient: Floats) -> "Clusters":
        """Part the members whose gradients [cut, uncertain] differ."""
        level = _gradient_levels(gradient).astype(np.int32)
        return Clusters(self.case, self.ambiguity, self.step, _labels_of(np.column_stack([self.of_element, level.T])))

    def __len__(self) -> int:
        return len(self.member)

    @cached_property
    def member(self) -> Ints:
        """[cluster] One element of each."""
        return np.unique(self.of_element, return_index=True)[1]

    @cached_property
    def share(self) -> Floats:
        """[uncertain] Of its cluster."""
        size = _size(self.case, self.ambiguity, self.step)
        return size / np.bincount(self.of_element, size)[self.of_element]

    def shares(self, chosen: Mask) -> Floats:
        """[chosen cluster, uncertain]"""
        return (self.of_element == np.flatnonzero(chosen)[:, None]) * self.share

    @cached_property
    def points(self) -> Floats:
        """[cluster, breakpoint] MW"""
        return self.ambiguity.points[self.step, self.member] / self.share[self.member, None]

    @cached_property
    def weights(self) -> Floats:
        """[cluster, breakpoint] The most dispersed distribution."""
        return self.ambiguity.weights[self.step, self.member]

    @cached_property
    def room(self) -> Floats:
        """[cluster, breakpoint] The most curtailment in MW, (13) and (14); none where the outcome can be negative."""
        uncertain = self.case.uncertain
        outcome = (uncertain.forecast.p_mw[self.step] / self.share)[self.member, None] + self.points
        possible = outcome[:, :1] >= -1e-12
        return uncertain.curtailable_share[self.member, None] * np.maximum(outcome, 0) * possible

    @cached_property
    def penalty(self) -> Floats:
        """[cluster] per MWh"""
        return self.case.uncertain.penalty_per_mwh[self.member]

    @cached_property
    def at_zero(self) -> Floats:
        """[cluster, breakpoint] The weights that interpolate a curve at zero error."""
        return at_zero_error(self.points)

    @cached_property
    def position(self) -> Floats:
        """[cluster, breakpoint] From 0 to 1 over the range."""
        low = self.points[:, :1]
        width = self.points[:, -1:] - self.points[:, :1]
        evenly = np.tile(np.linspace(0, 1, self.points.shape[1]), (len(low), 1))
        return np.divide(self.points - low, width, out=evenly, where=width > 0)

    @property
    def shapes(self) -> Shapes:
        return shapes_on(self.points.shape[1])

    @cached_property
    def shape_values(self) -> Floats:
        """[cluster, shape, breakpoint]"""
        return self.shapes.values(self.position)

    @cached_property
    def shape_at_zero(self) -> Floats:
        """[cluster, shape]"""
        return (self.shape_values @ self.at_zero[..., None])[..., 0]

    @cached_property
    def may_reach_rating(self) -> Mask:
        """[rated PV or wind plant] Whether its highest outcome and its most Q lie outside its circle."""
        return self._beyond_rating(with_q=True)

    @cached_property
    def must_be_curtailed(self) -> Mask:
        """[rated PV or wind plant] Whether that is so even with its least Q."""
        return self._beyond_rating(with_q=False)

    def _beyond_rating(self, with_q: bool) -> Mask:
        plants, actuators = self.case.units.ratings.plants, self.case.actuators
        low = actuators.low[self.step, plants.q_actuator]
        high = actuators.high[self.step, plants.q_actuator]
        p_mw = plants.forecast_mw[self.step] + self.ambiguity.high[self.step, plants.p_actuator]
        return np.hypot(p_mw, np.maximum(-low, high) if with_q else np.clip(0, low, high)) > plants.sn_mva

    @cached_property
    def uncertain(self) -> Mask:
        return self.points[:, -1] > self.points[:, 0]


def _size(case: Case, ambiguity: Ambiguity, step: int) -> Floats:
    size = np.abs(case.uncertain.forecast.p_mw[step]) + ambiguity.high[step] - ambiguity.low[step]
    return np.where(size > 0, size, 1.0)


def _labels_of(keys: Floats) -> Ints:
    """[row] Its rank among the distinct rows, as `np.unique` gives it more slowly."""
    order = np.lexsort(keys.T[::-1])
    labels = np.zeros(len(keys), int)
    labels[order[1:]] = np.cumsum((keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    return labels


def _gradient_levels(gradient: Floats) -> Floats:
    """[cut, ...] Whole numbers, by each entry's size beside the cut's strongest. The steps are finer towards zero."""
    relative = gradient / np.maximum(np.abs(gradient).max(axis=1, keepdims=True, initial=0), 1e-12)
    # The offset keeps round ratios, which symmetric nets are full of, away from a level's edge.
    return np.sign(relative) * np.floor(_LEVELS * np.sqrt(np.abs(relative)) + 0.4871) + 0.0
