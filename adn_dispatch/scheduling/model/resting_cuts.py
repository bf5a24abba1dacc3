"""Leaving out of a large program the cuts that are far from binding. The AC check goes on watching them."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.worst_case.cuts import Cuts

_NONE_UP_TO = 150  # cuts: in a small program, the iteration that one's return may take costs more than they all do
_FAR = 3e-3  # of the net's power


class RestingCuts:
    """A cut may rest after a solution in which it had no price. Once it has come close again, it stays for good."""

    def __init__(self, power_scale_mw: float) -> None:
        self._far_mw = _FAR * power_scale_mw
        self.resting: Mask = np.zeros(0, bool)  # [cut] in the last program
        self._stays: Mask = np.zeros(0, bool)
        self._had_no_price: Mask = np.zeros(0, bool)

    def blanked(self, cuts: Cuts, margin: Floats) -> Cuts:
        """For the next program. A resting cut keeps its place, but nothing moves it."""
        if len(cuts) < len(self.resting):  # the iterations have started afresh
            self.resting = self._stays = self._had_no_price = np.zeros(0, bool)
        rested, stays, had_no_price = (
            np.pad(mask, (0, len(cuts) - len(mask))) for mask in (self.resting, self._stays, self._had_no_price)
        )
        is_far = cuts.excess + margin < -self._far_mw
        self._stays = stays | (rested & ~is_far)
        self.resting = had_no_price & is_far & ~self._stays & (len(cuts) > _NONE_UP_TO)
        if not self.resting.any():
            return cuts
        awake = ~self.resting[:, None]
        gradients = {name: getattr(cuts, name) * awake for name in ("by_actuator", "by_error", "across_by_actuator")}
        return replace(cuts, **gradients)

    def keep_prices(self, cut_price: Floats, negligible: float) -> None:
        self._had_no_price = cut_price < negligible
