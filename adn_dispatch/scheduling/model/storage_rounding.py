"""Rounding a solution in which storage charges and discharges at once to one direction a step."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case

CHARGE, OPEN, DISCHARGE = 1, 0, -1
_NOTICEABLE = 1e-6  # of a storage's capacity, wasted over the horizon
_AT_WORK = 1e-4  # of its capacity, an hour


@dataclass(frozen=True, eq=False)
class StorageFlows:
    """A solution's charging and discharging, and two ways to round it."""

    case: Case
    charge_mw: Floats  # [step, storage]
    discharge_mw: Floats

    def wasting(self, direction: Ints | int = OPEN) -> Mask:
        storage, both_mw = self.case.units.storage, np.minimum(self.charge_mw, self.discharge_mw) * (direction == OPEN)
        lost_mwh = self.case.step_hours * both_mw * (1 / storage.discharge_efficiency - storage.charge_efficiency)
        share = lost_mwh / storage.max_e_mwh
        return (share > _NOTICEABLE / len(share)) & (share.sum(axis=0) > _NOTICEABLE)

    def at_work(self) -> Mask:
        return np.abs(self.charge_mw - self.discharge_mw) > _AT_WORK * self.case.units.storage.max_e_mwh

    def rounded(self, direction: Ints | int = OPEN) -> Ints:
        """Each step that wastes energy keeps its net direction."""
        settled = self.wasting(direction)
        if np.any(direction):  # or it would move on step by step
            settled |= (direction == OPEN) & settled.any(axis=0) & self.at_work()
        return np.where(settled, np.where(self.charge_mw >= self.discharge_mw, CHARGE, DISCHARGE), direction)

    def alternating(self) -> Ints:
        """Whole steps of discharging, fullest storage first, as often as gives the same energy: sum-up rounding."""
        storage, hours, wasting = self.case.units.storage, self.case.step_hours, self.wasting()
        most_charge, most_discharge = ratings(self.case)
        direction, energy, owed_mw = CHARGE * wasting, storage.start_e_mwh, 0.0
        for step, units in enumerate(wasting):
            charge, discharge = self.charge_mw[step].copy(), self.discharge_mw[step].copy()
            is_full = energy + hours * most_charge[step] / 2 > storage.max_e_mwh
            owed_mw += discharge[units].sum()
            for unit in sorted(np.flatnonzero(units), key=(-energy / storage.max_e_mwh).__getitem__):
                if owed_mw > (0 if is_full[unit] else most_discharge[step, unit] / 2):
                    direction[step, unit], charge[unit], discharge[unit] = DISCHARGE, 0, most_discharge[step, unit]
                    owed_mw -= discharge[unit]
                else:
                    charge[unit], discharge[unit] = most_charge[step, unit], 0
            gained = hours * (charge * storage.charge_efficiency - discharge / storage.discharge_efficiency)
            energy = np.clip(energy + gained, storage.min_e_mwh, storage.max_e_mwh)
        return direction


def ratings(case: Case) -> tuple[Floats, Floats]:
    """[step, storage] The most charge and discharge in MW, which the capacity bounds too."""
    storage = case.units.storage
    whole_mw = (storage.max_e_mwh - storage.min_e_mwh) / case.step_hours
    return (
        np.minimum(case.actuators.high[:, storage.actuator], whole_mw / storage.charge_efficiency),
        np.minimum(-case.actuators.low[:, storage.actuator], whole_mw * storage.discharge_efficiency),
    )
