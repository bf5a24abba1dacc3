"""A study's changes to the tables of its net."""

import difflib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.commitment import COMMITMENT_COLUMNS
from adn_dispatch.grid.connections import CONNECTION_COLUMNS
from adn_dispatch.grid.phases import ZERO_SEQUENCE_COLUMNS
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.studies.schema import Edit, Selection
from adn_dispatch.units.kinds import declared_columns


def stored_type(declared: type) -> type:
    return str if issubclass(declared, str) else declared


def _declared(table: str) -> dict[str, type]:
    return {column: stored_type(type_) for column, type_ in declared_columns(table).items()}


def _zero_sequence(table: str) -> dict[str, type]:
    return dict.fromkeys(ZERO_SEQUENCE_COLUMNS[table], float)


_POWER = dict.fromkeys(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), float)
_UNIT = {**_POWER, "profile": str, "availability": str, "controllable": bool, "real_time": bool}
_CUSTOMER: dict[str, type] = {"phase": str} | dict.fromkeys(CONNECTION_COLUMNS, float)
_GENERATOR = {**_UNIT, "curtail_cost_per_mwh": float, **COMMITMENT_COLUMNS}
_SHEDDING: dict[str, type] = {"max_shed_percent": float, "shed_cost_per_mwh": float, "measured": bool}
_TRANSFORMER: dict[str, type] = {"max_loading_percent": float, "controllable": bool, "max_tap_changes": float}
# The columns that a table may lack and an edit may add. Any other new column would be a slip that nothing reads.
OPTIONAL_COLUMNS: dict[str, dict[str, type]] = {
    "bus": {"min_vm_pu": float, "max_vm_pu": float, "max_unbalance_percent": float},
    "line": {"max_loading_percent": float} | _zero_sequence("line"),
    "trafo": {**_TRANSFORMER, "vector_group": str} | _zero_sequence("trafo"),
    "trafo3w": _TRANSFORMER,
    "shunt": {"controllable": bool, "max_step_changes": float},
    "impedance": _zero_sequence("impedance"),
    "asymmetric_load": {"profile": str, **_SHEDDING},
    "asymmetric_sgen": {"profile": str, "curtail_cost_per_mwh": float, "measured": bool},
    "ext_grid": {**_POWER, "controllable": bool} | _zero_sequence("ext_grid"),
    "gen": _GENERATOR | _declared("gen"),
    "sgen": {**_GENERATOR, "measured": bool, **_CUSTOMER} | _declared("sgen"),
    "load": {**_UNIT, **_SHEDDING, **_CUSTOMER, **COMMITMENT_COLUMNS} | _declared("load"),
    "storage": {**_UNIT, **_CUSTOMER} | _declared("storage"),
}
EMPTY_COLUMN: dict[type, tuple[Any, type]] = {bool: (False, bool), float: (np.nan, float)}
TRUE_BY_DEFAULT = ("measured",)
WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def apply_edits(net: pp.pandapowerNet, edits: Sequence[Edit]) -> None:
    findings = Findings()
    for number, edit in enumerate(edits, 1):
        with findings.collecting():
            _apply(net, edit, f"net.edit[{number}]")
    findings.raise_problems()


def set_column(table: pd.DataFrame, rows: Any, column: str, values: Any, kind: type) -> None:
    """Write `values` into `rows`; a new column is empty, or has its default, in the other rows."""
    if column in TRUE_BY_DEFAULT and column not in table:
        table[column] = pd.Series(True, table.index, object)  # pandapower adds no row beside an unknown bool column
    if column not in table:
        empty, dtype = EMPTY_COLUMN.get(kind, (None, object))
        table[column] = pd.Series([empty] * len(table), index=table.index, dtype=dtype)
    elif kind is str or (kind is bool and not pd.api.types.is_bool_dtype(table[column])):
        table[column] = table[column].astype(object)
    elif kind is float:
        table[column] = table[column].astype(float)
    table.loc[rows, column] = values


def _apply(net: pp.pandapowerNet, edit: Edit, place: str) -> None:
    tables = [name for name in net if isinstance(net[name], pd.DataFrame) and not name.startswith(("res_", "_"))]
    if edit.table not in tables:
        raise InputError(f"{place}: the net has no table {edit.table!r}. {did_you_mean(edit.table, tables)}")
    table, findings = net[edit.table], Findings()
    rows = table.index[:0]
    with findings.collecting():
        rows = selected_rows(table, edit.table, edit, place)
    optional = OPTIONAL_COLUMNS.get(edit.table, {})
    for column, value in edit.set.items():
        if column not in table and column not in optional:
            hint = did_you_mean(column, [*table.columns, *optional])
            findings.problems.append(f"{place}: {edit.table} has no column {column!r}. {hint}")
            continue
        kind = optional.get(column) or _kind_of(table[column])
        given = value if isinstance(value, list) else [value]
        if kind is None and given and type(given[0]) in WANTED:
            kind = float if type(given[0]) is int else type(given[0])
        if wrong := [item for item in given if type(item) is not kind and (type(item), kind) != (int, float)]:
            wanted = WANTED.get(kind or float)
            findings.problems.append(f"{place}: {edit.table}.{column} cannot be {wrong[0]!r}. Give {wanted}.")
        elif isinstance(value, list) and len(rows) and len(value) != len(rows):
            findings.problems.append(
                f"{place}: {edit.table}.{column} has {len(value)} values for {len(rows)} rows. Give one, or one a row."
            )
        elif kind is int and table[column].dtype.kind == "u" and min(given, default=0) < 0:
            findings.problems.append(f"{place}: {edit.table}.{column} cannot be {min(given)}. Give 0 or more.")
        elif kind and len(rows):
            values = [None if item == "" else item for item in given]
            if kind is int:
                table[column] = table[column].astype("Int64" if table[column].hasnans else "int64")
            set_column(table, rows, column, values if isinstance(value, list) else values[0], kind)
    findings.raise_problems()


def _kind_of(column: pd.Series) -> type | None:
    """The type of a column's values, or None where it has none to tell by."""
    if column.name == "name":
        return str
    if column.dtype == object:
        return {"boolean": bool, "string": str}.get(pd.api.types.infer_dtype(column.dropna()))
    return {"b": bool, "i": int, "u": int, "f": float}.get(column.dtype.kind, str)


def selected_rows(table: pd.DataFrame, name: str, selection: Selection, place: str) -> pd.Index:
    if missing := [index for index in selection.index or [] if index not in table.index]:
        raise InputError(
            f"{place}: {name} has no index {listed(missing)}. Its indices are {listed(table.index) or 'none'}."
        )
    rows = table if selection.index is None else table.loc[selection.index]
    if rows.empty:
        raise InputError(f"{place} selects no row of {name}. Remove it, or name other rows.")
    for column, wanted in selection.where.items():
        if column not in table:
            raise InputError(f"{place}: {name} has no column {column!r}. {did_you_mean(column, table.columns)}")
        matches = np.zeros(len(rows), dtype=bool)
        for value in wanted if isinstance(wanted, list) and wanted else [wanted]:
            found = np.array([_same(cell, value) for cell in rows[column]])
            if not found.any():
                present = list(dict.fromkeys(map(repr, rows[column].tolist())))
                nearest = difflib.get_close_matches(repr(value), present) or present
                raise InputError(
                    f"{place}: no selected row of {name} has {column} = {value!r}. "
                    f"Use a value that occurs, such as {listed(nearest)}."
                )
            matches |= found
        rows = rows[matches]
    return rows.index


def _same(cell: Any, value: Any) -> bool:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return value == "" or value is False
    if isinstance(cell, float) and isinstance(value, float):
        return math.isclose(cell, value)
    return bool(cell == value)
