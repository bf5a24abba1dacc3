"""Storages that differ only in size and place are dispatched as one, for as long as their places do not matter.

The network still sees each at its own bus, with its share of the group's P and Q. A group is split where the marginal
costs at its members' buses differ.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, summing
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.units import Dispatch
from adn_dispatch.units.fleet import STORAGE

_NO_GROUPS_UP_TO = 500  # steps × storages
# The gain that is left to first order, as a share of the cost. The true gain was a twentieth to a third of it.
_WORTH_A_SPLIT = 0.015
_NEGLIGIBLE = 0.01  # lower, or each iteration would split one more group and have the directions chosen anew
_FEW_GROUPS = 8  # so many cost little, and let some charge while others discharge


class StorageGroups:
    """`merged_case` has a group's first member stand for all of it, and the others switched off."""

    def __init__(self, case: Case) -> None:
        self._case, storage = case, case.units.storage
        q_actuator = case.actuators.find(case.actuators.element[storage.actuator], "q_mvar")
        self._has_q = q_actuator >= 0
        self._actuators = np.array([storage.actuator, np.where(self._has_q, q_actuator, storage.actuator)])
        count = len(storage.actuator)
        self._regroup(self._kinds() if count > max(_FEW_GROUPS, _NO_GROUPS_UP_TO / case.steps) else np.arange(count))

    def __len__(self) -> int:
        return len(self.merged_case.units.storage.actuator)

    def merged(self, set_points: Floats) -> Floats:
        """[step, actuator] With each group's sum at its first member."""
        return np.asarray(set_points @ self._sums.T)

    def shared_out(self, dispatch: Dispatch, start: Floats) -> Dispatch:
        """A dispatch of `merged_case` as one of all storages, whose set-points were `start`."""
        if len(self) == len(self.group):
            return dispatch
        set_points = (dispatch.set_points.reshape(start.shape) @ self.shares.T).ravel()
        storage = self._case.units.storage.actuator
        by_group = self.shares[storage][:, self.merged_case.units.storage.actuator].T
        return replace(
            dispatch,
            set_points=set_points,
            change=set_points - start.ravel(),
            charge_mw=dispatch.charge_mw @ by_group,
            discharge_mw=dispatch.discharge_mw @ by_group,
            energy_mwh=dispatch.energy_mwh | {STORAGE: dispatch.energy_mwh[STORAGE] @ by_group},
        )

    def split(self, marginal_cost: Floats, cost: float) -> bool:
        """Halve the groups whose members disagree most, until all that is left to gain is a small share of the `cost`.

        `marginal_cost` [step, actuator] is what one more MW or Mvar costs. Returns whether any group was split.
        """
        if len(self) == len(self.group):
            return False
        actuators, size = self._case.actuators, self._case.units.storage.max_e_mwh
        reach_mw = np.minimum((actuators.high - actuators.low) / 2, self._case.power_scale_mw)
        worth = (marginal_cost * reach_mw)[:, self._actuators].reshape(-1, len(size)).T / size[:, None]

        def deviation(members: Ints) -> Floats:
            return np.asarray(worth[members] - np.average(worth[members], axis=0, weights=size[members]))

        def gain(members: Ints) -> float:
            return float(size[members] @ np.abs(deviation(members)).sum(axis=1))

        groups = [np.flatnonzero(self.group == number) for number in range(len(self))]
        gains = list(map(gain, groups))
        if sum(gains) <= _WORTH_A_SPLIT * abs(cost) and len(self) >= _FEW_GROUPS:
            return False
        most = min(len(size), 3 * max(len(self), _FEW_GROUPS))  # the costs change with each split
        while len(groups) < most and (sum(gains) > _NEGLIGIBLE * abs(cost) or len(groups) < _FEW_GROUPS):
            worst = max(
                range(len(groups)), key=lambda group: (len(groups[group]) > 1, gains[group], len(groups[group]))
            )
            members = groups.pop(worst)
            gains.pop(worst)
            side = np.linalg.svd(deviation(members), full_matrices=False)[0][:, 0] > 0
            halves = [members[side], members[~side]] if side.any() and not side.all() else np.array_split(members, 2)
            groups = groups + halves
            gains = gains + list(map(gain, halves))
        if len(groups) == len(self):
            return False
        group = np.zeros_like(self.group)
        for number, members in enumerate(groups):
            group[members] = number
        self._regroup(group)
        return True

    def _kinds(self) -> Ints:
        """[storage] The same for those that can, and would, do the same for each MWh of their capacity."""
        case, storage, curves = self._case, self._case.units.storage, self._case.cost_curves
        rating = np.zeros(len(case.actuators))
        rating[case.units.ratings.p_actuator] = case.units.ratings.sn_mva
        bounds = [*case.actuators.low[:, self._actuators], *case.actuators.high[:, self._actuators]]
        sizes = np.vstack(
            [*bounds, rating[storage.actuator], storage.min_e_mwh, storage.start_e_mwh, storage.end_e_mwh]
        )
        rates = (
            storage.charge_efficiency,
            storage.discharge_efficiency,
            storage.deviation_cost_per_mwh,
            storage.retained,
        )

        # A rule, another kind's constraint, or a cost that does not grow in proportion sets a storage apart.
        special = case.actuators.real_time | (curves.quadratic != 0)
        for declared in case.units.declared.values():
            special[declared.actuator] |= bool(declared.kind.marked_by)
        kinks = np.bincount(curves.kink_actuator, minlength=len(special))
        kinks[storage.actuator] -= storage.deviation_cost_per_mwh > 0
        apart = (special | (kinks > 0))[self._actuators].any(axis=0) * (1 + np.arange(len(storage.actuator)))
        keys = np.vstack(
            [np.round(sizes / storage.max_e_mwh, 9), *rates, curves.linear[self._actuators], self._has_q, apart]
        )
        return np.unique(keys.T + 0.0, axis=0, return_inverse=True)[1].ravel()

    def _regroup(self, group: Ints) -> None:
        case = self._case
        storage = self._case.units.storage
        count = len(self._case.actuators)
        _, first, group = np.unique(group, return_index=True, return_inverse=True)
        self.group: Ints = group  # [storage]
        stands_for = np.arange(count)
        share = np.ones(count)
        stands_for[self._actuators] = self._actuators[:, first[group]]
        share[self._actuators] = storage.max_e_mwh / np.bincount(group, storage.max_e_mwh)[group]
        self._sums = summing(stands_for, count)
        self.shares = sparse.csr_array((self._sums * share).T)  # [actuator, the actuator that stands for it]

        kept = stands_for == np.arange(count)
        scale = kept / share
        energies = {field.name: getattr(storage, field.name) for field in fields(storage)}
        energies = {name: mwh * scale[storage.actuator] for name, mwh in energies.items() if name.endswith("_e_mwh")}
        ratings, curves = case.units.ratings, case.cost_curves
        ratings = replace(ratings, sn_mva=ratings.sn_mva * scale[ratings.p_actuator])
        units = case.units.with_stores({STORAGE: _only(replace(storage, **energies), kept[storage.actuator])})
        units = replace(units, ratings=ratings[kept[ratings.p_actuator]])
        self.merged_case = replace(
            case,
            actuators=replace(case.actuators, low=case.actuators.low * scale, high=case.actuators.high * scale),
            units=units,
            cost_curves=_only(curves, kept[curves.kink_actuator], prefix="kink_"),
        )


def _only(table: Any, chosen: Mask, prefix: str = "") -> Any:
    """Some entries of a dataclass of arrays, in those fields whose names start with `prefix`."""
    names = [field.name for field in fields(table) if field.name.startswith(prefix)]
    names = [name for name in names if np.ndim(getattr(table, name))]
    return replace(table, **{name: getattr(table, name)[..., chosen] for name in names})
