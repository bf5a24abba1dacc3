"""The distributionally robust method (28), (29): a rule that holds for all errors, at the worst expected cost."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.recourse.rule import StepRule, rule_relief, worst_errors
from adn_dispatch.scheduling.corners import Corners, CornerSearch
from adn_dispatch.scheduling.counterpart import Counterpart
from adn_dispatch.scheduling.limits import Probes, Rows
from adn_dispatch.scheduling.links import Links
from adn_dispatch.scheduling.losses import ForecastFlow
from adn_dispatch.scheduling.solver import Expression, Program, value
from adn_dispatch.scheduling.stage import Check, Recourse, SecondStage
from adn_dispatch.scheduling.zones import Zones
from adn_dispatch.uncertainty.ambiguity import Ambiguity

RULES = ("auto", "coupled", "local", "affine")
_ALL_LINKS_UP_TO = 400  # steps × sources²
_NO_ZONES_UP_TO = 200  # steps × sources
_LEVELS = 6  # into which the gradients of a row part a zone
_WIDENINGS = {True: 4, False: 20}  # by whether the rule is thinned
_URGENT_WIDENINGS = 10  # more, for a step whose limits are not yet met
_NEARLY_HOLDS = 100
_THIN_GAIN = 3  # times as much must a link promise to join a thinned rule


class DistributionallyRobust(SecondStage):
    def __init__(self, probes: Probes, ambiguity: Ambiguity, rule: str) -> None:
        super().__init__(probes)
        self.ambiguity, self.kind = ambiguity, rule
        steps, sources = self.planned_relief_mw.shape
        self.thinned = rule != "coupled" and steps * sources > _NO_ZONES_UP_TO
        self.complete = rule != "local" and steps * sources**2 <= _ALL_LINKS_UP_TO
        zoning = Zones.by_likeness if self.thinned else Zones.singles
        self.links = [Links.none(zoning(self.case, ambiguity, step)) for step in range(steps)]
        self.widenings_left = _WIDENINGS[self.thinned]
        # The rows, in the order of their coming, and the errors at which each was last linearised.
        self.step: Ints = np.zeros(0, int)
        self.probe: Ints = np.zeros(0, int)
        self.error_mw = np.zeros((sources, 0))
        self.checked_effect = np.zeros(0)
        self.coupled: Ints = np.zeros(0, int)

    def add_recourse(self, program: Program, forecast: ForecastFlow, rows: Rows, exchange: Expression) -> Recourse:
        self._link_where_relief_pays(forecast)
        self.counterpart = counterpart = Counterpart(program, self.links, affine=self.kind == "affine")
        counterpart.keep_physical()
        rise = counterpart.worst_effect(rows) - self.checked_effect
        prices = self.case.tariff.convex_form(slice(None), forecast.exchange_mw)
        self.exchange, self.rows = exchange, rows
        self.cost = self.case.step_hours * counterpart.worst_expected_cost(exchange, *prices)
        return Recourse(self.cost, rise, counterpart.planned())

    def read(self, program: Program, controls: Floats) -> dict[str, float]:
        for links, curves in zip(self.links, self.counterpart.curves(), strict=True):
            links.keep(curves, noise_mw=1e-7 * self.case.power_scale_mw)
        self.exchange_mw = value(self.exchange)
        no_error = np.zeros((len(self.case.sources), 1))
        self.planned_relief_mw = np.array([rule_relief(rule, no_error)[:, 0] for rule in self.rule()])
        costs = {item: self.case.step_hours * cost for item, cost in self.counterpart.expected_penalties().items()}
        return costs | {"grid": float(value(self.cost)) - sum(costs.values())}

    def rule(self) -> list[StepRule]:
        return [links.rule() for links in self.links]

    def check(self, forecast: ForecastFlow) -> Check:
        search = CornerSearch(self.probes, forecast, self.rule())
        worst = np.full((self.case.steps, len(self.probes)), -np.inf)
        found, close = [], []
        for step in range(self.case.steps):
            known = np.flatnonzero(self.step == step)
            at_risk, swing = search.screen(step)
            corners = search.start(step, self.probe[known], self.error_mw[:, known], at_risk)
            found.append(corners)
            close.append(search.is_close(corners, swing) & (np.arange(len(corners.probe)) >= len(known)))
        # Near the end, the limits that only come close get exact gradients too.
        if all((corners.excess <= _NEARLY_HOLDS * self.probes.accepted[corners.probe]).all() for corners in found):
            self._climb(search, found, close)
        watched = [self._watched(corners) for corners in found]
        rows = self._climb(search, found, watched)
        for corners in found:
            np.maximum.at(worst[corners.step], corners.probe, corners.excess)
        rows = self._record(rows, [corners[chosen] for corners, chosen in zip(found, watched, strict=True)], search)
        return Check(rows, worst, search.converged)

    def widen(self, row_price: Floats, slack: Floats, least_gain: float) -> bool:
        """Let more zones act, and see more errors, where the rows' prices say that it pays."""
        hours, may_couple = self.case.step_hours, self.kind != "local"
        out_of_reach = row_price > 100 * hours * self.counterpart.net_penalty.max(initial=1)
        # Only a row that binds is worth the many links that couple it.
        binds = row_price > 0.01 * hours * self.case.sources.relief_cost_per_mwh.min(initial=np.inf)
        to_couple = binds & may_couple & ~np.isin(np.arange(len(binds)), self.coupled)
        self.coupled = np.append(self.coupled, np.flatnonzero(to_couple))
        least_gain *= (_THIN_GAIN if self.thinned else 1) / self.case.steps
        coupled = widened = False
        for step, (links, gain) in enumerate(zip(self.links, self.counterpart.gains(row_price), strict=True)):
            row, urgent = to_couple & (self.step == step), out_of_reach[self.step == step].any()
            if self.thinned and not urgent:
                links.prune()
            if links.couple(self.rows.by_source[row] @ links.zones.shares.T, slack[row]):
                coupled = True
            elif self.widenings_left > (-_URGENT_WIDENINGS if urgent else 0):
                widened |= links.add_best(gain > least_gain, gain, may_couple)
        self.widenings_left -= widened
        return widened or coupled

    def _watched(self, corners: Corners) -> Mask:
        """The probes that have a row, and the peaks among those that need one."""
        has_row = np.arange(len(corners.probe)) < np.count_nonzero(self.step == corners.step)
        exceeded = np.flatnonzero(corners.excess > self.probes.accepted[corners.probe])
        peaks = self.probes.peaks(np.zeros(len(exceeded), int), corners.probe[exceeded], corners.excess[exceeded])
        has_row[exceeded[peaks]] = True
        return has_row

    def _climb(self, search: CornerSearch, found: list[Corners], chosen: list[Mask]) -> Rows:
        parts = [corners[row] for corners, row in zip(found, chosen, strict=True)]
        rows = search.climb(parts)
        for corners, row, part in zip(found, chosen, parts, strict=True):
            corners[row] = part
        return rows

    def _record(self, rows: Rows, corners: list[Corners], search: CornerSearch) -> Rows:
        """Put rows that come step by step into their lasting places, and give the new ones zones and links."""
        place = np.full(len(rows), -1)
        highest, zoned = np.zeros((2, len(rows)))
        for step, corner in enumerate(corners):
            row, known = np.flatnonzero(rows.step == step), np.flatnonzero(self.step == step)
            if not len(row):
                continue
            place[row[: len(known)]] = known
            gradient = np.ascontiguousarray(rows.by_source[row])
            if len(row) > len(known):
                self._link_new_rows(step, rows[row[len(known) :]])
            links = self.links[step]
            at_corner = (gradient * (corner.error_mw - corner.relief_mw).T).sum(axis=1)
            highest[row] = worst_errors(search.rule[step], gradient)[1] - at_corner
            zoned[row] = links.zone_peak(gradient @ links.zones.shares.T)
        place[place < 0] = np.arange(len(self.step), len(rows))
        order = np.argsort(place)
        self.step, self.probe, self.checked_effect = rows.step[order], rows.probe[order], zoned[order]
        self.error_mw = np.hstack([corner.error_mw for corner in corners])[:, order]
        return replace(rows, excess=rows.excess + highest)[order]

    def _link_new_rows(self, step: int, rows: Rows) -> None:
        links = self.links[step]
        if self.thinned:
            links = self.links[step] = links.refined(links.zones.split(rows.by_source, _LEVELS))
        if self.complete:
            links.add(np.ones_like(links.present))
        links.add_own(rows.by_source @ links.zones.shares.T, rows.excess)

    def _link_where_relief_pays(self, forecast: ForecastFlow) -> None:
        for links, pays in zip(self.links, forecast.relief_may_pay(), strict=True):
            if pays.any():
                links.add(np.diag(links.zones.shares @ pays > 0))
