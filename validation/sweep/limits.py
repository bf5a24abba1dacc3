"""The limits of a net and of its units, read from its own tables."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandapower as pp
import pandas as pd

from validation.sweep.errors import column

SELF_DISCHARGE = "self-discharge_percent_per_day"
UNIT_TABLES = "sgen", "gen", "storage", "load"
_ROUNDING = 1e-5  # of a unit's largest power

# The validator's tolerance for each result that has limits: absolute, and as a share of the limit.
_TOLERANCES = {
    "res_bus.vm_pu": (1e-4, 0),
    "res_line.loading_percent": (0.1, 0),
    "res_trafo.loading_percent": (0.1, 0),
    "res_trafo3w.loading_percent": (0.1, 0),
    "res_ext_grid.p_mw": (1e-6, 1e-3),
    "res_ext_grid.q_mvar": (1e-6, 1e-3),
    "res_gen.q_mvar": (1e-6, 1e-3),
}
_PHASE_TOLERANCES = {f"res_bus_3ph.vm_{phase}_pu": (1e-4, 0) for phase in "abc"}
_PHASE_TOLERANCES["res_bus_3ph.unbalance_percent"] = 0.01, 0
_DEFAULTS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1, "max_loading_percent": 100}

Flow = Mapping[str, pd.Series]  # keyed like "res_bus.vm_pu", by element


def flow_of(net: pp.pandapowerNet) -> Flow:
    """The results that have limits, after `runpp` or `adn.runpp_3ph`. Elements out of service are left out."""
    flow, keys = {}, list(_TOLERANCES)
    if len(net.get("res_bus_3ph", ())):
        keys = [*_PHASE_TOLERANCES, *keys[1:]]
    for key in keys:
        results, name = key.split(".")
        table = results.removeprefix("res_").removesuffix("_3ph")
        if len(net[table]):
            flow[key] = net[results][name][net[table].in_service]
    return flow


def net_excess(net: pp.pandapowerNet, flow: Flow) -> dict[str, float]:
    """By how many tolerances the flow passes each limit, keyed like "bus 4 max_vm_pu". Above 1, a limit is broken."""
    excess = {}
    for key, values in flow.items():
        table, name = re.sub(r"^res_|_3ph|_[abc](?=_)", "", key).split(".")
        absolute, relative = (_TOLERANCES | _PHASE_TOLERANCES)[key]
        rows = net[table].index.get_indexer(values.index)
        for sign, limit in ((1, f"max_{name}"), (-1, f"min_{name}")):
            bound = column(net[table], limit, _DEFAULTS.get(limit, np.nan))[rows]
            over = sign * (values.to_numpy() - bound) / np.maximum(absolute, relative * np.abs(bound))
            for place in np.flatnonzero(np.isfinite(over)):
                label = f"{table} {values.index[place]} {limit}"
                excess[label] = max(over[place], excess.get(label, -np.inf))  # of the phases
    return excess


def broken_in_net(net: pp.pandapowerNet, flow: Flow) -> Iterator[str]:
    for limit, excess in net_excess(net, flow).items():
        if excess > 1:
            yield f"{limit} by {excess:.3g} tolerances"


def written_power(net: pp.pandapowerNet, table: str) -> np.ndarray:
    """[element] P + jQ as the table sets them, whatever the voltage. A gen sets no Q."""
    units = net[table]
    power = column(units, "p_mw") + 1j * column(units, "q_mvar", 0)
    return power * column(units, "scaling") * column(units, "in_service")


def availability(unit: pd.Series, profiles: pd.DataFrame) -> np.ndarray:
    """[step]"""
    name = unit.get("availability")
    return profiles[name].to_numpy() if isinstance(name, str) and name in profiles else np.ones(len(profiles))


def stored_mwh(unit: pd.Series, p_mw: np.ndarray, hours: float) -> np.ndarray:
    """[..., step] A storage's energy at each step's end."""
    gain_mw = np.minimum(p_mw * unit.charge_efficiency, p_mw / unit.discharge_efficiency)
    kept, age = (1 - unit.get(SELF_DISCHARGE, 0) / 100) ** (hours / 24), np.arange(1, p_mw.shape[-1] + 1)
    return kept**age * (unit.soc_percent / 100 * unit.max_e_mwh + hours * np.cumsum(gain_mw / kept**age, axis=-1))


def energy_floors_mwh(unit: pd.Series, available: np.ndarray, hours: float) -> tuple[float, float]:
    """A storage's least energy at any step, and at the end. It keeps and recovers as much as it can."""
    start_mwh = unit.soc_percent / 100 * unit.max_e_mwh
    fullest_mwh = [start_mwh]
    for p_mw in available * unit.max_p_mw:
        now = unit.copy()
        now["soc_percent"] = 100 * fullest_mwh[-1] / unit.max_e_mwh
        fullest_mwh.append(min(stored_mwh(now, np.array([p_mw]), hours)[0], unit.max_e_mwh))
    return min(*fullest_mwh, unit.min_e_mwh), min(max(start_mwh, unit.min_e_mwh), fullest_mwh[-1])


def broken_in_units(
    net: pp.pandapowerNet, power: Mapping[str, np.ndarray], profiles: pd.DataFrame, hours: float
) -> Iterator[str]:
    """For each table's powers [day, step, element]. The limits must hold for every sequence of the days' steps."""
    for table in UNIT_TABLES:
        for place, (index, unit) in enumerate(net[table].iterrows()):
            size = np.abs(unit.reindex(["p_mw", "max_p_mw"]).astype(float)).max()
            own = power[table][..., place]
            for limit, over in _unit_excess(table, unit.dropna(), own, availability(unit, profiles), hours):
                if (most := np.max(over, initial=0)) > _ROUNDING * size:
                    yield f"{table} {index} {limit} by {most:.3g}"


def _unit_excess(
    table: str, unit: pd.Series, power: np.ndarray, available: np.ndarray, hours: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Each limit and the excess over it in MW or Mvar, for the powers [day, step]."""
    if "max_q_mvar" in unit and table != "gen":
        yield "Q limits", np.maximum(power.imag - unit.max_q_mvar, unit.min_q_mvar - power.imag)
        yield "sn_mva", np.abs(power) - unit.get("sn_mva", np.inf)
    if not unit.get("controllable", False):
        return
    lowest = power.real.min(axis=0)
    highest = power.real.max(axis=0)
    if unit.get("committable", False):
        is_up, available = available > 0, available * (highest > 0)
        yield "minimum times", _cut_short(unit, available > 0, is_up, hours)
    yield "P limits", np.maximum(highest - available * unit.max_p_mw, available * unit.min_p_mw - lowest)
    yield "Q while out", np.abs(power.imag[:, available == 0])
    if table == "storage":
        floor_mwh, end_mwh = energy_floors_mwh(unit, available, hours)
        emptiest = stored_mwh(unit, lowest, hours)
        yield "energy", np.maximum(stored_mwh(unit, highest, hours) - unit.max_e_mwh, floor_mwh - emptiest) / hours
        yield "end charge", (end_mwh - emptiest[-1]) / hours
    elif table == "load":
        owed_mw = unit.p_mw * unit.scaling
        yield "energy owed", np.sum(owed_mw - lowest)
        yield "max_extra_mwh", np.sum(highest - owed_mw) - unit.max_extra_mwh / hours
    else:
        steady = np.diff(available) == 0  # a unit may stop or start at once where its availability changes
        yield "ramp up", (highest[1:] - lowest[:-1])[steady] - unit.ramp_up_mw_per_h * hours
        yield "ramp down", (highest[:-1] - lowest[1:])[steady] - unit.ramp_down_mw_per_h * hours


def _cut_short(unit: pd.Series, is_on: np.ndarray, is_up: np.ndarray, hours: float) -> np.ndarray:
    """[run] The hours that each run between two changes lacks. An outage may end one."""
    change = np.flatnonzero(np.diff(is_on, prepend=unit.p_mw > 0))
    least_hours = np.where(is_on[change[:-1]], unit.min_up_hours, unit.min_down_hours)
    return (least_hours - hours * np.diff(change))[is_up[change[1:]]]
