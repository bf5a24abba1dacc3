"""The shadow prices as a table, and as they are stored."""

from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.network.limits import Limits


def price_table(limits: Limits, prices: Floats) -> pd.DataFrame:
    """A row for each limit and step that has a price, the highest first."""
    step, limit = np.nonzero(prices)
    table = limits.describe(limit).drop(columns="bound").assign(step=step, price=prices[step, limit])
    return table.sort_values("price", ascending=False, kind="stable", ignore_index=True)


def encode_prices(limits: Limits, prices: Floats) -> list[list[Any]]:
    return [list(row) for row in price_table(limits, prices).itertuples(index=False)]


def decode_prices(limits: Limits, steps: int, rows: list[list[Any]]) -> Floats:
    labels = limits.describe(np.arange(len(limits))).drop(columns="bound").itertuples(index=False, name=None)
    place, prices = {label: limit for limit, label in enumerate(labels)}, np.zeros((steps, len(limits)))
    for *label, step, price in rows:
        prices[step, place[tuple(label)]] = price
    return prices
