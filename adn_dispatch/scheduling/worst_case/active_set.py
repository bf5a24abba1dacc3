"""The limits that a rule has been found to exceed, each followed to its worst corner from round to round."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Ints, Mask
from adn_dispatch.recourse.rule import StepRule, worst_errors
from adn_dispatch.scheduling.methods.stage import Check
from adn_dispatch.scheduling.model.losses import ForecastFlow
from adn_dispatch.scheduling.worst_case.corners import Corners, CornerSearch
from adn_dispatch.scheduling.worst_case.limits import Probes, Rows

_NEARLY_HOLDS = 100  # times the accepted excess


class Watchlist:
    """The rows in the order of their coming, and the errors at which each was last linearised."""

    def __init__(self, probes: Probes) -> None:
        self.probes = probes
        self.step: Ints = np.zeros(0, int)
        self.probe: Ints = np.zeros(0, int)
        self.error_mw = np.zeros((len(probes.feeder.case.sources), 0))

    def __len__(self) -> int:
        return len(self.step)

    def check(self, forecast: ForecastFlow, rule: list[StepRule]) -> Check:
        search = CornerSearch(self.probes, forecast, rule)
        found, close = [], []
        for step in range(len(rule)):
            known = np.flatnonzero(self.step == step)
            at_risk, swing = search.screen(step)
            corners = search.start(step, self.probe[known], self.error_mw[:, known], at_risk)
            found.append(corners)
            close.append(search.is_close(corners, swing) & (np.arange(len(corners.probe)) >= len(known)))
        # Near the end, the limits that only come close get exact gradients too.
        if all((corners.excess <= _NEARLY_HOLDS * self.probes.accepted[corners.probe]).all() for corners in found):
            _climb(search, found, close)
        rows, watched = _climb(search, found, [self._needs_row(corners) for corners in found])

        worst = np.full((len(rule), len(self.probes)), -np.inf)
        for corners in found:
            np.maximum.at(worst[corners.step], corners.probe, corners.excess)
        return Check(self._record(rows, watched, rule), worst, search.converged)

    def _needs_row(self, corners: Corners) -> Mask:
        """The probes that have one, and the peaks among those that are exceeded."""
        chosen = np.arange(len(corners.probe)) < np.count_nonzero(self.step == corners.step)
        exceeded = np.flatnonzero(corners.excess > self.probes.accepted[corners.probe])
        peaks = self.probes.peaks(np.zeros(len(exceeded), int), corners.probe[exceeded], corners.excess[exceeded])
        chosen[exceeded[peaks]] = True
        return chosen

    def _record(self, rows: Rows, corners: list[Corners], rule: list[StepRule]) -> Rows:
        """Put rows that come step by step into their lasting places, each with the excess of its own worst corner."""
        place, further = np.full(len(rows), -1), np.zeros(len(rows))
        for step, corner in enumerate(corners):
            row, known = np.flatnonzero(rows.step == step), np.flatnonzero(self.step == step)
            place[row[: len(known)]] = known
            gradient = np.ascontiguousarray(rows.by_source[row])
            at_corner = (gradient * (corner.error_mw - corner.relief_mw).T).sum(axis=1)
            further[row] = worst_errors(rule[step], gradient)[1] - at_corner
        place[place < 0] = np.arange(len(self), len(rows))
        order = np.argsort(place)
        self.step, self.probe = rows.step[order], rows.probe[order]
        self.error_mw = np.hstack([corner.error_mw for corner in corners])[:, order]
        return replace(rows, excess=rows.excess + further)[order]


def _climb(search: CornerSearch, found: list[Corners], chosen: list[Mask]) -> tuple[Rows, list[Corners]]:
    """Move the chosen corners, in place, by their exact gradients."""
    parts = [corners[row] for corners, row in zip(found, chosen, strict=True)]
    rows = search.climb(parts)
    for corners, row, part in zip(found, chosen, parts, strict=True):
        corners[row] = part
    return rows, parts
