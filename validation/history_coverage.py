"""How well HistoricalErrors holds on unseen days, each learnt from earlier days only.

    python -m validation.history_coverage FOLDER

FOLDER holds forecast.csv and actual.csv: a time column, then a column a profile in per unit of its rating.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from adn_dispatch import AdnWarning, HistoricalErrors
from adn_dispatch.uncertainty.model import Forecast

BLOCK_DAYS = 30  # σ bounds an expectation, so it is compared with the mean over this many days


def unit_sources(day: pd.DataFrame) -> Forecast:
    """One generator of 1 MW for each profile."""
    count = day.shape[1]
    return Forecast(
        table=np.full(count, "sgen"),
        index=np.arange(count),
        kind=np.full(count, "wind"),
        profile=day.columns.to_numpy(str),
        p_mw=day.to_numpy(),
        mw_per_unit=np.ones(count),
        max_p_mw=np.ones(count),
        absolute=False,
        time=day.index,
        step_hours=(day.index[1] - day.index[0]) / pd.Timedelta(hours=1),
    )


def replay(
    forecast: pd.DataFrame, actual: pd.DataFrame, days: pd.DatetimeIndex, window: int | None, coverage: float
) -> dict[str, float]:
    """Figures over all days, for the profiles that have errors. `window` is the most days to learn from."""
    dates = forecast.index.normalize()
    sets, errors, seconds = [], [], []
    for day in days:
        past = (dates < day) & (dates >= (day - pd.Timedelta(days=window) if window else dates[0]))
        today = forecast[dates == day]
        start = time.perf_counter()
        model = HistoricalErrors(forecast[past], actual[past], coverage)
        sets.append(model._ambiguity(unit_sources(today), None))
        seconds.append(time.perf_counter() - start)
        errors.append((actual.loc[today.index] - today).to_numpy())
    uncertain = np.any([one.uncertain.any(axis=0) for one in sets], axis=0)
    points = np.concatenate([one.points for one in sets])[:, uncertain]  # [step, profile, breakpoint]
    sigma = np.concatenate([one.sigma for one in sets])[:, uncertain]
    error = np.concatenate(errors)[:, uncertain]
    low, high = points[..., 0], points[..., -1]
    held = np.clip(error, low, high)
    excess, bound = np.maximum(held[..., None] - points[..., 1:-1], 0), sigma[..., 1:-1]
    blocks = np.array_split(excess - bound, max(len(days) // BLOCK_DAYS, 1))
    return {
        "below %": 100 * np.mean(error < low - 1e-9),
        "above %": 100 * np.mean(error > high + 1e-9),
        "worst profile %": 100 * np.mean(np.abs(error - held) > 1e-9, axis=0).max(),
        "width": np.mean(high - low),
        "bias left": np.mean(held - low - sigma[..., 0]),
        "σ passed, all days %": 100 * np.mean(excess.mean(axis=0) > bound.mean(axis=0)),
        "σ passed, a month %": 100 * np.mean([block.mean(axis=0) > 0 for block in blocks]),
        "excess / σ": np.mean(excess.mean(axis=0) / bound.mean(axis=0)),
        "ms a day": 1e3 * np.median(seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--skip", type=int, default=60, help="days before the first that is tested")
    arguments = parser.parse_args()
    # A week of history often lacks the next day's forecast levels; those days count like all others.
    warnings.filterwarnings("ignore", "The forecast of .* lies far outside", AdnWarning)
    forecast, actual = (
        pd.read_csv(arguments.folder / f"{name}.csv", index_col=0, parse_dates=True) for name in ("forecast", "actual")
    )
    days = forecast.index.normalize().unique()[arguments.skip :]
    cases = [(None, 0.99), (None, 0.95), (None, 0.9), (30, 0.99), (7, 0.99)]
    rows = {
        (f"{window or 'all'} days", coverage): replay(forecast, actual, days, window, coverage)
        for window, coverage in cases
    }
    print(f"{len(days)} unseen days, from {days[0]:%Y-%m-%d}")
    print(pd.DataFrame(rows).T.rename_axis(["history", "coverage"]).round(3).to_string())


if __name__ == "__main__":
    main()
