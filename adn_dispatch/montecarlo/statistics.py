"""95 % confidence intervals."""

import numpy as np
from scipy.special import betaincinv, stdtrit

from adn_dispatch.arrays import Floats, Ints

_TAIL = 0.025


def rate_interval(hits: int | Ints, trials: int) -> tuple[Floats, Floats]:
    """Exact, after Clopper and Pearson."""
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), trials - hits + 1, _TAIL), 0.0)
    high = np.where(hits < trials, betaincinv(hits + 1, np.maximum(trials - hits, 1), 1 - _TAIL), 1.0)
    return low, high


def mean_interval(values: Floats) -> tuple[float, float]:
    """Student's, over the values that are not NaN."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return np.nan, np.nan
    reach = stdtrit(len(values) - 1, 1 - _TAIL) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - reach), float(values.mean() + reach)
