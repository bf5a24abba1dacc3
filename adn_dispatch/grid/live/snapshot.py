"""A net's tables as plain values, and what has changed in a net since."""

import re
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.arrays import Mask, Net
from adn_dispatch.checks import listed
from adn_dispatch.grid.columns import tables_of_column
from adn_dispatch.grid.controllers.settings import kind_of
from adn_dispatch.grid.controllers.stored import decode_controllers, encode_controllers, unmatched_controllers
from adn_dispatch.grid.omissions import REMEMBERED_OMISSIONS
from adn_dispatch.json_encoding import decode_frame, encode_frame, encode_value
from adn_dispatch.units.kinds import profile_columns

_NO_PHYSICS = {
    "controller",
    "output_writer",
    "measurement",
    "group",
    "loadcases",
    "substation",
    "characteristic",
    "profiles",
}
_COSMETIC = {"name", "geo", "zone", "std_type", "description", "object"}
# Of the columns that a table gains, only those can count that pandapower or we read.
_MEANINGFUL = re.compile(
    r"^(min_|max_|tap|const_|ramp_|id_|leakage_|reactive_|step|sn_mva|in_ka|controllable|profile|phase$|vector_group|type$|alpha$)"
    rf"|^({'|'.join(map(re.escape, tables_of_column()))})$"
    r"|_(percent|per_mwh|efficiency|celsius|mw|mvar|mwh|pu|ohm|per_km)"
)
_TIME_AS_TEXT = re.compile(r"(\d{4}-\d\d-\d\d|-?\d+ days?,?|\d+:\d\d:\d\d)[\d :.+-]*")
_SETTINGS = ("sn_mva", "f_hz")

Cells = dict[tuple[str, str], Any]
"""Element indices by table and column."""

CONTROLLER_SETTINGS = ("controller", "object")


def encode_net(net: Net) -> dict[str, Any]:
    return {
        "settings": {key: encode_value(net[key]) for key in ("name", *_SETTINGS)},
        "user_pf_options": {key: encode_value(value) for key, value in net.user_pf_options.items()},
        "tables": {
            table: encode_frame(net[table].drop(columns="object", errors="ignore")) for table in physical_tables(net)
        },
        "controllers": encode_controllers(net),
        "omissions": net.get(REMEMBERED_OMISSIONS, []),
    }


def decode_net(encoded: dict[str, Any]) -> Net:
    net = pp.create_empty_network(**encoded["settings"], add_stdtypes=False)
    net.user_pf_options = dict(encoded["user_pf_options"])
    for table, frame in encoded["tables"].items():
        net[table] = decode_frame(frame)
    decode_controllers(net, encoded.get("controllers", []))  # the first formats had none
    if omissions := encoded.get("omissions"):
        net[REMEMBERED_OMISSIONS] = omissions
    return net


def differences(known: Net, net: Net, excused: list[Cells], may_add_controllers: bool = False) -> list[str]:
    """Where `net` differs from `known` in what can bear on a result, apart from the `excused` cells."""
    found = [f"{key} is {net[key]}, not {known[key]}" for key in _SETTINGS if net[key] != known[key]]
    if net.user_pf_options != known.user_pf_options:
        found.append("user_pf_options differ")
    for table in dict.fromkeys(physical_tables(known) + physical_tables(net)):
        old, new = (each.get(table, pd.DataFrame()) for each in (known, net))
        if not old.index.equals(new.index):
            if len(odd := old.index.symmetric_difference(new.index).union(new.index[new.index.duplicated()])):
                found.append(f"{table} {listed(odd)} was added or removed")
                continue
            new = new.loc[old.index]
        added = [column for column in new if column not in old and _MEANINGFUL.search(str(column))]
        for column in [column for column in old if column not in _COSMETIC] + added:
            if _holds_times(old[column] if column in old else new[column]):
                continue
            changed = _changed(*(frame.get(column, np.full(len(frame), np.nan)) for frame in (old, new)))
            for cells in excused if changed.any() else ():
                changed &= ~old.index.isin(cells.get((table, column), []))
            if changed.any():
                found.append(f"{table} {listed(old.index[changed])} has another {column}")
    if any(CONTROLLER_SETTINGS in cells for cells in excused):
        return found
    lost = _controller_names(known, unmatched_controllers(known, net))
    found += [f"{name} was changed or removed" for name in lost]
    if not lost and not may_add_controllers:
        found += [f"{name} was added" for name in _controller_names(net, unmatched_controllers(net, known))]
    return found


def _controller_names(net: Net, indices: list[int]) -> list[str]:
    return [f"controller {index} ({kind_of(net.controller.object[index])})" for index in indices]


def physical_tables(net: Net) -> list[str]:
    return [
        key
        for key, value in net.items()
        if isinstance(value, pd.DataFrame)
        and len(value)
        and key not in _NO_PHYSICS
        and not key.startswith(("res_", "_"))
    ]


def _holds_times(column: pd.Series) -> bool:
    """Dates and time spans bear on no result, and pandapower's files do not keep their values."""
    if column.dtype.kind in "fiub" or column.name in ("profile", *profile_columns()):
        return False
    return column.dtype.kind in "mM" or any(_TIME_AS_TEXT.fullmatch(str(value)) for value in column.dropna().head(1))


def _changed(old: Any, new: Any) -> Mask:
    """Files round numbers and change types, so only values count."""
    old, new = np.asarray(old), np.asarray(new)
    if old.dtype != object and new.dtype != object:
        same = (old == new) | ((old != old) & (new != new))
        return ~same if same.all() else ~np.isclose(old, new, rtol=1e-9, atol=1e-14, equal_nan=True)
    return np.array([a is not b and not _same(encode_value(a), encode_value(b)) for a, b in zip(old, new, strict=True)])


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return bool(np.isclose(old, new, rtol=1e-9, atol=1e-14))
    return bool(old == new or (old in (None, "") and new in (None, "")))
