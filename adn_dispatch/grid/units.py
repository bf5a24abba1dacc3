"""The first-stage decisions that a net offers: microturbines, storage, flexible loads and reactive power."""

from dataclasses import dataclass, fields

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Net, Strings
from adn_dispatch.checks import Findings
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.tables import Rows

_NEEDED = ", though it is controllable"


@dataclass(frozen=True, eq=False)
class Controls:
    """The set-points that are decided for every step, in their column's unit."""

    element: Ints  # [control]
    column: Strings  # [control] "p_mw", "q_mvar" or a gen's "vm_pu"
    low: Floats  # [step, control]
    high: Floats  # [step, control]

    def __len__(self) -> int:
        return len(self.element)

    def find(self, elements: Ints, column: str) -> Ints:
        """Each element's control of that column, or −1."""
        lookup = {int(self.element[control]): control for control in np.flatnonzero(self.column == column)}
        return np.array([lookup.get(element, -1) for element in elements.tolist()], dtype=int)


@dataclass(frozen=True, eq=False)
class Microturbines:
    control: Ints
    ramp_up_mw_per_h: Floats
    ramp_down_mw_per_h: Floats


@dataclass(frozen=True, eq=False)
class Storage:
    control: Ints  # positive is charging
    min_e_mwh: Floats
    max_e_mwh: Floats
    start_e_mwh: Floats
    end_e_mwh: Floats  # the least at the horizon's end
    charge_efficiency: Floats
    discharge_efficiency: Floats
    cycle_cost_per_mwh: Floats

    def energy_mwh(self, p_mw: Floats, step_hours: float) -> Floats:
        """[step, storage] At each step's end."""
        stored = np.where(p_mw > 0, p_mw * self.charge_efficiency, p_mw / self.discharge_efficiency)
        return self.start_e_mwh + step_hours * np.cumsum(stored, axis=0)

    def soc_percent(self, energy_mwh: Floats) -> Floats:
        """Without the solver's last digits, which would leave a full or empty storage just outside its limits."""
        return 100 * np.clip(energy_mwh, self.min_e_mwh, self.max_e_mwh) / self.max_e_mwh


@dataclass(frozen=True, eq=False)
class FlexibleLoads:
    control: Ints
    baseline_mw: Floats  # [step, load]
    shift_cost_per_mwh: Floats


@dataclass(frozen=True, eq=False)
class Converters:
    """Units whose P and Q are both decided, within `sn_mva`."""

    p_control: Ints
    q_control: Ints
    sn_mva: Floats


@dataclass(frozen=True, eq=False)
class Units:
    controls: Controls
    microturbines: Microturbines
    storage: Storage
    flexible_loads: FlexibleLoads
    converters: Converters


def read_units(net: Net, elements: Elements, step_hours: float, findings: Findings) -> Units:
    def rows(table: str, role: str = "dispatched") -> tuple[Ints, Rows]:
        chosen = elements.select(table, role)
        return chosen, Rows.of(net, table, findings).at(elements.index[chosen])

    sgens, gens, storage, loads = (rows(table) for table in ("sgen", "gen", "storage", "load"))
    steps = len(elements.p_mw)
    parts = [_active_power(*group, steps) for group in (sgens, gens, storage, loads)]
    parts += [_reactive_power(*group, steps) for group in (sgens, storage, loads, rows("sgen", "uncertain"))]
    parts.append(_gen_voltage(*gens, net, elements))
    controls = Controls(*(np.concatenate([getattr(p, f.name) for p in parts], axis=-1) for f in fields(Controls)))
    return Units(
        controls,
        _microturbines(controls, [sgens, gens]),
        _storage(controls.find(storage[0], "p_mw"), storage[1]),
        _flexible_loads(controls, *loads, elements, step_hours),
        _converters(controls, [sgens, storage, loads]),
    )


def _controls(element: Ints, column: str, low: Floats, high: Floats, steps: int) -> Controls:
    columns = np.full(len(element), column, dtype=object)
    return Controls(element, columns, np.tile(low, (steps, 1)), np.tile(high, (steps, 1)))


def _active_power(element: Ints, rows: Rows, steps: int) -> Controls:
    low, high = rows.required("min_p_mw", _NEEDED), rows.required("max_p_mw", _NEEDED)
    rows.ordered("min_p_mw", low, "max_p_mw", high)
    return _controls(element, "p_mw", low, high, steps)


def _reactive_power(element: Ints, rows: Rows, steps: int) -> Controls:
    low, high = rows.numbers("min_q_mvar"), rows.numbers("max_q_mvar")
    rows.ordered("min_q_mvar", low, "max_q_mvar", high)
    rows.warn(np.isfinite(low) != np.isfinite(high), "only one Q limit is given, so Q is not dispatched. Give both.")
    rows.warn(
        rows.flags("reactive_capability_curve", default=False),
        "the capability curve is not used. Give min_q_mvar, max_q_mvar and sn_mva.",
    )
    limited = np.isfinite(low) & np.isfinite(high)
    return _controls(element[limited], "q_mvar", low[limited], high[limited], steps)


def _gen_voltage(element: Ints, rows: Rows, net: Net, elements: Elements) -> Controls:
    """A gen has no Q set-point: with Q limits, and alone at its node, it has its voltage decided."""
    gens_at_node = np.bincount(elements.node[elements.table == "gen"], minlength=elements.node.max(initial=0) + 1)
    free = np.isfinite(rows.numbers("min_q_mvar")) & np.isfinite(rows.numbers("max_q_mvar"))
    free &= gens_at_node[elements.node[element]] == 1
    buses = Rows.of(net, "bus", rows.findings).at(rows.frame.bus.to_numpy(dtype=int))
    low = np.fmax(rows.numbers("min_vm_pu"), np.maximum(buses.numbers("min_vm_pu", 0.9), 0.5))
    high = np.fmin(rows.numbers("max_vm_pu"), np.minimum(buses.numbers("max_vm_pu", 1.1), 1.5))
    rows.ordered("min_vm_pu", low, "max_vm_pu of the gen or its bus", high)
    return _controls(element[free], "vm_pu", low[free], high[free], len(elements.p_mw))


def _microturbines(controls: Controls, groups: list[tuple[Ints, Rows]]) -> Microturbines:
    def ramp(column: str) -> Floats:
        return np.concatenate([rows.numbers(column, np.inf, low=0) for _, rows in groups])

    control = np.concatenate([controls.find(element, "p_mw") for element, _ in groups])
    return Microturbines(control, ramp("ramp_up_mw_per_h"), ramp("ramp_down_mw_per_h"))


def _storage(control: Ints, rows: Rows) -> Storage:
    low, high = rows.numbers("min_e_mwh", 0, low=0), rows.required("max_e_mwh", _NEEDED, low=1e-9)
    start = rows.required("soc_percent", _NEEDED, low=0, high=100) / 100 * high
    rows.ordered("min_e_mwh", low, "max_e_mwh", high)
    rows.reject((start < low - 1e-9) & (low <= high), "soc_percent starts below min_e_mwh. Raise it.")
    p_low, p_high = rows.numbers("min_p_mw"), rows.numbers("max_p_mw")
    rows.reject((p_low > 0) | (p_high < 0), "min_p_mw to max_p_mw must include 0; positive is charging. Correct them.")
    rows.warn((p_high == 0) & (p_low < 0), "max_p_mw is 0, so it cannot charge and stays idle. Raise max_p_mw.")
    losing = rows.numbers("self-discharge_percent_per_day", 0) > 0
    rows.note(losing, "self-discharge_percent_per_day is not modelled.")
    return Storage(
        control,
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


def _flexible_loads(controls: Controls, element: Ints, rows: Rows, elements: Elements, hours: float) -> FlexibleLoads:
    baseline = elements.p_mw[:, element]
    mean = baseline.mean(axis=0)
    rows.reject(
        (mean < rows.numbers("min_p_mw") - 1e-9) | (mean > rows.numbers("max_p_mw") + 1e-9),
        f"its energy over the {len(baseline) * hours:g} h cannot be kept within min_p_mw and max_p_mw. Widen them.",
    )
    return FlexibleLoads(
        controls.find(element, "p_mw"), baseline, rows.numbers("shift_cost_per_mwh", 0, low=0, high=1e9)
    )


def _converters(controls: Controls, groups: list[tuple[Ints, Rows]]) -> Converters:
    parts = []
    for element, rows in groups:
        p, q, sn_mva = controls.find(element, "p_mw"), controls.find(element, "q_mvar"), rows.numbers("sn_mva", low=0)
        least = np.hypot(*(np.clip(0, controls.low[0, c], controls.high[0, c]) for c in (p, q)))
        rated = (q >= 0) & np.isfinite(sn_mva)
        rows.reject(rated & (least > sn_mva), "its P and Q limits leave no point within sn_mva. Raise sn_mva.")
        # A unit whose limits lie inside the circle needs no cone.
        most = np.hypot(*(np.maximum(-controls.low[0, c], controls.high[0, c]) for c in (p, q)))
        parts.append([array[rated & (most > sn_mva)] for array in (p, q, sn_mva)])
    return Converters(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
