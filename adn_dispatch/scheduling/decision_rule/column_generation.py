"""How the rule grows over the iterations: it starts without terms, and gets those that the limits call for."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.decision_rule.clusters import Clusters
from adn_dispatch.scheduling.decision_rule.pricing import MATTERS, StepPrices, first_responders, term_gains
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.decision_rule.unit_groups import UnitGroups
from adn_dispatch.scheduling.worst_case.cuts import Cuts
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_ALL_TERMS_UP_TO = 400  # steps × uncertain elements²
_NO_CLUSTERS_UP_TO = 200  # steps × uncertain elements
_LEVELS, _UNIT_LEVELS = 6, 3  # into which the gradients of a cut part a cluster, and a group of units
_FIRST_UNITS = 6  # the groups of units that answer a cut before pricing adds more
_PRICINGS, _THIN_PRICINGS = 20, 4  # iterations that may add terms by their price
_URGENT_PRICINGS = 10  # more, for a step whose limits are not yet met
_NEVER = 1e3  # times the least penalty: such a cluster acts only once a cut needs it
_THIN_GAIN = 3  # times as much must a term promise to join a thinned rule


class ColumnGeneration:
    def __init__(self, case: Case, ambiguity: Ambiguity, rule: str) -> None:
        self.case, coupled = case, rule != "local"
        self.thinned = rule != "coupled" and case.steps * len(case.uncertain) > _NO_CLUSTERS_UP_TO
        self.complete = coupled and case.steps * len(case.uncertain) ** 2 <= _ALL_TERMS_UP_TO
        # Under a local rule, an inverter can follow its own plant only where neither is pooled with others.
        self._pooled = self.thinned and (coupled or not case.actuators.holds_reserve.any())
        clustering = Clusters.by_likeness if self._pooled else Clusters.singles
        self.terms = [
            Terms.none(clustering(case, ambiguity, step), UnitGroups.of(case, step, self._pooled), coupled)
            for step in range(case.steps)
        ]
        self._add_for_the_tariff()
        self._pricings_left = _THIN_PRICINGS if self.thinned else _PRICINGS
        self._least_slack_mw = np.full(case.steps, np.inf)
        self._coupled_cuts: Ints = np.zeros(0, int)

    def add_for_new_cuts(self, cuts: Cuts) -> None:
        """Part the clusters that a new cut tells apart, and curtail those that relieve it best."""
        for step in np.unique(cuts.step):
            terms, own = self.terms[step], cuts[cuts.step == step]
            if self._pooled:
                finer = terms.clusters.split(own.by_error, _LEVELS), terms.units.split(own.by_actuator, _UNIT_LEVELS)
                terms = self.terms[step] = terms.refined(*finer)
            clusters = terms.clusters
            if self.complete:
                wanted = np.ones_like(terms.present)
                # A price that means "never" would turn the solver's noise into money.
                wanted[: len(clusters)][clusters.penalty > _NEVER * clusters.penalty.min(initial=np.inf)] = False
                terms.add(wanted)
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

    def _add_for_the_tariff(self) -> None:
        """Where the exchange's price has a kink, the largest real-time units may pay by taking up the errors."""
        tariff, actuators = self.case.tariff, self.case.actuators
        for step in np.flatnonzero((tariff.import_price > tariff.export_price) | (tariff.imbalance_cost > 0)):
            terms, units = self.terms[step], self.terms[step].units
            span = units.span * (actuators.quantity[units.actuator[units.first_member]] == "p_mw")
            largest = np.argsort(-span, kind="stable")[: min(_FIRST_UNITS, np.count_nonzero(span))]
            wanted = np.zeros_like(terms.present)
            wanted[len(terms.clusters) + largest] = True
            terms.add(wanted)

    def curtail_fully(self, curtailed: Mask) -> Floats:
        """For elements [step, uncertain]. Returns the rule's curtailment at the forecast, at every step."""
        for step in np.flatnonzero(curtailed.any(axis=1)):
            self.terms[step].curtail_fully(np.bincount(self.terms[step].clusters.of_element, curtailed[step]) > 0)
        return np.array([terms.curtailed_at_forecast() for terms in self.terms])

    def add_by_price(self, cuts: Cuts, prices: list[StepPrices], slack: Floats, least_gain: float) -> bool:
        """Let more groups act, and see more errors, where the cuts' prices say that it pays."""
        penalty = self.case.step_hours * self.case.uncertain.penalty_per_mwh
        least_gain *= (_THIN_GAIN if self.thinned else 1) / self.case.steps
        coupled = priced = False
        slack_mw = np.bincount(cuts.step, slack, self.case.steps)
        # Where more terms have not brought a limit nearer, still more would only make the program larger.
        nearing, self._least_slack_mw = (
            slack_mw < 0.99 * self._least_slack_mw,
            np.minimum(slack_mw, self._least_slack_mw),
        )
        for terms, step, is_nearing in zip(self.terms, prices, nearing, strict=True):
            gain = term_gains(terms, step)
            urgent = (step.cut_price > 100 * penalty.max(initial=self.case.step_hours)).any()
            if self.thinned and not urgent:
                terms.prune()
            # Only a cut that binds is worth the many terms that couple it.
            binds = step.cut_price > 0.01 * penalty.min(initial=np.inf)
            new = binds & ~np.isin(step.cut, self._coupled_cuts)
            self._coupled_cuts = np.append(self._coupled_cuts, step.cut[new])
            if terms.add(_coupling(terms, step.by_group[new], slack[step.cut[new]])):
                coupled = True
            elif (is_nearing and self._pricings_left > -_URGENT_PRICINGS) if urgent else self._pricings_left > 0:
                priced |= terms.add((gain > least_gain) & _best(gain, terms.own))
        self._pricings_left -= priced
        return priced or coupled


def _coupling(terms: Terms, by_group: Floats, slack: Floats) -> Mask:
    """[acting, seen] The generation and the units that best relieve these cuts see all errors that matter to them."""
    clusters = terms.clusters
    by_cluster, by_unit = -by_group[:, : len(clusters)], by_group[:, len(clusters) :]
    unanswered = (by_cluster[..., None] * clusters.points).max(axis=2).sum(axis=1)
    needed = unanswered - terms.worst_effect(by_group) + slack
    generates = clusters.case.uncertain.demand_sign[clusters.member] < 0
    curtailed = first_responders(by_cluster, needed / 2, clusters.room.min(axis=1) * generates, clusters.penalty)
    reach = np.abs(by_unit) * terms.units.span
    moved = (np.argsort(np.argsort(-reach, axis=1), axis=1) < _FIRST_UNITS) & _matters(reach, 5 * MATTERS)
    return np.hstack([curtailed, moved]).T @ _matters(np.abs(by_cluster), MATTERS)


def _matters(size: Floats, share: float) -> Mask:
    return size > share * size.max(axis=1, keepdims=True, initial=0)


def _best(gain: Floats, own: Mask) -> Mask:
    """[acting, seen] The terms for own errors, and the best other one for each group and for each cluster."""
    cross = np.where(own, 0, gain)
    best = (cross == cross.max(axis=0, initial=0)) | (cross == cross.max(axis=1, keepdims=True, initial=0))
    return own | (best & (cross > 0))
