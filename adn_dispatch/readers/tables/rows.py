"""The filled rows of a CSV file or of a workbook's sheet, within the limits of size."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean

MAX_UNPACKED_MB = 500
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 2_000_000, 20_000, 20_000_000
SEPARATORS = "\t;|,"  # the comma comes last, because it may be a decimal mark
ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
BAR_IN_NAME = re.compile(r"(?:^|,)[A-Za-z]+\|[A-Za-z][^,|]{0,40}(?:,|$)")
NUMBER_OR_TIME = re.compile(r"[-+−]?[.,]?\d[\d\s.,:/+\-eETZ%]*")

# A cell of 24:00 is one whole day, which openpyxl gives as a date: in a workbook that counts from 1900, or from 1904.
END_OF_DAY = (dt.datetime(1900, 1, 1), dt.datetime(1904, 1, 2))
EXACT_INTEGERS = 10**15  # as floats, longer ones such as a meter's number lose digits

Row = tuple[int, list[Any]]  # its number in the file, and its cells without the empty ones at the end


def is_value(cell: Any) -> bool:
    return isinstance(cell, float) or bool(NUMBER_OR_TIME.fullmatch(cell))


def cell_text(cell: Any) -> str:
    """Texts that look alike come out alike, however accents and spaces were stored."""
    text = f"{cell:.15g}" if isinstance(cell, float) else cell
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(" \t\n\u200b\ufeff")


def csv_rows(text: str, source: str) -> tuple[str, list[Row]]:
    """The separator and the rows."""
    if declared := re.match(r'"?sep=([^"\n])"?[^\n]*', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    check_size(source, rows=text.count("\n"), cells=text.count(separator))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[Row]:
        for cells in reader:
            if cells and not cells[0].startswith("```"):
                yield reader.line_num, [cell.strip() for cell in cells]

    try:
        return separator, list(filled_rows(rows(), source))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Look for a quote that is not closed.") from error


def sheet_rows(data: bytes, path: Path, sheet: str | None) -> tuple[str, list[Row]]:
    """The sheet's title and its rows."""
    with _sheets(data, path) as pages:
        title = _only_table(pages, path) if sheet is None else sheet
        if title not in pages:
            raise InputError(f"{path} has no sheet {title!r}. {did_you_mean(str(title), pages)}")
        return title, list(_page_rows(pages[title], path))


def checked_sheets(data: bytes, path: Path) -> list[str]:
    """The titles of a workbook's sheets, all of which are within the limits."""
    with _sheets(data, path) as pages:
        check_size(str(path), cells=sum(len(row) for page in pages.values() for _, row in _page_rows(page, path)))
        return list(pages)


def check_size(source: str, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{source} spans more than the limit of {limit:,} {what}. "
                "Keep only the rows and columns in use, and delete any stray cell far from them."
            )


def filled_rows(rows: Iterable[Row], source: str) -> Iterator[Row]:
    width = seen = 0
    for number, cells in rows:
        seen += len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        width = max(width, len(cells))
        check_size(source, number, width, max(seen, number * width if cells else 0))
        if cells:
            yield number, cells


def _separator(text: str) -> str:
    unquoted = re.sub(r'"[^"\n]*"', "x", text[:200_000])
    lines = [line.strip(" ") for line in unquoted.split("\n") if line.strip()]
    # Notes above and below the table have their own punctuation.
    lines = [line for line in lines if re.match(r"\d{4}|\d\d?[-./:]\d\d?[-./:,;\t|]", line)] or lines
    # A bar may be part of a name, such as BZN|DE-LU, that stands between commas.
    has_bars_in_names = sum(bool(BAR_IN_NAME.search(line)) for line in lines) > len(lines) / 4
    for separator in "\t;" if has_bars_in_names else "\t;|":
        if sum(separator in line.strip("\t") for line in lines) > len(lines) / 2:
            return separator
    with_comma = [line for line in lines if "," in line]
    is_one_column = with_comma and all(re.fullmatch(r"-?\d+,\d+", line) for line in unquoted.split("\n") if "," in line)
    if is_one_column:  # with decimal commas
        return ";"
    return max(reversed(SEPARATORS), key=lambda mark: (sum(line.count(mark) for line in lines), unquoted.count(mark)))


@contextmanager
def _sheets(data: bytes, path: Path) -> Iterator[dict[str, Any]]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size_mb = sum(member.file_size for member in archive.infolist()) / 1e6
        if size_mb > MAX_UNPACKED_MB:
            raise InputError(
                f"{path} unpacks to {size_mb:,.0f} MB, above the limit of {MAX_UNPACKED_MB} MB. Shorten it."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            yield {page.title: page for page in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is not a readable Excel workbook ({error}). Save it as .xlsx or CSV.") from error


def _page_rows(page: Any, path: Path) -> Iterator[Row]:
    page.reset_dimensions()  # some writers state too small a size, which would cut the table short
    rows = ((number, [*map(_sheet_cell, row)]) for number, row in enumerate(page.rows, 1))
    return filled_rows(rows, f"{path}, sheet {page.title!r}")


def _only_table(pages: dict[str, Any], path: Path) -> str:
    used = [title for title, page in pages.items() if page.sheet_state == "visible" and any(_page_rows(page, path))]
    if len(used) > 1:  # a sheet of notes, without a single number, cannot be the table
        used = [title for title in used if _has_values(pages[title], path)] or used
    if len(used) > 1:
        raise InputError(
            f"{path} has the sheets {listed(map(repr, used))}. Name the one to read with the option sheet."
        )
    return (used or list(pages))[0]


def _has_values(page: Any, path: Path) -> bool:
    return any(is_value(cell) for _, cells in _page_rows(page, path) for cell in cells)


def _sheet_cell(cell: Any) -> str | float:
    value = cell.value
    if isinstance(value, dt.datetime) and value in END_OF_DAY and not re.search("[dy]", cell.number_format.lower()):
        return "24:00:00"
    return as_cell(value)


def as_cell(value: Any) -> str | float:
    # Excel keeps times as fractions of a day, which can fall just short of the second that was typed.
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) or (type(value) is int and abs(value) < EXACT_INTEGERS):
        return float(value)
    return "" if value is None else str(value).strip()
