"""Values that each hold for an interval, averaged over other intervals."""

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.readers.tables.stamps import DAY
from adn_dispatch.readers.tables.times import usual_step


def row_ends(times: pd.Index, otherwise: pd.Timedelta) -> Ints:
    """[row] When each value ceases to hold, in ns: after the usual step of its day, so that a missing row is a gap.

    Each day has its own step, because markets change theirs from one day to the next.
    """
    starts, first, rows = np.unique(times.asi8, return_index=True, return_inverse=True)
    wall = times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
    days, distances = wall.asi8[first] // DAY.value, np.diff(starts)
    within = pd.DataFrame({"day": days[1:], "step": distances})[days[1:] == days[:-1]]
    counts = within.value_counts().reset_index().sort_values(["count", "step"], ascending=[False, True])
    steps = counts.drop_duplicates("day").set_index("day").step
    lengths = steps.reindex(days, fill_value=(usual_step(times) or otherwise).value).to_numpy()
    return np.minimum(starts + lengths, np.r_[starts[1:], np.iinfo(np.int64).max])[rows]


def overlapping(starts: Ints, ends: Ints, steps: Ints, length: int) -> Mask:
    """[row] Whether it shares time with one of the ascending `steps`."""
    return np.searchsorted(steps, ends) > np.searchsorted(steps + length, starts, side="right")


def means(values: Floats, starts: Ints, ends: Ints, steps: Ints, length: int) -> Floats:
    """[step] The mean over time of ascending rows; NaN for a step that they do not cover in full."""
    first = np.searchsorted(ends, steps, side="right")
    counts = np.maximum(np.searchsorted(starts, steps + length) - first, 0)
    step = np.repeat(np.arange(len(steps)), counts)
    row = np.arange(len(step)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    shared = np.minimum(ends[row], steps[step] + length) - np.maximum(starts[row], steps[step])
    covered = np.bincount(step, shared / length, len(steps))
    return np.where(covered > 1 - 1e-9, np.bincount(step, values[row] * (shared / length), len(steps)), np.nan)
