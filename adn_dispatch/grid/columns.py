"""This package's own columns, and the tables on which each is read."""

import pandas as pd

from adn_dispatch.arrays import Mask, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.support import in_service

_UNITS = ("sgen", "gen", "storage", "load")
_TRANSFORMERS = ("trafo", "trafo3w")
_ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
_PASSIVE = ("bus", "line", "switch", "impedance", "shunt", "ward", "xward", "motor")

TABLES_OF_COLUMN = {
    "profile": _UNITS + _ASYMMETRIC,
    "controllable": (*_UNITS, *_TRANSFORMERS, "ext_grid"),
    "availability": _UNITS,
    "real_time": _UNITS,
    "measured": ("sgen", "load"),
    "curtail_cost_per_mwh": ("sgen",),
    "ramp_up_mw_per_h": ("sgen", "gen"),
    "ramp_down_mw_per_h": ("sgen", "gen"),
    "charge_efficiency": ("storage",),
    "discharge_efficiency": ("storage",),
    "cycle_cost_per_mwh": ("storage",),
    "min_e_mwh": ("storage",),
    "max_e_mwh": ("storage", "load"),
    "max_shed_percent": ("load",),
    "shed_cost_per_mwh": ("load",),
    "shift_cost_per_mwh": ("load",),
    "energy_due_mwh": ("load",),
    "max_extra_mwh": ("load",),
    "max_tap_changes": _TRANSFORMERS,
}
_DEFAULT_FLAGS = {"controllable": False, "real_time": False, "measured": True}  # these values ask for nothing


def omit_misplaced_columns(net: Net, findings: Findings) -> None:
    for table in (*_UNITS, *_TRANSFORMERS, *_ASYMMETRIC, *_PASSIVE, "ext_grid"):
        for column, tables in TABLES_OF_COLUMN.items():
            if table not in tables and column in net[table]:
                rows = in_service(net, table, findings)
                rows.omit(
                    _is_set(rows.frame[column]),
                    f"{column} has no effect on this table, only on {listed(tables)}. Clear it.",
                )


def _is_set(cells: pd.Series) -> Mask:
    neutral = ["", _DEFAULT_FLAGS.get(cells.name, "")]
    return (cells.notna() & ~cells.astype(object).isin(neutral)).to_numpy(bool)
