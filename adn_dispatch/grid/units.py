"""What ties a unit's actuators together, and to the steps before: ramps, energy and the inverter's rating."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import Findings
from adn_dispatch.grid.actuators import NEEDED_TO_DISPATCH, Actuators
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.tables import Rows


@dataclass(frozen=True, eq=False)
class Microturbines:
    actuator: Ints
    ramp_up_mw_per_h: Floats
    ramp_down_mw_per_h: Floats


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

    @property
    def control(self) -> Ints:
        return self.actuator

    def energy_mwh(self, p_mw: Floats, step_hours: float) -> Floats:
        """[step, storage] At each step's end."""
        stored = np.where(p_mw > 0, p_mw * self.charge_efficiency, p_mw / self.discharge_efficiency)
        return self.start_e_mwh + step_hours * np.cumsum(stored, axis=0)

    def soc_percent(self, energy_mwh: Floats) -> Floats:
        """Without the solver's last digits, which would leave a full or empty storage just outside its limits."""
        return 100 * np.clip(energy_mwh, self.min_e_mwh, self.max_e_mwh) / self.max_e_mwh


@dataclass(frozen=True, eq=False)
class FlexibleLoads:
    actuator: Ints
    baseline_mw: Floats  # [step, load]
    shift_cost_per_mwh: Floats


@dataclass(frozen=True, eq=False)
class Inverters:
    """Units whose P and Q are both decided, within `sn_mva`."""

    p_actuator: Ints
    q_actuator: Ints
    sn_mva: Floats


@dataclass(frozen=True, eq=False)
class Units:
    microturbines: Microturbines
    storage: Storage
    flexible_loads: FlexibleLoads
    inverters: Inverters


def read_units(net: Net, elements: Elements, actuators: Actuators, step_hours: float, findings: Findings) -> Units:
    sgens, gens, storage, loads = (
        elements.rows(net, table, "dispatched", findings) for table in ("sgen", "gen", "storage", "load")
    )
    return Units(
        _microturbines(actuators, [sgens, gens]),
        _storage(actuators.find(storage[0], "p_mw"), storage[1]),
        _flexible_loads(actuators, *loads, elements, step_hours),
        _inverters(actuators, [sgens, storage, loads]),
    )


def _microturbines(actuators: Actuators, groups: list[tuple[Ints, Rows]]) -> Microturbines:
    def ramp(column: str) -> Floats:
        return np.concatenate([rows.numbers(column, np.inf, low=0) for _, rows in groups])

    actuator = np.concatenate([actuators.find(element, "p_mw") for element, _ in groups])
    return Microturbines(actuator, ramp("ramp_up_mw_per_h"), ramp("ramp_down_mw_per_h"))


def _storage(actuator: Ints, rows: Rows) -> Storage:
    low, high = rows.numbers("min_e_mwh", 0, low=0), rows.required("max_e_mwh", NEEDED_TO_DISPATCH, low=1e-9)
    start = rows.required("soc_percent", NEEDED_TO_DISPATCH, low=0, high=100) / 100 * high
    rows.ordered("min_e_mwh", low, "max_e_mwh", high)
    rows.reject((start < low - 1e-9) & (low <= high), "soc_percent starts below min_e_mwh. Raise it.")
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
        start,
        _efficiency(rows, "charge_efficiency"),
        _efficiency(rows, "discharge_efficiency"),
        rows.numbers("cycle_cost_per_mwh", 0, low=0, high=1e9),
    )


def _efficiency(rows: Rows, column: str) -> Floats:
    given = rows.numbers(column, low=0.01, high=1)
    simbench = rows.numbers("efficiency_percent", low=0.01, high=100)
    simbench = np.where(simbench > 1, simbench / 100, simbench)  # SimBench's "percent" holds 0.95
    rows.note(np.isnan(given) & ~np.isnan(simbench), f"no {column}, so efficiency_percent applies.")
    rows.note(np.isnan(given) & np.isnan(simbench), f"no {column}, so 1 applies.")
    return np.where(np.isnan(given), np.nan_to_num(simbench, nan=1), given)


def _flexible_loads(actuators: Actuators, element: Ints, rows: Rows, elements: Elements, hours: float) -> FlexibleLoads:
    baseline = elements.p_mw[:, element]
    mean = baseline.mean(axis=0)
    rows.reject(
        (mean < rows.numbers("min_p_mw") - 1e-9) | (mean > rows.numbers("max_p_mw") + 1e-9),
        f"its energy over the {len(baseline) * hours:g} h cannot be kept within min_p_mw and max_p_mw. Widen them.",
    )
    return FlexibleLoads(
        actuators.find(element, "p_mw"), baseline, rows.numbers("shift_cost_per_mwh", 0, low=0, high=1e9)
    )


def _inverters(actuators: Actuators, groups: list[tuple[Ints, Rows]]) -> Inverters:
    parts = []
    for element, rows in groups:
        p, q, sn_mva = actuators.find(element, "p_mw"), actuators.find(element, "q_mvar"), rows.numbers("sn_mva", low=0)
        least = np.hypot(*(np.clip(0, actuators.low[0, c], actuators.high[0, c]) for c in (p, q)))
        rated = (q >= 0) & np.isfinite(sn_mva)
        rows.reject(rated & (least > sn_mva), "its P and Q limits leave no point within sn_mva. Raise sn_mva.")
        # A unit whose limits lie inside the circle needs no cone.
        most = np.hypot(*(np.maximum(-actuators.low[0, c], actuators.high[0, c]) for c in (p, q)))
        parts.append([array[rated & (most > sn_mva)] for array in (p, q, sn_mva)])
    return Inverters(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
