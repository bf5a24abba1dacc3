"""How the rule grows over the iterations: it starts without terms, and gets those that the limits call for."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.decision_rule.clusters import Clusters
from adn_dispatch.scheduling.decision_rule.pricing import MATTERS, StepPrices, first_responders, term_gains
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.worst_case.cuts import Cuts
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_ALL_TERMS_UP_TO = 400  # steps × uncertain elements²
_NO_CLUSTERS_UP_TO = 200  # steps × uncertain elements
_LEVELS = 6  # into which the gradients of a cut part a cluster
_PRICINGS, _THIN_PRICINGS = 20, 4  # iterations that may add terms by their price
_URGENT_PRICINGS = 10  # more, for a step whose limits are not yet met
_THIN_GAIN = 3  # times as much must a term promise to join a thinned rule


class ColumnGeneration:
    def __init__(self, case: Case, ambiguity: Ambiguity, rule: str) -> None:
        self.case, self.may_couple = case, rule != "local"
        self.thinned = rule != "coupled" and case.steps * len(case.uncertain) > _NO_CLUSTERS_UP_TO
        self.complete = self.may_couple and case.steps * len(case.uncertain) ** 2 <= _ALL_TERMS_UP_TO
        clustering = Clusters.by_likeness if self.thinned else Clusters.singles
        self.terms = [Terms.none(clustering(case, ambiguity, step)) for step in range(case.steps)]
        self._pricings_left = _THIN_PRICINGS if self.thinned else _PRICINGS
        self._least_slack_mw = np.full(case.steps, np.inf)
        self._coupled_cuts: Ints = np.zeros(0, int)

    def add_for_new_cuts(self, cuts: Cuts) -> None:
        """Part the clusters that a new cut tells apart, and curtail those that relieve it best."""
        for step in np.unique(cuts.step):
            terms, own = self.terms[step], cuts[cuts.step == step]
            if self.thinned:
                terms = self.terms[step] = terms.refined(terms.clusters.split(own.by_error, _LEVELS))
            if self.complete:
                terms.add(np.ones_like(terms.present))
            clusters = terms.clusters
            room = (clusters.room * clusters.weights).sum(axis=1)
            responders = first_responders(own.by_error @ clusters.shares.T, 2 * own.excess, room, clusters.penalty)
            terms.add(np.diag(responders.any(axis=0)))

    def add_where_it_pays(self, pays: Mask) -> None:
        """For elements [step, uncertain] whose curtailment may save money even where no limit calls for it."""
        for step in np.flatnonzero(pays.any(axis=1)):
            self.terms[step].add(np.diag(self.terms[step].clusters.shares @ pays[step] > 0))

    def curtail_fully(self, curtailed: Mask) -> Floats:
        """For elements [step, uncertain]. Returns the rule's curtailment at the forecast, at every step."""
        for step in np.flatnonzero(curtailed.any(axis=1)):
            self.terms[step].curtail_fully(self.terms[step].clusters.shares @ curtailed[step] > 0)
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
            new = binds & self.may_couple & ~np.isin(step.cut, self._coupled_cuts)
            self._coupled_cuts = np.append(self._coupled_cuts, step.cut[new])
            if terms.add(_coupling(terms, step.by_cluster[new], slack[step.cut[new]])):
                coupled = True
            elif (is_nearing and self._pricings_left > -_URGENT_PRICINGS) if urgent else self._pricings_left > 0:
                priced |= terms.add((gain > least_gain) & _best(gain, self.may_couple))
        self._pricings_left -= priced
        return priced or coupled


def _coupling(terms: Terms, by_cluster: Floats, slack: Floats) -> Mask:
    """[acting, seen] The generation whose curtailment best relieves these cuts sees all errors that matter to them."""
    clusters = terms.clusters
    unanswered = (by_cluster[..., None] * clusters.points).max(axis=2).sum(axis=1)
    needed = unanswered - terms.worst_effect(by_cluster) + slack
    generates = clusters.case.uncertain.demand_sign[clusters.member] < 0
    acts = first_responders(by_cluster, needed / 2, clusters.room.min(axis=1) * generates, clusters.penalty)
    matters = np.abs(by_cluster) > MATTERS * np.abs(by_cluster).max(axis=1, keepdims=True, initial=0)
    return acts.T @ matters


def _best(gain: Floats, coupled: bool) -> Mask:
    """[acting, seen] The terms for own errors, and the best other one for each group and for each cluster."""
    own = np.eye(gain.shape[0], gain.shape[1], dtype=bool)
    cross = np.where(own | (not coupled), 0, gain)
    best = (cross == cross.max(axis=0, initial=0)) | (cross == cross.max(axis=1, keepdims=True, initial=0))
    return own | (best & (cross > 0))
