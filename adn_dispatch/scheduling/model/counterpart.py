"""The robust counterpart (30) to (32), for a rule that is stored by its values at the breakpoints."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.scheduling.decision_rule.pricing import StepPrices
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow, PlannedCurtailment
from adn_dispatch.scheduling.model.program import Expression, Program, scaled, summing, value
from adn_dispatch.scheduling.worst_case.cuts import Cuts


class Counterpart:
    """One iteration's second stage of the DRO model. Clusters and terms are numbered through all steps."""

    def __init__(self, program: Program, terms: list[Terms], affine: bool) -> None:
        self.program, self.terms, self.case = program, terms, terms[0].clusters.case
        clusters = [each.clusters for each in terms]
        self.first_cluster = np.cumsum([0, *map(len, clusters)])
        self.step = np.repeat(np.arange(len(clusters)), np.diff(self.first_cluster))  # [cluster]
        self.member, self.points, self.weights, self.room, self.at_zero = (
            np.concatenate([getattr(each, name) for each in clusters])
            for name in ("member", "points", "weights", "room", "at_zero")
        )
        pairs = [np.array(each.pairs) + first for each, first in zip(terms, self.first_cluster, strict=False)]
        self.acting: Ints = np.concatenate([pair[0] for pair in pairs])  # [term]
        self.seen: Ints = np.concatenate([pair[1] for pair in pairs])
        self.first_term = np.cumsum([0, *(pair.shape[1] for pair in pairs)])
        self.actor: Ints = self.acting[self.acting == self.seen]
        self.demand_sign = self.case.uncertain.demand_sign[self.member]
        self.penalty = self.case.uncertain.penalty_per_mwh[self.member]

        low, width = self.points[:, :1], self.points[:, -1:] - self.points[:, :1]
        evenly = np.tile(np.linspace(0, 1, self.points.shape[1]), (len(low), 1))
        self.position = np.divide(self.points - low, width, out=evenly, where=width > 0)  # from 0 to 1 over the range
        self.curve = self._affine_curves() if affine else self._lifted_curves()
        self.at_forecast = _row_sums(self.curve, self.at_zero[self.seen])  # [term]

    def _lifted_curves(self) -> Expression:
        """(26): free at every breakpoint, and never negative."""
        return self.program.megawatts(len(self.acting), self.points.shape[1], nonneg=True)

    def _affine_curves(self) -> Expression:
        """(25): straight from end to end."""
        low, high = (self.program.megawatts(len(self.acting), 1, nonneg=True) for _ in range(2))
        return scaled(low, 1 - self.position[self.seen]) + scaled(high, self.position[self.seen])

    def planned(self) -> PlannedCurtailment:
        shares = np.vstack([each.clusters.shares[each.present.diagonal()] for each in self.terms])
        by_actor = _summing_into(self.actor, self.acting)
        return PlannedCurtailment(self.step[self.actor], shares, by_actor @ self.at_forecast)

    def keep_physical(self) -> None:
        """(13), (14): a cluster's own curve, plus the top of each of its other curves, fits in its room."""
        own, other = np.flatnonzero(self.acting == self.seen), np.flatnonzero(self.acting != self.seen)
        top = self.program.megawatts(len(other), 1)
        self.program.require(top >= self.curve[other])
        tops = _summing_into(self.actor, self.acting[other]) @ top
        self._room = self.program.require(self.curve[own] + tops <= self.room[self.actor])

    def worst_rise(self, cuts: Cuts) -> Expression:
        """(32): [cut] the most that errors and recourse add, less that under the last rule.

        It is the sum of each error's worst breakpoint.
        """
        unanswered, blocks, entries = np.zeros(len(cuts)), [], []
        self._by_step = []
        for step, terms in enumerate(self.terms):
            cut = np.flatnonzero(cuts.step == step)
            by_cluster = cuts.by_error[cut] @ terms.clusters.shares.T  # [cut, cluster]
            effect = by_cluster[..., None] * terms.clusters.points
            answered = (by_cluster != 0) @ terms.present
            unanswered[cut] = (effect.max(axis=2) * ~answered).sum(axis=1) - terms.worst_effect(by_cluster)
            place, cluster = np.nonzero(answered)
            acting, seen = terms.pairs
            number = np.cumsum(answered).reshape(answered.shape) - 1
            local_cut, term = np.nonzero(by_cluster[:, acting])
            coefficients = by_cluster[local_cut, acting[term]], (number[local_cut, seen[term]], term)
            blocks.append(sparse.coo_array(coefficients, shape=(len(place), len(acting))))
            entries.append((cut[place], effect[place, cluster]))
            self._by_step.append((cut, by_cluster, answered))
        peak_cut, effect = (np.concatenate(part) for part in zip(*entries, strict=True))
        peak = self.program.megawatts(len(peak_cut), 1)
        self._peaks = self.program.require(peak >= effect - sparse.block_diag(blocks, format="csr") @ self.curve)
        return unanswered + summing(peak_cut, len(cuts)) @ peak[:, 0]

    def worst_expected_cost(self, forecast: ForecastFlow, exchange: Expression) -> Expression:
        """(30): for each error, the least r + ρ E v + λ · σ with r + ρ v + λ · u(v) above its cost."""
        program, tariff = self.program, self.case.tariff
        base_price, premium = forecast.prices
        kinked = (premium > 0) | (tariff.imbalance_cost > 0)
        self.priced: Ints = np.union1d(self.seen, np.flatnonzero(kinked[self.step]))
        self.by_seen = _summing_into(self.priced, self.seen)
        self.net_penalty = self.penalty - self.demand_sign * base_price[self.step]
        cost = (self.by_seen * self.net_penalty[self.acting]) @ self.curve  # [priced cluster, breakpoint]

        # The plan already holds the curtailment at the forecast, so its effect on the exchange is taken out again.
        mean_error = self.demand_sign * (self.points * self.weights).sum(axis=1)
        total = base_price @ exchange + base_price[self.step] @ mean_error
        total += (base_price[self.step] * self.demand_sign)[self.acting] @ self.at_forecast

        self.imbalance = np.zeros(self.points[self.priced].shape)
        if kinked.any():
            saved = (self.by_seen * self.demand_sign[self.acting]) @ (self.curve - self.at_forecast[:, None])
            deviation = (self.demand_sign[:, None] * self.points)[self.priced] - saved
            if premium.any():
                imports, rest = self._positive_part(deviation, exchange)
                cost, total = cost + scaled(imports, premium[self.step[self.priced], None]), total + premium @ rest
            if tariff.imbalance_cost:
                above, rest = self._positive_part(deviation, np.zeros(self.case.steps))
                self.imbalance = tariff.imbalance_cost * (2 * above - deviation)  # |x| = 2 max(x, 0) − x
                cost, total = cost + self.imbalance, total + 2 * tariff.imbalance_cost * rest.sum()

        position, weights = self.position[self.priced], self.weights[self.priced]
        # For each error: r and ρ, then a λ ≥ 0 for each cut-off.
        lifted = np.maximum(position[..., None] - position[:, None, 1:-1], 0)
        basis = np.concatenate([np.ones_like(position)[..., None], position[..., None], lifted], axis=2)
        ceiling = program.combinations(basis, signed=2)
        self._ceiling = program.require(ceiling >= cost)
        # The most dispersed distribution has the set's mean, and meets every σ.
        self._cost = self.case.step_hours * (total + _row_sums(ceiling, weights).sum())
        return self._cost

    def _positive_part(self, deviation: Expression, level: Expression) -> tuple[Expression, Expression]:
        """Terms [priced cluster, breakpoint] and [step] whose sum is at least max(level + Σ deviation, 0)."""
        portion = self.program.megawatts(len(self.priced), 1)
        rest = level - summing(self.step[self.priced], self.case.steps) @ portion[:, 0]
        return self.program.positive_part(deviation + portion), self.program.positive_part(rest)

    def keep_solution(self) -> Floats:
        """Write the solved curves into the terms. Returns the curtailment [step, uncertain] at the forecast."""
        curves = np.split(np.maximum(value(self.curve), 0), self.first_term[1:-1])
        for terms, solved in zip(self.terms, curves, strict=True):
            terms.keep(solved, noise_mw=1e-7 * self.case.power_scale_mw)
        return np.array([terms.curtailed_at_forecast() for terms in self.terms])

    def costs(self) -> dict[str, float]:
        """By item, under the worst distribution, whose probabilities are the prices of (30)."""
        probability = self.program.price(self._ceiling) / self.case.step_hours
        paid = self.penalty[self.acting] * ((self.by_seen.T @ probability) * value(self.curve)).sum(axis=1)
        sheds = self.demand_sign[self.acting] > 0
        imbalance = (probability * value(self.imbalance)).sum()
        per_hour = {"curtailment": paid[~sheds].sum(), "shedding": paid[sheds].sum(), "imbalance": imbalance}
        costs = {item: self.case.step_hours * cost for item, cost in per_hour.items()}
        return costs | {"grid": float(value(self._cost)) - sum(costs.values())}

    def prices(self, cut_price: Floats) -> list[StepPrices]:
        """The solution's duals, step by step."""
        peak_price, first_peak, prices = self.program.price(self._peaks), 0, []
        room_price = np.zeros(len(self.step))
        room_price[self.actor] = self.program.price(self._room).sum(axis=1)
        for step, (cut, by_cluster, answered) in enumerate(self._by_step):
            split = np.zeros((*by_cluster.shape, self.points.shape[1]))
            split[..., 0], split[..., -1] = (
                (by_cluster <= 0) * cut_price[cut, None],
                (by_cluster > 0) * cut_price[cut, None],
            )
            split[answered] = peak_price[first_peak : first_peak + answered.sum()]
            first_peak += answered.sum()
            clusters = slice(*self.first_cluster[step : step + 2])
            cost = self.case.step_hours * self.net_penalty[clusters]
            prices.append(StepPrices(cut, by_cluster, cut_price[cut], split, room_price[clusters], cost))
        return prices


def _summing_into(clusters: Ints, cluster: Ints) -> Sparse:
    """[clusters, term] Sums terms by their `cluster`, which is one of the ascending `clusters`."""
    return summing(np.searchsorted(clusters, cluster), len(clusters))


def _row_sums(expression: Expression, factors: Floats) -> Expression:
    return scaled(expression, factors) @ np.ones(factors.shape[1])
