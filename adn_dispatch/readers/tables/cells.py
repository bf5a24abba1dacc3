"""The named columns of a CSV or Excel file, as people and spreadsheets save them."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import decode, did_you_mean, read_bytes

MAX_TABLE_MB = 100
MAX_UNPACKED_MB = 500
MAX_CELLS = 20_000_000
HEADER_WITHIN = 50  # rows with content
SEPARATORS = "\t;|,"  # the comma comes last, because it may be a decimal mark
ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
NUMBER_OR_TIME = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/+\-eETZ%]*")

Row = tuple[int, list[Any]]  # its number in the file, and its cells without the empty ones at the end


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is trimmed text, or a float where a workbook holds a number."""

    source: str  # the file, for messages
    frame: pd.DataFrame  # indexed by the file's own row numbers; the names are in lower case
    separator: str | None  # None for a workbook

    def at(self, column: str, rows: Iterable[int]) -> str:
        return f"{self.source}, column {column!r}, row {listed(rows, 5)}"


def read_cells(path: Path, known: Collection[str], sheet: str | None, encoding: str | None) -> Cells:
    """The table below its header. A row with one of the `known` column names is preferred as the header."""
    data, source, separator = read_bytes(path, MAX_TABLE_MB), str(path), None
    if data.startswith(OLD_EXCEL_MARK):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as a plain .xlsx or as CSV.")
    if data.startswith(ZIP_MARK):
        title, rows = _sheet_rows(data, path, sheet)
        source = f"{path}, sheet {title!r}"
    elif sheet is not None:
        raise InputError(f"{path} is not an Excel workbook, so it has no sheet {sheet!r}. Drop the option sheet.")
    else:
        remedy = "Save it as CSV in UTF-8, or name its encoding with the option encoding, such as 'cp1252'."
        separator, rows = _csv_rows(decode(data, path, encoding, remedy), source)
    header = _header_position(rows, known, source)
    return Cells(source, _frame(rows[header], rows[header + 1 :], source), separator)


def cell_text(cell: Any) -> str:
    """Texts that look alike come out alike, however accents and spaces were stored."""
    text = f"{cell:.15g}" if isinstance(cell, float) else cell
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(" \t\n\u200b\ufeff")


def column_name(cell: Any) -> str:
    return cell_text(cell).lower()


def check_unpacked_size(data: bytes, path: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size_mb = sum(member.file_size for member in archive.infolist()) / 1e6
    if size_mb > MAX_UNPACKED_MB:
        raise InputError(f"{path} unpacks to {size_mb:,.0f} MB, above the limit of {MAX_UNPACKED_MB} MB. Shorten it.")


def _filled(rows: Iterable[Row], source: str) -> list[Row]:
    kept, count = [], 0
    for number, cells in rows:
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append((number, cells))
        if (count := count + len(cells)) > MAX_CELLS:
            raise InputError(f"{source} has more than {MAX_CELLS:,} cells. Keep only the rows and columns in use.")
    return kept


def _csv_rows(text: str, source: str) -> tuple[str, list[Row]]:
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    if text.count(separator) > MAX_CELLS:
        raise InputError(f"{source} has more than {MAX_CELLS:,} cells. Keep only the rows and columns in use.")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[Row]:
        for cells in reader:
            if cells and not cells[0].startswith("```"):
                yield reader.line_num, [cell.strip() for cell in cells]

    try:
        return separator, _filled(rows(), source)
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Look for a quote that is not closed.") from error


def _separator(text: str) -> str:
    unquoted = re.sub(r'"[^"\n]*"', "x", text[:200_000])
    lines = [line.strip(" ") for line in unquoted.split("\n") if line.strip()]
    for separator in SEPARATORS[:-1]:
        if sum(separator in line.strip("\t") for line in lines) > len(lines) / 2:
            return separator
    with_comma = [line for line in lines if "," in line]
    one_column_with_decimal_commas = with_comma and all(re.fullmatch(r"-?\d+,\d+", line) for line in with_comma)
    return ";" if one_column_with_decimal_commas else max(reversed(SEPARATORS), key=unquoted.count)


def _sheet_rows(data: bytes, path: Path, sheet: str | None) -> tuple[str, list[Row]]:
    from openpyxl import load_workbook

    try:
        check_unpacked_size(data, path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page = _chosen_sheet(book, path, sheet)
            values = enumerate(page.iter_rows(values_only=True), 1)
            return page.title, _filled(((number, [*map(_cell, row)]) for number, row in values), str(path))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is not a readable Excel workbook ({error}). Save it as .xlsx or CSV.") from error


def _chosen_sheet(book: Any, path: Path, sheet: str | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    for page in pages.values():
        page.reset_dimensions()  # some writers state too small a size, which would cut the table short
    if sheet is not None:
        if sheet not in pages:
            raise InputError(f"{path} has no sheet {sheet!r}. {did_you_mean(str(sheet), pages)}")
        return pages[sheet]
    used = [
        page
        for page in pages.values()
        if page.sheet_state == "visible" and any(cell is not None for row in page.values for cell in row)
    ]
    if len(used) > 1:  # a sheet of notes, without a single number, cannot be the table
        used = [page for page in used if any(_is_value(_cell(cell)) for row in page.values for cell in row)] or used
    if len(used) > 1:
        titles = listed(repr(page.title) for page in used)
        raise InputError(f"{path} has the sheets {titles}. Name the one to read with the option sheet.")
    return used[0] if used else book.worksheets[0]


def _cell(value: Any) -> str | float:
    # Excel keeps times as fractions of a day, which can fall just short of the second that was typed.
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _is_value(cell: Any) -> bool:
    return isinstance(cell, float) or bool(NUMBER_OR_TIME.fullmatch(cell))


def _header_position(rows: list[Row], known: Collection[str], source: str) -> int:
    """The header's place among `rows`; titles and export details above it are passed over, data never is."""
    if not rows:
        raise InputError(f"{source} is empty. Fill it in, or name another file.")
    widths = Counter(len(cells) for _, cells in rows[-1000:])
    width = max(widths, key=lambda size: (widths[size], size))
    named, wordy, numbered = [], [], []
    for position, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
        filled = [cell for cell in cells if cell != ""]
        values = sum(map(_is_value, filled))
        is_known = any(column_name(cell) in known for cell in filled)
        wide = len(cells) >= width
        if not values and is_known and (wide or len(filled) > 1):
            named.append(position)
        elif not values and wide:
            wordy.append(position)
        elif wide and (is_known or (cells[0] == "" and not position)):
            numbered.append(position)
        elif wide and values == len(filled):
            break
    if named:
        return max(named, key=lambda position: min(len(rows[position][1]), width))
    if len(wordy) > 1 and rows[wordy[-1]][0] == rows[wordy[-2]][0] + 1 and not numbered:
        raise InputError(
            f"{source}: rows {rows[wordy[-2]][0]} and {rows[wordy[-1]][0]} both look like column names. Keep one."
        )
    if not wordy + numbered:
        raise InputError(
            f"{source} has no row with a name for each of its {width} columns. Put one above the values. "
            "Where numbers have a decimal comma, separate the columns with semicolons."
        )
    return max(wordy + numbered)


def _frame(header: Row, rows: list[Row], source: str) -> pd.DataFrame:
    names = [column_name(cell) for cell in header[1]]
    if not rows:
        raise InputError(f"{source} has column names in row {header[0]} but no values below them. Add the rows.")
    if long := [number for number, cells in rows if len(cells) > len(names)]:
        raise InputError(
            f"{source}, row {listed(long, 5)}: more values than the {len(names)} column names in row {header[0]}. "
            "Name every column or, where numbers have a decimal comma, separate the columns with semicolons."
        )
    padded = [cells + [""] * (len(names) - len(cells)) for _, cells in rows]
    frame = pd.DataFrame(padded, index=[number for number, _ in rows], dtype=object)
    used = [place for place, name in enumerate(names) if name or (frame[place] != "").any()]
    # Only the first column may lack a name: pandas writes its index so.
    problems = [
        f"{source}: column {place + 1} has values but no name. Name it." for place in used[1:] if not names[place]
    ]
    problems += [
        f"{source} has the column {name!r} {count} times (letter case and outer spaces do not count). Keep one."
        for name, count in Counter(names).items()
        if name and count > 1
    ]
    if problems:
        raise InputError(*problems)
    return frame[used].set_axis([names[place] for place in used], axis=1)
