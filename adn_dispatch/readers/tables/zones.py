"""Which zone a file's clock keeps, and its times as instants."""

import datetime as dt
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pytz

from adn_dispatch.arrays import Mask
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.zone_names import (
    IS_SUMMER,
    LOCAL_CLOCKS,
    OFFSET,
    OTHER_CLOCKS,
    PASS_MARKS,
    UNREAD_OFFSET,
    ZONE_OF,
    offset_minutes,
)
from adn_dispatch.time_zones import converted, localized

IS_FIRST_PASS = IS_SUMMER | {"A": True, "B": False}


def check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
        pd.Timestamp(0, tz=name)
    except (ZoneInfoNotFoundError, KeyError, ValueError, TypeError, OSError) as error:
        raise InputError(f"The timezone {name!r} is unknown. Give a name such as 'Europe/Berlin' or 'UTC'.") from error


def local_zone(spoken: list[str], timezone: str | None, place: str) -> str | None:
    """The zone whose clock the names mean. It is `timezone` where that fits them, or where they say nothing."""
    names = [name for name in spoken if name not in PASS_MARKS and not OFFSET.fullmatch(name)]
    offsets = [name for name in spoken if OFFSET.fullmatch(name)]
    if timezone is not None and not names and not set(map(offset_minutes, offsets)) <= set(_season_offsets(timezone)):
        raise _other_clock(offsets, timezone, place)
    if timezone is not None and set(names) <= _clock_names(timezone):
        return timezone
    zones = {ZONE_OF.get(name, name) for name in names}
    if len(zones) > 1 or not zones <= pytz.all_timezones_set:
        raise InputError(
            f"{place} gives times in {' and '.join(sorted(names)[:4])}, which is not one known time zone. "
            "Name the zone with the option timezone, or write UTC offsets such as +01:00."
        )
    zone = next(iter(zones), None)
    if zone and timezone and names[0] in ZONE_OF:
        # Asking for a fixed offset says that a name of winter time holds all year. No summer time is kept there.
        is_fixed = timezone.startswith("Etc/GMT") and not any(IS_SUMMER.get(name, True) for name in names)
        own = _season_offsets(zone)
        asked = _season_offsets(timezone)
        if asked == own or (is_fixed and asked[0] == min(own)):
            return timezone
    return zone


def unknown_zone_warnings(names: list[str], timezone: str | None, place: str) -> list[str]:
    """Such times are taken to be in `timezone`, unless that is sure to be another clock."""
    if not names or (timezone is not None and set(names) <= _clock_names(timezone)):
        return []
    if UNREAD_OFFSET.fullmatch(names[0]):
        raise InputError(f"{place} gives times in {names[0]}, which is no known offset. Write it like UTC+05:30.")
    if timezone is not None and (OTHER_CLOCKS.fullmatch(names[0]) or "UTC" in _clock_names(timezone)):
        raise _other_clock(names, timezone, place)
    outcome = (
        "The times stay as they are, without a zone. Name it with the option timezone."
        if timezone is None
        else f"The times are taken to be in {timezone}. If they are not, correct the option timezone."
    )
    return [f"{place} names the time zone {names[0]!r}, which is not known. {outcome}"]


def instants_of(wall: pd.DatetimeIndex, zone: str, marks: pd.Series) -> pd.DatetimeIndex:
    """NaT where the clocks skip. Of a time that occurs twice, the earlier is summer time, unless its mark says."""
    newest_first = np.sign(np.diff(wall.asi8)).sum() < 0
    by_order = ~wall.duplicated(keep="last" if newest_first else "first")
    by_name = marks.map(IS_FIRST_PASS).to_numpy(float)
    return localized(wall, zone, np.where(np.isnan(by_name) | (marks.nunique() == 1), by_order, by_name == 1))


def misfit_marks(instants: pd.DatetimeIndex, marks: pd.Series) -> Mask:
    """[row] Whether its mark of a season, or of a repeated hour, is at odds with the zone's clock."""
    seasons = marks.map(IS_SUMMER | {"DST": True}).to_numpy(float)
    is_pass = marks.isin(("A", "B")).to_numpy()
    if len(set(marks) & set(IS_SUMMER)) == 1:  # one name throughout is a doubt, and no contradiction
        seasons = np.full(len(marks), np.nan)
    if np.isnan(seasons).all() and not is_pass.any():
        return np.zeros(len(marks), bool)
    # A mark may belong to the start of its interval or to the end.
    before, after = (_is_summer(instants + pd.Timedelta(minutes=shift)) for shift in (-61, 61))
    is_other_season = (seasons == ~before) & (seasons == ~after)
    return instants.notna() & (is_other_season | (is_pass & ~(before & ~after)))


def zone_with_offsets(instants: pd.DatetimeIndex, minutes: np.ndarray) -> dt.tzinfo | str | None:
    """A zone whose clocks show these instants as the file does, so that hours and days stay the file's."""
    if len(set(minutes)) == 1 and abs(minutes[0]) < 24 * 60:
        return dt.timezone(dt.timedelta(minutes=int(minutes[0])))
    changes = np.flatnonzero(np.diff(minutes))[:20]
    around = np.r_[0, changes, changes + 1]
    for zone in [*LOCAL_CLOCKS, *pytz.common_timezones]:
        if all((offsets_of(converted(instants[rows], zone)) == minutes[rows]).all() for rows in (around, slice(None))):
            return zone
    return None


def offsets_of(instants: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((instants.tz_localize(None) - instants.tz_convert(None)) / pd.Timedelta(minutes=1))


def season_doubt(instants: pd.DatetimeIndex, names: list[str]) -> str | None:
    """Exports say CET both for the local clock and for UTC+1 all year. In summer, that is an hour's difference."""
    clocks = [name for name in names if not OFFSET.fullmatch(name) or name == "UTC"]  # GMT/BST names both seasons
    if len(clocks) != 1 or clocks[0] not in IS_SUMMER:
        return None
    if (_is_summer(instants.dropna()) == IS_SUMMER[clocks[0]]).all():
        return None
    offsets = _season_offsets(str(instants.tz))
    if IS_SUMMER[clocks[0]]:
        return (
            f"{clocks[0]} is taken as the local clock, with winter time. If it means UTC{max(offsets) / 60:+g} "
            "all year, write that offset in its place."
        )
    return (
        f"{clocks[0]} is taken as the local clock, with summer time. If it means UTC{min(offsets) / 60:+g} all year, "
        f"set the option timezone to 'Etc/GMT{-min(offsets) / 60:+g}'."
    )


def _other_clock(names: list[str], timezone: str, place: str) -> InputError:
    return InputError(
        f"{place} gives times in {' and '.join(names[:4])}, which is not the clock of {timezone}. "
        "Set the option timezone to the file's own zone, or write UTC offsets such as +01:00."
    )


def _is_summer(instants: pd.DatetimeIndex) -> Mask:
    return offsets_of(instants) > min(_season_offsets(str(instants.tz)))


def _seasons(zone: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(["2024-01-15", "2024-07-15"]).tz_localize(zone)


def _season_offsets(zone: str) -> list[float]:
    """Minutes ahead of UTC, in January and in July."""
    return offsets_of(_seasons(zone)).tolist()


def _clock_names(zone: str) -> set[str]:
    """Such as EST, EDT and ET."""
    names = {time.tzname() for time in _seasons(zone)}
    return names | {f"{name[:-2]}T" for name in names if name.endswith("DT")}
