"""The rule as variables, and the robust counterpart (32) of its limits."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse
from adn_dispatch.scheduling.decision_rule.pricing import StepPrices
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.model.forecast_flow import PlannedCurtailment
from adn_dispatch.scheduling.model.program import Expression, Program, summing, value
from adn_dispatch.scheduling.model.reserves import Reserves, add_reserves
from adn_dispatch.scheduling.model.units import Dispatch
from adn_dispatch.scheduling.worst_case.cuts import Cuts

_WEAK = 0.02  # of the gradient of the group that acts most strongly on a cut


class Counterpart:
    """One iteration's rule, by its values at the breakpoints. Clusters, groups and terms run through all steps."""

    def __init__(self, program: Program, terms: list[Terms], affine: bool) -> None:
        self.program, self.terms, self.case = program, terms, terms[0].clusters.case
        clusters, steps = [each.clusters for each in terms], np.arange(len(terms))
        self.points, self.position, self.weights, self.room, at_zero = (
            np.concatenate([getattr(each, name) for each in clusters])
            for name in ("points", "position", "weights", "room", "at_zero")
        )
        self.first_cluster = np.cumsum([0, *map(len, clusters)])
        self.first_group = np.cumsum([0, *(len(each.present) for each in terms)])
        self.step = np.repeat(steps, np.diff(self.first_cluster))  # [cluster]
        self.own_group = np.arange(len(self.step)) + (self.first_group - self.first_cluster)[self.step]  # [cluster]

        pairs = [each.pairs for each in terms]
        self.first_term = np.cumsum([0, *(len(acting) for acting, _ in pairs)])
        self.term_step = np.repeat(steps, np.diff(self.first_term))
        self.acting: Ints = np.concatenate([acting for acting, _ in pairs]) + self.first_group[self.term_step]
        self.seen: Ints = np.concatenate([seen for _, seen in pairs]) + self.first_cluster[self.term_step]
        self.is_own: Mask = self.acting == self.own_group[self.seen]
        self.curtails: Mask = np.isin(self.acting, self.own_group)

        self.curve = self._affine_curves() if affine else self._lifted_curves()  # [term, breakpoint]
        at_forecast = (self.curve * at_zero[self.seen]).sum(axis=1)
        program.require(at_forecast[~self.curtails] == 0)
        self.at_forecast = at_forecast * self.curtails
        self.action = self.curve - self.at_forecast[:, None]

    def _lifted_curves(self) -> Expression:
        """(26): free at every breakpoint. Curtailment is never negative."""
        curve = self.program.megawatts(len(self.acting), self.points.shape[1])
        self.program.require(curve[self.curtails] >= 0)
        return curve

    def _affine_curves(self) -> Expression:
        """(25): straight from end to end."""
        ends = self.program.megawatts(len(self.acting), 2)
        self.program.require(ends[self.curtails] >= 0)
        return ends[:, :1] * (1 - self.position[self.seen]) + ends[:, 1:] * self.position[self.seen]

    def by_group(self, by_actuator: Floats) -> Floats:
        """[group] From [step, actuator]."""
        return np.concatenate([each.by_group(own) for each, own in zip(self.terms, by_actuator, strict=True)])

    def planned(self) -> PlannedCurtailment:
        shares = np.vstack([each.clusters.shares(each.present.diagonal()) for each in self.terms])
        by_group = _summing_into(self.acting[self.is_own], self.acting[self.curtails])
        return PlannedCurtailment(self.term_step[self.is_own], shares, by_group @ self.at_forecast[self.curtails])

    def keep_physical(self, dispatch: Dispatch) -> None:
        """Curtailment fits in the outcome, a unit's action in its reserve, and an inverter's power in its circle."""
        top = self.program.megawatts(int((~self.is_own).sum()), 1)
        self.program.require(top >= self.curve[~self.is_own])
        self._keep_within_outcome(top[self.curtails[~self.is_own]])
        reserves = self._keep_within_reserve(top[~self.curtails[~self.is_own], 0], dispatch)
        self._keep_within_ratings(reserves)

    def _keep_within_outcome(self, top: Expression) -> None:
        """(13), (14): a cluster's own curve, plus the top of each of its other curves, fits in its room."""
        tops = _summing_into(self.acting[self.is_own], self.acting[self.curtails & ~self.is_own]) @ top
        self._room = self.program.require(self.curve[self.is_own] + tops <= self.room[self.seen[self.is_own]])

    def _keep_within_reserve(self, top: Expression, dispatch: Dispatch) -> Reserves:
        program, acting = self.program, self.acting[~self.curtails]
        bottom = program.megawatts(len(acting))
        program.require(bottom[:, None] <= self.curve[~self.curtails])
        own_group = np.array([each.group for each in self.terms])
        group = np.where(own_group >= 0, own_group + self.first_group[:-1, None], -1)  # [step, actuator]
        held = np.isin(group, acting)
        reserves = add_reserves(program, self.case, dispatch, held)
        share = np.array([each.share for each in self.terms])
        self._members = (summing(group[held], self.first_group[-1]) * share[held]).tocsr()  # [group, held actuator]
        by_term = self._members[acting].T
        self._reserve = (
            program.require(by_term @ top <= reserves.up[held]),
            program.require(-by_term @ bottom <= reserves.down[held]),
        )
        return reserves

    def _keep_within_ratings(self, reserves: Reserves) -> None:
        """For PV and wind: the most P that curtailment leaves, beside the most Q."""
        plants = self.case.units.ratings.plants
        step, plant = np.nonzero([each.clusters.may_reach_rating for each in self.terms])
        if not len(step):
            return
        element, sn_mva = plants.p_actuator[plant], plants.sn_mva[plant]
        cluster = np.array([each.clusters.of_element for each in self.terms])[step, element] + self.first_cluster[step]
        share = np.array([each.clusters.share for each in self.terms])[step, element]
        outcome = plants.forecast_mw[step, plant, None] + share[:, None] * self.points[cluster]
        own_term = summing(self.seen[self.is_own], len(self.step))[cluster]
        most_p = self.program.megawatts(len(plant), 1)
        self.program.require(most_p >= outcome - (own_term @ self.curve[self.is_own]) * share[:, None])
        most_q = reserves.largest_size(self.program, step, plants.q_actuator[plant])
        self.program.require_circle(np.ones(len(plant)), most_p[:, 0] / sn_mva, most_q / sn_mva)

    def worst_rise(self, cuts: Cuts, frozen: Mask) -> Expression:
        """(32): [cut] the most that errors and recourse add, less that under the last rule.

        It is the sum of each error's worst breakpoint. In a `frozen` cut, distant groups act by the last rule.
        """
        unanswered, blocks, entries = np.zeros(len(cuts)), [], []
        self._by_step = []
        for step, terms in enumerate(self.terms):
            cut = np.flatnonzero(cuts.step == step)
            by_group = terms.by_group(cuts.by_actuator[cut])
            planned = _without_weak(by_group, terms, frozen[cut])
            effect, (acting, seen) = terms.effect(by_group, by_group - planned), terms.pairs
            own_cut, term = np.nonzero((planned != 0)[:, acting])
            answered: Mask = np.zeros(effect.shape[:2], bool)
            answered[own_cut, seen[term]] = True
            unanswered[cut] = (effect.max(axis=2) * ~answered).sum(axis=1) - terms.worst_effect(by_group)
            place, cluster = np.nonzero(answered)
            number = np.cumsum(answered).reshape(answered.shape) - 1
            coefficients = by_group[own_cut, acting[term]], (number[own_cut, seen[term]], term)
            blocks.append(sparse.coo_array(coefficients, shape=(len(place), len(acting))))
            entries.append((cut[place], effect[place, cluster]))
            self._by_step.append((cut, by_group, answered))
        peak_cut, effect = (np.concatenate(part) for part in zip(*entries, strict=True))
        peak = self.program.megawatts(len(peak_cut), 1)
        self._peaks = self.program.require(peak >= effect + sparse.block_diag(blocks, format="csr") @ self.curve)
        return unanswered + summing(peak_cut, len(cuts)) @ peak[:, 0]

    def keep_solution(self) -> Floats:
        """Write the solved curves into the terms. Returns the curtailment [step, uncertain] at the forecast."""
        curves = value(self.curve)
        curves[self.curtails] = np.maximum(curves[self.curtails], 0)
        for terms, solved in zip(self.terms, np.split(curves, self.first_term[1:-1]), strict=True):
            terms.keep(solved, noise_mw=1e-7 * self.case.power_scale_mw)
        return np.array([terms.curtailed_at_forecast() for terms in self.terms])

    def prices(self, cut_price: Floats, action_cost: Floats) -> list[StepPrices]:
        """The solution's duals, step by step, beside what a MW of each group's action costs."""
        peak_price, first_peak, prices = self.program.price(self._peaks), 0, []
        up_price, down_price = (self._members @ self.program.price(each) for each in self._reserve)
        up_price[self.acting[self.is_own]] = self.program.price(self._room).sum(axis=1)
        for step, (cut, by_group, answered) in enumerate(self._by_step):
            worst_at_high_end, own_price = by_group[:, : answered.shape[1]] < 0, cut_price[cut, None]
            split = np.zeros((*answered.shape, self.points.shape[1]))
            split[..., 0], split[..., -1] = ~worst_at_high_end * own_price, worst_at_high_end * own_price
            split[answered] = peak_price[first_peak : first_peak + answered.sum()]
            first_peak += answered.sum()
            groups = slice(*self.first_group[step : step + 2])
            group_prices = up_price[groups], down_price[groups], action_cost[groups]
            prices.append(StepPrices(cut, by_group, cut_price[cut], split, *group_prices))
        return prices


def _without_weak(by_group: Floats, terms: Terms, frozen: Mask) -> Floats:
    """[cut, group] Through the voltage every group moves every cut a little, which would make the program dense."""
    strongest = (np.abs(by_group) * terms.present.any(axis=1)).max(axis=1, initial=0)
    return by_group * (np.abs(by_group) >= (_WEAK * strongest * frozen)[:, None])


def _summing_into(groups: Ints, group: Ints) -> Sparse:
    """[groups, term] Sums terms by their `group`, which is one of the ascending `groups`."""
    return summing(np.searchsorted(groups, group), len(groups))
