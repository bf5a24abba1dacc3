"""How the rule grows over the rounds: it starts without curves, and gets those that the limits call for."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.decision_rule.clusters import Zones
from adn_dispatch.scheduling.decision_rule.terms import Links
from adn_dispatch.scheduling.worst_case.limits import Rows
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_ALL_LINKS_UP_TO = 400  # steps × sources²
_NO_ZONES_UP_TO = 200  # steps × sources
_LEVELS = 6  # into which the gradients of a row part a zone
_WIDENINGS, _THIN_WIDENINGS = 20, 4
_URGENT_WIDENINGS = 10  # more, for a step whose limits are not yet met
_THIN_GAIN = 3  # times as much must a link promise to join a thinned rule


class Wiring:
    def __init__(self, case: Case, ambiguity: Ambiguity, rule: str) -> None:
        self.case, self.may_couple = case, rule != "local"
        self.thinned = rule != "coupled" and case.steps * len(case.sources) > _NO_ZONES_UP_TO
        self.complete = self.may_couple and case.steps * len(case.sources) ** 2 <= _ALL_LINKS_UP_TO
        zoning = Zones.by_likeness if self.thinned else Zones.singles
        self.links = [Links.none(zoning(case, ambiguity, step)) for step in range(case.steps)]
        self._widenings_left = _THIN_WIDENINGS if self.thinned else _WIDENINGS
        self._coupled_rows: Ints = np.zeros(0, int)

    def keep(self, curves: list[Floats]) -> None:
        for links, solved in zip(self.links, curves, strict=True):
            links.keep(solved, noise_mw=1e-7 * self.case.power_scale_mw)

    def worst_effect(self, rows: Rows) -> Floats:
        """[row] Of the errors, under the curves that were kept."""
        effect = np.zeros(len(rows))
        for step in np.unique(rows.step):
            links, row = self.links[step], rows.step == step
            effect[row] = links.zone_peak(rows.by_source[row] @ links.zones.shares.T)
        return effect

    def link_new_rows(self, rows: Rows) -> None:
        """Part the zones that a new row tells apart, and let those act that relieve it best."""
        for step in np.unique(rows.step):
            links, row = self.links[step], rows.step == step
            if self.thinned:
                links = self.links[step] = links.refined(links.zones.split(rows.by_source[row], _LEVELS))
            if self.complete:
                links.add(np.ones_like(links.present))
            links.add_own(rows.by_source[row] @ links.zones.shares.T, rows.excess[row])

    def link_where_relief_pays(self, pays: Mask) -> None:
        """For sources [step, source] whose relief may save money even where no limit calls for it."""
        for step in np.flatnonzero(pays.any(axis=1)):
            self.links[step].add(np.diag(self.links[step].zones.shares @ pays[step] > 0))

    def widen(self, rows: Rows, row_price: Floats, slack: Floats, gains: list[Floats], least_gain: float) -> bool:
        """Let more zones act, and see more errors, where the rows' prices say that it pays."""
        penalty = self.case.step_hours * self.case.sources.relief_cost_per_mwh
        out_of_reach = row_price > 100 * penalty.max(initial=self.case.step_hours)
        # Only a row that binds is worth the many links that couple it.
        binds = row_price > 0.01 * penalty.min(initial=np.inf)
        to_couple = binds & self.may_couple & ~np.isin(np.arange(len(rows)), self._coupled_rows)
        self._coupled_rows = np.append(self._coupled_rows, np.flatnonzero(to_couple))
        least_gain *= (_THIN_GAIN if self.thinned else 1) / self.case.steps
        coupled = widened = False
        for step, (links, gain) in enumerate(zip(self.links, gains, strict=True)):
            row, urgent = to_couple & (rows.step == step), out_of_reach[rows.step == step].any()
            if self.thinned and not urgent:
                links.prune()
            if links.couple(rows.by_source[row] @ links.zones.shares.T, slack[row]):
                coupled = True
            elif self._widenings_left > (-_URGENT_WIDENINGS if urgent else 0):
                widened |= links.add_best(gain > least_gain, gain, self.may_couple)
        self._widenings_left -= widened
        return widened or coupled
