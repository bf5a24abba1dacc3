"""Matching a scenario's elements and steps to the history."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.problems import Problem
from adn_dispatch.time_zones import converted
from adn_dispatch.uncertainty.history.analogues import Analogues, Pool
from adn_dispatch.uncertainty.history.record import DAY, FEWEST_DAYS, HOUR, Pairs, Record, too_few_days
from adn_dispatch.uncertainty.model import Forecast

_PER_UNIT_PEAK = 1.05  # a generator's factors that stay below this are shares of its rating
_UNSEEN_LEVEL = 0.5  # of the history's peak, beyond its forecasts


@dataclass(frozen=True, eq=False)
class Followers:
    """Uncertain elements with the same errors per MW of |`mw_per_unit`|, the unit here."""

    name: str  # for messages
    analogues: Analogues
    clock: Ints  # [step] ns on the history's wall clock
    level: Floats  # [step] the profile's value
    sign: float  # of `mw_per_unit`
    limits: tuple[float, float]  # of the profile's value
    elements: list[int]

    def pools(self) -> list[Pool | None]:
        """[step] The errors to expect in the elements' own direction, before any physical limit."""
        pools = self.analogues.pools(self.level, self.clock)
        if self.sign > 0:
            return pools
        return [pool and Pool(-pool.error[::-1], pool.day[::-1]) for pool in pools]

    def room(self) -> Floats:
        """[step, end] The lowest and the highest error that is physically possible."""
        ends = np.stack([np.minimum(self.limits[0] - self.level, 0), np.maximum(self.limits[1] - self.level, 0)], 1)
        return np.sort(self.sign * ends)


def find_followers(records: dict[str, Record], forecast: Forecast) -> list[Followers]:
    """The elements whose profile has errors, in groups that need one estimate each."""
    findings = Findings()
    step = round(forecast.step_hours * HOUR / 1e6) * 10**6
    found = []
    if forecast.time.name == "hour" and pd.api.types.is_numeric_dtype(forecast.time) and forecast.time[0] > 1:
        findings.warnings.append(
            f"The profiles begin at hour {forecast.time[0]:g}, but rows without times are matched to the history from "
            "midnight. Label them with times of day, such as 13:00."
        )
    for table, columns in _elements_by_column(records, forecast, findings).items():
        clock = _wall_clock(forecast.time, step, getattr(records[table].forecast.index, "tz", None))
        record = records[table].at_step(step, pd.Timestamp(clock[0]))
        if record.step > step:
            findings.warnings.append(
                f"The history has steps of {record.step / HOUR:g} h and the scenario of {forecast.step_hours:g} h, so "
                "faster swings are missing from the errors. Give a history at the scenario's step to include them."
            )
        for column, elements in columns.items():
            name = f"{table} {column}" if table else f"the profile {column!r}"
            with findings.collecting():
                pairs = record.pairs(column)
                _require_days(name, pairs, clock)
                if not (analogues := Analogues(pairs)).certain:
                    found += _grouped(name, analogues, clock, forecast, elements, findings)
    findings.raise_problems()
    findings.issue_warnings(stacklevel=2)
    return found


def _elements_by_column(
    records: dict[str, Record], forecast: Forecast, findings: Findings
) -> dict[str, dict[Hashable, list[int]]]:
    active = np.flatnonzero(forecast.mw_per_unit).tolist()
    if active and forecast.absolute == ("" in records):
        forms = ["a table of factors", "a dict of absolute values"]
        raise InputError(
            f"The scenario's profiles are {forms[forecast.absolute]}, but the history is "
            f"{forms[not forecast.absolute]}. Give forecast and actual in the form of the profiles."
        )
    wanted: dict[tuple[str, Hashable], list[int]] = {}
    for element in active:
        if forecast.absolute:
            wanted.setdefault((str(forecast.table[element]), int(forecast.index[element])), []).append(element)
        else:
            wanted.setdefault(("", str(forecast.profile[element])), []).append(element)
    matched: dict[str, dict[Hashable, list[int]]] = {}
    for (table, name), elements in wanted.items():
        with findings.collecting():
            if not table:
                followers = listed((f"{forecast.table[element]} {forecast.index[element]}" for element in elements), 3)
                name = _column_of_profile(str(name), records[""].forecast.columns, followers)
            elif table not in records or name not in records[table].forecast.columns:
                raise InputError(
                    f"The history lacks {table} {name}. Add the column {name} to forecast and to actual, under "
                    f"{(table, 'p_mw')}; equal values mean no error."
                )
            matched.setdefault(table, {}).setdefault(name, []).extend(elements)
    return matched


def _column_of_profile(profile: str, columns: pd.Index, followers: str) -> Hashable:
    def loose(name: Hashable) -> str:
        return str(name).strip().casefold()

    for spelling, wanted in ((str, profile), (loose, loose(profile)), (loose, f"{loose(profile)}_pload")):
        matches = [column for column in columns if spelling(column) == wanted]
        if len(matches) > 1:
            raise InputError(
                f"The profile {profile!r} fits the history's columns {listed(map(repr, matches))}. "
                "Name one of them exactly so."
            )
        if matches:
            return matches[0]
    raise InputError(
        f"The history lacks the profile {profile!r}, followed by {followers}; it has {listed(map(repr, columns))}. "
        "Add the column to forecast and to actual; equal values mean no error."
    )


def _wall_clock(time: pd.Index, step: int, zone: object) -> Ints:
    """[step] When each step begins, in ns on the history's wall clock. Steps without times begin at midnight."""
    if isinstance(time, pd.PeriodIndex):
        time = time.to_timestamp()
    if isinstance(time, pd.DatetimeIndex):
        if time.tz is not None and zone is not None and str(time.tz) != str(zone):
            time = converted(time, zone)
        return time.tz_localize(None).as_unit("ns").asi8
    if isinstance(time, pd.TimedeltaIndex):
        return time.as_unit("ns").asi8
    return np.arange(len(time)) * step


def _require_days(name: str, pairs: Pairs, clock: Ints) -> None:
    """Every time of day in the horizon must have been seen on enough days."""
    width = max(pairs.step, HOUR)
    slots = -(-DAY // width)
    seen = np.bincount(pd.unique(pairs.clock // DAY * slots + pairs.clock % DAY // width) % slots, minlength=slots)
    needed = np.unique(clock % DAY // width)
    short = needed[seen[needed] < FEWEST_DAYS]
    if not len(short):
        return
    days = seen[short].min()
    times = listed(f"{pd.Timestamp(slot * width):%H:%M}" for slot in short)
    where = "" if len(short) == len(needed) > 1 else f" at {times}"
    raise InputError(f"The history of {name} has both a forecast and an outcome {too_few_days(days, where)}")


def _grouped(
    name: str, analogues: Analogues, clock: Ints, forecast: Forecast, elements: list[int], findings: Findings
) -> list[Followers]:
    unit = forecast.mw_per_unit[elements]
    level = forecast.p_mw[:, elements] / unit  # [step, uncertain]
    past = analogues.pairs.level
    beyond = np.maximum(level - past.max(), past.min() - level).max(axis=1) > _UNSEEN_LEVEL * analogues.peak
    if beyond.any():
        kind = (
            "The forecast of $where at step $steps lies far outside the history's, which run from $low to $high. "
            "Its errors are extrapolated; check that the units agree."
        )
        figures = {"steps": listed(np.flatnonzero(beyond)), "low": f"{past.min():g}", "high": f"{past.max():g}"}
        findings.warnings.append(Problem.of(kind, "", [name], **figures))
    rating = forecast.max_p_mw[elements] / unit
    floor = np.where(unit < 0, np.maximum(rating, analogues.floor), analogues.floor)
    ceiling = np.where(unit > 0, rating, np.inf)
    if not forecast.absolute and analogues.peak <= _PER_UNIT_PEAK:
        per_unit = (forecast.kind[elements] != "load") & np.isinf(ceiling) & (level.max(axis=0) <= _PER_UNIT_PEAK)
        ceiling[per_unit] = max(analogues.peak, 1)
    if past.max() <= 0 and past.min() < 0:  # a profile that is negative throughout keeps its sign too
        ceiling = np.minimum(ceiling, 0)
    # Division leaves the followers of one profile a rounding error apart, and their sets must be proportional.
    traits = np.vstack([level, np.sign(unit), floor, ceiling])
    groups, waiting = [], np.arange(len(elements))
    while len(waiting):
        first = waiting[0]
        alike = np.isclose(traits[:, waiting], traits[:, [first]], rtol=1e-12, atol=0, equal_nan=True).all(axis=0)
        members = [elements[member] for member in waiting[alike]]
        limits = (floor[first], ceiling[first])
        groups.append(Followers(name, analogues, clock, level[:, first], np.sign(unit[first]), limits, members))
        waiting = waiting[~alike]
    return groups
