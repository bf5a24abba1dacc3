"""How the rule grows over the iterations: it starts without terms, and gets those that the limits call for."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.decision_rule.clusters import Clusters
from adn_dispatch.scheduling.decision_rule.first_terms import first_responders, for_binding_cuts, for_the_tariff
from adn_dispatch.scheduling.decision_rule.pricing import StepPrices, worthwhile
from adn_dispatch.scheduling.decision_rule.shapes import CurveForm
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.cuts import Cuts

_THINNED_FROM = 200  # steps × uncertain elements: beyond, the rule has clusters and is pruned
_SHAPED_FROM = 400
_BINDING = 0.01  # of the least penalty: from this price on, a cut binds
_ALIKE = 0.9  # cosine between two cuts' gradients


class ColumnGeneration:
    def __init__(self, case: Case, ambiguity: Ambiguity, rule: str) -> None:
        self.case = case
        coupled = rule != "local"
        size = case.steps * len(case.uncertain)
        self.thinned = rule != "coupled" and size > _THINNED_FROM
        # Under a local rule, an inverter can follow its own plant only if that is in no cluster.
        self._pooled = self.thinned and (coupled or not case.actuators.holds_reserve.any())
        clustering = Clusters.by_likeness if self._pooled else Clusters.singles
        form: CurveForm = (
            "straight" if rule == "affine" else "shaped" if self.thinned and size > _SHAPED_FROM else "free"
        )
        self.terms = [Terms.none(clustering(case, ambiguity, step), coupled, form) for step in range(case.steps)]
        tariff = case.tariff
        for step in np.flatnonzero((tariff.import_price > tariff.export_price) | (tariff.imbalance_cost > 0)):
            self.terms[step].add(for_the_tariff(self.terms[step]))
        self._binding_price = _BINDING * case.step_hours * case.uncertain.penalty_per_mwh.min(initial=np.inf)
        self._coupled_cuts: Ints = np.zeros(0, int)

    def add_for_new_cuts(self, cuts: Cuts) -> None:
        """Part the clusters that a new cut tells apart, and curtail those that relieve it best."""
        for step in np.unique(cuts.step):
            terms = self.terms[step]
            own = cuts[cuts.step == step]
            if self._pooled:
                terms = self.terms[step] = terms.refined(terms.clusters.split(own.by_error))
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
            self.terms[step].curtail_fully(np.bincount(self.terms[step].clusters.of_element, curtailed[step]) > 0)
        return np.array([terms.curtailed_at_forecast() for terms in self.terms])

    def add_by_price(self, prices: list[StepPrices], slack: Floats, least_gain: float) -> bool:
        """Let more groups act, and see more errors, where the cuts' prices say that it pays."""
        has_grown = False
        for step in prices:
            terms = self.terms[step.step]
            priced = worthwhile(terms, step, least_gain / self.case.steps)
            if self.thinned and not slack.any():
                terms.prune()
            new = self._newly_binding(step)
            has_coupled = new.any() and terms.add(for_binding_cuts(terms, step.by_group[new], slack[step.cut[new]]))
            has_grown |= has_coupled or terms.add(priced)
        return has_grown

    def _newly_binding(self, step: StepPrices) -> Mask:
        """[cut] Only a cut that binds is worth the many terms that couple it, and only if none like it has them."""
        had = np.isin(step.cut, self._coupled_cuts)
        new = (step.cut_price > self._binding_price) & ~had
        self._coupled_cuts = np.append(self._coupled_cuts, step.cut[new])
        if self.thinned:
            direction = step.by_group / np.maximum(np.linalg.norm(step.by_group, axis=1, keepdims=True), 1e-12)
            new &= (direction @ direction[had].T).max(axis=1, initial=0) < _ALIKE
        return new
