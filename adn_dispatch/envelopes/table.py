"""Between the grants and `Envelopes.table`, which a user may edit."""

from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.connections import DIRECTIONS
from adn_dispatch.problems import listed

KEYS = ["step", "table", "element"]
GRANT_COLUMNS = [f"{direction}_mw" for direction in DIRECTIONS]


def grant_table(case: EnvelopeCase) -> pd.DataFrame:
    table = _keys(case).to_frame(index=False)
    names = [case.net[name].get("name", {}).get(index) for name, index in case.connection_keys]
    table["name"] = ["" if pd.isna(name) else str(name) for name in names] * case.steps
    table[GRANT_COLUMNS] = case.granted_mw.transpose(0, 2, 1).reshape(-1, len(DIRECTIONS))
    return table


def grants_of(table: Any, case: EnvelopeCase) -> Floats:
    """[step, direction, connection] The rows may have any order."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"The envelopes' table is a {type(table).__name__}. Give a DataFrame.")
    if missing := [column for column in KEYS + GRANT_COLUMNS if column not in table]:
        raise InputError(f"The envelopes' table has no column {listed(missing)}. Add it.")
    given, wanted = table.set_index(KEYS)[GRANT_COLUMNS].apply(pd.to_numeric, errors="coerce"), _keys(case)
    values = given.to_numpy(float)
    problems = [
        f"The envelopes' table {complaint.format(listed(f'{t} {e} at step {s}' for s, t, e in rows))}"
        for rows, complaint in (
            (given.index[given.index.duplicated()], "has several rows for {}. Keep one."),
            (wanted[~wanted.isin(given.index)], "has no row for {}. Add it."),
            (given.index[~given.index.isin(wanted)], "has a row for {}, which is no connection or no step. Remove it."),
            (
                given.index[~((values >= 0) & (values < np.inf)).all(axis=1)],
                "is negative or not finite for {}. Give 0 or more.",
            ),
        )
        if len(rows)
    ]
    if problems:
        raise InputError(*problems)
    return given.reindex(wanted).to_numpy(float).reshape(case.steps, -1, len(DIRECTIONS)).transpose(0, 2, 1).copy()


def _keys(case: EnvelopeCase) -> pd.MultiIndex:
    element = np.tile(case.connections.element, case.steps)
    step = np.repeat(np.arange(case.steps), len(case.connections))
    return pd.MultiIndex.from_arrays([step, case.elements.table[element], case.elements.index[element]], names=KEYS)
