"""The named columns of a CSV or Excel file, as people and spreadsheets save them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import decode, did_you_mean, read_bytes
from adn_dispatch.readers.tables.layout import Layout, find_layout
from adn_dispatch.readers.tables.names import LONGEST_NAME
from adn_dispatch.readers.tables.rows import OLD_EXCEL_MARK, ZIP_MARK, Row, csv_rows, sheet_rows

MAX_TABLE_MB = 100


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is trimmed text, or a float where a workbook holds a number."""

    source: str  # the file, for messages
    frame: pd.DataFrame  # indexed by the file's own row numbers; the names are in lower case
    separator: str | None  # None for a workbook
    titles: dict[str, str]  # each column's name as the file spells it
    units: dict[str, str]  # what stands between each column's name and its values
    faults: dict[str, str]  # of the columns without a name of their own; they count only if such a column is used
    notes: list[str]  # the lines above and below the table
    totals: list[int]  # the rows below the table that hold numbers

    def at(self, column: str, rows: Iterable[int]) -> str:
        return f"{self.source}, column {column!r}, row {listed(rows, 5)}"

    def heading(self, column: str) -> str:
        return f"{self.titles[column]} {self.units[column]}".strip()[:LONGEST_NAME]

    def column(self, name: str, option: str) -> str:
        """The column that the user means by `name`."""
        if column_name(name) not in self.frame:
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
    else:
        remedy = "Save it as CSV in UTF-8, or name its encoding with the option encoding, such as 'cp1252'."
        separator, rows = csv_rows(decode(data, path, encoding, remedy), source)
    return _cells(find_layout(rows, known, source, over_time), source, separator)


def cell_text(cell: Any) -> str:
    """Texts that look alike come out alike, however accents and spaces were stored."""
    text = f"{cell:.15g}" if isinstance(cell, float) else cell
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(" \t\n\u200b\ufeff")


def column_name(cell: Any) -> str:
    return cell_text(cell).lower()


def _cells(layout: Layout, source: str, separator: str | None) -> Cells:
    frame = _frame(layout.header, layout.body, source)
    places = [place for place, title in enumerate(layout.header[1]) if title != "" or (frame[place] != "").any()]
    titles = [cell_text(layout.header[1][place]) for place in places]
    units = [" ".join(cell_text(row[place]) for _, row in layout.units if place < len(row)).strip() for place in places]
    names, faults = _names(titles, units, places, source)
    return Cells(
        source,
        frame[places].set_axis(names, axis=1),
        separator,
        titles=dict(zip(names, titles, strict=True)),
        units=dict(zip(names, units, strict=True)),
        faults=faults,
        notes=[" ".join(map(cell_text, row))[:LONGEST_NAME] for _, row in layout.above + layout.below],
        totals=[number for number, row in layout.below if len(row) > 1 and all(map(_is_figure, row[1:]))],
    )


def _is_figure(cell: Any) -> bool:
    return re.fullmatch(r"-?[\d.,' ]*", cell_text(cell)) is not None


def _frame(header: Row, rows: list[Row], source: str) -> pd.DataFrame:
    number, width = header[0], len(header[1])
    if not rows:
        raise InputError(f"{source} has column names in row {number} but no values below them. Add the rows.")
    if long := [row for row, cells in rows if len(cells) > width]:
        raise InputError(
            f"{source}, row {listed(long, 5)}: more values than the {width} column names in row {number}. "
            "Name every column or, where numbers have a decimal comma, separate the columns with semicolons."
        )
    for _, cells in rows:
        cells.extend([""] * (width - len(cells)))
    return pd.DataFrame([cells for _, cells in rows], index=[row for row, _ in rows], dtype=object)


def _names(titles: list[str], units: list[str], places: list[int], source: str) -> tuple[list[str], dict[str, str]]:
    """A different name for each column, and what is wrong with those whose name had to be made up."""
    uses = Counter(title.lower() for title in titles)
    wanted = [
        f"{title} {unit}".strip().lower() if uses[title.lower()] > 1 else title.lower()
        for title, unit in zip(titles, units, strict=True)
    ]
    uses, names, faults = Counter(wanted), dict[str, None](), {}
    for wish, place in zip(wanted, places, strict=True):
        is_nameless = not wish and bool(names)  # only the first column may lack a name: pandas writes its index so
        name = wish
        while name in names or (is_nameless and not name):
            name = f"{name} (column {place + 1})".strip()
        names[name] = None
        if is_nameless:
            faults[name] = f"{source}: column {place + 1} has values but no name. Name it."
        elif wish and uses[wish] > 1:
            faults[name] = (
                f"{source} has the column {wish!r} {uses[wish]} times (letter case and outer spaces do not count). "
                "Keep one."
            )
    return list(names), faults
