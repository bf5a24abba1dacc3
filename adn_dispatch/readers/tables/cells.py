"""The named columns of a CSV, Excel or Parquet file, as people and spreadsheets save them."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import decode, did_you_mean, read_bytes
from adn_dispatch.readers.tables.headers import name_columns, read_header
from adn_dispatch.readers.tables.layout import Layout, find_layout
from adn_dispatch.readers.tables.names import LONGEST_NAME
from adn_dispatch.readers.tables.parquet import PARQUET_MARK, parquet_rows
from adn_dispatch.readers.tables.rows import OLD_EXCEL_MARK, ZIP_MARK, cell_text, csv_rows, sheet_rows

MAX_TABLE_MB = 100


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is trimmed text, or a float where a workbook holds a number."""

    source: str  # the file, for messages
    frame: pd.DataFrame  # indexed by the file's own row numbers; the names are in lower case
    separator: str | None  # None where the file is no text
    titles: dict[str, str]  # each column's name as the file spells it
    units: dict[str, str]  # what stands between each column's name and its values
    faults: dict[str, str]  # of the columns without a name of their own; they count only if such a column is used
    made_up: dict[str, str]  # of the columns whose name is not in the file, what to tell of that, if anything
    notes: list[str]  # the lines above and below the table
    totals: list[int]  # the rows below the table that hold numbers
    left_out: list[str] = field(default_factory=list)  # the columns that have no place in a table of a new shape
    origins: dict[str, pd.Series] = field(default_factory=dict)  # of a column gathered from other rows, their numbers

    def at(self, column: str, rows: Iterable[Any]) -> str:
        if column in self.origins:
            rows = [self.origins[column].get(row, f"{row} (which has this time for another name)") for row in rows]
        return f"{self.source}, column {column!r}, row {listed(rows, 5)}"

    def heading(self, column: str) -> str:
        return f"{self.titles[column]} {self.units[column]}".strip()[:LONGEST_NAME]

    def column(self, name: str, option: str) -> str:
        """The column that the user means by `name`."""
        if column_name(name) not in self.frame:
            if sharing := [other for other in self.made_up if other.startswith(f"{column_name(name)} (column ")]:
                if option == "where":  # it chooses rows, by the first column of that name
                    return sharing[0]
                raise InputError(f"{self.made_up[sharing[0]]} Give {option} one of these names.")
            raise InputError(
                f"{option} names the column {name!r}, which is not in {self.source}. "
                f"{did_you_mean(name, self.frame.columns)}"
            )
        return column_name(name)


def read_cells(
    path: Path, known: Collection[str], sheet: str | None, encoding: str | None, over_time: bool = False
) -> Cells:
    """The table below its header. A row with one of the `known` column names is preferred as the header."""
    data, source, separator = read_bytes(path, MAX_TABLE_MB), str(path), None
    if data.startswith(OLD_EXCEL_MARK):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as a plain .xlsx or as CSV.")
    if data.startswith(ZIP_MARK):
        title, rows = sheet_rows(data, path, sheet)
        source = f"{path}, sheet {title!r}"
    elif sheet is not None:
        raise InputError(f"{path} is not an Excel workbook, so it has no sheet {sheet!r}. Drop the option sheet.")
    elif data.startswith(PARQUET_MARK):
        rows = parquet_rows(data, path)
    else:
        remedy = "Save it as CSV in UTF-8, or name its encoding with the option encoding, such as 'cp1252'."
        separator, rows = csv_rows(decode(data, path, encoding, remedy), source)
    return _cells(find_layout(rows, known, source, over_time), source, separator, known, over_time)


def column_name(cell: Any) -> str:
    return cell_text(cell).lower()


def _cells(layout: Layout, source: str, separator: str | None, known: Collection[str], over_time: bool) -> Cells:
    header = read_header(layout, known)
    frame = _frame(layout, len(header.titles), source)
    is_titled = [layout.header is not None and title != "" for title in header.titles]
    places = [place for place in frame if is_titled[place] or (frame[place] != "").any()]
    header = header.at(places)
    naming = name_columns(header, places, source, known, over_time)
    made_up = naming.made_up
    if layout.header is None:
        told = f"{source} has no header row, so its columns are named by their place, such as {naming.names[-1]!r}."
        made_up = dict.fromkeys(naming.names, told)
    return Cells(
        source,
        frame[places].set_axis(naming.names, axis=1),
        separator,
        titles=dict(zip(naming.names, header.titles, strict=True)),
        units=dict(zip(naming.names, header.units, strict=True)),
        faults=naming.faults,
        made_up=made_up,
        notes=[" ".join(map(cell_text, row))[:LONGEST_NAME] for _, row in layout.above + layout.below],
        totals=[number for number, row in layout.below if any(map(_is_figure, row[1:]))],
    )


def _is_figure(cell: Any) -> bool:
    return re.fullmatch(r"-?\d[\d.,' ]*", cell_text(cell)) is not None


def _frame(layout: Layout, width: int, source: str) -> pd.DataFrame:
    rows = layout.body
    if layout.header is not None:
        number, titles = layout.header
        if not rows:
            raise InputError(f"{source} has column names in row {number} but no values below them. Add the rows.")
        if long := [row for row, cells in rows if len(cells) > width]:
            raise InputError(
                f"{source}, row {listed(long, 5)}: more values than the {len(titles)} column names in row {number}. "
                "Name every column or, where numbers have a decimal comma, separate the columns with semicolons."
            )
    for _, cells in rows:
        cells.extend([""] * (width - len(cells)))
    return pd.DataFrame([cells for _, cells in rows], index=[row for row, _ in rows], dtype=object)
