"""Picking rows from the table that `compare` returns."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.checks import listed, require_choice, require_number
from adn_dispatch.exceptions import InputError
from adn_dispatch.reporting.wording import method_words

FAIR_RECOURSE = "optimal"  # the one that every method has
_RECOURSE_WORDS = {"rule": "its rule", "as_needed": "rule as needed", "none": "no recourse"}
_COLUMNS = ("method", "alpha", "errors", "recourse", "feasible", "mean_cost", "violation_rate")


def require_table(table: Any, columns: Iterable[str], maker: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table is a {type(table).__name__}. Give what {maker} returns.")
    if missing := [column for column in columns if column not in table]:
        raise InputError(f"table has no column {listed(missing)}. Give what {maker} returns.")
    if table.empty:
        raise InputError(f"table has no rows. Give what {maker} returns.")


def under_errors(table: pd.DataFrame, errors: str | None = None) -> pd.DataFrame:
    """The rows of one kind of test errors: by default "assumed", or else the first."""
    require_table(table, _COLUMNS, "compare")
    names = table.errors.unique().tolist()
    if errors is None:
        errors = "assumed" if "assumed" in names else names[0]
    require_choice("errors", errors, names)
    return table[table.errors == errors]


def at_alpha(table: pd.DataFrame, alpha: float | None = None) -> pd.DataFrame:
    """The rows of one α: by default the largest among those at which the most methods have a schedule."""
    require_table(table, _COLUMNS, "compare")
    if alpha is None:
        if table.alpha.isna().all():
            return table
        alpha = table.groupby("alpha").feasible.sum()[::-1].idxmax()
    rows = table[np.isclose(table.alpha, require_number("alpha", alpha))]
    if rows.empty:
        raise InputError(f"alpha is {alpha}, but the table has only {listed(table.alpha.unique())}. Choose among them.")
    return rows


def variants(table: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """Each method and recourse, with its rows."""
    return [(*key, rows) for key, rows in table.groupby(["method", "recourse"], sort=False)]


def variant_words(method: str, recourse: str) -> str:
    name = method_words(method)
    return name if recourse == FAIR_RECOURSE else f"{name}, {_RECOURSE_WORDS.get(recourse, recourse)}"


def errors_label(errors: str) -> str:
    return "U-shaped" if errors == "u_shaped" else errors


def alpha_words(alpha: float) -> str:
    return "errors from history" if np.isnan(alpha) else f"α = {alpha:g}"
