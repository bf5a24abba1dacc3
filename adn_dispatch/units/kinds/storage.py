"""Storage: a store with losses. P is positive while it charges."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.rows import NEEDED_TO_DISPATCH, Rows
from adn_dispatch.units.constraints import Store, UnitLimit
from adn_dispatch.units.declaration import Declaration, Kind, Members

_COLUMNS = "soc_percent", "min_e_mwh", "max_e_mwh", "charge_efficiency", "discharge_efficiency", "cycle_cost_per_mwh"
SELF_DISCHARGE = "self-discharge_percent_per_day"  # SimBench's column


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage(Store):
    min_e_mwh: Floats
    max_e_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats

    @property
    def end_e_mwh(self) -> Floats:
        """The least at the horizon's end."""
        return self.least_e_mwh[-1]

    @property
    def limits(self) -> tuple[UnitLimit, UnitLimit]:
        names = np.array(["min_e_mwh"] * (len(self.least_e_mwh) - 1) + ["end_e_mwh"])
        return UnitLimit(names, -1, self.least_e_mwh), UnitLimit("max_e_mwh", 1, self.most_e_mwh)

    @property
    def most_mwh_per_mw(self) -> Floats:
        return self.step_hours / self.discharge_efficiency

    def stored_mw(self, p_mw: Floats) -> Floats:
        return np.where(p_mw > 0, p_mw * self.charge_efficiency, p_mw / self.discharge_efficiency)

    def ending_with(self, end_e_mwh: Floats) -> Self:
        return replace(self, least_e_mwh=np.vstack([self.least_e_mwh[:-1], end_e_mwh]))

    def soc_percent(self, energy_mwh: Floats) -> Floats:
        """Without the solver's last digits, which would leave a full or empty storage just outside its limits."""
        return 100 * np.clip(energy_mwh, self.min_e_mwh, self.max_e_mwh) / self.max_e_mwh


def declare(members: Members) -> Declaration:
    rows = members.rows
    charge_efficiency = _efficiency(rows, "charge_efficiency")
    low = rows.numbers("min_e_mwh", 0, low=0)
    high = rows.required("max_e_mwh", NEEDED_TO_DISPATCH, low=1e-9)
    start = rows.required("soc_percent", NEEDED_TO_DISPATCH, low=0, high=100) / 100 * high
    rows.ordered("min_e_mwh", low, "max_e_mwh", high)
    retained = (1 - rows.numbers(SELF_DISCHARGE, 0, low=0, high=100).clip(0, 100) / 100) ** (members.step_hours / 24)
    if members.start:
        start, end = members.start.storage.loc[rows.index, ["start_e_mwh", "end_e_mwh"]].to_numpy(float).T
    most_mw = np.clip(members.high_mw, 0, np.maximum(rows.numbers("sn_mva", np.inf), 0))
    fullest = _fullest(start, high, retained, members.step_hours * charge_efficiency * most_mw)
    if not members.start:
        end = _end_charge(rows, start, low, fullest[-1])
    _check_power(rows)
    rows.warn(rows.is_set(SELF_DISCHARGE.replace("-", "_"), 0), f"the column is spelt {SELF_DISCHARGE}. Rename it.")
    least = np.minimum(np.minimum(low, start), fullest)
    every_step = np.zeros(members.low_mw.shape)
    storage = Storage(
        actuator=members.actuator,
        least_e_mwh=least,
        most_e_mwh=high + every_step,
        baseline_mw=every_step,
        deviation_cost_per_mwh=rows.numbers("cycle_cost_per_mwh", 0, low=0, high=1e9),
        serves_demand=np.zeros(len(rows), bool),
        step_hours=members.step_hours,
        start_e_mwh=start,
        retained=retained,
        min_e_mwh=np.minimum(least.min(axis=0), start),
        max_e_mwh=high,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=_efficiency(rows, "discharge_efficiency"),
    )
    return Declaration(store=storage.ending_with(end))


def _check_power(rows: Rows) -> None:
    low, high = rows.numbers("min_p_mw"), rows.numbers("max_p_mw")
    rows.reject((low > 0) | (high < 0), "min_p_mw to max_p_mw must include 0; positive is charging. Correct them.")
    rows.warn((high == 0) & (low < 0), "max_p_mw is 0, so it cannot charge and stays idle. Raise max_p_mw.")


def _fullest(start_mwh: Floats, most_mwh: Floats, retained: Floats, added_mwh: Floats) -> Floats:
    """[step, storage] If it charges at full power from the start."""
    fullest = [start_mwh]
    for added in added_mwh:
        fullest.append(np.minimum(retained * fullest[-1] + added, most_mwh))
    return np.array(fullest[1:])


def _end_charge(rows: Rows, start_mwh: Floats, reserve_mwh: Floats, fullest_mwh: Floats) -> Floats:
    """A storage ends no emptier than it starts, and recovers its reserve. It does both as far as it can."""
    end_mwh = np.minimum(np.maximum(reserve_mwh, start_mwh), fullest_mwh)
    rows.note(
        end_mwh < start_mwh - 1e-9, "it cannot make up for its self-discharge, so it ends emptier than it starts."
    )
    below, recovers = start_mwh < reserve_mwh - 1e-9, end_mwh >= reserve_mwh
    assumption = "soc_percent starts below min_e_mwh. It never goes below its start, and"
    rows.note(below & recovers, f"{assumption} is back at min_e_mwh by the horizon's end.")
    rows.note(below & ~recovers, f"{assumption} charges at full power, which does not reach min_e_mwh in time.")
    return end_mwh


def _efficiency(rows: Rows, column: str) -> Floats:
    given = rows.numbers(column, low=0.01, high=1)
    simbench = rows.numbers("efficiency_percent", low=0.01, high=100)
    simbench = np.where(simbench > 1, simbench / 100, simbench)  # SimBench's "percent" holds 0.95
    rows.note(np.isnan(given) & ~np.isnan(simbench), f"no {column}, so efficiency_percent applies.")
    rows.note(np.isnan(given) & np.isnan(simbench), f"no {column}, so 1 applies.")
    return np.where(np.isnan(given), np.nan_to_num(simbench, nan=1), given)


KIND = Kind("storage", "Storage", ("storage",), dict.fromkeys((*_COLUMNS, SELF_DISCHARGE), float), declare)
