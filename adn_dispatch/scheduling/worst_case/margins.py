"""Aiming inside the cuts that the AC flow keeps finding exceeded, as when two corners take turns."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.scheduling.worst_case.cuts import Cuts
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits


class Margins:
    def __init__(self, limits: MonitoredLimits) -> None:
        self._limits = limits
        self._mw = np.zeros(0)  # [cut]
        self._raised_before = False

    def of(self, cuts: Cuts) -> Floats:
        """[cut] Cuts keep their places, and new ones come last."""
        self._mw = np.concatenate([self._mw, self._limits.back_off[cuts.monitored[len(self._mw) :]]])
        return self._mw[: len(cuts)]

    def raise_where_exceeded(self, cuts: Cuts, slack: Floats, cut_price: Floats, budget: float) -> None:
        """For cuts that the model met, and that were then linearised again."""
        accepted = self._limits.accepted[cuts.monitored]
        more = np.where((cuts.excess > accepted) & (slack <= accepted), cuts.excess, 0)
        # Among hundreds of cuts, others are exceeded each time. Then all get a margin, if that costs little.
        for_all = (more / accepted).max(initial=0) * accepted
        self._mw[: len(cuts)] += for_all if self._raised_before and cut_price @ for_all <= budget else more
        self._raised_before |= bool(more.any())
