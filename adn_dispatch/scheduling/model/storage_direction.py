"""Keeping storage from charging and discharging at once, which a convex model does to burn surplus."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case

_NOTICEABLE = 1e-6  # of a storage's capacity, burnt over the horizon


class BurnGuard:
    def __init__(self, case: Case, may_burn: bool) -> None:
        self._case, self._may_burn = case, may_burn
        self.direction: Ints = np.zeros((case.steps, len(case.units.storage.control)), int)

    def inspect(self, controls: Floats, both_ways_mw: Floats, act: bool) -> bool:
        """Whether a solution burns energy. With `act`, each offending step keeps its net direction from now on."""
        storage, free = self._case.units.storage, (self.direction == 0) & (not self._may_burn)
        burnt_mw = both_ways_mw.reshape(free.shape) * (1 / storage.discharge_efficiency - storage.charge_efficiency)
        share, power = burnt_mw * self._case.step_hours / storage.max_e_mwh, controls[:, storage.control]
        offending = free & (share > _NOTICEABLE / len(free)) & (share.sum(axis=0) > _NOTICEABLE)
        if self.direction.any():
            # Burning has moved on to other steps, so settle this storage wherever it is at work.
            offending |= free & offending.any(axis=0) & (np.abs(power) > 1e-4 * storage.max_e_mwh)
        if act:
            self.direction[offending] = np.where(power >= 0, 1, -1)[offending]
        return bool(offending.any())
