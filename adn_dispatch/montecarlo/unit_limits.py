"""The limits of the real-time units, checked on what they did, with energy and ramps carried from step to step."""

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.units.constraints import Bounds, Ramp, Store, UnitLimit
from adn_dispatch.units.kinds.storage import Storage

_TOLERANCE = 1e-5  # of `Case.power_scale_mw`, or of that for an hour


class UnitLimits:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.tolerance = _TOLERANCE * case.power_scale_mw
        units = case.units
        self.constraints: list[Bounds | Ramp | Store] = [*case.unit_bounds, *units.ramps, *units.stores.values()]
        limits = [(each.actuator, limit) for each in self.constraints for limit in each.limits]
        limits += [(units.ratings.q_actuator, UnitLimit("sn_mva", 1, np.tile(units.ratings.sn_mva, (case.steps, 1))))]

        actuator = np.concatenate([own for own, _ in limits])
        self.is_checked = case.actuators.holds_reserve[:, actuator].sum(axis=0) > 0  # the others keep to the plan
        self._actuator = actuator[self.is_checked]  # [limit]
        self.sign = np.concatenate([np.full(len(own), limit.sign) for own, limit in limits])[self.is_checked]
        self.bound = np.hstack([limit.bound for _, limit in limits])[:, self.is_checked]  # [step, limit]
        names = [np.broadcast_to(np.array(limit.name, object), limit.bound.T.shape) for _, limit in limits]
        self._name = np.vstack(names)[self.is_checked]  # [limit, step]

    def __len__(self) -> int:
        return len(self.sign)

    def describe(self, step: Ints, limit: Ints) -> pd.DataFrame:
        actuators, actuator = self.case.actuators, self._actuator[limit]
        where = {"table": actuators.table[actuator], "element": actuators.index[actuator]}
        return pd.DataFrame(where | {"limit": self._name[limit, step], "bound": self.bound[step, limit]})


class UnitStates:
    """Of a batch of samples."""

    def __init__(self, limits: UnitLimits) -> None:
        self._limits = limits
        self._remaining = limits.constraints

    @property
    def stored_mwh(self) -> Floats:
        """[storage, sample] After the last step."""
        (storage,) = (each for each in self._remaining if isinstance(each, Storage))
        return storage.start_e_mwh[:, 0].T

    def advance(self, step: int, values: Floats, error_mw: Floats) -> Floats:
        """Live through a step with values [actuator, sample]. Returns the excess [limit, sample]."""
        excess, remaining = [], []
        for constraint in self._remaining:
            own = values[constraint.actuator].T[:, None]  # [sample, step, unit]
            figure = constraint.energy_mwh(own) if isinstance(constraint, Store) else own
            excess += [side[:, 0].T for side in constraint.excess(figure, figure)]
            remaining.append(constraint.after(own))
        self._remaining = remaining
        ratings = self._limits.case.units.ratings
        apparent_mva = np.hypot(ratings.p_mw(step, values, error_mw), values[ratings.q_actuator])
        return np.vstack([*excess, apparent_mva - ratings.sn_mva[:, None]])[self._limits.is_checked]
