"""What ties a unit's actuators together, and to the steps before: ramps, energy and the inverter's rating."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.actuators import NEEDED_TO_DISPATCH, Actuators
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.flexible_loads import FlexibleLoads, read_flexible_loads
from adn_dispatch.grid.ratings import Ratings, read_ratings
from adn_dispatch.grid.start_state import StartState
from adn_dispatch.rows import Rows

_ROUNDING_MW = 1e-7


@dataclass(frozen=True, eq=False)
class Microturbines:
    actuator: Ints
    rise_mw: Floats  # [step, turbine] the most, from the step before; inf where nothing limits it
    fall_mw: Floats  # [step, turbine]
    previous_mw: Floats  # before the first step; if that is unknown, its rise and fall are unlimited


@dataclass(frozen=True, eq=False)
class Storage:
    actuator: Ints  # positive is charging
    min_e_mwh: Floats
    max_e_mwh: Floats
    start_e_mwh: Floats
    end_e_mwh: Floats  # the least at the horizon's end
    charge_efficiency: Floats
    discharge_efficiency: Floats
    cycle_cost_per_mwh: Floats

    def stored_mw(self, p_mw: Floats) -> Floats:
        """[..., storage] The rate at which the energy grows."""
        return np.where(p_mw > 0, p_mw * self.charge_efficiency, p_mw / self.discharge_efficiency)

    def energy_mwh(self, p_mw: Floats, step_hours: float) -> Floats:
        """[step, storage] At each step's end."""
        return self.start_e_mwh + step_hours * np.cumsum(self.stored_mw(p_mw), axis=0)

    def least_e_mwh(self, steps: int) -> Floats:
        """[step, storage] At each step's end."""
        return np.vstack([np.tile(self.min_e_mwh, (steps - 1, 1)), self.end_e_mwh])

    def soc_percent(self, energy_mwh: Floats) -> Floats:
        """Without the solver's last digits, which would leave a full or empty storage just outside its limits."""
        return 100 * np.clip(energy_mwh, self.min_e_mwh, self.max_e_mwh) / self.max_e_mwh


@dataclass(frozen=True, eq=False)
class Units:
    microturbines: Microturbines
    storage: Storage
    flexible_loads: FlexibleLoads
    ratings: Ratings


def read_units(
    net: Net, elements: Elements, actuators: Actuators, step_hours: float, start: StartState | None, findings: Findings
) -> Units:
    sgens, gens, storage, loads = (
        elements.rows(net, table, "dispatched", findings) for table in ("sgen", "gen", "storage", "load")
    )
    return Units(
        _microturbines(actuators, [sgens, gens], step_hours, start),
        _storage(actuators, *storage, step_hours, start),
        read_flexible_loads(actuators, *loads, elements, step_hours, start),
        read_ratings(actuators, elements, [sgens, storage, loads, elements.rows(net, "sgen", "uncertain", findings)]),
    )


def _microturbines(
    actuators: Actuators, groups: list[tuple[Ints, Rows]], step_hours: float, start: StartState | None
) -> Microturbines:
    def ramp(column: str) -> Floats:
        per_hour = np.concatenate([rows.numbers(column, np.inf, low=0) for _, rows in groups])
        return np.tile(per_hour * step_hours, (len(actuators.low), 1))

    actuator, labels = np.concatenate([actuators.find(element, "p_mw") for element, _ in groups]), actuators.labels
    known = start.previous if start else {}
    previous = np.array([known.get(labels[row], np.nan) for row in actuator])
    rise, fall = ramp("ramp_up_mw_per_h"), ramp("ramp_down_mw_per_h")
    rise[0, np.isnan(previous)] = fall[0, np.isnan(previous)] = np.inf
    turbines = Microturbines(actuator, rise, fall, np.nan_to_num(previous))
    jumps = _allow_forced_jumps(turbines, actuators.low[:, actuator], actuators.high[:, actuator])
    for turbine in np.flatnonzero(jumps.any(axis=0)):
        table, index, _ = labels[actuator[turbine]]
        groups[0][1].findings.warnings.append(
            f"{table} {index}: its ramp cannot follow its availability into step "
            f"{listed(np.flatnonzero(jumps[:, turbine]))}, so it starts or stops there at once."
        )
    return turbines


def _allow_forced_jumps(turbines: Microturbines, low: Floats, high: Floats) -> Mask:
    """Lifts the ramps, and says where [step, turbine], if no ramp reaches the step's limits: a trip or a start."""
    lowest = highest = turbines.previous_mw
    jumps = np.zeros(low.shape, bool)
    for step, (rise, fall) in enumerate(zip(turbines.rise_mw, turbines.fall_mw, strict=True)):
        trips, starts = lowest - fall > high[step] + _ROUNDING_MW, highest + rise < low[step] - _ROUNDING_MW
        fall[trips], rise[starts], jumps[step] = np.inf, np.inf, trips | starts
        lowest, highest = np.clip([lowest - fall, highest + rise], low[step], high[step])
    return jumps


def _storage(
    actuators: Actuators, element: Ints, rows: Rows, step_hours: float, inherited: StartState | None
) -> Storage:
    actuator, charge_efficiency = actuators.find(element, "p_mw"), _efficiency(rows, "charge_efficiency")
    low, high = rows.numbers("min_e_mwh", 0, low=0), rows.required("max_e_mwh", NEEDED_TO_DISPATCH, low=1e-9)
    start = rows.required("soc_percent", NEEDED_TO_DISPATCH, low=0, high=100) / 100 * high
    rows.ordered("min_e_mwh", low, "max_e_mwh", high)
    if inherited is None:
        most_mw = np.minimum(actuators.high[:, actuator], rows.numbers("sn_mva", np.inf))
        end = _end_charge(rows, start, low, step_hours * charge_efficiency * most_mw.sum(axis=0))
    else:
        start, end = inherited.storage.loc[rows.index, ["start_e_mwh", "end_e_mwh"]].to_numpy(float).T
    p_low, p_high = rows.numbers("min_p_mw"), rows.numbers("max_p_mw")
    rows.reject((p_low > 0) | (p_high < 0), "min_p_mw to max_p_mw must include 0; positive is charging. Correct them.")
    rows.warn((p_high == 0) & (p_low < 0), "max_p_mw is 0, so it cannot charge and stays idle. Raise max_p_mw.")
    losing = rows.numbers("self-discharge_percent_per_day", 0) > 0
    rows.note(losing, "self-discharge_percent_per_day is not modelled.")
    return Storage(
        actuator,
        np.minimum(low, start),
        high,
        start,
        end,
        charge_efficiency,
        _efficiency(rows, "discharge_efficiency"),
        rows.numbers("cycle_cost_per_mwh", 0, low=0, high=1e9),
    )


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
