"""Dates and times of day, in the spellings of exports and spreadsheets."""

import datetime as dt
import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from adn_dispatch.exceptions import InputError

CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
STAMP = re.compile(
    rf"(?P<date>[^:]*?\d)(?:[T ,]+(?P<clock>{CLOCK.pattern})\s*(?P<offset>Z|UTC|GMT|[+-]\d\d(?::?[0-5]\d)?)?)?",
    re.IGNORECASE,
)
# Formats see a date with its parts joined by single spaces.
CLEAR_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
FORMATS_IF_DAYFIRST = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}


def check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError) as error:
        raise InputError(f"The timezone {name!r} is unknown. Give a name such as 'Europe/Berlin' or 'UTC'.") from error


def interval_start(text: str) -> str:
    """The start of an interval such as 00:00 - 00:15; any other text as it is."""
    return re.split(r"\s+[-–]\s+|(?<=^\d\d:\d\d)[-–](?=\d\d:\d\d$)", text)[0]


def is_date(text: str) -> bool:
    stamp = STAMP.fullmatch(text)
    return stamp is not None and any(_date(stamp["date"], dayfirst) for dayfirst in (True, False))


def read_clock(texts: pd.Series, place: str) -> pd.TimedeltaIndex:
    """Times since midnight. `texts` is indexed by the file's row numbers, and `place` names its column."""
    seconds = texts.map({text: _seconds(text) for text in texts.unique()})
    _refuse(texts[seconds.isna()], place, "is not a time of day. Write it like 13:15")
    return pd.to_timedelta(seconds.to_numpy(float), unit="s")


def read_times(texts: pd.Series, place: str, dayfirst: bool | None, timezone: str | None) -> pd.DatetimeIndex:
    parts = texts.str.extract(f"^(?:{STAMP.pattern})$", flags=re.IGNORECASE)
    _refuse(texts[parts.date.isna()], place, "is not a date and time. Write it like 2024-01-31 13:15")
    clock = read_clock(parts.clock.where(parts.clock.notna(), "0:00"), place)
    times = _wall_times(parts.date, clock, place, dayfirst)
    if parts.offset.isna().all():
        return times if timezone is None else _localized(times, texts, place, timezone)
    _refuse(texts[parts.offset.isna()], place, "has no UTC offset, though other rows do. Give all or none")
    minutes = parts.offset.map(_offset_minutes).to_numpy()
    instants = (times - pd.to_timedelta(minutes, unit="min")).tz_localize("UTC")
    if timezone is None and len(set(minutes)) == 1 and abs(minutes[0]) < 24 * 60:
        return instants.tz_convert(dt.timezone(dt.timedelta(minutes=int(minutes[0]))))
    return instants.tz_convert(timezone or "UTC")


def _refuse(wrong: pd.Series, place: str, complaint: str) -> None:
    if len(wrong):
        more = f" (and {len(wrong) - 1} more)" if len(wrong) > 1 else ""
        raise InputError(f"{place}, row {wrong.index[0]}{more}: {wrong.iloc[0]!r:.60} {complaint}.")


def _seconds(text: str) -> float:
    clock = CLOCK.fullmatch(text)
    if clock is None or (clock[4] and int(clock[1]) > 12):
        return np.nan
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
    return hour * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)


def _offset_minutes(offset: str) -> int:
    digits = re.sub(r"\D", "", offset).ljust(4, "0")
    return (int(digits[:2]) * 60 + int(digits[2:])) * (-1 if offset.startswith("-") else 1)


def _date(text: str, dayfirst: bool) -> dt.datetime | None:
    spaced = re.sub(r"[\s./,-]+", " ", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
    for form in CLEAR_FORMATS + FORMATS_IF_DAYFIRST[dayfirst]:
        try:
            date = dt.datetime.strptime(spaced, form)
        except ValueError:
            continue
        if pd.Timestamp.min.year < date.year < pd.Timestamp.max.year:
            return date
    return None


def _wall_times(dates: pd.Series, clock: pd.TimedeltaIndex, place: str, dayfirst: bool | None) -> pd.DatetimeIndex:
    if dayfirst is None and dates.str.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+").all():
        dayfirst = True  # nobody puts the month first between dots
    readings = [
        pd.DatetimeIndex(dates.map({text: _date(text, order) for text in dates.unique()})) + clock
        for order in ([True, False] if dayfirst is None else [dayfirst])
    ]
    valid = [times for times in readings if not times.hasnans]
    if not valid:
        failed = min((times.isna() for times in readings), key=np.sum)
        order = {None: "", True: " with the day first", False: " with the month first"}[dayfirst]
        _refuse(dates[failed], place, f"is not a date{order}. Write it like 2024-01-31")
    if len(valid) == 1 or valid[0].equals(valid[1]):
        return valid[0]
    even = [times for times in valid if len(np.unique(np.diff(np.unique(times)))) == 1]
    if len(even) != 1:
        remedy = "may have the day or the month first. Say which with the option dayfirst, or write it like 2024-01-31"
        _refuse(dates[valid[0] != valid[1]], place, remedy)
    return even[0]


def _localized(times: pd.DatetimeIndex, texts: pd.Series, place: str, timezone: str) -> pd.DatetimeIndex:
    # Of a time that occurs twice when the clocks go back, the earlier one is summer time.
    newest_first = times[0] > times[-1]
    summer = ~times.duplicated(keep="last" if newest_first else "first")
    local = times.tz_localize(timezone, ambiguous=summer, nonexistent="NaT")
    _refuse(texts[local.isna()], place, f"is skipped by the clocks in {timezone}. Correct it or the option timezone")
    return local
