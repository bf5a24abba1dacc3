"""The errors that one profile's past suggests for a given forecast level and time of day."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.uncertainty.history.record import DAY, FEWEST_DAYS, HOUR, Pairs

ROUNDING = 1e-3  # of a profile's peak: errors no larger than this are none
_POOL_FACTOR = 2.0  # of a group with n hours of data, a pool holds this times n ** (2 / 3)
_BANDS = 40  # levels within one of this many quantile bands share a pool
_FEWEST_HOURS = 28  # of data, in a group of hours and in a pool
_MATERIAL_GAP = 0.3  # between two groups of hours, in mean absolute errors
_SPLIT_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Pool:
    """The errors that followed forecasts like one step's."""

    error: Floats  # [member] ascending, in the profile's units
    day: Ints  # [member] counted from the history's first


class Analogues:
    """A profile's errors, sorted by what they depend on: night or not, the group of hours, and the level."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs
        self.peak = float(max(np.abs(pairs.level).max(), np.abs(pairs.outcome).max()))
        self.rounding = ROUNDING * self.peak
        # A profile that changes sign, such as a net load, has no floor. Others may dip by a unit's own consumption.
        self.floor = 0.0 if pairs.level.min() >= -0.01 * self.peak else -np.inf
        level = np.maximum(pairs.level, self.floor)
        error = np.maximum(pairs.outcome, self.floor) - level
        exact = np.abs(error) <= self.rounding
        self._night_slots = self._find_night(level, exact)
        rows = np.flatnonzero(~self._is_night(level, pairs.clock))
        self.certain = bool(exact[rows].all())
        if self.certain:
            return
        rows = rows[np.argsort(level[rows], kind="stable")]
        day = pairs.clock // DAY - pairs.clock.min() // DAY
        hour = _hour(pairs.clock)
        groups = _group_hours(error[rows], day[rows], hour[rows], pairs.step / HOUR)
        members = [rows[np.isin(hour[rows], hours)] for hours in groups]
        self._ladders = [_Ladder(own, level[own], error[own], day[own], pairs.step / HOUR) for own in members]
        # An hour that has only been night so far borrows from the nearest other.
        hours = np.concatenate(groups)
        apart = np.abs((np.arange(24)[:, None] - hours + 12) % 24 - 12)
        self._group_of_hour = np.repeat(np.arange(len(groups)), [len(group) for group in groups])[apart.argmin(axis=1)]

    def pools(self, level: Floats, clock: Ints) -> list[Pool | None]:
        """[step] None where there is no error."""
        if self.certain:
            return [None] * len(level)
        night = self._is_night(level, clock)
        group = self._group_of_hour[_hour(clock)]
        growth = np.maximum(np.abs(level) / self.peak, 1)  # beyond all that was seen, errors grow with the level
        return [
            None if night[step] else self._ladders[group[step]].pool(level[step], growth[step])
            for step in range(len(level))
        ]

    def ranks(self) -> Floats:
        """[row] The share of its own pool that each past error exceeds; NaN at night."""
        ranks = np.full(len(self.pairs.level), np.nan)
        for ladder in self._ladders:
            ranks[ladder.rows] = ladder.ranks()
        return ranks

    def _find_night(self, level: Floats, exact: Mask) -> Ints:
        """The times of day at which zero is forecast as a rule, and then comes true."""
        slot = self.pairs.clock % DAY // self.pairs.step
        zero = np.abs(level) <= self.rounding
        seen, zeros, wrong = (np.bincount(slot, weights) for weights in (None, zero, zero & ~exact))
        return np.flatnonzero((zeros >= np.maximum(FEWEST_DAYS, seen / 4)) & (wrong == 0))

    def _is_night(self, level: Floats, clock: Ints) -> Mask:
        zero = np.abs(np.maximum(level, self.floor)) <= self.rounding
        return zero & np.isin(clock % DAY // self.pairs.step, self._night_slots)


class _Ladder:
    """The rows of one group of hours, by ascending level. Each band of levels draws on a window of rows around it."""

    def __init__(self, rows: Ints, level: Floats, error: Floats, day: Ints, step_hours: float) -> None:
        self.rows, self._error, self._day = rows, error, day
        count = len(rows)
        # Equal levels stay in one band.
        starts = np.unique(np.searchsorted(level, level[np.arange(_BANDS) * count // _BANDS]))
        ends = np.append(starts[1:], count)
        self._bands = list(map(slice, starts, ends))
        self._edges = (level[starts[1:] - 1] + level[starts[1:]]) / 2
        hours = count * min(step_hours, 1)
        size = min(round(count / hours * max(_POOL_FACTOR * hours ** (2 / 3), _FEWEST_HOURS)), count)
        first = np.clip((starts + ends - size) // 2, 0, count - size)
        self._windows = list(map(slice, np.minimum(first, starts), np.maximum(first + size, ends)))

    def pool(self, level: float, growth: float) -> Pool:
        window = self._windows[np.searchsorted(self._edges, level)]
        order = np.argsort(self._error[window])
        return Pool(growth * self._error[window][order], self._day[window][order])

    def ranks(self) -> Floats:
        ranks = []
        for band, window in zip(self._bands, self._windows, strict=True):
            pool = np.sort(self._error[window])
            own = self._error[band]
            ranks.append((np.searchsorted(pool, own, "left") + np.searchsorted(pool, own, "right")) / (2 * len(pool)))
        return np.concatenate(ranks)


def _hour(clock: Ints) -> Ints:
    return clock % DAY // HOUR


def _group_hours(error: Floats, day: Ints, hour: Ints, step_hours: float) -> list[Ints]:
    """Groups of hours of the day, split for as long as they clearly differ in bias or in spread."""
    days = day.max() + 1

    def totals(values: Floats | None) -> Floats:
        return np.bincount(day * 24 + hour, values, days * 24).reshape(days, 24)

    count = totals(None)
    sums = [totals(error), totals(np.abs(error - error.mean()))]
    fewest_rows = _FEWEST_HOURS / min(step_hours, 1)
    groups, waiting = [], [np.flatnonzero(count.any(axis=0))]
    while waiting:
        hours = waiting.pop()
        least_gap = _MATERIAL_GAP * sums[1][:, hours].sum() / count[:, hours].sum()
        splits = [_best_split(total[:, hours], count[:, hours], fewest_rows, least_gap) for total in sums]
        clarity, side = max(splits, key=lambda split: split[0])
        if clarity > 0:
            waiting += [hours[side], hours[~side]]
        else:
            groups.append(hours)
    return groups


def _best_split(total: Floats, count: Ints, fewest_rows: float, least_gap: float) -> tuple[float, Mask]:
    """From sums and counts [day, hour]: the gap between two sets of hours in standard errors, and one set [hour].

    The gap is 0 where no split is both large and beyond chance.
    """
    place = np.argsort(np.argsort(total.sum(axis=0) / count.sum(axis=0)))
    lower = place[:, None] < np.arange(1, len(place))  # [hour, split]
    if not lower.size:
        return 0.0, place < 0
    rows, means, influence = [], [], []
    for side in (lower, ~lower):
        side_total, side_count = total @ side, count @ side.astype(float)  # [day, split]
        rows.append(side_count.sum(axis=0))
        means.append(side_total.sum(axis=0) / rows[-1])
        influence.append((side_total - means[-1] * side_count) / rows[-1])
    gap = means[1] - means[0]
    clarity = gap / np.maximum(np.linalg.norm(influence[1] - influence[0], axis=0), 1e-12)
    # Scheffé's threshold, because the sets were chosen by looking at the data.
    splits = lower.shape[1]
    days = np.count_nonzero(count.any(axis=1))
    chance = np.sqrt(splits * fdtri(splits, max(days - 1, 1), _SPLIT_CONFIDENCE))
    allowed = (np.minimum(*rows) >= fewest_rows) & (gap > least_gap) & (clarity > chance)
    best = np.argmax(allowed * gap**2 * rows[0] * rows[1])  # explains the most variance
    return float(clarity[best] * allowed[best]), lower[:, best]
