"""From a pool of past errors to one step's range, cut-offs and σ."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import stdtrit

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.uncertainty.ambiguity import breakpoints

CUTOFF_QUANTILES = np.array([0.05, 0.25, 0.6, 0.85, 0.96])
_TAIL_SHARE = 0.1  # of a pool, from which a tail's clustering and decay are read
_LONGEST_LAG_DAYS = 7
_OWN_GAP, _GIVEN_GAP = 1e-2, 1e-3  # least distance between breakpoints, as a share of the range


def covering_range(error: Floats, day: Ints, coverage: float) -> tuple[float, float]:
    """Ends that a new error passes with a probability of at most (1 − coverage) / 2 each. `error` ascends."""
    risk = (1 - coverage) / 2
    return -_upper_end(-error[::-1], day[::-1], risk), _upper_end(error, day, risk)


def bounded_set(
    error: Floats, day: Ints, low: float, high: float, cutoffs: Sequence[float] | None, confidence: float
) -> tuple[Floats, Floats]:
    """[breakpoint] The points and σ of the ascending errors, held within the range."""
    error = np.clip(error, low, high)
    mean = error.mean()
    if cutoffs is None:
        points = _spread_out(np.r_[low, error[(CUTOFF_QUANTILES * len(error)).astype(int)], high], _OWN_GAP)
    else:
        points = _spread_out(breakpoints(np.array(low), np.array(mean), np.array(high), cutoffs), _GIVEN_GAP)
    bounds = [_excess_bound(error, day, cutoff, high, confidence) for cutoff in points[1:-1]]
    return points, _convex_envelope(points, np.array([mean - low, *bounds, 0]))


def _upper_end(error: Floats, day: Ints, risk: float) -> float:
    """A new error exceeds the r-th largest of n with probability r / (n + 1) if all are independent, and with at most
    (r + m − 1) / (n + 1) if they come in runs of m. Where even the largest is too low, the tail decays exponentially.
    """
    count = len(error)
    top = max(int(_TAIL_SHARE * count), min(5, count - 1))
    if not top:
        return float(error[-1])
    share = top / count
    run = max(_variance_of_mean(np.arange(count) >= count - top, day) * count / (share * (1 - share)), 1)
    rank = risk * (count + 1) - (run - 1)
    if rank >= 1:
        return float(error[-int(rank)])
    decay = error[-top:].mean() - error[-top - 1]
    # The decay is itself estimated from `top` errors, the largest among them. A new error then passes the largest by
    # c decays with at most (1 + c / shape) ** -top of the chance to pass it at all, which is more than exp(-c).
    shape = top * (top + 1) ** (1 / top)
    return float(error[-1] + decay * shape * ((run / (count + 1) / risk) ** (1 / top) - 1))


def _variance_of_mean(values: Floats, day: Ints) -> float:
    """With days as blocks, and with the covariance of nearby days for as long as it stays positive."""
    daily = np.bincount(day, values - values.mean())
    total = daily @ daily
    for lag in range(1, _LONGEST_LAG_DAYS + 1):
        if (covariance := daily[lag:] @ daily[:-lag]) <= 0:
            break
        total += 2 * covariance
    return float(total) / len(values) ** 2


def _excess_bound(error: Floats, day: Ints, cutoff: float, high: float, confidence: float) -> float:
    """An upper confidence bound on E max(v − cutoff, 0)."""
    excess = np.maximum(error - cutoff, 0)
    days = np.count_nonzero(np.bincount(day))
    mean = excess.mean()
    if mean == 0:  # never passed: as often as can go unseen in so many days, and all the way
        return (high - cutoff) * (1 - (1 - confidence) ** (1 / days))
    # A score interval whose variance grows with the mean: a history that missed the large errors understates both.
    freedom = max(days - 1, 1)
    reach = stdtrit(freedom, confidence) ** 2 * _variance_of_mean(excess, day) * days / freedom / mean
    return float(mean + reach / 2 + np.sqrt(reach * mean + reach**2 / 4))


def _spread_out(points: Floats, gap: float) -> Floats:
    """The nearest points with the same ends that lie at least `gap` of the range apart."""
    low, high = points[0], points[-1]
    room = min(gap, 0.5 / len(points)) * (high - low) * np.arange(len(points))
    inner = np.clip(isotonic_regression(points - room).x, low, high - room[-1]) + room
    return np.r_[low, inner[1:-1], high]


def _convex_envelope(points: Floats, values: Floats) -> Floats:
    """The greatest convex function below the values: its slopes are the isotonic regression of theirs."""
    widths = np.diff(points)
    slopes = isotonic_regression(np.diff(values) / widths, weights=widths).x
    return np.append(np.cumsum((-np.clip(slopes, -1, 0) * widths)[::-1])[::-1], 0)
