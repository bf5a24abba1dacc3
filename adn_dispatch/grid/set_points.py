"""Writing one step's powers into a net, and knowing that net again afterwards."""

import json
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.snapshot import Cells, differences, require_net

_WRITTEN = {
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling", "soc_percent"),
    "gen": ("p_mw", "vm_pu", "scaling"),
}
_STAMP = "adn_dispatch_set_points"  # the net's key for the values that we last wrote into it


def write_set_points(
    net: Net, case: Case, step: int, values: Floats, error_mw: float | Floats, energy_mwh: Floats
) -> None:
    """For the actuators' values [actuator], the errors [uncertain] and the energy [storage] at the step's end."""
    elements, actuators, storage = case.elements, case.actuators, case.units.storage
    p_mw, q_mvar = case.powers(step, values, error_mw)
    for table in _WRITTEN:
        chosen = np.flatnonzero(elements.driven & (elements.table == table))
        if not len(chosen):
            continue
        row = net[table].index.get_indexer(elements.index[chosen])
        scaling = net[table].scaling.to_numpy(float)[row]
        if (switched_on := (scaling == 0) & ((p_mw[chosen] != 0) | (q_mvar[chosen] != 0))).any():
            scaling[switched_on] = 1
            _write(net[table], "scaling", row, scaling)
        for column, power in (("p_mw", p_mw), ("q_mvar", q_mvar)):
            if column in _WRITTEN[table]:
                _write(net[table], column, row, power[chosen] / np.where(scaling == 0, 1, scaling))

    regulating = np.flatnonzero(actuators.quantity == "vm_pu")
    for table, column, actuator, cells in (
        ("gen", "vm_pu", regulating, values[regulating]),
        ("storage", "soc_percent", storage.actuator, storage.soc_percent(energy_mwh)),
    ):
        if len(actuator):
            _write(net[table], column, net[table].index.get_indexer(actuators.index[actuator]), cells)
    net[_STAMP] = json.dumps(_departures(net, case))


def driven_cells(case: Case) -> Cells:
    """Those that `write_set_points` fills."""
    elements = case.elements
    return {
        (table, column): elements.index[elements.driven & (elements.table == table)]
        for table, columns in _WRITTEN.items()
        for column in columns
    }


def was_written(net: Net) -> bool:
    return _STAMP in net


def stale_net_warning(net: Net) -> list[str]:
    stale = [
        f"{table} {listed(index)}"
        for (table, column), index in _cells_as_written(net).items()
        if column == "p_mw" and table != "storage" and len(index)
    ]
    message = f"The powers of {'; '.join(stale)} are those of an applied step, and now count as nominal."
    return [f"{message} Give the original net."] * bool(stale)


def require_same_net(net: Any, case: Case, excused: Cells | None = None) -> None:
    """Refuse a net other than the case's. Values that we wrote, and the `excused` cells, are no change."""
    require_net(net)
    if found := differences(case.net, net, [_cells_as_written(net), excused or {}]):
        raise InputError(
            f"The net has changed since the schedule was made: {'; '.join(found[:8])}. "
            "Use the original net, or schedule again."
        )


def _write(frame: pd.DataFrame, column: str, row: Ints, values: Floats) -> None:
    whole = frame[column].to_numpy(dtype=float, copy=True)
    whole[row] = values
    frame[column] = whole


def _departures(net: Net, case: Case) -> list[list[Any]]:
    """[table, column, indices, values] of the driven cells that no longer hold the case's own value."""
    departures = []
    for (table, column), index in driven_cells(case).items():
        if len(index) and column in net[table]:
            now, own = (_read(each[table], column, index) for each in (net, case.net))
            moved = ~np.isclose(now, own, rtol=1e-9, atol=1e-14, equal_nan=True)
            departures.append([table, column, index[moved].tolist(), now[moved].tolist()])
    return departures


def _cells_as_written(net: Net) -> Cells:
    """Those that still hold what we last wrote. A file may have rounded it."""
    return {
        (table, column): np.array(index, int)[np.isclose(_read(net[table], column, index), values, 1e-9, 1e-12)]
        for table, column, index, values in json.loads(net.get(_STAMP, "[]"))
        if index and net[table].index.is_unique
    }


def _read(frame: pd.DataFrame, column: str, index: Any) -> Floats:
    """NaN for a cell that is missing."""
    if column not in frame:
        return np.full(len(index), np.nan)
    values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.append(values, np.nan)[frame.index.get_indexer(index)]
