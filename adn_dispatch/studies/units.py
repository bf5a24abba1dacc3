"""Adding PV, wind, microturbines, storage and flexible loads to a net, from a table with one row a unit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.studies.edits import set_column
from adn_dispatch.studies.schema import UnitsSection


def add_units(net: pp.pandapowerNet, path: Any, section: UnitsSection) -> None:
    rows = pd.read_csv(path)
    for kind, group in rows.groupby("kind", sort=False):
        units = pd.DataFrame(
            [
                {"name": f"{kind} at bus {row['bus']}", **getattr(section, kind).model_dump(), **row.dropna()}
                for _, row in group.iterrows()
            ]
        )
        CREATE[kind](net, units, kind)


def _renewables(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    has_q = units.max_q_mvar.notna().to_numpy()
    rows = pp.create_sgens(net, units.bus, units.p_mw.to_numpy(), name=units.name.tolist(), controllable=has_q)
    set_column(net.sgen, rows, "type", {"pv": "PV", "wind": "wind"}[kind], str)
    set_column(net.sgen, rows, "profile", [profile or kind for profile in units.profile], str)
    _fill(net.sgen, rows, units[["max_p_mw", "curtail_cost_per_mwh", "sn_mva", "min_q_mvar", "max_q_mvar"]])


def _microturbines(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    rows = pp.create_sgens(net, units.bus, units.min_p_mw.to_numpy(), name=units.name.tolist(), controllable=True)
    set_column(net.sgen, rows, "type", kind, str)
    ramp = units.p_mw * units.ramp_percent_per_h.astype(float) / 100
    limits = _q_limits(units).assign(min_p_mw=units.min_p_mw, max_p_mw=units.p_mw)
    _fill(net.sgen, rows, limits.assign(ramp_up_mw_per_h=ramp, ramp_down_mw_per_h=ramp))
    pp.create_poly_costs(net, rows, "sgen", units.cost_per_mwh.to_numpy(float))


def _storage(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    rows = pp.create_storages(net, units.bus, 0, units.max_e_mwh.to_numpy(float), name=units.name.tolist())
    set_column(net.storage, rows, "controllable", True, bool)
    floor = units.max_e_mwh * units.min_soc_percent / 100
    _fill(net.storage, rows, _q_limits(units).assign(min_p_mw=-units.p_mw, max_p_mw=units.p_mw, min_e_mwh=floor))
    _fill(net.storage, rows, units[["soc_percent", "charge_efficiency", "discharge_efficiency", "cycle_cost_per_mwh"]])


def _flexible_loads(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    rows = pp.create_loads(net, units.bus, units.p_mw.to_numpy(), name=units.name.tolist())
    set_column(net.load, rows, "controllable", True, bool)
    low, high = units.p_mw * units.min_percent / 100, units.p_mw * units.max_percent / 100
    _fill(net.load, rows, units[["shift_cost_per_mwh"]].assign(min_p_mw=low, max_p_mw=high, min_q_mvar=0, max_q_mvar=0))


def _q_limits(units: pd.DataFrame) -> pd.DataFrame:
    """No limits mean no reactive power; zeros say so to `runopp` too, which takes a missing limit as none."""
    return units[["min_q_mvar", "max_q_mvar"]].astype(float).fillna(0).assign(sn_mva=units.sn_mva)


def _fill(table: pd.DataFrame, rows: Any, values: pd.DataFrame) -> None:
    for column, numbers in values.astype(float).items():
        if not np.isnan(numbers).all():
            set_column(table, rows, column, numbers.to_numpy(), float)


CREATE: dict[str, Callable[[pp.pandapowerNet, pd.DataFrame, str], None]] = {
    "pv": _renewables,
    "wind": _renewables,
    "microturbine": _microturbines,
    "storage": _storage,
    "flexible_load": _flexible_loads,
}
