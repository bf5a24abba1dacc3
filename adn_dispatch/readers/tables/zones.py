"""The time zones that files name, and clock times as instants."""

import datetime as dt
import re
from collections.abc import Iterable
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pytz

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.names import words

# A zone that keeps each clock, with the clock's names: in winter, in summer, and all year.
LOCAL_CLOCKS = {
    "Europe/Berlin": ("CET MEZ", "CEST MESZ", ""),
    "Europe/Helsinki": ("EET OEZ", "EEST OESZ", ""),
    "Europe/London": ("WET WEZ", "WEST WESZ BST", ""),
    "America/New_York": ("EST", "EDT", "EPT"),
    "America/Chicago": ("CST", "CDT", "CPT"),
    "America/Denver": ("MST", "MDT", "MPT"),
    "America/Los_Angeles": ("PST", "PDT", "PPT"),
    "Australia/Sydney": ("AEST", "AEDT", ""),
}
ZONE_OF = {name: zone for zone, names in LOCAL_CLOCKS.items() for name in " ".join(names).split()}
IS_SUMMER = {
    name: bool(season) for names in LOCAL_CLOCKS.values() for season in (0, 1) for name in names[season].split()
}
IS_FIRST_PASS = IS_SUMMER | {"A": True, "B": False}
PASS_MARKS = ("A", "B", "X", "*", "DST")  # of the hour that repeats
OFFSET = re.compile(r"Z|(?:UTC|GMT)|(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?")
ALSO_WORDS = ("est", "west", "wet")


def check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
        pd.Timestamp(0, tz=name)
    except (ZoneInfoNotFoundError, KeyError, ValueError, TypeError, OSError) as error:
        raise InputError(f"The timezone {name!r} is unknown. Give a name such as 'Europe/Berlin' or 'UTC'.") from error


def offset_minutes(name: str) -> float:
    """Of "UTC", "+01:00" or "GMT-5"; NaN for any other name."""
    offset = OFFSET.fullmatch(name)
    if offset is None:
        return np.nan
    return (int(offset[2] or 0) * 60 + int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)


def is_zone(name: str) -> bool:
    return name in pytz.all_timezones_set or all(part in ZONE_OF or OFFSET.fullmatch(part) for part in name.split("/"))


def zones_in(heading: str) -> list[str]:
    """The zones that a column's name or a note speaks of."""
    heading = heading.replace("−", "-")
    if places := [name for name in re.findall(r"[A-Z]\w+(?:/[A-Z]\w+)+", heading) if name in pytz.all_timezones_set]:
        return places
    shifted = re.compile(r"(?:UTC|GMT) ?[+-] ?\d\d?(?::?[0-5]\d)?", re.IGNORECASE)
    found = [name.upper().replace(" ", "") for name in shifted.findall(heading)]
    for word in words(shifted.sub(" ", heading)).split():
        if re.fullmatch(r"(?:utc|gmt)\w*|\w*(?:utc|gmt)|zulu", word):
            found.append("UTC")
        elif word.upper() in ZONE_OF and (word not in ALSO_WORDS or word.upper() in heading):
            found.append(word.upper())
    return list(dict.fromkeys(found))


def local_zone(names: Iterable[str], timezone: str | None, place: str) -> str | None:
    """The zone whose clock the names mean. It is `timezone` where that fits them, or where they say nothing."""
    names = [name for name in names if name not in PASS_MARKS and not OFFSET.fullmatch(name)]
    if timezone is not None and set(names) <= {_season(timezone, month).tzname() for month in (1, 7)}:
        return timezone
    zones = {ZONE_OF.get(name, name) for name in names}
    if len(zones) > 1 or not zones <= pytz.all_timezones_set:
        raise InputError(
            f"{place} gives times in {' and '.join(sorted(names)[:4])}, which is not one known time zone. "
            "Name the zone with the option timezone, or write UTC offsets such as +01:00."
        )
    zone = next(iter(zones), None)
    if zone and timezone and names[0] in ZONE_OF and _standard_offset(timezone) == _standard_offset(zone):
        return timezone
    return zone


def localized(wall: pd.DatetimeIndex, zone: str, names: pd.Series) -> pd.DatetimeIndex:
    """NaT where the clocks skip. Of a time that occurs twice, the earlier is summer time, unless its name says."""
    newest_first = wall[0] > wall[-1]
    by_order = ~wall.duplicated(keep="last" if newest_first else "first")
    by_name = names.map(IS_FIRST_PASS).to_numpy(float)
    summer = np.where(np.isnan(by_name) | (names.nunique() == 1), by_order, by_name == 1)
    return wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


def zone_with_offsets(instants: pd.DatetimeIndex, minutes: np.ndarray) -> dt.tzinfo | str | None:
    """A zone whose clocks show these instants as the file does, so that hours and days stay the file's."""
    if len(set(minutes)) == 1 and abs(minutes[0]) < 24 * 60:
        return dt.timezone(dt.timedelta(minutes=int(minutes[0])))
    changes = np.flatnonzero(np.diff(minutes))[:20]
    around = np.r_[0, changes, changes + 1]
    for zone in [*LOCAL_CLOCKS, *pytz.common_timezones]:
        if all((offsets_of(instants[rows].tz_convert(zone)) == minutes[rows]).all() for rows in (around, slice(None))):
            return zone
    return None


def offsets_of(instants: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((instants.tz_localize(None) - instants.tz_convert(None)) / pd.Timedelta(minutes=1))


def season_doubt(instants: pd.DatetimeIndex, names: list[str]) -> str | None:
    """Exports say CET both for the local clock and for UTC+1 all year. In summer, that is an hour's difference."""
    if len(names) != 1 or IS_SUMMER.get(names[0], True):
        return None
    hours = _standard_offset(str(instants.tz)) / dt.timedelta(hours=1)
    if not (offsets_of(instants) > 60 * hours).any():
        return None
    return (
        f"{names[0]} is taken as the local clock, with summer time. If it means UTC{hours:+g} all year, "
        f"set the option timezone to 'Etc/GMT{-hours:+g}'."
    )


def _season(zone: str, month: int) -> pd.Timestamp:
    return pd.Timestamp(2024, month, 15).tz_localize(zone)


def _standard_offset(zone: str) -> dt.timedelta:
    return min(_season(zone, month).utcoffset() for month in (1, 7))
