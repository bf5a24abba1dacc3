"""Example profiles for a net that comes without any, kept small enough for the net to carry them."""

import copy
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.checks import Findings
from adn_dispatch.grid.live.runpp_3ph import runpp_3ph
from adn_dispatch.grid.phases import check_three_phases, has_unbalance
from adn_dispatch.grid.uncertain import WIND
from adn_dispatch.readers.locations import bundled_files
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.readers.tables.profiles import read_profiles
from adn_dispatch.rows import Rows
from adn_dispatch.studies.edits import set_column
from adn_dispatch.studies.net import has_own_profiles, own_day

PRICE_COLUMN = "price_per_mwh"
PRICE_BY_HOUR = [55] * 7 + [105] * 3 + [165] * 5 + [105] * 3 + [165] * 3 + [105] * 2 + [55]
KINDS = {"wind": WIND, "pv": re.compile(r"(?<![a-z])pv(?![a-z])|solar|photovolt", re.IGNORECASE)}
_LOADS, _SGENS = ("load", "asymmetric_load"), ("sgen", "asymmetric_sgen")
SCALES = (1.0, 0.8, 0.65, 0.5, 0.4, 0.3, 0.2, 0.1)


@dataclass(frozen=True)
class ExampleEdit:
    reason: str
    table: str
    index: list[int] | None  # None for all rows
    values: dict[str, Any]


def example_day(net: pp.pandapowerNet, alpha: float) -> tuple[pd.DataFrame, list[ExampleEdit]]:
    """Hourly factors and prices, and the edits that make the net's loads, PV and wind follow them."""
    edits = _edits(net)
    net = copy.deepcopy(net)
    for edit in edits:
        for column, value in edit.values.items():
            set_column(
                net[edit.table], net[edit.table].index if edit.index is None else edit.index, column, value, type(value)
            )
    day = read_profiles(bundled_files()["day.csv"])
    load_scale = _largest_scale(net, [(scale * (1 + alpha), 0) for scale in SCALES])
    least_load = load_scale * day["load"].min() * (1 - alpha)
    generation_peak = day[list(KINDS)].max(axis=None) * (1 + alpha)
    generation_scale = _largest_scale(net, [(least_load, scale * generation_peak) for scale in SCALES])
    shapes = {"load": day["load"] * load_scale, "gen": 1.0, "storage": 0.0}
    shapes |= {kind: day[kind] * generation_scale for kind in KINDS}
    shapes |= {"asymmetric_load": shapes["load"], "asymmetric_sgen": shapes["pv"]}
    columns: dict[str, Any] = {}
    if has_own_profiles(net):
        columns = {name: np.resize(factors, len(day)) for name, factors in own_day(net, 1).items()}
    for table in (*_LOADS, *_SGENS, "gen", "storage"):
        kinds = _kinds(net.sgen).replace("", "pv") if table == "sgen" else pd.Series(table, index=net[table].index)
        for name, kind in zip(_texts(net[table], "profile"), kinds, strict=True):
            if name and f"{name}_pload" not in columns:
                columns.setdefault(column_name(name), shapes[kind])
    return pd.DataFrame({**columns, PRICE_COLUMN: day[PRICE_COLUMN]}, index=day.index).round(3), edits


def _texts(table: pd.DataFrame, column: str) -> pd.Series:
    return pd.Series(Rows("", table, Findings()).texts(column), table.index, dtype=object)


def _kinds(sgen: pd.DataFrame) -> pd.Series:
    """Each sgen's kind as its type tells, or else its name or profile; empty where it is neither PV nor wind."""
    kinds = pd.Series("", index=sgen.index, dtype=object)
    for column in ("type", "name", "profile"):
        for kind, pattern in KINDS.items():
            named = np.array([bool(pattern.search(text)) for text in _texts(sgen, column)], dtype=bool)
            kinds[named & (kinds == "")] = kind
    return kinds


def _edits(net: pp.pandapowerNet) -> list[ExampleEdit]:
    edits = []

    def add(reason: str, table: str, chosen: pd.Series, **values: Any) -> None:
        if chosen.any():
            edits.append(ExampleEdit(reason, table, None if chosen.all() else chosen.index[chosen].tolist(), values))

    for table in _LOADS:
        is_fixed = ~_texts(net[table], "controllable").isin(["True", "1", "1.0"])
        is_bare = _texts(net[table], "profile") == ""
        add("Loads without a profile follow the column load.", table, is_fixed & is_bare, profile="load")
    kinds, bare = _kinds(net.sgen), _texts(net.sgen, "profile") == ""
    for kind, label in (("pv", "PV"), ("wind", "Wind")):
        add(
            f"{label} units, told by type or name, follow the column {kind}.",
            "sgen",
            bare & (kinds == kind),
            profile=kind,
        )
    idle = (kinds != "") & (net.sgen.scaling == 0)
    add("The net scales these units to 0. Remove this edit to leave them off.", "sgen", idle, scaling=1.0)
    return edits


def _largest_scale(net: pp.pandapowerNet, trials: list[tuple[float, float]]) -> float:
    """The first of SCALES whose factors on load and on generation keep the limits, or 1 where none does."""
    scaling = {table: net[table].scaling.copy() for table in (*_LOADS, *_SGENS)}
    try:
        for scale, factors in zip(SCALES, trials, strict=True):
            for table, original in scaling.items():
                factor = factors[table in _SGENS]
                net[table]["scaling"] = original * np.where(_texts(net[table], "profile") != "", factor, 1)
            if _keeps_limits(net):
                return scale
        return 1.0
    finally:
        for table, original in scaling.items():
            net[table]["scaling"] = original


def _keeps_limits(net: pp.pandapowerNet) -> bool:
    def limit(table: str, column: str, default: float) -> Any:
        return net[table][column].astype(float).fillna(default) if column in net[table] else default

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # these trial flows are not the user's
            run = runpp_3ph if has_unbalance(net) and not _lacks_three_phases(net) else pp.runpp
            run(net, numba=False)  # compiling would take longer than these few flows
    except Exception:  # whatever is wrong with the net is reported when the study runs
        return False
    vm_pu = (net.res_bus_3ph if run is runpp_3ph else net.res_bus).filter(like="vm_")
    import_mw = net.res_ext_grid.p_mw
    excess = [
        limit("bus", "min_vm_pu", 0.9) - vm_pu.min(axis=1),
        vm_pu.max(axis=1) - limit("bus", "max_vm_pu", 1.1),
        limit("ext_grid", "min_p_mw", -np.inf) - import_mw,
        import_mw - limit("ext_grid", "max_p_mw", np.inf),
        limit("ext_grid", "min_q_mvar", -np.inf) - net.res_ext_grid.q_mvar,
        net.res_ext_grid.q_mvar - limit("ext_grid", "max_q_mvar", np.inf),
    ]
    for table in ("line", "trafo", "trafo3w"):
        excess.append(net[f"res_{table}"].loading_percent - limit(table, "max_loading_percent", 100))
    return not any((values > 1e-9).any() for values in excess)


def _lacks_three_phases(net: pp.pandapowerNet) -> bool:
    findings = Findings()
    check_three_phases(net, findings)
    return bool(findings.problems)
