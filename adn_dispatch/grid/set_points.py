"""Writing one step's powers into a net, and knowing that net again afterwards."""

from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.snapshot import Cells, differences, require_net
from adn_dispatch.grid.written import Written, departures, still_held

_WRITTEN = {
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling", "soc_percent"),
    "gen": ("p_mw", "vm_pu", "scaling"),
}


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
    written = Written.of(net)
    written.by_schedule = departures(net, case.net, driven_cells(case))
    written.keep_in(net)


def driven_cells(case: Case) -> Cells:
    """Those that `write_set_points` fills."""
    elements = case.elements
    return {
        (table, column): elements.index[elements.driven & (elements.table == table)]
        for table, columns in _WRITTEN.items()
        for column in columns
    }


def was_written(net: Net) -> bool:
    return bool(Written.of(net).by_schedule)


def record_other_controllers(net: Net, case: Case) -> None:
    """Put on record the powers and set-points that differ from the case's, though the schedule did not write them."""
    written = Written.of(net)
    own = still_held(net, written.by_schedule)
    others = {
        (table, column): net[table].index.difference(own.get((table, column), []))
        for table, columns in _WRITTEN.items()
        for column in columns
    }
    written.by_others = departures(net, case.net, others)
    written.keep_in(net)


def stale_net_warning(net: Net) -> list[str]:
    stale = [
        f"{table} {listed(index)}"
        for (table, column), index in still_held(net, Written.of(net).by_schedule).items()
        if column == "p_mw" and table != "storage" and len(index)
    ]
    if not stale:
        return []
    return [
        f"The powers of {'; '.join(stale)} are those of an applied step, and now count as nominal. "
        "Give the original net."
    ]


def require_same_net(net: Any, case: Case, *excused: Cells) -> None:
    """Refuse a net other than the case's. Values that we wrote, and the `excused` cells, are no change."""
    require_net(net)
    own = still_held(net, Written.of(net).by_schedule)
    if found := differences(case.net, net, [own, *excused]):
        raise InputError(
            f"The net has changed since the schedule was made: {'; '.join(found[:8])}. "
            "Use the original net, or schedule again."
        )


def _write(frame: pd.DataFrame, column: str, row: Ints, values: Floats) -> None:
    whole = frame[column].to_numpy(dtype=float, copy=True)
    whole[row] = values
    frame[column] = whole
