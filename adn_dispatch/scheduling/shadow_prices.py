"""What each limit costs: the duals of its cuts, in the limit's own unit."""

from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.grid.limits import Limits
from adn_dispatch.scheduling.worst_case.cuts import Cuts
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits

_NOISE = 1e-3  # of a MW's usual price: an interior-point solver gives no idle cut a dual of exactly 0


def limit_prices(limits: MonitoredLimits, cuts: Cuts, cut_price: Floats) -> Floats:
    """[step, limit] Relaxing a limit relaxes all its cuts, so their prices add."""
    case = limits.case
    per_mw = np.zeros((case.steps, len(limits)))
    np.add.at(per_mw, (cuts.step, cuts.monitored), np.maximum(cut_price, 0))
    per_mw[per_mw < _NOISE * price_scales(case)[0] * case.step_hours] = 0
    prices = np.zeros((len(case.limits), case.steps))
    np.add.at(prices, limits.limit, (per_mw / limits.per_mw).T)
    return prices.T


def price_table(limits: Limits, prices: Floats) -> pd.DataFrame:
    """A row for each limit and step that has a price, the highest first."""
    step, limit = np.nonzero(prices)
    table = limits.describe(limit).drop(columns="bound").assign(step=step, price=prices[step, limit])
    return table.sort_values("price", ascending=False, kind="stable", ignore_index=True)


def encode_prices(limits: Limits, prices: Floats) -> list[list[Any]]:
    return [list(row) for row in price_table(limits, prices).itertuples(index=False)]


def decode_prices(limits: Limits, steps: int, rows: list[list[Any]]) -> Floats:
    labels = zip(limits.table, limits.index.tolist(), limits.column, strict=True)
    place, prices = {label: limit for limit, label in enumerate(labels)}, np.zeros((steps, len(limits)))
    for table, element, column, step, price in rows:
        prices[step, place[table, element, column]] = price
    return prices
