"""The terms of one step's rule: which group of actuators sees which cluster of errors, and by what curve."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.decision_rule.clusters import Clusters
from adn_dispatch.scheduling.decision_rule.shapes import CurveForm

_NOISE = 1e-7  # of the power scale


class Wanted(NamedTuple):
    """Some terms, and the shapes that each is to have."""

    acting: Ints  # [term]
    seen: Ints
    sign: Ints  # [term, shape] 0 for one that it is not to have. Only a unit's can be negative


@dataclass(eq=False)
class Terms:
    """The first groups are the clusters' own curtailment, and each real-time actuator is a group after them.

    A cluster that is curtailed always has the term for its own errors. Its curves are the whole curtailment, and never
    negative. A unit's curves are its departure from its set-point.
    """

    clusters: Clusters
    units: Ints  # the actuators that hold reserve
    coupled: bool  # whether an element may see the errors of others
    form: CurveForm
    present: Mask  # [acting group, seen cluster]
    sign: Ints  # [acting group, seen cluster, shape] with which each is part of the term's curve, or 0
    curve: Floats  # [acting group, seen cluster, breakpoint]

    @classmethod
    def none(cls, clusters: Clusters, coupled: bool, form: CurveForm) -> "Terms":
        units = np.flatnonzero(clusters.case.actuators.holds_reserve[clusters.step])
        shape = len(clusters) + len(units), len(clusters)
        sign = np.zeros((*shape, len(clusters.shapes)), np.int8)
        curve = np.zeros((shape[0], *clusters.points.shape))
        return cls(clusters, units, coupled, form, np.zeros(shape, bool), sign, curve)

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        acting, seen = np.divmod(np.flatnonzero(self.present), max(self.present.shape[1], 1))
        return acting, seen

    @cached_property
    def own(self) -> Mask:
        """[acting, seen] The terms by which a cluster is curtailed for its own errors."""
        return np.eye(len(self.present), len(self.clusters), dtype=bool)

    @cached_property
    def group(self) -> Ints:
        """[actuator] −1 where it follows no error."""
        group = np.full(len(self.clusters.case.actuators), -1)
        group[self.clusters.case.curtailment] = self.clusters.of_element
        group[self.units] = len(self.clusters) + np.arange(len(self.units))
        return group

    @cached_property
    def share(self) -> Floats:
        """[actuator] Of its group."""
        share = np.zeros(len(self.group))
        share[self.clusters.case.curtailment] = self.clusters.share
        share[self.units] = 1
        return share

    @cached_property
    def unit_span(self) -> Floats:
        """[unit] Its range."""
        return self.clusters.case.span[self.clusters.step, self.units]

    @cached_property
    def shares(self) -> Sparse:
        """[group, actuator]"""
        actuator = np.flatnonzero(self.group >= 0)
        entries = self.share[actuator], (self.group[actuator], actuator)
        return sparse.csr_array(entries, shape=(len(self.present), len(self.group)))

    def by_group(self, by_actuator: Floats) -> Floats:
        """[..., group] A gradient [..., actuator]. A cluster's errors have that of its curtailment, negated."""
        return (self.shares @ by_actuator.T).T

    def action(self, acting: Ints, seen: Ints) -> Floats:
        """[term, breakpoint] These curves less their values at the forecast."""
        curve, clusters = self.curve[acting, seen], self.clusters
        return (curve - (curve * clusters.at_zero[seen]).sum(axis=1, keepdims=True)) * clusters.uncertain[seen, None]

    def curtailed_at_forecast(self) -> Floats:
        """[uncertain] MW"""
        acting, seen = self.pairs
        at_forecast = (self.curve[acting, seen] * self.clusters.at_zero[seen]).sum(axis=1)
        return np.bincount(acting, at_forecast, len(self.present))[self.clusters.of_element] * self.clusters.share

    def rule(self, set_point: Floats) -> StepRule:
        acting, seen = self.pairs
        varies = (np.ptp(self.curve[acting, seen], axis=1) > 0) & self.clusters.uncertain[seen]
        acting = acting[varies]
        seen = seen[varies]
        points = np.ascontiguousarray(self.clusters.ambiguity.points[self.clusters.step])
        curve = self.action(acting, seen)
        return StepRule(points, np.ascontiguousarray(set_point), self.group, self.share, acting, seen, curve)

    def refined(self, clusters: Clusters) -> "Terms":
        """The same rule on clusters that have been split."""
        count = len(clusters)
        if count == len(self.clusters):
            return self
        finer = Terms.none(clusters, self.coupled, self.form)
        member = np.concatenate([clusters.member, self.units])
        parent = self.group[member]
        part = self.share[member] / finer.share[member]
        related = parent[:, None] == parent[:count]
        between = np.ix_(parent, parent[:count])
        finer.present = self.present[between] & (finer.own | ~related)
        acting, seen = finer.pairs
        factor = part[seen] * np.where(acting == seen, 1, part[acting])
        was = (parent[acting], parent[seen])
        finer.sign[acting, seen] = self.sign[was]
        finer.curve[acting, seen] = self.curve[was] * factor[:, None]
        return finer

    def add(self, wanted: Wanted) -> bool:
        """Add those of the terms that can do anything. Returns whether any term or shape is new."""
        kept = self.possible[wanted.acting, wanted.seen] & wanted.sign.any(axis=1)
        before = np.count_nonzero(self.sign)
        self.add_own(np.bincount(wanted.acting[kept], minlength=len(self.present))[: len(self.clusters)] > 0)
        acting, seen, sign = (part[kept & (wanted.acting != wanted.seen)] for part in wanted)
        had = self.sign[acting, seen]
        self.sign[acting, seen] = np.where(had, had, sign) if self.form == "shaped" else self.usable_shapes
        self.present[acting, seen] = True
        return bool(np.count_nonzero(self.sign) > before)

    def add_own(self, chosen: Mask) -> None:
        """Let these clusters be curtailed."""
        own = np.flatnonzero(chosen & self.possible.diagonal())
        self.present[own, own], self.sign[own, own] = True, self.usable_shapes

    @cached_property
    def usable_shapes(self) -> Mask:
        return self.clusters.shapes.is_straight | (self.form != "straight")

    @cached_property
    def possible(self) -> Mask:
        """[acting, seen]"""
        clusters, units, uncertain = self.clusters, self.units, self.clusters.case.uncertain
        # Curtailment that follows other errors must be possible whatever the cluster's own outcome.
        acts = np.concatenate([clusters.room.min(axis=1) > 0, np.ones(len(units), bool)])
        sees = np.outer(acts, uncertain.measured[clusters.member] & self.coupled)
        # An inverter's Q may always follow its own plant.
        is_own_plant = clusters.case.actuators.element[units, None] == uncertain.element[clusters.member]
        sees[len(clusters) :] |= is_own_plant & (clusters.share[clusters.member] == 1)
        return np.where(self.own, clusters.room.any(axis=1), sees & clusters.uncertain)

    def keep(self, curves: Floats, shape_sizes: Floats) -> None:
        """Take a solution [term, breakpoint] and [term, shape]. All constant curtailment moves to the own terms."""
        acting, seen = self.pairs
        own = np.arange(len(self.clusters))
        noise = self._noise[acting, None]
        constant = curves.min(axis=1) * (acting < len(own))
        curves = curves - constant[:, None]
        total = np.bincount(acting, constant, len(self.present))[own]
        self.curve = np.zeros(self.curve.shape)
        self.curve[acting, seen] = np.where(np.abs(curves) < noise, 0, curves)
        self.curve[own, own] += np.where(total < self._noise[own], 0, total)[:, None]
        self._used = shape_sizes >= noise

    @cached_property
    def _noise(self) -> Floats:
        """[group] The solver's last digits. Those of a gen's voltage are kept, as they can move a limit."""
        case = self.clusters.case
        return _NOISE * case.power_scale_mw * self.by_group(1.0 * case.actuators.is_power)

    def prune(self) -> None:
        """Drop the terms and shapes that the solution leaves at zero: most are, and they slow the solver."""
        acting, seen = self.pairs
        stays = np.zeros_like(self.present)
        stays[acting, seen] = self.curve[acting, seen].any(axis=1)
        stays |= self.own & stays.any(axis=1, keepdims=True)
        keeps_all = (acting == seen) | (self.form != "shaped")
        self.sign[acting, seen] *= (self._used | keeps_all[:, None]) & stays[acting, seen, None]
        self.present = stays

    def curtail_fully(self, chosen: Mask) -> None:
        """Make it the whole rule that these clusters give up all they can."""
        self.add_own(chosen)
        own = np.flatnonzero(chosen & self.present.diagonal())
        self.curve = np.zeros_like(self.curve)
        self.curve[own, own] = self.clusters.room[own]

    def worst_effect(self, by_group: Floats) -> Floats:
        """[cut] The largest effect of errors and recourse, when a cluster's errors move together."""
        acting = np.flatnonzero(self.present.any(axis=1))
        of_curves = np.tensordot(by_group[:, acting], self.curve[acting], axes=1)
        return (self.effect_of_errors(by_group) + of_curves).max(axis=2).sum(axis=1)

    def effect_of_errors(self, by_group: Floats) -> Floats:
        """[cut, cluster, breakpoint]"""
        return -by_group[:, : len(self.clusters), None] * self.clusters.points
