"""The robust counterpart (30) to (32), for a rule that is stored by its values at the breakpoints."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.scheduling.decision_rule.terms import Links
from adn_dispatch.scheduling.model.losses import PlannedRelief
from adn_dispatch.scheduling.model.program import Expression, Program, scaled, summing, value
from adn_dispatch.scheduling.worst_case.limits import Rows


class Counterpart:
    """One round's second stage of the DRO model. Zones and links are numbered through all steps."""

    def __init__(self, program: Program, links: list[Links], affine: bool) -> None:
        self.program, self.links, self.case = program, links, links[0].zones.case
        zones = [each.zones for each in links]
        self.first_zone = np.cumsum([0, *map(len, zones)])
        self.step = np.repeat(np.arange(len(zones)), np.diff(self.first_zone))  # [zone]
        self.member, self.points, self.weights, self.room, self.at_zero = (
            np.concatenate([getattr(each, name) for each in zones])
            for name in ("member", "points", "weights", "room", "at_zero")
        )
        pairs = [np.array(each.pairs) + first for each, first in zip(links, self.first_zone, strict=False)]
        self.acting: Ints = np.concatenate([pair[0] for pair in pairs])  # [link]
        self.seen: Ints = np.concatenate([pair[1] for pair in pairs])
        self.first_link = np.cumsum([0, *(pair.shape[1] for pair in pairs)])
        self.actor: Ints = self.acting[self.acting == self.seen]
        self.demand_sign = self.case.sources.demand_sign[self.member]
        self.penalty = self.case.sources.relief_cost_per_mwh[self.member]

        low, width = self.points[:, :1], self.points[:, -1:] - self.points[:, :1]
        evenly = np.tile(np.linspace(0, 1, self.points.shape[1]), (len(low), 1))
        self.position = np.divide(self.points - low, width, out=evenly, where=width > 0)  # from 0 to 1 over the range
        self.curve = self._affine_curves() if affine else self._lifted_curves()
        self.at_forecast = _row_sums(self.curve, self.at_zero[self.seen])  # [link]

    def _lifted_curves(self) -> Expression:
        """(26): free at every breakpoint, and never negative."""
        return self.program.megawatts(len(self.acting), self.points.shape[1], nonneg=True)

    def _affine_curves(self) -> Expression:
        """(25): straight from end to end."""
        low, high = (self.program.megawatts(len(self.acting), 1, nonneg=True) for _ in range(2))
        return scaled(low, 1 - self.position[self.seen]) + scaled(high, self.position[self.seen])

    def planned(self) -> PlannedRelief:
        shares = np.vstack([each.zones.shares[each.present.diagonal()] for each in self.links])
        by_actor = _summing_into(self.actor, self.acting)
        return PlannedRelief(self.step[self.actor], shares, by_actor @ self.at_forecast)

    def keep_physical(self) -> None:
        """(13), (14): a zone's own curve, plus the top of each of its other curves, fits in its room."""
        own, other = np.flatnonzero(self.acting == self.seen), np.flatnonzero(self.acting != self.seen)
        top = self.program.megawatts(len(other), 1)
        self.program.require(top >= self.curve[other])
        tops = _summing_into(self.actor, self.acting[other]) @ top
        self._room = self.program.require(self.curve[own] + tops <= self.room[self.actor])

    def worst_effect(self, rows: Rows) -> Expression:
        """(32): [row] the most that errors and relief add, which is the sum of each error's worst breakpoint."""
        unanswered, blocks, entries = np.zeros(len(rows)), [], []
        self._by_step = []
        for step, links in enumerate(self.links):
            row = np.flatnonzero(rows.step == step)
            by_zone = rows.by_source[row] @ links.zones.shares.T  # [row, zone]
            effect = by_zone[..., None] * links.zones.points
            answered = (by_zone != 0) @ links.present
            unanswered[row] = (effect.max(axis=2) * ~answered).sum(axis=1)
            place, zone = np.nonzero(answered)
            acting, seen = links.pairs
            number = np.cumsum(answered).reshape(answered.shape) - 1
            local_row, link = np.nonzero(by_zone[:, acting])
            coefficients = by_zone[local_row, acting[link]], (number[local_row, seen[link]], link)
            blocks.append(sparse.coo_array(coefficients, shape=(len(place), len(acting))))
            entries.append((row[place], effect[place, zone]))
            self._by_step.append((row, by_zone, answered))
        peak_row, effect = (np.concatenate(part) for part in zip(*entries, strict=True))
        peak = self.program.megawatts(len(peak_row), 1)
        self._peaks = self.program.require(peak >= effect - sparse.block_diag(blocks, format="csr") @ self.curve)
        return unanswered + summing(peak_row, len(rows)) @ peak[:, 0]

    def worst_expected_cost(self, exchange: Expression, base_price: Floats, premium: Floats) -> Expression:
        """(30), per hour: for each error, the least r + ρ E v + λ · σ with r + ρ v + λ · u(v) above its cost."""
        program, tariff = self.program, self.case.tariff
        kinked = (premium > 0) | (tariff.imbalance_cost > 0)
        self.priced: Ints = np.union1d(self.seen, np.flatnonzero(kinked[self.step]))
        self.by_seen = _summing_into(self.priced, self.seen)
        self.net_penalty = self.penalty - self.demand_sign * base_price[self.step]
        cost = (self.by_seen * self.net_penalty[self.acting]) @ self.curve  # [priced zone, breakpoint]

        # The plan already holds the relief at the forecast, so its effect on the exchange is taken out again.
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
        return total + _row_sums(ceiling, weights).sum()

    def _positive_part(self, deviation: Expression, level: Expression) -> tuple[Expression, Expression]:
        """Terms [priced zone, breakpoint] and [step] whose sum is at least max(level + Σ deviation, 0)."""
        portion = self.program.megawatts(len(self.priced), 1)
        rest = level - summing(self.step[self.priced], self.case.steps) @ portion[:, 0]
        return self.program.positive_part(deviation + portion), self.program.positive_part(rest)

    def curves(self) -> list[Floats]:
        """The solution, [link, breakpoint] for each step."""
        return np.split(np.maximum(value(self.curve), 0), self.first_link[1:-1])

    def expected_penalties(self) -> dict[str, float]:
        """Per hour, under the worst distribution, whose probabilities are the prices of (30)."""
        probability = self.program.price(self._ceiling) / self.case.step_hours
        paid = self.penalty[self.acting] * ((self.by_seen.T @ probability) * value(self.curve)).sum(axis=1)
        sheds = self.demand_sign[self.acting] > 0
        imbalance = (probability * value(self.imbalance)).sum()
        return {"curtailment": paid[~sheds].sum(), "shedding": paid[sheds].sum(), "imbalance": imbalance}

    def gains(self, row_price: Floats) -> list[Floats]:
        """For each step, what each absent link [acting, seen] might save."""
        peak_price, first_peak, gains = self.program.price(self._peaks), 0, []
        room_price = np.zeros(len(self.step))
        room_price[self.actor] = self.program.price(self._room).sum(axis=1)
        for step, (links, (row, by_zone, answered)) in enumerate(zip(self.links, self._by_step, strict=True)):
            split = np.zeros((*by_zone.shape, self.points.shape[1]))
            split[..., 0], split[..., -1] = (by_zone <= 0) * row_price[row, None], (by_zone > 0) * row_price[row, None]
            split[answered] = peak_price[first_peak : first_peak + answered.sum()]
            first_peak += answered.sum()
            zones = slice(*self.first_zone[step : step + 2])
            cost = self.case.step_hours * self.net_penalty[zones]
            gains.append(links.gains(by_zone, row_price[row], split, room_price[zones], cost))
        return gains


def _summing_into(zones: Ints, zone: Ints) -> Sparse:
    """[zones, link] Sums links by their `zone`, which is one of the ascending `zones`."""
    return summing(np.searchsorted(zones, zone), len(zones))


def _row_sums(expression: Expression, factors: Floats) -> Expression:
    return scaled(expression, factors) @ np.ones(factors.shape[1])
