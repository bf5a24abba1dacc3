"""The record of what was written into a net: the one thing that tells a set-point from a change to the model."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.grid.live.snapshot import Cells

Values = dict[tuple[str, str], pd.Series]
"""By table and column, and then by element index."""

_KEY = "adn_dispatch_set_points"
_BY_OTHERS, _ENERGY = "other controllers", "energy"


@dataclass
class Written:
    """Cells with the values that they were last given. It is kept in the net, and so is copied and saved with it.

    The net holds it as JSON text: a list of [table, column, indices, values], with a fifth entry for the others.
    """

    by_schedule: Values = field(default_factory=dict)
    by_others: Values = field(default_factory=dict)  # controllers that acted beside a DispatchControl
    energy: Values = field(default_factory=dict)  # of real-time storage, in MWh, by the step at whose end it stood so

    @classmethod
    def of(cls, net: Net) -> "Written":
        written = cls()
        for table, column, index, values, *writer in json.loads(net.get(_KEY, "[]")):
            part = (
                {_BY_OTHERS: written.by_others, _ENERGY: written.energy}[writer[0]] if writer else written.by_schedule
            )
            part[table, column] = pd.Series(values, pd.Index(index, dtype=int), dtype=float)
        return written

    def keep_in(self, net: Net) -> None:
        entries = [_entry(*cells) for cells in self.by_schedule.items()]
        entries += [[*_entry(*cells), _BY_OTHERS] for cells in self.by_others.items() if len(cells[1])]
        entries += [[*_entry(*cells), _ENERGY] for cells in self.energy.items()]
        if entries or _KEY in net:
            net[_KEY] = json.dumps(entries)


def departures(net: Net, original: Net, cells: Cells) -> Values:
    """The values of those of the cells that no longer hold the original net's."""
    found = {}
    for (table, column), index in cells.items():
        if len(index) and column in net[table]:
            now, before = _read(net[table], column, index), _read(original[table], column, index)
            moved = ~np.isclose(now, before, rtol=1e-9, atol=1e-14, equal_nan=True)
            found[table, column] = pd.Series(now[moved], np.asarray(index)[moved])
    return found


def still_held(net: Net, written: Values) -> Cells:
    """The cells that have kept their value. A file may have rounded it."""
    held = {}
    for (table, column), values in written.items():
        if len(values) and net[table].index.is_unique:
            now = _read(net[table], column, values.index)
            held[table, column] = values.index[np.isclose(now, values.to_numpy(), 1e-9, 1e-12, equal_nan=True)]
    return held


def _entry(key: tuple[str, str], values: pd.Series) -> list[Any]:
    return [*key, values.index.tolist(), values.tolist()]


def _read(frame: pd.DataFrame, column: str, index: Any) -> Floats:
    """NaN for a cell that is missing."""
    if column not in frame:
        return np.full(len(index), np.nan)
    values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.append(values, np.nan)[frame.index.get_indexer(index)]
