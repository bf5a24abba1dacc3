"""How the rule grows over the iterations: it starts without terms, and gets those that the limits call for."""

from typing import Literal

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.decision_rule.clusters import Clusters
from adn_dispatch.scheduling.decision_rule.first_terms import first_responders, for_binding_cuts, for_the_tariff
from adn_dispatch.scheduling.decision_rule.pricing import StepPrices, short_of_room, worthwhile
from adn_dispatch.scheduling.decision_rule.shapes import CurveForm
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.decision_rule.unit_groups import UnitGroups
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.cuts import Cuts

_NO_CLUSTERS_UP_TO, _FREE_CURVES_UP_TO = 200, 400  # steps × uncertain elements
_LEVELS, _UNIT_LEVELS = 6, 3  # into which the gradients of a cut part a cluster, and a group of units
_PRICINGS, _THIN_PRICINGS = 20, 8  # iterations that may add terms by their price
_URGENT_PRICINGS = 10  # more, for a step whose limits are not yet met
_ALIKE = 0.9  # cosine between two cuts' gradients
_THIN_GAIN = 3  # times as much must a term promise to join a thinned rule

Added = Literal["coupled", "priced"] | None


class ColumnGeneration:
    def __init__(self, case: Case, ambiguity: Ambiguity, rule: str) -> None:
        self.case, coupled = case, rule != "local"
        size = case.steps * len(case.uncertain)
        self.thinned = rule != "coupled" and size > _NO_CLUSTERS_UP_TO
        # Under a local rule, an inverter can follow its own plant only where neither is pooled with others.
        self._pooled = self.thinned and (coupled or not case.actuators.holds_reserve.any())
        clustering = Clusters.by_likeness if self._pooled else Clusters.singles
        form: CurveForm = (
            "straight" if rule == "affine" else "shaped" if self.thinned and size > _FREE_CURVES_UP_TO else "free"
        )
        self.terms = [
            Terms.none(clustering(case, ambiguity, step), UnitGroups.of(case, step, self._pooled), coupled, form)
            for step in range(case.steps)
        ]
        tariff = case.tariff
        for step in np.flatnonzero((tariff.import_price > tariff.export_price) | (tariff.imbalance_cost > 0)):
            self.terms[step].add(for_the_tariff(self.terms[step]))
        self._pricings_left = _THIN_PRICINGS if self.thinned else _PRICINGS
        self._urgent_pricings_left = _URGENT_PRICINGS + self._pricings_left
        self._least_slack_mw = np.full(case.steps, np.inf)
        self._penalty = case.step_hours * case.uncertain.penalty_per_mwh
        self._coupled_cuts: Ints = np.zeros(0, int)

    def add_for_new_cuts(self, cuts: Cuts) -> None:
        """Part the clusters that a new cut tells apart, and curtail those that relieve it best."""
        for step in np.unique(cuts.step):
            terms, own = self.terms[step], cuts[cuts.step == step]
            if self._pooled:
                finer = terms.clusters.split(own.by_error, _LEVELS), terms.units.split(own.by_actuator, _UNIT_LEVELS)
                terms = self.terms[step] = terms.refined(*finer)
            clusters = terms.clusters
            room = (clusters.room * clusters.weights).sum(axis=1)
            by_cluster = -terms.by_group(own.by_actuator)[:, : len(clusters)]
            responders = first_responders(by_cluster, 2 * own.excess, room, clusters.penalty)
            terms.add_own(responders.sum(axis=0) > 0)

    def add_without_cuts(self, pays: Mask, cuts: Cuts) -> None:
        """Curtailment that relieves no cut itself: where it `pays` [step, uncertain], or makes room in an inverter."""
        plants, wanted = self.case.units.ratings.plants, pays.copy()
        for step, terms in enumerate(self.terms):
            clusters = terms.clusters
            wanted[step, plants.p_actuator] |= (
                clusters.may_reach_rating if step in cuts.step else clusters.must_be_curtailed
            )
            if wanted[step].any():
                terms.add_own(np.bincount(clusters.of_element, wanted[step]) > 0)

    def curtail_fully(self, curtailed: Mask) -> Floats:
        """For elements [step, uncertain]. Returns the rule's curtailment at the forecast, at every step."""
        for step in np.flatnonzero(curtailed.any(axis=1)):
            self._least_slack_mw[step] = np.inf
            self.terms[step].curtail_fully(np.bincount(self.terms[step].clusters.of_element, curtailed[step]) > 0)
        return np.array([terms.curtailed_at_forecast() for terms in self.terms])

    def add_by_price(self, cuts: Cuts, prices: list[StepPrices], slack: Floats, least_gain: float) -> bool:
        """Let more groups act, and see more errors, where the cuts' prices say that it pays.

        While cuts are broken by a `slack`, the other steps wait: their terms would only slow the search for a remedy.
        """
        least_gain *= (_THIN_GAIN if self.thinned else 1) / self.case.steps
        slack_mw = np.bincount(cuts.step, slack, self.case.steps)
        # Where more terms have not brought a limit nearer, still more would only make the program larger.
        may_price = (slack_mw < 0.99 * self._least_slack_mw) & (self._urgent_pricings_left > 0)
        self._least_slack_mw = np.where(slack_mw > 0, np.minimum(slack_mw, self._least_slack_mw), np.inf)
        if slack.any():
            urgent = [step for step in prices if slack_mw[step.step] or self._is_urgent(step)]
            added = [self._add(step, slack, least_gain, may_price[step.step], prunes=False) for step in urgent]
            self._urgent_pricings_left -= "priced" in added
        else:
            prunes = [self.thinned and not self._is_urgent(step) for step in prices]
            added = [
                self._add(step, slack, least_gain, self._pricings_left > 0, own)
                for step, own in zip(prices, prunes, strict=True)
            ]
            self._pricings_left -= "priced" in added
        return any(added)

    def _is_urgent(self, step: StepPrices) -> bool:
        """Whether its cuts' prices are those of a broken limit, maybe of another step's."""
        return bool((step.cut_price > 100 * self._penalty.max(initial=self.case.step_hours)).any())

    def _add(self, step: StepPrices, slack: Floats, least_gain: float, may_price: bool, prunes: bool) -> Added:
        terms = self.terms[step.step]
        priced = worthwhile(terms, step, least_gain) if may_price else None
        if prunes:
            terms.prune(keeps_shapes=short_of_room(terms, step)[: len(terms.clusters)])
        new = self._newly_binding(step)
        if new.any() and terms.add(for_binding_cuts(terms, step.by_group[new], slack[step.cut[new]])):
            return "coupled"
        return "priced" if priced and terms.add(priced) else None

    def _newly_binding(self, step: StepPrices) -> Mask:
        """[cut] Only a cut that binds is worth the many terms that couple it, and only if none like it has them."""
        had = np.isin(step.cut, self._coupled_cuts)
        new = (step.cut_price > 0.01 * self._penalty.min(initial=np.inf)) & ~had
        self._coupled_cuts = np.append(self._coupled_cuts, step.cut[new])
        if self.thinned and new.any():
            direction = step.by_group / np.maximum(np.linalg.norm(step.by_group, axis=1, keepdims=True), 1e-12)
            new &= (direction @ direction[had].T).max(axis=1, initial=0) < _ALIKE
        return new
