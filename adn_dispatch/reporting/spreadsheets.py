"""Tables as CSV files and as one Excel workbook, in which a user's names stay text."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from adn_dispatch.reporting.wording import label_of, printable

MAX_SHEET_CELLS = 500_000  # more take minutes to write and to open
_MAX_SHEET_COLUMNS = 16_384
# Where the list separator is a semicolon, Excel starts a new cell at one, even inside quotes.
_FORMULA_START = re.compile(r'(^|;)(?=[ "]*[=+\-@])')


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """CSV has no types, and a spreadsheet turns even a quoted "007" into 7: so `name` becomes `label`, "bus 4: 007"."""
    for prefix in (prefix for prefix in ("", "error_") if f"{prefix}name" in table):
        elements = zip(*(table[prefix + column] for column in ("table", "element", "name")), strict=True)
        labels = [name if pd.isna(index) else label_of(kind, index, name) for kind, index, name in elements]
        table = table.assign(**{f"{prefix}name": labels}).rename(columns={f"{prefix}name": f"{prefix}label"})
    texts = {column: table[column].map(_inert) for column in table.select_dtypes(["object", "string"])}
    table = table.assign(**texts).rename(columns=_inert)
    # Without the byte order mark, Excel does not read UTF-8.
    table.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\n")


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    book = Workbook(write_only=True)
    with path.open("wb") as file:
        for name, table in tables.items():
            sheet = book.create_sheet(_sheet_name(name))
            if table.size > MAX_SHEET_CELLS or table.shape[1] > _MAX_SHEET_COLUMNS:
                sheet.append([f"This table is too large for a sheet. It is in {name}.csv."])
                continue
            sheet.freeze_panes = "A2"
            for number, column in enumerate(table.columns, 1):
                sheet.column_dimensions[get_column_letter(number)].width = min(max(len(column) + 3, 14), 40)
            header = [_text_cell(sheet, column) for column in table.columns]
            for cell in header:
                cell.font = Font(bold=True)
            sheet.append(header)
            for row in table.itertuples(index=False):
                sheet.append([_cell(sheet, value) for value in row])
        book.save(file)


def _sheet_name(name: str) -> str:
    """Excel takes 31 characters."""
    for word, shorter in (("asymmetric", "asym"), ("_percent", ""), ("highest", "max"), ("lowest", "min")):
        name = name.replace(word, shorter) if len(name) > 31 else name
    return name


def _inert(value: Any) -> Any:
    return _FORMULA_START.sub(r"\1'", printable(value)) if isinstance(value, str) else value


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return _text_cell(sheet, value) if value else None
    if pd.isna(value):
        return None
    if isinstance(value, dt.datetime) and value.tzinfo:
        return _text_cell(sheet, value.isoformat(" "))  # Excel has no time zones
    return value


def _text_cell(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, printable(text))
    cell.data_type, cell.number_format = "s", "@"  # openpyxl would store "=1+1" as a formula
    return cell
