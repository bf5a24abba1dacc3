"""The rows of totals among a table's steps."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.readers.tables.cells import Cells
from adn_dispatch.readers.tables.decimals import as_floats, decimal_mark
from adn_dispatch.readers.tables.time_columns import Labels

NO_TIME = re.compile(r"|(?:totals?|sum|summe|gesamt|mean|average|mittelwert):?", re.IGNORECASE)
LARGEST_SHARE = 1 / 3  # where more rows lack a time, that is a fault, and is told later
ROUNDING = 1e-3


def without_totals(cells: Cells, labels: Labels, decimal: str | None, warnings: list[str]) -> Cells:
    columns = [name for name in cells.frame if name in labels and name not in labels.zones]
    rows = _unlabelled(cells.frame, columns)
    if not columns and _ends_in_sums(cells, decimal):
        rows = cells.frame.index[-1:].tolist()
        warnings.append(f"{cells.source}: row {rows[0]} is the sum of the rows above it, and is left out.")
    elif totals := rows + cells.totals:
        warnings.append(f"{cells.source}: row {listed(totals)} has numbers but no time, and is left out.")
    return replace(cells, frame=cells.frame.drop(rows)) if rows else cells


def _unlabelled(frame: pd.DataFrame, columns: list[str]) -> list[int]:
    rows = frame[columns]
    for name in columns:
        rows = rows.loc[[isinstance(cell, str) and bool(NO_TIME.fullmatch(cell)) for cell in rows[name]]]
    return rows.index.tolist() if len(rows) <= LARGEST_SHARE * len(frame) else []


def _ends_in_sums(cells: Cells, decimal: str | None) -> bool:
    """Where no column labels the rows, only the values show it. They must stand out too far for a coincidence."""
    mark = decimal_mark(cells, list(cells.frame), decimal).mark
    values = np.array([as_floats(column, mark) for _, column in cells.frame.items()])
    values = values[np.isfinite(values).all(axis=1)]
    steps = values[:, :-1]
    last = values[:, -1]
    stands_out = np.abs(last) > 2 * np.abs(steps).max(axis=1, initial=0)
    return bool(stands_out.any() and np.allclose(steps.sum(axis=1), last, rtol=ROUNDING))
