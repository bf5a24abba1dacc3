"""Reading a net's columns, which may be missing or NaN, with errors that name the elements at fault."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Mask, Net, Strings
from adn_dispatch.checks import Findings, listed
from adn_dispatch.problems import Problem

NEEDED_TO_DISPATCH = ", though it is controllable"


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of one table."""

    table: str
    frame: pd.DataFrame
    findings: Findings

    @classmethod
    def of(cls, net: Net, table: str, findings: Findings) -> "Rows":
        return cls(table, net[table], findings)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def index(self) -> Ints:
        return self.frame.index.to_numpy(dtype=int)

    def where(self, keep: Mask) -> "Rows":
        return self if keep.all() else Rows(self.table, self.frame[keep], self.findings)

    def at(self, index: Ints) -> "Rows":
        return Rows(self.table, self.frame.loc[index], self.findings)

    def name(self, chosen: Mask | slice = slice(None)) -> str:
        return f"{self.table} {listed(self.index[chosen])}"

    def reject(self, wrong: Mask, complaint: str) -> None:
        if wrong.any():
            self.findings.problems.append(f"{self.name(wrong)}: {complaint}")

    def warn(self, chosen: Mask, message: str) -> None:
        if chosen.any():
            self.findings.warnings.append(self._problem(chosen, message))

    def omit(self, chosen: Mask, message: str) -> None:
        """Warn of something that is left out, though it could change a flow or a limit."""
        if chosen.any():
            self.findings.omit(self._problem(chosen, message))

    def note(self, chosen: Mask, message: str) -> None:
        if chosen.any():
            self.findings.notes.append(f"{self.name(chosen)}: {message}")

    def numbers(
        self, column: str, default: float | Floats = np.nan, low: float = -np.inf, high: float = np.inf
    ) -> Floats:
        """A column, with `default` where it is missing."""
        if column not in self.frame:
            return np.zeros(len(self)) + default
        given = self.frame[column]
        if isinstance(given.dtype, np.dtype) and given.dtype.kind in "fiub":
            values = given.to_numpy(dtype=float)
        else:
            values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
            self.reject(np.isnan(values) & given.notna().to_numpy(), f"{column} is not a number. Give a number.")
        span = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        self.reject((values < low) | (values > high), f"{column} is out of range. Give a value {span}.")
        return np.where(np.isnan(values), default, values)

    def required(self, column: str, why: str = "", low: float = -np.inf, high: float = np.inf) -> Floats:
        values = self.numbers(column, low=low, high=high)
        self.reject(~np.isfinite(values), f"{column} is missing or not finite{why}. Give it a value.")
        return np.where(np.isfinite(values), values, 0.0)

    def defaulted(self, column: str, default: float, low: float = -np.inf, high: float = np.inf) -> Floats:
        """A column whose default the summary mentions."""
        values = self.numbers(column, low=low, high=high)
        self.note(np.isnan(values), f"no {column}, so {default:g} applies.")
        return np.where(np.isnan(values), default, values)

    def flags(self, column: str, default: bool) -> Mask:
        return self.numbers(column, default, low=0, high=1) != 0

    def texts(self, column: str) -> Strings:
        if column not in self.frame:
            return np.full(len(self), "", dtype=object)
        return np.array([_text(value) for value in self.frame[column]], dtype=object)

    def is_set(self, column: str, neutral: object = "") -> Mask:
        """Whether each cell is filled, with anything but `neutral`."""
        if column not in self.frame:
            return np.zeros(len(self), bool)
        cells = self.frame[column]
        return (cells.notna() & ~cells.astype(object).isin(["", neutral])).to_numpy(bool)

    def ordered(self, lower: str, low: Floats, upper: str, high: Floats) -> None:
        self.reject(low > high, f"{lower} is above {upper}. Correct one of them.")

    def _problem(self, chosen: Mask, message: str) -> Problem:
        return Problem.of(f"$where: {message}", self.table, self.index[chosen].tolist())


def _text(value: object) -> str:
    if pd.isna(value):
        return ""
    # A gap turns a column of whole numbers into floats.
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
