"""The limits that a rule has been found to exceed, each followed to its worst corner from iteration to iteration."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Ints, Mask
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.worst_case.corners import Corners, CornerSearch, worst_for_cuts
from adn_dispatch.scheduling.worst_case.cuts import Check, Cuts
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits

_NEARLY_HOLDS = 100  # times the accepted excess


class ActiveSet:
    """The cuts in the order of their coming, and the errors at which each was last linearised."""

    def __init__(self, limits: MonitoredLimits) -> None:
        self.limits = limits
        self.step: Ints = np.zeros(0, int)
        self.monitored: Ints = np.zeros(0, int)
        self.error_mw = np.zeros((len(limits.case.uncertain), 0))

    def __len__(self) -> int:
        return len(self.step)

    def check(self, rule: list[StepRule]) -> Check:
        search = CornerSearch(self.limits, rule)
        found, close = [], []
        for step in range(len(rule)):
            known = np.flatnonzero(self.step == step)
            at_risk, swing = search.screen(step)
            corners = search.start(step, self.monitored[known], self.error_mw[:, known], at_risk)
            found.append(corners)
            close.append(search.is_close(corners, swing) & (np.arange(len(corners.monitored)) >= len(known)))
        # Near the end, the limits that only come close get exact gradients too.
        if all((corners.excess <= _NEARLY_HOLDS * self.limits.accepted[corners.monitored]).all() for corners in found):
            _climb(search, found, close)
        cuts, active = _climb(search, found, [self._needs_cut(corners) for corners in found])

        worst = np.full((len(rule), len(self.limits)), -np.inf)
        for corners in found:
            np.maximum.at(worst[corners.step], corners.monitored, corners.excess)
        return Check(self._record(cuts, active, rule), worst, search.converged)

    def _needs_cut(self, corners: Corners) -> Mask:
        """The limits that have one, and the peaks among those that are exceeded."""
        chosen = np.arange(len(corners.monitored)) < np.count_nonzero(self.step == corners.step)
        exceeded = np.flatnonzero(corners.excess > self.limits.accepted[corners.monitored])
        peaks = self.limits.typical.peaks(
            np.zeros(len(exceeded), int), corners.monitored[exceeded], corners.excess[exceeded]
        )
        chosen[exceeded[peaks]] = True
        return chosen

    def _record(self, cuts: Cuts, corners: list[Corners], rule: list[StepRule]) -> Cuts:
        """Put cuts that come step by step into their lasting places, each with the excess of its own worst corner."""
        place, further = np.full(len(cuts), -1), np.zeros(len(cuts))
        for step, corner in enumerate(corners):
            cut, known = np.flatnonzero(cuts.step == step), np.flatnonzero(self.step == step)
            place[cut[: len(known)]] = known
            own, action = cuts[cut], corner.values.T - rule[step].set_point
            at_corner = (own.by_error * corner.error_mw.T).sum(axis=1) + (own.by_actuator * action).sum(axis=1)
            further[cut] = worst_for_cuts(rule[step], own)[1] - at_corner
        place[place < 0] = np.arange(len(self), len(cuts))
        order = np.argsort(place)
        self.step, self.monitored = cuts.step[order], cuts.monitored[order]
        self.error_mw = np.hstack([corner.error_mw for corner in corners])[:, order]
        return replace(cuts, excess=cuts.excess + further)[order]


def _climb(search: CornerSearch, found: list[Corners], chosen: list[Mask]) -> tuple[Cuts, list[Corners]]:
    """Move the chosen corners, in place, by their exact gradients."""
    parts = [corners[cut] for corners, cut in zip(found, chosen, strict=True)]
    cuts = search.climb(parts)
    for corners, cut, part in zip(found, chosen, parts, strict=True):
        corners[cut] = part
    return cuts, parts
