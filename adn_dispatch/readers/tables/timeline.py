"""The start of each row's interval: on the file's clock and, where its zone is known, as an instant."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Mask
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables import names
from adn_dispatch.readers.tables.stamps import DAY, HOUR, Stamps
from adn_dispatch.readers.tables.times import refuse, usual_step
from adn_dispatch.readers.tables.zones import (
    instants_of,
    local_zone,
    misfit_marks,
    offsets_of,
    season_doubt,
    unknown_zone_warnings,
    zone_with_offsets,
)
from adn_dispatch.time_zones import converted, localized


@dataclass(frozen=True, eq=False)
class Timeline:
    labels: pd.Index  # [row] dates and times without a zone, times since midnight, or a counter
    instants: pd.DatetimeIndex | None = None  # [row] NaT where the clocks skip
    is_zoned: bool = False  # by an option or by offsets, and not only by the name of a local clock
    doubt: str | None = None  # about the instants, to be told where they are used
    stamps: str | None = "start"  # which end of its interval the file gives for each row; None for both

    @property
    def has_times(self) -> bool:
        return isinstance(self.labels, pd.DatetimeIndex | pd.TimedeltaIndex)

    @property
    def is_dated(self) -> bool:
        return isinstance(self.labels, pd.DatetimeIndex)

    def where(self, rows: Mask) -> Self:
        return replace(self, labels=self.labels[rows], instants=None if self.instants is None else self.instants[rows])

    def zoned(self) -> Self:
        return replace(self, is_zoned=True)

    def needs_zone(self, allow_gaps: bool) -> bool:
        """Whether the clocks change among these rows, so that the times on the clock will not do."""
        if self.instants is None or not (self.instants.hasnans or len(set(offsets_of(self.instants))) > 1):
            return False
        return self.labels.has_duplicates or (not allow_gaps and (self.instants.hasnans or _faults(self.labels) > 0))

    def part_of_day(self, usual: pd.Timedelta | None) -> str | None:
        """From when to when these rows of one day run, if that day has room for another before or after them."""
        times = self.labels if self.instants is None else self.instants.dropna()
        step = usual_step(times) or usual
        if step is None or times.empty:
            return None
        first = times.min()
        end = times.max() + step
        # A meter that is read a moment early still ends the day.
        is_whole = (first - step * 0.95).date() != first.date() and (end + step * 0.05).date() != first.date()
        return None if is_whole else f"{first:%H:%M} to {end:%H:%M}".replace("to 00:00", "to 24:00")

    @property
    def index(self) -> pd.Index:
        return self.instants if self.is_zoned else self.labels


def timeline(stamps: Stamps, timezone: str | None, marks: str | None, warnings: list[str]) -> Timeline:
    """`marks` says which end of its interval a stamp is; None leaves that to the file."""
    length = _length_before(stamps, marks, warnings)
    times = _starts(stamps, length, timezone, warnings)
    if length:
        return replace(times, stamps="end")
    return replace(times, stamps=marks) if stamps.is_interval or stamps.has_ends else times


def _starts(stamps: Stamps, length: pd.Timedelta, timezone: str | None, warnings: list[str]) -> Timeline:
    wall = (stamps.wall - length).rename("time")
    if not isinstance(wall, pd.DatetimeIndex):
        return Timeline(wall)
    if stamps.has_offsets:
        instants = _from_offsets(stamps, timezone, warnings) - length
        return Timeline(instants.tz_localize(None).rename("time"), instants.rename("time"), is_zoned=True)
    if not stamps.zones:
        warnings += unknown_zone_warnings(stamps.unknown_zones, timezone, stamps.place)
    zone = local_zone(stamps.zones, timezone, stamps.place)
    if zone is None:
        return Timeline(wall)
    instants = _in_zone(stamps, length, zone).rename("time")
    complaint = f"marks a time that the clocks of {zone} do not show so. Set the option timezone to the file's own zone"
    refuse(stamps.marks[misfit_marks(instants, stamps.marks)], stamps.place, complaint)
    doubt = season_doubt(instants, stamps.zones)
    if timezone is not None:
        instants = converted(instants, timezone)
    wall = instants.tz_localize(None).where(instants.notna(), wall)
    return Timeline(wall, instants, timezone is not None, doubt and f"{stamps.place}: {doubt}")


def _length_before(stamps: Stamps, marks: str | None, warnings: list[str]) -> pd.Timedelta:
    """How long before its stamp an interval starts."""
    step = stamps.period or usual_step(stamps.utc if stamps.has_offsets else stamps.wall)
    if stamps.is_interval and marks == "end":
        raise InputError(f"{stamps.place} gives both ends of each interval. Drop the option stamps.")
    if marks is None and not stamps.is_interval:
        marks = "end" if stamps.period or names.names_ends(stamps.heading) else _unnamed_marks(stamps, step, warnings)
    if marks != "end":
        return pd.Timedelta(0)
    if step is None and not names.says(names.HOUR, stamps.heading):
        raise InputError(f"{stamps.place} has one end of an interval, which does not show its start. Give the start.")
    if step is not None and step > 31 * DAY:
        raise InputError(f"{stamps.place} has ends of intervals that are {step.days} days apart. Give their starts.")
    return step or HOUR


def _unnamed_marks(stamps: Stamps, step: pd.Timedelta | None, warnings: list[str]) -> str:
    if step is None or step >= DAY or names.says(names.START, stamps.heading):
        return "start"
    if stamps.reaches_24:
        warnings.append(
            f"{stamps.place} runs to 24:00, so each time is taken as the end of its interval (hour ending). "
            "Confirm that with the option stamps = 'end', or set it to 'start'."
        )
        return "end"
    first, last = (pd.Timedelta(time.value % DAY.value) for time in (stamps.wall.min(), stamps.wall.max()))
    if first == step and (stamps.is_counted or last == pd.Timedelta(0)):
        warnings.append(
            f"{stamps.place} begins one step after midnight, as if it gave each interval's end (hour ending). "
            "The times are taken as starts: say which they are with the option stamps, 'start' or 'end'."
        )
    return "start"


def _from_offsets(stamps: Stamps, timezone: str | None, warnings: list[str]) -> pd.DatetimeIndex:
    instants = stamps.utc.tz_localize("UTC")
    if timezone is not None:
        instants = converted(instants, timezone)
        # A heading such as "GMT+1" may only name the offset of the first row.
        if (stamps.marks == "").all() and stamps.offsets[0] and stamps.offsets[0] == offsets_of(instants[:1])[0]:
            return min(instants, instants_of(stamps.wall, timezone, stamps.marks), key=_faults)
        return instants
    zone = zone_with_offsets(instants, stamps.offsets)
    if zone is None:
        warnings.append(
            f"{stamps.place} has UTC offsets that fit no time zone, so hours and days count in UTC. "
            "Name the zone with the option timezone."
        )
    return converted(instants, zone or "UTC")


def _in_zone(stamps: Stamps, length: pd.Timedelta, zone: str) -> pd.DatetimeIndex:
    """Where the clocks change, exports name an interval's end in three ways. Only the right one leaves no gap."""
    by_start = instants_of(stamps.wall - length, zone, stamps.marks)  # the start on the clock, plus the length
    if not length:
        return by_start
    by_end = instants_of(stamps.wall, zone, stamps.marks) - length  # what the clock shows at the end
    readings = [by_start, by_end]
    if stamps.days is not None:  # the time since midnight, so that a day runs to 23 or 25
        midnights = localized(stamps.days, zone, True, skipped="shift_forward")
        readings.append(midnights + (stamps.wall - stamps.days) - length)
    return min(readings, key=_faults)


def _faults(times: pd.DatetimeIndex) -> int:
    """How many rows are skipped by the clocks, or do not follow their neighbour by the usual step."""
    step = usual_step(times)
    distances = np.diff(np.sort(times.dropna().asi8))
    return int(times.isna().sum() + (distances != (step or HOUR).value).sum())
