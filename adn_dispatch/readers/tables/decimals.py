"""Cells as numbers, with one decimal mark for the whole file."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.cells import Cells

GAP_MARKS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–"})
EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")  # 1.234 and 1,234: decimals or thousands
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)? ?%?"
    )
    for mark, group in (".,", ",.")
}
MARK_NAME = {".": "point", ",": "comma"}


def read_numbers(cells: Cells, columns: Sequence[str], decimal: str | None, findings: Findings) -> pd.DataFrame:
    """The columns as floats. A gap is NaN; a cell that is no number is infinite, and goes into `findings`."""
    distinct = pd.unique(cells.frame[list(columns)].to_numpy().ravel("K"))
    texts = {cell: _tidy(cell) for cell in distinct if isinstance(cell, str)}
    mark = decimal or _decimal_mark(cells, columns, texts)
    value_of = {cell: _value(texts[cell], mark) if cell in texts else cell for cell in distinct}
    numbers = {column: np.array([value_of[cell] for cell in cells.frame[column]], dtype=float) for column in columns}
    for column, values in numbers.items():
        if len(wrong := cells.frame[column][np.isinf(values)]):
            cell = wrong.iloc[0]
            fits_other = NUMBER[_other(mark)].fullmatch(texts.get(cell, "")) and not NUMBER[mark].fullmatch(texts[cell])
            remedy = (
                f"The file is read with a decimal {MARK_NAME[mark]}: use one mark throughout"
                if fits_other
                else "Give a plain number, without a unit or a remark"
            )
            findings.problems.append(f"{cells.at(column, wrong.index)}: {cell!r:.60} is not a finite number. {remedy}.")
    return pd.DataFrame(numbers, index=cells.frame.index)


def is_gap(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in GAP_MARKS


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell
    # Only wide forms and spaces: folding everything would turn 10² into 102.
    folded = (unicodedata.normalize("NFKC", c) if c >= "\uff00" or c.isspace() else c for c in cell)
    return "".join(folded).replace("−", "-").strip("\u200b\u200e\ufeff")


def _value(text: str, mark: str) -> float:
    if not NUMBER[mark].fullmatch(text):
        return np.nan if is_gap(text) else np.inf
    plain = re.sub(r"[ '\u2019%]", "", text.replace(_other(mark), "").replace(",", "."))
    return float(plain) / 100 if text.endswith("%") else float(plain)


def _decimal_mark(cells: Cells, columns: Sequence[str], texts: dict[str, str]) -> str:
    votes, unclear, grouped = {".": 0, ",": 0}, [], False
    for cell, text in texts.items():
        if EITHER_MARK.fullmatch(text):
            unclear.append(cell)
        elif "." in text or "," in text:
            grouped |= "." in text and "," in text and any(pattern.fullmatch(text) for pattern in NUMBER.values())
            for mark, pattern in NUMBER.items():
                votes[mark] += bool(pattern.fullmatch(text))
    mark = "," if votes[","] > votes["."] else "."
    if not votes[mark] and cells.separator != ",":
        doubtful = unclear
    else:  # 1.234 among decimal commas may be thousands or a slip, unless the file groups thousands elsewhere
        doubtful = [cell for cell in unclear if mark not in texts[cell] and not grouped]
    if doubtful:
        row, place = np.argwhere(cells.frame[list(columns)].to_numpy() == doubtful[0])[0]
        raise InputError(
            f"{cells.at(columns[place], [cells.frame.index[row]])}: {doubtful[0]!r} may have decimals or thousands. "
            "Name the decimal mark with the option decimal, '.' or ','."
        )
    return mark
