"""Counters as row labels, and the checks that rows neither repeat nor leave a gap."""

import numpy as np
import pandas as pd

from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells
from adn_dispatch.readers.tables.decimals import decimal_mark, read_numbers
from adn_dispatch.readers.tables.rows import cell_text

ZONE_HINT = " Where the clocks change, name their zone with the option timezone."


def counter_index(cells: Cells, counters: list[str], decimal: str | None) -> pd.Index:
    """The labels of a table without times: its first counter, or else the rows' places."""
    if not counters:
        return pd.RangeIndex(len(cells.frame), name="step")
    name, findings = counters[0], Findings()
    values = read_numbers(cells, [name], decimal_mark(cells, [name], decimal), findings)[name].to_numpy()
    if len(empty := cells.frame.index[np.isnan(values)]):
        findings.problems.append(f"{cells.at(name, empty)}: the value is missing. Fill in a number.")
    findings.raise_problems()
    if (values % 1 == 0).all() and np.abs(values).max() < 2**53:
        values = values.astype(int)
    if names.counts(names.HOUR, cells.titles[name]):
        return pd.Index(values - names.names_ends(cells.titles[name]), name="hour")
    return pd.Index(values, name=name or "step")


def check_unique(cells: Cells, index: pd.Index) -> None:
    if not index.has_duplicates:
        return
    label = index[index.duplicated()].min()
    repeats = cells.frame[index == label]
    remedy = f"Give each step its own.{_zone_hint(index)}"
    if key := _telling_column(cells, repeats):
        value = cell_text(repeats[key].iloc[0])
        remedy = (
            f'They differ in {key!r}: choose among them with the option where, such as {{ "{key}" = "{value}" }}, '
            f'or read a column for each with names_from = "{key}".'
        )
    first, second = repeats.index[:2]
    raise InputError(f"{cells.source}: rows {first} and {second} both have {index.name} {label}. {remedy}")


def check_even(cells: Cells, index: pd.Index) -> None:
    rows = pd.Series(cells.frame.index, index=index).sort_index(kind="stable")
    if len(rows) < 3:
        return
    distance = np.diff(rows.index.to_numpy(float) if index.dtype.kind in "if" else rows.index.asi8)
    # Counters in fractions, such as hours in steps of 0.33, are rounded.
    uneven = np.flatnonzero(~np.isclose(distance, np.sort(distance)[(len(distance) - 1) // 2], rtol=0.05, atol=0))
    if len(uneven):
        before, after = uneven[0], uneven[0] + 1
        raise InputError(
            f"{cells.source}: there is a gap or an uneven step between row {rows.iloc[before]} ({index.name} "
            f"{rows.index[before]}) and row {rows.iloc[after]} ({rows.index[after]}). "
            f"Give evenly spaced rows.{_zone_hint(index)}"
        )


def _telling_column(cells: Cells, repeats: pd.DataFrame) -> str | None:
    """A column, such as a price zone or a time of issue, that sorts the rows into several tables."""
    for name in repeats.columns[:50]:
        texts = repeats[name].map(cell_text)
        is_name = ~texts.str.fullmatch(r"[-+]?[\d.,]*|[YN]")  # Y and N flag the hour that repeats
        is_name |= names.says(names.IDENTIFIER, cells.titles[name]) & texts.str.isdigit()
        if texts.is_unique and is_name.all() and cells.frame[name].isin(repeats[name].iloc[-1:]).sum() > 1:
            return str(name)
    return None


def _zone_hint(index: pd.Index) -> str:
    return ZONE_HINT if isinstance(index, pd.DatetimeIndex) and index.tz is None else ""
