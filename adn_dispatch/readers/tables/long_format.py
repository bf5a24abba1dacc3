"""A table with a row for each time and meter, turned into one with a column for each meter."""

from dataclasses import replace

import pandas as pd

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.cells import Cells, column_name
from adn_dispatch.readers.tables.decimals import holds_amounts
from adn_dispatch.readers.tables.rows import cell_text, check_size
from adn_dispatch.readers.tables.time_columns import Labels


def widened(cells: Cells, labels: Labels, key: str, values: list[str]) -> tuple[Cells, list[str]]:
    """The cells, and their new columns: one for each name in the column `key` and each of `values` with numbers."""
    frame = cells.frame
    quantities = [name for name in values if holds_amounts(frame[name])]
    if not quantities:
        raise InputError(f"{cells.source} has no column of numbers beside {key!r}, which names_from names. Add one.")
    meters = frame[key].map(column_name)
    if len(nameless := frame.index[meters == ""]):
        raise InputError(f"{cells.at(key, nameless)}: the name is missing, which names_from asks for. Fill it in.")
    steps = _steps(cells, labels, meters)
    check_size(cells.source, columns=meters.nunique(), cells=steps.nunique() * meters.nunique() * len(quantities))
    is_first = ~steps.duplicated()
    kept = frame[is_first].drop(columns=[key, *quantities])
    places = pd.DataFrame({"step": steps, "meter": meters, "place": range(len(frame))})
    places = places.pivot(index="step", columns="meter", values="place").loc[steps[is_first], meters.unique()]
    columns = {}
    origins = {}
    units = {}
    for meter, place in places.items():
        rows = pd.Series(frame.index[place.dropna().astype(int)], kept.index[place.notna()])
        for quantity in quantities:
            name = meter if len(quantities) == 1 else f"{meter} {quantity}"
            if name in kept or name in columns:
                raise InputError(f"{cells.at(key, rows[:1])}: {name!r} is also the name of a column. Rename one.")
            columns[name] = frame.loc[rows, quantity].set_axis(rows.index).reindex(kept.index, fill_value="")
            origins[name] = rows
            units[name] = cells.heading(quantity)
    wide = replace(
        cells,
        frame=pd.concat([kept, pd.DataFrame(columns)], axis=1),
        titles=cells.titles | {name: name for name in columns},
        units=cells.units | units,
        left_out=cells.left_out + [name for name in values if name not in quantities],
        origins=origins,
    )
    return wide, list(columns)


def _steps(cells: Cells, labels: Labels, meters: pd.Series) -> pd.Series:
    """[row] A number that the rows of one interval share. A time that a meter repeats is a new interval."""
    columns = [name for name in cells.frame if name in labels and name != ""]
    columns = [name for name in columns if not names.says(names.ISSUE, cells.titles[name])] or columns
    if "" in labels.stamps + labels.dates + labels.clocks:
        columns.append("")
    if not columns:
        raise InputError(f"{cells.source} has no column of times or steps, which names_from needs. Add one.")
    texts = cells.frame[columns].map(cell_text)
    for name in set(labels.dates) & set(columns):  # some exports give the date only in each day's first row
        texts[name] = texts[name].iloc[(texts[name] != "").mul(range(len(texts))).cummax()].to_numpy()
    times = texts.groupby(columns, sort=False).ngroup()
    passes = times.groupby([times, meters]).cumcount()
    return times.groupby([times, passes], sort=False).ngroup()
