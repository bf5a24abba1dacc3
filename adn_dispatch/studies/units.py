"""Adding PV, wind, microturbines, storage and the kinds of flexible load to a net, from a table with one row a unit."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pydantic import ValidationError

from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.commitment import COMMITMENT_COLUMNS
from adn_dispatch.grid.connections import CONNECTION_COLUMNS
from adn_dispatch.readers.locations import did_you_mean, locate
from adn_dispatch.readers.tables.cells import Cells, read_cells
from adn_dispatch.readers.tables.decimals import decimal_mark, read_numbers
from adn_dispatch.readers.tables.rows import cell_text
from adn_dispatch.studies.edits import set_column, stored_type
from adn_dispatch.studies.parsing import in_words
from adn_dispatch.studies.schema import Unit, UnitsSection
from adn_dispatch.units.kinds import all_kinds, profile_columns
from adn_dispatch.units.kinds.storage import SELF_DISCHARGE

MAX_UNITS = 100_000
# These columns go straight into the net. Those of a marked kind have no section.
_PASSED_ON = {column: type_ for kind in all_kinds() if kind.marked_by for column, type_ in kind.columns.items()}
_PASSED_ON |= {"phase": str} | dict.fromkeys(CONNECTION_COLUMNS, float) | COMMITMENT_COLUMNS
TEXT_COLUMNS = ("kind", "name", "profile", "phase", *profile_columns())
FLAG_COLUMNS = ("measured", "real_time", *(column for column, type_ in _PASSED_ON.items() if type_ is bool))
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
REMARK_COLUMNS = ("comment", "comments", "note", "notes", "remark", "remarks")
_TABLE_OF = {"pv": "sgen", "wind": "sgen", "microturbine": "sgen", "storage": "storage"}
REQUIRED = {
    "microturbine": ["cost_per_mwh"],
    "storage": ["max_e_mwh"],
    "ev_fleet": ["energy_due_mwh"],
    "heat_pump": ["demand_mw", "max_e_mwh"],
}


def create_units(net: pp.pandapowerNet | None, section: UnitsSection, folder: Path) -> None:
    """Check the units' file and add them. Without a net, which could not be read, the file is only checked."""
    file = section.file
    if file.dayfirst is not None or file.timezone is not None:
        raise InputError("units.file has no times, so dayfirst and timezone have no effect. Remove them.")
    cells = read_cells(locate(file.file, folder), ("kind", "bus"), file.sheet, file.encoding)
    findings, units = Findings(), []
    for number, row in _rows(cells, section, findings).items():
        with findings.collecting():
            units.append(_unit(row, section, net, f"{cells.source}, row {number}"))
    findings.raise_problems()
    if net is not None:
        for kind, create in CREATE.items():
            if chosen := [unit for unit in units if unit["kind"] == kind]:
                table, frame = _TABLE_OF.get(kind, "load"), pd.DataFrame(chosen)
                before = len(net[table])
                for column in net[table].columns.intersection(FLAG_COLUMNS):  # pandapower would refuse new rows' gaps
                    net[table][column] = net[table][column].astype(object)
                create(net, frame, kind)
                if frame.real_time.any():
                    set_column(net[table], net[table].index[before:], "real_time", frame.real_time.tolist(), bool)
                for column in frame.dropna(axis=1, how="all").columns.intersection(list(_PASSED_ON)):
                    given, type_ = frame[column].notna().to_numpy(), _PASSED_ON[column]
                    values = frame[column][given].tolist()
                    set_column(net[table], net[table].index[before:][given], column, values, stored_type(type_))


def _as_key(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.lower())


def _rows(cells: Cells, section: UnitsSection, findings: Findings) -> dict[int, dict[str, Any]]:
    """Each readable row's filled cells, by row number."""
    if cells.faults:
        raise InputError(*dict.fromkeys(cells.faults.values()))
    cells = replace(cells, frame=cells.frame.rename(columns=_as_key).drop(columns="", errors="ignore"))
    frame, source = cells.frame, cells.source
    if len(frame) > MAX_UNITS:
        raise InputError(f"{source} has {len(frame):,} units, above the limit of {MAX_UNITS:,}. Merge some.")
    if frame.columns.has_duplicates:
        raise InputError(f"{source} repeats the column {listed(frame.columns[frame.columns.duplicated()])}. Keep one.")
    parameters = [name for kind in CREATE for name in type(getattr(section, kind)).model_fields]
    known = list(dict.fromkeys(["bus", *TEXT_COLUMNS, *parameters, *_PASSED_ON]))
    findings.problems += [
        f"{source}: the column {name!r} is unknown. {did_you_mean(name, [*known, 'comment'])}"
        for name in frame
        if name not in known and name not in REMARK_COLUMNS
    ]
    if missing := [name for name in ("kind", "bus") if name not in frame]:
        raise InputError(f"{source} has no column {listed(map(repr, missing))}. Add it.", *findings.problems)
    numeric = [name for name in frame if name in known and name not in TEXT_COLUMNS + FLAG_COLUMNS]
    # 50% in a column that counts in percent is 50.
    in_percent = {name: frame[name].replace(r"\s*%$", "", regex=True) for name in numeric if "percent" in name}
    cells = replace(cells, frame=frame.assign(**in_percent))
    numbers = read_numbers(cells, numeric, decimal_mark(cells, numeric, section.file.decimal), findings)
    if cells.separator is None and (
        small := [name for name in in_percent if numbers[name].between(0, 1, "right").any()]
    ):
        message = (
            f"{source}: {listed(small)} has values up to 1. Excel stores 50% as 0.5: write 50 where that is meant."
        )
        warnings.warn(message, AdnWarning, stacklevel=2)
    texts = frame.filter(TEXT_COLUMNS).map(cell_text)
    flags = frame.filter(FLAG_COLUMNS).map(cell_text).map(lambda text: _FLAGS.get(text.lower(), text))
    rows = numbers.join(texts).join(flags)[~np.isinf(numbers).any(axis=1)].to_dict("index")
    return {number: {k: v for k, v in row.items() if v != "" and pd.notna(v)} for number, row in rows.items()}


def _unit(row: dict[str, Any], section: UnitsSection, net: pp.pandapowerNet | None, place: str) -> dict[str, Any]:
    kind, bus, name = _as_key(row.pop("kind", "")), row.pop("bus", None), row.pop("name", None)
    problems = []
    if bus is None or bus % 1:
        problems.append(f"bus is {'missing' if bus is None else bus}. Give a bus's index in the net.")
    elif net is not None and bus not in net.bus.index:
        span = f"{net.bus.index.min()} to {net.bus.index.max()}"
        problems.append(f"the net has no bus {bus:.0f}. Give a bus's index, from {span}.")
    parameters: dict[str, Any] = {}
    if kind in CREATE:
        parameters, wrong = _parameters(kind, getattr(section, kind), row)
        problems += wrong
    else:
        problems.append(f"the kind {kind!r} is unknown. {did_you_mean(kind, CREATE)}")
    if problems:
        raise InputError(*(f"{place}: {problem}" for problem in problems))
    return {"kind": kind, "bus": int(bus), "name": name or f"{kind.replace('_', ' ')} at bus {bus:.0f}", **parameters}


def _parameters(kind: str, defaults: Unit, row: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The row's values over those of its kind, and what is wrong with them."""
    model = type(defaults)
    marked = {key: row.pop(key) for key in _PASSED_ON if key in row and key not in model.model_fields}
    problems = [f"{key} does not apply to {kind}. Leave it empty." for key in row if key not in model.model_fields]
    values = defaults.model_dump() | {key: value for key, value in row.items() if key in model.model_fields}
    try:
        model.model_validate(values)
    except ValidationError as error:
        problems += in_words(error, model)
    missing = [key for key in ["p_mw", *REQUIRED.get(kind, [])] if values[key] is None]
    problems += [f"{key} is missing. Give it in this row or under [units.{kind}]." for key in missing]
    if (values.get("min_q_mvar") is None) != (values.get("max_q_mvar") is None):
        problems.append("it has one of min_q_mvar and max_q_mvar. Give both or neither.")
    for low, high in (("min_p_mw", "p_mw"), ("min_q_mvar", "max_q_mvar")):
        if values.get(low) is not None and values[high] is not None and values[low] > values[high]:
            problems.append(f"{low} ({values[low]:g}) is above {high} ({values[high]:g}). Correct one of them.")
    return values | marked, problems


def _renewables(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    has_q = units.max_q_mvar.notna().to_numpy()
    rows = pp.create_sgens(net, units.bus, units.p_mw.to_numpy(), name=units.name.tolist(), controllable=has_q)
    set_column(net.sgen, rows, "type", {"pv": "PV", "wind": "wind"}[kind], str)
    set_column(net.sgen, rows, "profile", [profile or kind for profile in units.profile], str)
    if not units.measured.all():
        set_column(net.sgen, rows, "measured", units.measured.tolist(), bool)
    _fill(net.sgen, rows, units[["max_p_mw", "curtail_cost_per_mwh", "sn_mva", "min_q_mvar", "max_q_mvar"]])


def _microturbines(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    p_mw = units.min_p_mw.to_numpy() * ~units.committable.eq(True).to_numpy()  # one that may be off begins off
    rows = pp.create_sgens(net, units.bus, p_mw, name=units.name.tolist(), controllable=True)
    set_column(net.sgen, rows, "type", kind, str)
    ramp = units.p_mw * units.ramp_percent_per_h.astype(float) / 100
    limits = _q_limits(units).assign(min_p_mw=units.min_p_mw, max_p_mw=units.p_mw)
    _fill(net.sgen, rows, limits.assign(ramp_up_mw_per_h=ramp, ramp_down_mw_per_h=ramp))
    _name_profiles(net.sgen, rows, "availability", units.availability)
    pp.create_poly_costs(net, rows, "sgen", units.cost_per_mwh.to_numpy(float))


def _storage(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    rows = pp.create_storages(net, units.bus, 0, units.max_e_mwh.to_numpy(float), name=units.name.tolist())
    set_column(net.storage, rows, "controllable", True, bool)
    floor = units.max_e_mwh * units.min_soc_percent / 100
    _fill(net.storage, rows, _q_limits(units).assign(min_p_mw=-units.p_mw, max_p_mw=units.p_mw, min_e_mwh=floor))
    _fill(net.storage, rows, units[["self_discharge_percent_per_day"]].set_axis([SELF_DISCHARGE], axis=1))
    _fill(net.storage, rows, units[["soc_percent", "charge_efficiency", "discharge_efficiency", "cycle_cost_per_mwh"]])
    _name_profiles(net.storage, rows, "availability", units.availability)


def _flexible_loads(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    low, high = units.p_mw * units.min_percent / 100, units.p_mw * units.max_percent / 100
    _shifted_loads(net, units, units.p_mw, pd.DataFrame({"min_p_mw": low, "max_p_mw": high}).join(units.max_extra_mwh))


def _ev_fleets(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    units = units.assign(availability=[name or kind for name in units.availability])
    _shifted_loads(net, units, 0 * units.p_mw, units[["energy_due_mwh"]].assign(min_p_mw=0, max_p_mw=units.p_mw))


def _heat_pumps(net: pp.pandapowerNet, units: pd.DataFrame, kind: str) -> None:
    columns = units[["max_e_mwh", "soc_percent"]].assign(min_p_mw=0, max_p_mw=units.p_mw)
    rows = _shifted_loads(net, units, units.demand_mw, columns)
    _name_profiles(net.load, rows, "profile", units.profile)


def _shifted_loads(net: pp.pandapowerNet, units: pd.DataFrame, p_mw: pd.Series, columns: pd.DataFrame) -> Any:
    rows = pp.create_loads(net, units.bus, p_mw.to_numpy(float), name=units.name.tolist())
    set_column(net.load, rows, "controllable", True, bool)
    _fill(net.load, rows, units[["shift_cost_per_mwh"]].join(columns).assign(min_q_mvar=0, max_q_mvar=0))
    _name_profiles(net.load, rows, "availability", units.availability)
    return rows


def _name_profiles(table: pd.DataFrame, rows: Any, column: str, names: pd.Series) -> None:
    if names.notna().any():
        set_column(table, rows, column, [name or "" for name in names], str)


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
    "ev_fleet": _ev_fleets,
    "heat_pump": _heat_pumps,
}
