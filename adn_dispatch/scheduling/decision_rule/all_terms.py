"""The terms of several steps as one table, whose clusters, groups and terms are numbered through."""

from functools import cached_property
from typing import Any

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.scheduling.decision_rule.terms import Terms


class AllTerms:
    def __init__(self, by_step: list[Terms]) -> None:
        self.by_step = by_step
        self.case = by_step[0].clusters.case
        steps = np.arange(len(by_step))
        self.points, self.weights, self.at_zero = map(self.of_clusters, ("points", "weights", "at_zero"))
        self.first_cluster = np.cumsum([0, *(len(each.clusters) for each in by_step)])
        self.first_group = np.cumsum([0, *(len(each.present) for each in by_step)])
        self.step: Ints = np.repeat(steps, np.diff(self.first_cluster))  # [cluster] its place in `by_step`
        self.own_group: Ints = np.arange(len(self.step)) + (self.first_group - self.first_cluster)[self.step]

        self._pairs = [each.pairs for each in by_step]
        self.first_term = np.cumsum([0, *(len(acting) for acting, _ in self._pairs)])
        self.term_step: Ints = np.repeat(steps, np.diff(self.first_term))
        acting, seen = (np.concatenate(part) for part in zip(*self._pairs, strict=True))
        self.acting: Ints = acting + self.first_group[self.term_step]
        self.seen: Ints = seen + self.first_cluster[self.term_step]
        self.is_own: Mask = acting == seen
        self.curtails: Mask = acting < np.diff(self.first_cluster)[self.term_step]

    def of_clusters(self, name: str) -> Any:
        """[cluster, ...] That table of each step's `Clusters`."""
        return np.concatenate([getattr(each.clusters, name) for each in self.by_step])

    def of_terms(self, name: str) -> Any:
        """[term, ...] That table [acting, seen, ...] of each step's `Terms`."""
        return np.concatenate([getattr(each, name)[own] for each, own in zip(self.by_step, self._pairs, strict=True)])

    def split(self, by_term: Floats | Mask) -> list:
        """[term, ...] into its steps."""
        return np.split(by_term, self.first_term[1:-1])

    @cached_property
    def group(self) -> Ints:
        """[step, actuator] −1 where it follows no error."""
        group = np.array([each.group for each in self.by_step])
        return np.where(group >= 0, group + self.first_group[:-1, None], -1)

    @cached_property
    def cluster(self) -> Ints:
        """[step, actuator] Of the element that it curtails; −1 for a unit."""
        cluster, own = np.full(self.group.shape, -1), self.case.curtailment
        cluster[:, own] = self.group[:, own] + (self.first_cluster - self.first_group)[:-1, None]
        return cluster

    @cached_property
    def share(self) -> Floats:
        """[step, actuator] Of its group."""
        return np.array([each.share for each in self.by_step])

    def by_group(self, by_actuator: Floats) -> Floats:
        """[group] From a gradient [step, actuator]."""
        follows = self.group >= 0
        return np.bincount(self.group[follows], (self.share * by_actuator)[follows], self.first_group[-1]).astype(float)

    def action(self) -> Floats:
        """[term, breakpoint] The present curves, less their values at the forecast."""
        curve = self.of_terms("curve")
        points = self.points[self.seen]
        return (curve - (curve * self.at_zero[self.seen]).sum(axis=1, keepdims=True)) * (points[:, -1:] > points[:, :1])
