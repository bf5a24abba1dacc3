"""Storage: a store with losses. P is positive while it charges."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.rows import NEEDED_TO_DISPATCH, Rows
from adn_dispatch.units.constraints import Store, UnitLimit
from adn_dispatch.units.declaration import Declaration, Kind, Members

_COLUMNS = "soc_percent", "min_e_mwh", "max_e_mwh", "charge_efficiency", "discharge_efficiency", "cycle_cost_per_mwh"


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
    if members.start is None:
        most_mw = np.minimum(members.high_mw, rows.numbers("sn_mva", np.inf))
        end = _end_charge(rows, start, low, members.step_hours * charge_efficiency * most_mw.sum(axis=0))
    else:
        start, end = members.start.storage.loc[rows.index, ["start_e_mwh", "end_e_mwh"]].to_numpy(float).T
    _check_power(rows)
    low = np.minimum(low, start)
    every_step = np.zeros(members.low_mw.shape)
    storage = Storage(
        actuator=members.actuator,
        least_e_mwh=low + every_step,
        most_e_mwh=high + every_step,
        baseline_mw=every_step,
        deviation_cost_per_mwh=rows.numbers("cycle_cost_per_mwh", 0, low=0, high=1e9),
        serves_demand=np.zeros(len(rows), bool),
        step_hours=members.step_hours,
        start_e_mwh=start,
        min_e_mwh=low,
        max_e_mwh=high,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=_efficiency(rows, "discharge_efficiency"),
    )
    return Declaration(store=storage.ending_with(end))


def _check_power(rows: Rows) -> None:
    low, high = rows.numbers("min_p_mw"), rows.numbers("max_p_mw")
    rows.reject((low > 0) | (high < 0), "min_p_mw to max_p_mw must include 0; positive is charging. Correct them.")
    rows.warn((high == 0) & (low < 0), "max_p_mw is 0, so it cannot charge and stays idle. Raise max_p_mw.")
    losing = rows.numbers("self-discharge_percent_per_day", 0) > 0
    rows.note(losing, "self-discharge_percent_per_day is not modelled.")


def _end_charge(rows: Rows, start_mwh: Floats, reserve_mwh: Floats, chargeable_mwh: Floats) -> Floats:
    """A storage ends no emptier than it starts. One that starts below its reserve recovers that, as far as it can."""
    end_mwh = np.clip(reserve_mwh, start_mwh, start_mwh + np.maximum(chargeable_mwh, 0))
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


KIND = Kind("storage", "Storage", ("storage",), dict.fromkeys(_COLUMNS, float), declare)
