"""The terms of one step's rule: which group of actuators sees which cluster of errors, and by what curve."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.decision_rule.clusters import Clusters

_MOST_DROPS = 2  # a term that keeps coming back stays


@dataclass(eq=False)
class Terms:
    """A cluster that is curtailed always has the term for its own errors. Here no curve is ever negative."""

    clusters: Clusters
    present: Mask  # [acting group, seen cluster]
    curve: Floats  # [acting group, seen cluster, breakpoint] MW
    dropped: Ints  # [acting group, seen cluster] how often

    @classmethod
    def none(cls, clusters: Clusters) -> "Terms":
        count = len(clusters)
        return cls(
            clusters,
            np.zeros((count, count), bool),
            np.zeros((count, *clusters.points.shape)),
            np.zeros((count, count), int),
        )

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        acting, seen = np.nonzero(self.present)
        return acting, seen

    def curtailed_at_forecast(self) -> Floats:
        """[uncertain] MW"""
        return (self.curve * self.clusters.at_zero).sum(axis=(1, 2)) @ self.clusters.shares

    def rule(self, set_point: Floats) -> StepRule:
        clusters = self.clusters
        curve = self.curve - (self.curve * clusters.at_zero).sum(axis=2, keepdims=True)
        varies = (np.ptp(self.curve, axis=2) > 0) & clusters.uncertain
        acting, seen = (np.ascontiguousarray(part) for part in np.nonzero(varies))
        group, share = np.full(len(set_point), -1), np.zeros(len(set_point))
        group[clusters.case.curtailment], share[clusters.case.curtailment] = clusters.of_element, clusters.share
        points = np.ascontiguousarray(clusters.ambiguity.points[clusters.step])
        return StepRule(points, np.ascontiguousarray(set_point), group, share, acting, seen, curve[acting, seen])

    def refined(self, clusters: Clusters) -> "Terms":
        """The same rule on clusters that have been split."""
        parent = self.clusters.of_element[clusters.member]
        part = self.clusters.share[clusters.member] / clusters.share[clusters.member]
        own, related = np.eye(len(clusters), dtype=bool), parent[:, None] == parent
        factor = np.where(own, part, np.where(related, 0, np.outer(part, part)))
        between = np.ix_(parent, parent)
        return Terms(
            clusters,
            self.present[between] & (factor > 0),
            self.curve[between] * factor[..., None],
            self.dropped[between],
        )

    def add(self, wanted: Mask) -> bool:
        """Add those of the terms [acting, seen] that can do anything. Returns whether any is new."""
        clusters, own = self.clusters, np.eye(len(self.clusters), dtype=bool)
        # Curtailment that follows other errors must be possible whatever the cluster's own outcome.
        for_others = np.outer(clusters.room.min(axis=1) > 0, clusters.uncertain)
        wanted = wanted & np.where(own, clusters.room.any(axis=1), for_others)
        wanted |= own & wanted.any(axis=1)
        new = bool((wanted & ~self.present).any())
        self.present |= wanted
        return new

    def keep(self, curves: Floats, noise_mw: float) -> None:
        """Take a solution [term, breakpoint], with all that is constant moved into the clusters' own terms."""
        self.curve = np.zeros_like(self.curve)
        self.curve[self.pairs] = curves
        constant, own = self.curve.min(axis=2), np.arange(len(self.clusters))
        self.curve -= constant[..., None]
        self.curve[self.curve < noise_mw] = 0
        total = constant.sum(axis=1)
        self.curve[own, own] += np.where(total < noise_mw, 0, total)[:, None]

    def prune(self) -> None:
        """Drop the terms that the solution leaves at zero: most are, and they slow the solver."""
        stays = self.present & ((self.curve.max(axis=2) > 0) | (self.dropped >= _MOST_DROPS))
        stays |= np.diag(stays.any(axis=1))
        self.dropped += self.present & ~stays
        self.present = stays

    def curtail_fully(self, chosen: Mask) -> None:
        """Make it the whole rule that these clusters give up all they can."""
        self.add(np.diag(chosen))
        own = np.flatnonzero(chosen & self.present.diagonal())
        self.curve = np.zeros_like(self.curve)
        self.curve[own, own] = self.clusters.room[own]

    def worst_effect(self, by_cluster: Floats) -> Floats:
        """[cut] The largest effect of errors and recourse, when a cluster's errors move together."""
        answered = np.tensordot(by_cluster, self.curve, axes=1)
        return (by_cluster[..., None] * self.clusters.points - answered).max(axis=2).sum(axis=1)
