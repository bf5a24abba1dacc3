"""Sampling whole past days, carried over to the horizon's forecast."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.uncertainty.draws import uniforms
from adn_dispatch.uncertainty.history.followers import Followers
from adn_dispatch.uncertainty.history.record import DAY, HOUR
from adn_dispatch.uncertainty.model import Forecast

_FEWEST_HORIZONS = 5
_KNOWN_SHARE = 0.75  # of its steps that a past horizon must have, in every profile


@dataclass(frozen=True, eq=False)
class DaySampler:
    """Draws one past day for each sample, the same for all elements."""

    seed: int
    errors: Floats  # [step, group, day] per MW of `scale_mw`
    group: Ints  # [uncertain]
    scale_mw: Floats  # [uncertain]
    least_mw: Floats  # [step, uncertain] the error's limits again, because scaling rounds
    most_mw: Floats  # [step, uncertain]

    def __call__(self, first: int, count: int) -> Floats:
        days = (uniforms(self.seed, first, count, 0) * self.errors.shape[2]).astype(np.intp)
        draws = self.errors.take(days, axis=2).take(self.group, axis=1)
        draws *= self.scale_mw[:, None]
        return np.clip(draws, self.least_mw[..., None], self.most_mw[..., None], out=draws)


def day_sampler(groups: list[Followers], forecast: Forecast, seed: int) -> DaySampler:
    """Each past error keeps its rank: among the errors of its own forecast then, and of the horizon's forecast now."""
    days = _usable_days(groups) if groups else np.zeros(1, int)
    errors = np.zeros((len(forecast.p_mw), len(groups) + 1, len(days)))  # the last group is for certain elements
    group_of = np.full(len(forecast.mw_per_unit), len(groups))
    least_mw = np.full(forecast.p_mw.shape, -np.inf)
    for place, group in enumerate(groups):
        group_of[group.elements] = place
        if group.analogues.floor == 0 and group.sign > 0:
            least_mw[:, group.elements] = np.minimum(-forecast.p_mw[:, group.elements], 0)
        ranks = _ranks(group, days)
        room = group.room()
        for step, pool in enumerate(group.pools()):
            if pool is not None:
                members = (ranks[step] * len(pool.error)).astype(int)
                errors[step, place] = np.clip(pool.error[members if group.sign > 0 else ~members], *room[step])
    most_mw = np.maximum(forecast.max_p_mw - forecast.p_mw, 0)
    return DaySampler(seed, errors, group_of, np.abs(forecast.mw_per_unit), least_mw, most_mw)


def _times(group: Followers, days: Ints) -> Ints:
    """[step, day] The middle of the history's row for each step, when the horizon begins on each of the days."""
    pairs = group.analogues.pairs
    own_step = np.median(np.diff(group.clock)) if len(group.clock) > 1 else 0
    middle = group.clock + max(int(min(own_step, pairs.step)) // 2, 1)
    return (middle - group.clock[0] // DAY * DAY)[:, None] + days * DAY


def _nearest(clock: Ints, times: Ints) -> Ints:
    """The row of `clock` nearest to each time. A wall clock is not in order where it goes back."""
    order = np.argsort(clock, kind="stable")
    ascending = clock[order]
    return order[np.searchsorted(ascending[:-1] + np.diff(ascending) // 2, times)]


def _usable_days(groups: list[Followers]) -> Ints:
    """The days, counted from 1970, on which a past horizon begins that every profile has nearly in full."""
    days = np.unique(groups[0].analogues.pairs.clock // DAY)
    known = {}
    for group in groups:
        pairs, times = group.analogues.pairs, _times(group, days)
        middles = pairs.clock + pairs.step // 2
        present = np.abs(middles[_nearest(middles, times)] - times) <= pairs.step // 2
        known[group.name] = present.mean(axis=0) >= _KNOWN_SHARE
    usable = days[np.all(list(known.values()), axis=0)]
    if len(usable) < _FEWEST_HORIZONS:
        hours = np.ptp(groups[0].clock) / HOUR
        raise InputError(
            f"Sampling needs {_FEWEST_HORIZONS} past days from which the horizon's steps, the last after {hours:g} h, "
            f"are at least {_KNOWN_SHARE:.0%} known for {listed(known)} together. The history has {len(usable)}. "
            f"Add at least {_FEWEST_HORIZONS - len(usable)} more, fill its gaps or shorten the horizon."
        )
    return usable


def _ranks(group: Followers, days: Ints) -> Floats:
    """[step, day] A gap, or an hour that was night then, takes the rank that is nearest in time."""
    pairs, ranks = group.analogues.pairs, group.analogues.ranks()
    ranked = ~np.isnan(ranks)
    return ranks[ranked][_nearest(pairs.clock[ranked] + pairs.step // 2, _times(group, days))]
