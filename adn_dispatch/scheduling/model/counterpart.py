"""The rule as variables, and the robust counterpart (32) of its limits."""

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.convex.program import Cost, Expression, Program, value
from adn_dispatch.scheduling.decision_rule.all_terms import AllTerms
from adn_dispatch.scheduling.decision_rule.pricing import StepPrices
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.model.curves import Curves
from adn_dispatch.scheduling.model.forecast_flow import PlannedCurtailment
from adn_dispatch.scheduling.model.reserves import Reserves, add_reserves
from adn_dispatch.scheduling.model.units import Dispatch
from adn_dispatch.worst_case.cuts import Cuts


class Counterpart:
    """One iteration's rule, for all steps."""

    def __init__(self, program: Program, by_step: list[Terms]) -> None:
        self.program = program
        self.terms = AllTerms(by_step)
        self.case = by_step[0].clusters.case
        self.curves = Curves(program, self.terms)
        self.curve = self.curves.values  # [term, breakpoint]
        self.at_forecast = (self.curve * self.terms.at_zero[self.terms.seen]).sum(axis=1) * self.terms.curtails
        self.action = self.curve - self.at_forecast[:, None]

    def planned(self) -> PlannedCurtailment:
        terms = self.terms
        shares = np.vstack([each.clusters.shares(each.present.diagonal()) for each in terms.by_step])
        planned_mw = self.program.megawatts(len(shares))  # many rows hold it, which its many terms would fill
        self.program.require(planned_mw == self._by_curtailed(self.at_forecast))
        return PlannedCurtailment(terms.term_step[terms.is_own], shares, planned_mw)

    def damping_cost(self, damping: Floats) -> Cost:
        """Per hour, of the curves' change since the last rule, in the mean over their breakpoints."""
        terms = self.terms
        weight = terms.by_group(damping * terms.share)[terms.acting, None] / terms.points.shape[1]
        weight = np.broadcast_to(weight, self.action.shape)
        return self.program.weighted_squares(self.action - terms.action(), weight)

    def keep_physical(self, dispatch: Dispatch) -> None:
        """Curtailment fits in the outcome, a unit's action in its reserve, and an inverter's power in its circle."""
        self._keep_within_outcome()
        self._keep_within_ratings(self._keep_within_reserve(dispatch))

    def _by_curtailed(self, by_term: Expression) -> Expression:
        """[own term] The sums over each curtailed cluster's terms."""
        terms = self.terms
        return by_term.summed_into(terms.acting, terms.first_group[-1])[terms.acting[terms.is_own]]

    def _keep_within_outcome(self) -> None:
        """(13), (14): a cluster's own curve, plus the top of each of its other curves, fits in its room."""
        terms = self.terms
        most = self.curve[terms.is_own] + self._by_curtailed(self.curves.top(terms.curtails & ~terms.is_own))[:, None]
        self._room = self.program.require(most <= terms.of_clusters("room")[terms.seen[terms.is_own]])

    def _keep_within_reserve(self, dispatch: Dispatch) -> Reserves:
        terms, program = self.terms, self.program
        held = np.isin(terms.group, terms.acting[~terms.curtails])
        reserves = add_reserves(program, self.case, dispatch, held)
        group = terms.group[held]
        share = terms.share[held]
        up, down = (
            self.curves.top(~terms.curtails, direction).summed_into(terms.acting, terms.first_group[-1])[group] * share
            for direction in (1, -1)
        )
        self._held = held
        self._reserve = program.require(up <= reserves.up[held]), program.require(down <= reserves.down[held])
        return reserves

    def _keep_within_ratings(self, reserves: Reserves) -> None:
        """For PV and wind: the most P that curtailment leaves, beside the most Q."""
        terms, plants = self.terms, self.case.units.ratings.plants
        step, plant = np.nonzero([each.clusters.may_reach_rating for each in terms.by_step])
        if not len(step):
            return
        element = plants.p_actuator[plant]
        sn_mva = plants.sn_mva[plant]
        cluster = terms.cluster[step, element]
        share = terms.share[step, element, None]
        own_curve = self.curve[terms.is_own].summed_into(terms.seen[terms.is_own], len(terms.step))[cluster]
        most_p = self.program.megawatts(len(plant), 1)
        self.program.require(
            most_p >= plants.forecast_mw[step, plant, None] + share * (terms.points[cluster] - own_curve)
        )
        most_q = reserves.largest_size(self.program, step, plants.q_actuator[plant])
        self.program.require_circle(np.ones(len(plant)), most_p[:, 0] / sn_mva, most_q / sn_mva)

    def worst_rise(self, cuts: Cuts) -> Expression | Floats:
        """(32): [cut] the most that errors and recourse add, less that under the last rule.

        It is the sum of each error's worst breakpoint.
        """
        unanswered = np.zeros(len(cuts))
        peaks = []
        answers = []
        first_peak = 0
        self._by_step = []
        for step, terms in enumerate(self.terms.by_step):
            if not len(cut := np.flatnonzero(cuts.step == step)):
                continue
            by_group = terms.by_group(cuts.by_actuator[cut])
            acting, seen = terms.pairs
            effect = terms.effect_of_errors(by_group)
            own_cut, term = np.nonzero((by_group != 0)[:, acting])
            answered: Mask = np.zeros(effect.shape[:2], bool)
            answered[own_cut, seen[term]] = True
            unanswered[cut] = (effect.max(axis=2) * ~answered).sum(axis=1) - terms.worst_effect(by_group)
            place, cluster = np.nonzero(answered)
            peak = (first_peak + np.cumsum(answered).reshape(answered.shape) - 1)[own_cut, seen[term]]
            answers.append((peak, self.terms.first_term[step] + term, by_group[own_cut, acting[term]]))
            peaks.append((cut[place], effect[place, cluster]))
            self._by_step.append((step, cut, by_group, answered))
            first_peak += len(place)
        if not peaks:
            return unanswered
        peak_cut, effect = map(np.concatenate, zip(*peaks, strict=True))
        peak, term, factor = map(np.concatenate, zip(*answers, strict=True))
        answer = (self.curve[term] * factor[:, None]).summed_into(peak, first_peak)
        return unanswered + self._highest(effect + answer).summed_into(peak_cut, len(cuts))

    def _highest(self, effect: Expression) -> Expression:
        """[peak] Of `effect` [peak, breakpoint]. Of the breakpoints at which nothing acts, only the worst can count."""
        fixed = np.where(effect.is_constant, effect.offset, -np.inf)
        self._may_be_worst = ~effect.is_constant | (np.arange(fixed.shape[1]) == fixed.argmax(axis=1)[:, None])
        highest = self.program.megawatts(len(fixed))
        self._peaks = self.program.require((effect - highest[:, None])[self._may_be_worst] <= 0)
        return highest

    def keep_solution(self) -> Floats:
        """Write the solved curves into the terms. Returns the curtailment [step, uncertain] at the forecast."""
        terms, curves = self.terms, value(self.curve)
        curves[terms.curtails] = np.maximum(curves[terms.curtails], 0)
        for own, curve, sizes in zip(terms.by_step, terms.split(curves), terms.split(self.curves.sizes()), strict=True):
            own.keep(curve, sizes)
        return np.array([own.curtailed_at_forecast() for own in terms.by_step])

    def prices(self, cut_price: Floats, action_cost: Floats, probability: Floats) -> list[StepPrices]:
        """The solution's duals at each step that has cuts, beside what a MW of each group's action costs."""
        if not self._by_step:
            return []
        terms = self.terms
        program = self.program
        first_peak = 0
        prices = []
        peak_price = np.zeros(self._may_be_worst.shape)
        of_reserve = np.zeros((2, *self._held.shape))
        peak_price[self._may_be_worst] = program.price(self._peaks)
        of_reserve[:, self._held] = [program.price(each) for each in self._reserve]
        up_price, down_price = map(terms.by_group, of_reserve)
        up_price[terms.acting[terms.is_own]] = program.price(self._room).sum(axis=1)
        for step, cut, by_group, answered in self._by_step:
            worst_at_high_end = by_group[:, : answered.shape[1]] < 0
            own_price = cut_price[cut, None]
            split = np.zeros((*answered.shape, peak_price.shape[1]))
            split[..., 0] = ~worst_at_high_end * own_price
            split[..., -1] = worst_at_high_end * own_price
            split[answered] = peak_price[first_peak : first_peak + answered.sum()]
            first_peak += answered.sum()
            groups = slice(*terms.first_group[step : step + 2])
            group_prices = up_price[groups], down_price[groups], action_cost[groups]
            of_errors = probability[slice(*terms.first_cluster[step : step + 2])]
            prices.append(StepPrices(step, cut, by_group, cut_price[cut], split, *group_prices, of_errors))
        return prices
