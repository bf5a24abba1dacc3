"""A cut pool: the program leaves out the cuts that are far from binding. The AC check goes on watching them."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.worst_case.cuts import Cuts

NO_PRICE = 1e-3  # of a MW's usual price: an interior-point solver gives no idle cut a dual of exactly 0
_FAR = 3e-3  # of the power scale


class CutPool:
    """A cut may become inactive after a solution in which it had no price. If it comes close again, it stays."""

    def __init__(self, power_scale_mw: float) -> None:
        self._far_mw = _FAR * power_scale_mw
        self.is_inactive: Mask = np.zeros(0, bool)  # [cut] in the last program
        self._stays: Mask = np.zeros(0, bool)
        self._had_no_price: Mask = np.zeros(0, bool)

    def select(self, cuts: Cuts, margin: Floats) -> Cuts:
        """For the next program. An inactive cut keeps its place, but nothing moves it."""
        was_inactive, stays, had_no_price = (
            np.pad(mask, (0, len(cuts) - len(mask))) for mask in (self.is_inactive, self._stays, self._had_no_price)
        )
        is_far = cuts.excess + margin < -self._far_mw
        self._stays = stays | (was_inactive & ~is_far)
        self.is_inactive = had_no_price & is_far & ~self._stays
        if not self.is_inactive.any():
            return cuts
        active = ~self.is_inactive[:, None]
        gradients = {name: getattr(cuts, name) * active for name in ("by_actuator", "by_error", "across_by_actuator")}
        return replace(cuts, **gradients)

    def keep_prices(self, cut_price: Floats) -> None:
        """As shares of a MW's usual price."""
        self._had_no_price = cut_price < NO_PRICE
