"""This package's own columns, and the tables on which each is read."""

from functools import cache

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.commitment import COMMITMENT_COLUMNS, COMMITTABLE_TABLES
from adn_dispatch.grid.connections import CONNECTION_COLUMNS, CONNECTION_TABLES
from adn_dispatch.grid.support import in_service
from adn_dispatch.units.kinds import declared_columns

_UNITS = ("sgen", "gen", "storage", "load")
_TRANSFORMERS = ("trafo", "trafo3w")
_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_PASSIVE = ("bus", "line", "switch", "impedance", "shunt", "ward", "xward", "motor")

# Besides those that the kinds of unit declare.
_TABLES_OF_COLUMN = {
    "profile": _UNITS + _ASYMMETRIC,
    "controllable": (*_UNITS, *_TRANSFORMERS, "shunt", "ext_grid"),
    "availability": _UNITS,
    "real_time": _UNITS,
    "measured": ("sgen", "load", *_ASYMMETRIC),
    "curtail_cost_per_mwh": ("sgen", "asymmetric_sgen"),
    "max_shed_percent": ("load", "asymmetric_load"),
    "shed_cost_per_mwh": ("load", "asymmetric_load"),
    "max_unbalance_percent": ("bus",),
    "max_tap_changes": _TRANSFORMERS,
    "max_step_changes": ("shunt",),
    **dict.fromkeys(COMMITMENT_COLUMNS, COMMITTABLE_TABLES),
    **dict.fromkeys(CONNECTION_COLUMNS, CONNECTION_TABLES),
}
# These values ask for nothing.
_DEFAULT_FLAGS = {"controllable": False, "real_time": False, "committable": False, "measured": True}


@cache
def tables_of_column() -> dict[str, tuple[str, ...]]:
    tables: dict[str, tuple[str, ...]] = dict(_TABLES_OF_COLUMN)
    for table in _UNITS:
        for column in declared_columns(table):
            tables[column] = (*tables.get(column, ()), table)
    return tables


def omit_misplaced_columns(net: Net, findings: Findings) -> None:
    for table in (*_UNITS, *_TRANSFORMERS, *_ASYMMETRIC, *_PASSIVE, "ext_grid"):
        for column, tables in tables_of_column().items():
            if table not in tables and column in net[table]:
                rows = in_service(net, table, findings)
                rows.omit(
                    rows.is_set(column, _DEFAULT_FLAGS.get(column, "")),
                    f"{column} has no effect on this table, only on {listed(tables)}. Clear it.",
                )
