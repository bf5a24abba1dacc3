"""How far inside its cuts the program aims.

A tangent comes near a curved limit from outside, and so needs many iterations before its plan holds. A margin that
anticipates the next error lasts for one iteration, and saves the last few of these.
"""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits


class Margins:
    def __init__(self, limits: MonitoredLimits) -> None:
        self._limits = limits
        self._anticipated_mw = np.zeros(0)  # [cut]
        self._for_all_mw = self._budget = 0.0
        self._least_price = limits.case.step_hours * price_scales(limits.case)[0]

    def of(self, cuts: Cuts) -> Floats:
        """[cut] Cuts keep their places, and new ones come last."""
        return self._limits.back_off[cuts.monitored] + self._anticipated(len(cuts))

    def anticipate(self, cuts: Cuts, cut_price: Floats, budget: float) -> None:
        """Margins for the next solution alone, that cost at most `budget`. It will miss its cuts by less than this one.

        Half the budget buys one margin for all cuts, and half buys more for those that were missed by more.
        A new cut has no price yet, so it is given that of its whole step.
        """
        known = len(cut_price)
        missed = np.maximum(cuts.excess + self.of(cuts) * (np.arange(len(cuts)) < known), 0)
        self._budget = budget
        self._for_all_mw = min(missed.max(initial=0), budget / 2 / max(cut_price.sum(), self._least_price))
        of_step = np.bincount(cuts.step[:known], cut_price, self._limits.case.steps)
        price = np.maximum(np.append(cut_price, of_step[cuts.step[known:]]), self._least_price / 10)
        beyond = np.maximum(missed - self._for_all_mw, 0)
        self._anticipated_mw = np.minimum(beyond, budget / 2 / max(int(np.count_nonzero(beyond)), 1) / price)

    def overspent(self, cut_price: Floats) -> float:
        """What the anticipated margins have cost beyond their budget."""
        return max(float(cut_price @ self._anticipated(len(cut_price))) - self._budget, 0)

    def _anticipated(self, cuts: int) -> Floats:
        return self._for_all_mw + np.pad(self._anticipated_mw, (0, cuts))[:cuts]
