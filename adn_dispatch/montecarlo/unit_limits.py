"""The limits of the real-time units, checked on what they did, with energy and ramps carried from step to step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case

_TOLERANCE = 1e-5  # of the net's power, or of that for an hour


@dataclass(frozen=True, eq=False)
class _Kind:
    """One limit of several units: sign × (figure − bound) ≤ 0."""

    name: str
    figure: str
    actuator: Ints  # [unit]
    place: Ints  # [unit] in the figure
    sign: int
    bound: Floats  # [step, unit]


class UnitLimits:
    def __init__(self, case: Case) -> None:
        self.case, self.kinds = case, _kinds(case)
        self.sign = np.concatenate([np.full(len(kind.actuator), kind.sign) for kind in self.kinds])  # [limit]
        self.bound = np.hstack([kind.bound for kind in self.kinds])  # [step, limit]
        self.tolerance = _TOLERANCE * case.power_scale_mw

    def __len__(self) -> int:
        return len(self.sign)

    def describe(self, step: Ints, limit: Ints) -> pd.DataFrame:
        actuator = np.concatenate([kind.actuator for kind in self.kinds])[limit]
        name = np.concatenate([np.full(len(kind.actuator), kind.name, dtype=object) for kind in self.kinds])[limit]
        table, element = self.case.actuators.table[actuator], self.case.actuators.index[actuator]
        return pd.DataFrame({"table": table, "element": element, "limit": name, "bound": self.bound[step, limit]})


class UnitStates:
    """Of a batch of samples."""

    def __init__(self, limits: UnitLimits, samples: int) -> None:
        self._limits, units = limits, limits.case.units
        self.stored_mwh = np.repeat(units.storage.start_e_mwh[:, None], samples, axis=1)  # [storage, sample]
        self._drawn_mwh = np.zeros((len(units.flexible_loads.actuator), samples))
        self._previous_mw = np.repeat(units.microturbines.previous_mw[:, None], samples, axis=1)

    def advance(self, step: int, values: Floats, error_mw: Floats) -> Floats:
        """Live through a step. Returns the excess [limit, sample]."""
        case, units = self._limits.case, self._limits.case.units
        power, ratings = values[units.microturbines.actuator], units.ratings
        self.stored_mwh += case.step_hours * units.storage.stored_mw(values[units.storage.actuator].T).T
        self._drawn_mwh += case.step_hours * values[units.flexible_loads.actuator]
        figures = {
            "value": values,
            "rise": (power - self._previous_mw) / case.step_hours,
            "fall": (self._previous_mw - power) / case.step_hours,
            "stored": self.stored_mwh,
            "drawn": self._drawn_mwh,
            "apparent": np.hypot(ratings.p_mw(step, values, error_mw), values[ratings.q_actuator]),
        }
        self._previous_mw = power
        found = np.vstack([figures[kind.figure][kind.place] for kind in self._limits.kinds])
        return self._limits.sign[:, None] * (found - self._limits.bound[step, :, None])


def _kinds(case: Case) -> list[_Kind]:
    actuators, units = case.actuators, case.units
    turbines, storage, loads = units.microturbines, units.storage, units.flexible_loads
    moves, every = actuators.holds_reserve.sum(axis=0) > 0, np.arange(len(actuators))
    at_end = np.where(np.arange(case.steps)[:, None] == case.steps - 1, storage.end_e_mwh, -np.inf)

    def kind(name: str, figure: str, actuator: Ints, sign: int, bound: Floats, chosen: Mask | bool = True) -> _Kind:
        place = np.flatnonzero(moves[actuator] & chosen)
        return _Kind(name, figure, actuator[place], place, sign, (np.zeros((case.steps, 1)) + bound)[:, place])

    kinds = [
        kind(f"{side}_{quantity}", "value", every, sign, bound, actuators.quantity == quantity)
        for quantity in ("p_mw", "q_mvar", "vm_pu")
        for side, sign, bound in (("min", -1, actuators.low), ("max", 1, actuators.high))
    ]
    return [
        *kinds,
        kind("ramp_up_mw_per_h", "rise", turbines.actuator, 1, turbines.rise_mw / case.step_hours),
        kind("ramp_down_mw_per_h", "fall", turbines.actuator, 1, turbines.fall_mw / case.step_hours),
        kind("min_e_mwh", "stored", storage.actuator, -1, storage.min_e_mwh),
        kind("max_e_mwh", "stored", storage.actuator, 1, storage.max_e_mwh),
        kind("end_e_mwh", "stored", storage.actuator, -1, at_end),
        kind("least_energy_mwh", "drawn", loads.actuator, -1, loads.least_mwh),
        kind("most_energy_mwh", "drawn", loads.actuator, 1, loads.most_mwh),
        kind("sn_mva", "apparent", units.ratings.q_actuator, 1, units.ratings.sn_mva),
    ]
