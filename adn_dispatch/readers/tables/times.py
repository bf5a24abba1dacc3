"""Dates and times of day, in the spellings of exports and spreadsheets."""

import datetime as dt
import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.exceptions import InputError

LONGEST_TIME = 100  # characters
FEWEST_INTERVALS = 4  # times of day in one row, which make it the header of a table with a row a day
# The A and B of 2A:00 tell a repeated hour's first pass from its second.
CLOCK = re.compile(
    r"(?P<hour>\d{1,3})(?P<pass>[AB])?[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?|Uhr|h\b)?"
    r"\s*[(\[]?(?P<zone>(?:UTC|GMT)? ?[+-]\d\d?(?::?[0-5]\d)?|[A-Z]{1,5}(?:/[A-Z]{3,5})?|\*)?[)\]]?",
    re.IGNORECASE,
)
STAMP = re.compile(rf"(?P<date>[^:]*?[\d日]\.?)(?:[T ,_]+(?P<clock>{CLOCK.pattern}))?", re.IGNORECASE)
COMPACT = re.compile(r"((?:19|20)\d\d-?[01]\d-?[0-3]\d)[:T _-]?([0-2]\d)([0-5]\d)?([0-5]\d)?(Z|[+-]\d\d:?\d\d)?")
HHMM = re.compile(r"^([01]\d|2[0-4])([0-5]\d)$")
BETWEEN_ENDS = re.compile(
    r"\s+(?:[-–—~]|to|bis)\s+|(?<=:\d\d)[-–/](?=\d{1,4}[./-]\d)|(?<=Z)/|(?<=:\d\d)–"
    r"|(?:(?<=^\d:\d\d)|(?<=^\d\d:\d\d)|(?<=^\d\d:\d\d:\d\d))-"
)
# How the months begin in English, German, French, Spanish, Italian and Dutch.
MONTHS = (
    *("jan|jän|ene|gen", "feb|fév", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|déc|dic"),
)


def interval(text: str) -> tuple[str, str]:
    """The start and the end of an interval such as 00:00 - 00:15. Any other text is a start without an end."""
    if len(text) > LONGEST_TIME:
        return text[:LONGEST_TIME] + "…", ""
    if (hours := re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)", text)) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return f"{hours[1]}:00", f"{hours[2]}:00"
    if compact := COMPACT.fullmatch(text):
        return f"{compact[1]} {compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5] or ''}", ""
    start, *ends = BETWEEN_ENDS.split(text)
    if ends and ":" not in start and CLOCK.fullmatch(ends[0]):  # a dash between the date and the time
        start = f"{start} {ends.pop(0)}"
    return start, "".join(ends[:1])


def kind_of_time(cell: Any) -> str | None:
    """What a cell holds: "clock", "date", "stamp" (both), or None where it is no time."""
    if not isinstance(cell, str):
        return None
    start = interval(cell)[0]
    if CLOCK.fullmatch(start):
        return "clock"
    stamp = STAMP.fullmatch(start)
    if stamp is None or not (_date(stamp["date"], True) or _date(stamp["date"], False)):
        return None
    return "stamp" if stamp["clock"] else "date"


def read_clock(texts: pd.Series, place: str) -> tuple[pd.TimedeltaIndex, pd.Series]:
    """Times since midnight, and the zone that each names, or "". `texts` is indexed by the file's row numbers."""
    codes, distinct = pd.factorize(texts)
    clocks = [CLOCK.fullmatch(text) for text in distinct]
    seconds = np.array([_seconds(clock) for clock in clocks])[codes]
    refuse(texts[np.isnan(seconds)], place, "is not a time of day. Write it like 13:15")
    zones = np.array([(clock["zone"] or clock["pass"] or "").upper() for clock in clocks if clock], object)
    return pd.to_timedelta(seconds, unit="s"), pd.Series(zones[codes], texts.index)


def split_stamps(texts: pd.Series, place: str) -> tuple[pd.Series, pd.Series]:
    """The texts of the dates and of the times of day."""
    stamps = (STAMP.fullmatch(text) for text in texts)
    found = [(stamp["date"], stamp["clock"] or "0:00") if stamp else (None, None) for stamp in stamps]
    parts = pd.DataFrame(found, index=texts.index, columns=["date", "clock"])
    refuse(texts[parts.date.isna()], place, "is not a date and time. Write it like 2024-01-31 13:15")
    return parts.date, parts.clock


def read_dates(dates: pd.Series, place: str, dayfirst: bool | None) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(dates)
    if dayfirst is None and distinct.str.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?").all():
        dayfirst = True  # nobody puts the month first between dots
    readings = [
        pd.DatetimeIndex([_date(text, order) for text in distinct])[codes]
        for order in ([True, False] if dayfirst is None else [dayfirst])
    ]
    valid = [days for days in readings if not days.hasnans]
    if not valid:
        failed = min((days.isna() for days in readings), key=np.sum)
        order = {None: "", True: " with the day first", False: " with the month first"}[dayfirst]
        refuse(dates[failed], place, f"is not a date{order}. Write it like 2024-01-31")
    if len(valid) == 1 or valid[0].equals(valid[1]):
        return valid[0]
    unbroken = [days for days in valid if set(np.diff(days.unique().sort_values())) == {np.timedelta64(1, "D")}]
    if len(unbroken) != 1:
        remedy = "may have the day or the month first. Say which with the option dayfirst, or write it like 2024-01-31"
        refuse(dates[valid[0] != valid[1]], place, remedy)
    return unbroken[0]


def usual_step(times: pd.Index) -> pd.Timedelta | None:
    """The commonest distance between different times; of equally common ones, the shortest."""
    distances, counts = np.unique(np.diff(np.unique(times.dropna().asi8)), return_counts=True)
    return pd.Timedelta(int(distances[counts.argmax()])) if len(counts) else None


def refuse(wrong: pd.Series, place: str, complaint: str) -> None:
    if len(wrong):
        more = f" (and {len(wrong) - 1} more)" if len(wrong) > 1 else ""
        raise InputError(f"{place}, row {wrong.index[0]}{more}: {wrong.iloc[0]!r:.60} {complaint}.")


def _seconds(clock: re.Match[str] | None) -> float:
    if clock is None or (clock["half"] and int(clock["hour"]) > 12):
        return np.nan
    hour = int(clock["hour"]) % 12 + 12 * (clock["half"].lower() == "p") if clock["half"] else int(clock["hour"])
    return hour * 3600 + int(clock["minute"]) * 60 + float((clock["second"] or "0").replace(",", "."))


def _month(word: str) -> str:
    return next((str(number) for number, names in enumerate(MONTHS, 1) if re.match(names, word.lower())), word)


@lru_cache(maxsize=4096)
def _date(text: str, dayfirst: bool) -> dt.datetime | None:
    parts = re.findall(r"[^\s./,年月日-]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
    if len(parts) == 4 and parts[0].isalpha():  # the day of the week
        del parts[0]
    if len(parts) != 3 or text.startswith("-"):
        return None
    if parts[0].isalpha():
        month, day, year = parts
    elif len(parts[0]) == 4:
        year, month, day = parts
    elif dayfirst or parts[1].isalpha():
        day, month, year = parts
    else:
        month, day, year = parts
    try:
        date = dt.datetime.strptime(f"{year} {_month(month)} {day}", "%Y %m %d" if len(year) == 4 else "%y %m %d")
    except ValueError:
        return None
    return date if 1900 <= date.year < 2150 else None  # so that pandas can hold the span between any two
