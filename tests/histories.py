"""Synthetic histories whose true error distribution is known."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

from adn_dispatch.uncertainty.model import Forecast


def sources(levels, profile="x", unit=1.0, cap=np.inf, table="load", time=None, step_hours=1.0, absolute=False):
    """Sources at `levels`, [step] or [step, source], in the profile's units."""
    levels = np.asarray(levels, float).reshape(len(levels), -1)
    profile, unit, cap, table, _ = np.broadcast_arrays(profile, unit, cap, table, levels[0])
    time = pd.RangeIndex(len(levels)) if time is None else time
    index, kind = np.arange(len(unit)), np.where(table == "load", "load", "pv")
    return Forecast(table, index, kind, profile, levels * unit, unit, cap, absolute, time, step_hours)


def hours(days, start="2021-01-01", freq="h", tz=None):
    start = pd.Timestamp(start)
    return pd.date_range(start, start + pd.Timedelta(days=days), freq=freq, tz=tz, inclusive="left")


def noise(rng, count, memory=0.0):
    """Standard normal, with a first-order autocorrelation of `memory`."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(count + 200))[200:]


def load_history(days=60, seed=0, memory=0.0, time=None):
    """Levels from 1 to 2, and normal errors with a standard deviation of 0.1."""
    rng, time = np.random.default_rng(seed), hours(days) if time is None else time
    forecast = pd.DataFrame({"x": rng.uniform(1, 2, len(time))}, index=time)
    return forecast, forecast + 0.1 * noise(rng, len(time), memory)[:, None]


def sun(time):
    return np.maximum(np.sin(np.pi * (np.asarray(time.hour) - 6) / 12), 0).round(6)


def weather_history(days=90, seed=0, time=None):
    rng, time = np.random.default_rng(seed), hours(days) if time is None else time
    count = len(time)
    air, sky = noise(rng, count, 0.9), noise(rng, count, 0.9)
    forecast = {"wind": 0.3 + 0.4 * air, "pv": sun(time) * stats.norm.cdf(sky + 1)}
    actual = {
        "wind": 0.3 + 0.4 * (0.8 * air + 0.6 * noise(rng, count, 0.8)),
        "pv": sun(time) * stats.norm.cdf(sky + 1 + noise(rng, count, 0.8)),
    }
    return pd.DataFrame(forecast, index=time).clip(0, 1), pd.DataFrame(actual, index=time).clip(0, 1)


LEVELS = np.linspace(1.05, 1.95, 24)


def assert_valid(ambiguity):
    live = ambiguity.uncertain
    assert not ambiguity.points[~live].any()
    assert not ambiguity.sigma[~live].any()
    points, sigma, weights = ambiguity.points[live], ambiguity.sigma[live], ambiguity.weights[live]
    width = points[:, -1:] - points[:, :1]
    assert (points[:, 0] <= 0).all()
    assert (points[:, -1] >= 0).all()
    assert (np.diff(points) >= 0.999e-3 * width).all()
    # σ is convex and fits the range and the mean exactly when a distribution on the breakpoints attains it.
    attained = np.einsum("sk,sjk->sj", weights, np.maximum(points[:, None, :] - points[:, :, None], 0))
    assert (np.abs(attained - sigma) <= 1e-9 * width).all()


def assert_same_set(one, other):
    np.testing.assert_allclose(one.points, other.points, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(one.sigma, other.sigma, rtol=1e-9, atol=1e-12)


def normal_excess(cutoff, scale=0.1):
    return scale * stats.norm.pdf(cutoff / scale) - cutoff * stats.norm.sf(cutoff / scale)
