"""Cells as numbers, with one decimal mark for the whole file."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.cells import Cells

GAP = re.compile(r"|[-–—?.]+|#?n[./]? ?[aedv]\.?|nan|null|none|k\. ?a\.", re.IGNORECASE)
EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")  # 1.234 and 1,234: decimals or thousands
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)? ?%?"
    )
    for mark, group in (".,", ",.")
}
# A number, perhaps with a currency or a unit: a column with one is not mere text, whatever else is wrong with it.
AMOUNT = re.compile(r"(?:[A-Z]{3}|\W){0,4}\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+|\s\S+|[kMG]?Wh?|\W*)|[-+]?inf")
MARK_NAME = {".": "point", ",": "comma"}
SAMPLE_CELLS = 200_000


@dataclass(frozen=True)
class DecimalMark:
    mark: str
    doubtful: str = ""  # the marks that leave a number such as 1.234 open


def decimal_mark(cells: Cells, columns: Sequence[str], decimal: str | None) -> DecimalMark:
    """The given mark, or else the one that the columns' numbers show."""
    if decimal is not None:
        return DecimalMark(decimal)
    values = cells.frame[list(columns)].to_numpy().ravel("F")
    if len(values) > SAMPLE_CELLS:
        values = values[np.linspace(0, len(values) - 1, SAMPLE_CELLS).astype(int)]
    texts = [
        _tidy(cell) for cell in set(values) if isinstance(cell, str) and ("." in cell or "," in cell or cell > "~")
    ]
    clear = [text for text in texts if ("." in text or "," in text) and not EITHER_MARK.fullmatch(text)]
    votes = {mark: [text for text in clear if pattern.fullmatch(text)] for mark, pattern in NUMBER.items()}
    mark = "," if len(votes[","]) > len(votes["."]) else "."
    if not votes[mark] and cells.separator != ",":
        return DecimalMark(mark, ".,")
    # 1.234 among decimal commas may be thousands or a slip, unless the file groups thousands elsewhere.
    return DecimalMark(mark, "" if any(_other(mark) in text for text in votes[mark]) else _other(mark))


def read_numbers(cells: Cells, columns: Sequence[str], decimal: DecimalMark, findings: Findings) -> pd.DataFrame:
    """The columns as floats. A gap is NaN; a cell that is no number is infinite, and goes into `findings`."""
    numbers = {}
    for name in columns:
        column = cells.frame[name]
        _refuse_doubt(cells, name, decimal.doubtful)
        numbers[name] = as_floats(column, decimal.mark)
        if len(wrong := column[np.isinf(numbers[name])]):
            cell, text = wrong.iloc[0], _tidy(str(wrong.iloc[0]))
            fits_other = NUMBER[_other(decimal.mark)].fullmatch(text) and not NUMBER[decimal.mark].fullmatch(text)
            remedy = (
                f"The file is read with a decimal {MARK_NAME[decimal.mark]}: use one mark throughout"
                if fits_other
                else "Give a plain number, without a unit or a remark"
            )
            findings.problems.append(f"{cells.at(name, wrong.index)}: {cell!r:.60} is not a finite number. {remedy}.")
    return pd.DataFrame(numbers, index=cells.frame.index)


def as_floats(column: pd.Series, mark: str) -> Floats:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    with suppress(TypeError, ValueError):  # a column of plain numbers needs no look at each
        if re.fullmatch(rf"[-+\d{mark}eE]*", "".join(distinct)):
            return np.array([float(text.replace(",", ".") or "nan") for text in distinct.tolist()])[codes]
    return np.array([_value(_tidy(cell), mark) if isinstance(cell, str) else cell for cell in distinct], float)[codes]


def is_gap(cell: Any) -> bool:
    return isinstance(cell, str) and GAP.fullmatch(cell) is not None


def holds_amounts(column: pd.Series) -> bool:
    return any(AMOUNT.fullmatch(str(cell)[:50]) for cell in column)


def _refuse_doubt(cells: Cells, name: str, marks: str) -> None:
    for row, cell in cells.frame[name].items() if marks else ():
        text = _tidy(cell) if isinstance(cell, str) else ""
        if (marks[0] in text or marks[-1] in text) and EITHER_MARK.fullmatch(text):
            raise InputError(
                f"{cells.at(name, [row])}: {cell!r} may have decimals or thousands. "
                "Name the decimal mark with the option decimal, '.' or ','."
            )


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
