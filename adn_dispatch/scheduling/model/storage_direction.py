"""Whether each storage charges or discharges in a step. A convex model does both at once where wasting energy pays."""

from collections.abc import Callable, Iterator

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.convex.integers import IntegerDecision
from adn_dispatch.convex.program import Program, Solution, value
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.units import Dispatch

CHARGE, DISCHARGE = 1.0, 0.0
_NOTICEABLE = 1e-6  # of a storage's capacity, wasted over the horizon
_AT_WORK = 1e-4  # of its capacity, an hour


class StorageDirections(IntegerDecision):
    """A step in which nothing is wasted may stay open."""

    words = "the storages' directions"

    def __init__(self, program: Program, case: Case, dispatch: Dispatch) -> None:
        self._program = program
        self._storage = storage = case.units.storage
        self._charge = dispatch.charge_mw
        self._discharge = dispatch.discharge_mw
        self.shape = self._charge.shape
        high = case.actuators.high[:, storage.actuator]
        low = case.actuators.low[:, storage.actuator]
        whole_mw = (storage.max_e_mwh - storage.retained * storage.min_e_mwh) / case.step_hours
        self._most_charge = np.minimum(high, whole_mw / storage.charge_efficiency)
        self._most_discharge = np.minimum(-low, whole_mw * storage.discharge_efficiency)

    def require(self, choice: Floats) -> None:
        self._program.require(self._charge[choice == DISCHARGE] == 0)
        self._program.require(self._discharge[choice == CHARGE] == 0)

    def require_integers(self) -> Callable[[], Floats]:
        program, was_wasting = self._program, self._wasting()
        charges = program.integers(*self.shape)
        program.require(charges >= 0)
        program.require(charges <= 1)
        program.require(self._charge <= charges * self._most_charge)
        program.require(self._discharge <= (1 - charges) * self._most_discharge)
        return lambda: np.where(was_wasting | self._at_work(), np.round(value(charges)), np.nan)

    def roundings(self, solve: Callable[[], Solution]) -> Iterator[Floats]:
        net = self.completed(np.full(self.shape, np.nan))
        alternating = self._alternating()
        return iter([net] if np.array_equal(net, alternating, equal_nan=True) else [net, alternating])

    def is_whole(self, choice: Floats) -> bool:
        return not self._wasting(np.isnan(choice)).any()

    def completed(self, choice: Floats) -> Floats:
        """Each step that wastes energy keeps its net direction."""
        is_open = np.isnan(choice)
        settled = self._wasting(is_open)
        if not is_open.all():  # or the waste would move on step by step
            settled |= is_open & settled.any(axis=0) & self._at_work()
        return np.where(settled, np.where(value(self._charge) >= value(self._discharge), CHARGE, DISCHARGE), choice)

    def _wasting(self, is_open: Mask | bool = True) -> Mask:
        storage = self._storage
        both_mw = np.minimum(value(self._charge), value(self._discharge)) * is_open
        lost_mwh = storage.step_hours * both_mw * (1 / storage.discharge_efficiency - storage.charge_efficiency)
        share = lost_mwh / storage.max_e_mwh
        return (share > _NOTICEABLE / len(share)) & (share.sum(axis=0) > _NOTICEABLE)

    def _at_work(self) -> Mask:
        return np.abs(value(self._charge - self._discharge)) > _AT_WORK * self._storage.max_e_mwh

    def _alternating(self) -> Floats:
        """Sum-up rounding: whole steps of discharging, fullest storage first, as often as gives the same energy."""
        storage, wasting = self._storage, self._wasting()
        choice = np.where(wasting, CHARGE, np.nan)
        energy, owed_mw = storage.start_e_mwh, 0.0
        for step, (charge, discharge) in enumerate(zip(value(self._charge), value(self._discharge), strict=True)):
            p_mw = charge - discharge
            most_discharge = self._most_discharge[step]
            is_full = energy + storage.step_hours * self._most_charge[step] / 2 > storage.max_e_mwh
            owed_mw += discharge[wasting[step]].sum()
            for unit in sorted(np.flatnonzero(wasting[step]), key=(-energy / storage.max_e_mwh).__getitem__):
                if owed_mw > (0 if is_full[unit] else most_discharge[unit] / 2):
                    choice[step, unit] = DISCHARGE
                    p_mw[unit] = -most_discharge[unit]
                    owed_mw -= most_discharge[unit]
                else:
                    p_mw[unit] = self._most_charge[step, unit]
            energy = storage.retained * energy + storage.step_hours * storage.stored_mw(p_mw)
            energy = np.clip(energy, storage.min_e_mwh, storage.max_e_mwh)
        return choice
