"""The bounds of the robust method's decomposition, iteration by iteration."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Bounds:
    """After one solve of the master problem. A program gives them as differences from its solution's cost."""

    lower: float = 0.0
    upper: float = 0.0  # infinite until a plan keeps the program's limits
    optimality_cuts: int = 0  # that Benders decomposition then added
    feasibility_cuts: int = 0
    linearisation: int = 0
    holds_in_ac: bool = False  # whether the plan with which that linearisation ended does


def extended(
    history: tuple[Bounds, ...], differences: Sequence[Bounds], cost: float, gap: float, holds_in_ac: bool
) -> tuple[Bounds, ...]:
    """By one linearisation, whose plan has that `cost` in AC, and `gap` less at the vertices that were known."""
    number = history[-1].linearisation + 1 if history else 1
    return history + tuple(
        replace(
            each, lower=cost - gap + each.lower, upper=cost + each.upper, linearisation=number, holds_in_ac=holds_in_ac
        )
        for each in differences
    )


def bounds_table(history: Sequence[Bounds]) -> pd.DataFrame:
    index = pd.RangeIndex(1, len(history) + 1, name="iteration")
    return pd.DataFrame(map(astuple, history), index, [field.name for field in fields(Bounds)])


def encode_bounds(history: Sequence[Bounds]) -> list[dict[str, Any]]:
    """JSON has no infinity."""
    return [vars(each) | {"upper": each.upper if each.upper < np.inf else None} for each in history]


def decode_bounds(rows: list[dict[str, Any]]) -> tuple[Bounds, ...]:
    return tuple(replace(Bounds(**row), upper=np.inf) if row["upper"] is None else Bounds(**row) for row in rows)
