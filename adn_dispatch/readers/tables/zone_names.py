"""The names of time zones and of UTC offsets, as headings and cells spell them."""

import re

import numpy as np
import pytz

from adn_dispatch.readers.tables import names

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
ZONE_OF = {name: zone for zone, clock in LOCAL_CLOCKS.items() for name in " ".join(clock).split()}
IS_SUMMER = {
    name: bool(season) for clock in LOCAL_CLOCKS.values() for season in (0, 1) for name in clock[season].split()
}
# The tz database's other names. Several zones share some of them, so only the option timezone can say which is meant.
OTHER_CLOCKS = re.compile(r"(?:AC|A|AK|AW|H|I|N|NZ)[SD]T|(?:CA|EA|HK|JS|KS|PK|SAS|WA|WI)T|MSK|WIB|WITA")
PASS_MARKS = ("A", "B", "X", "*", "DST")  # of the hour that repeats
OFFSET = re.compile(r"Z|(?:UTC|GMT)|(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?")
ALSO_WORDS = ("est", "west", "wet")
PLACES = {place.lower(): place for place in pytz.all_timezones if "/" in place}

SPELT_OFFSET = re.compile(
    r"(?P<etc>Etc/)?(?:UTC|GMT|(?<=[(\[])(?=.\d\d:\d\d[)\]]))[ _]?(?P<sign>[-+\u2010-\u2015−]|plus|minus)[ _]?"
    r"(?P<hours>[01]?\d)(?:[:h.,]?(?P<minutes>00|15|30|45)|[.,](?P<fraction>0|25|50?|75))?(?![.,:]?\d)",
    re.IGNORECASE,
)
UNREAD_OFFSET = re.compile(r"(?:UTC|GMT)(?:_| ?[-+\u2010-\u2015−±] ?)?\d[\d.,:]*", re.IGNORECASE)
LIKE_A_ZONE = re.compile(
    r"(?<=[(\[])(?:(?!L[SD]?T|DS?T|START)[A-Z]{1,4}T|[A-Z][a-z]+(?:/[A-Z][a-z][\w-]+)+)(?=[)\]])"
    r"|(?i:\b(?:Africa|America|Asia|Australia|Etc|Europe|Pacific)/[\w+-]+)"
    r"|(?i:\b(?:Atlantic|Eastern|Central|Mountain|Pacific|(?!Local)\w+(?= Standard))\b[a-z ]* Time\b)"
)


def plain_offsets(text: str) -> str:
    """With each offset written like UTC+05:30, from spellings such as UTC+5.5, UTC–5 and Etc/GMT+5."""
    return SPELT_OFFSET.sub(_plain_offset, text)


def offset_minutes(name: str) -> float:
    """Of "UTC", "+01:00" or "GMT-5"; NaN for any other name."""
    offset = OFFSET.fullmatch(name)
    if offset is None:
        return np.nan
    return (int(offset[2] or 0) * 60 + int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)


def is_zone(name: str) -> bool:
    parts = plain_offsets(name).split("/")
    return name in pytz.all_timezones_set or all(part in ZONE_OF or OFFSET.fullmatch(part) for part in parts)


def zones_in(heading: str) -> list[str]:
    """The known zones that a column's name speaks of."""
    found = [_plain_offset(offset) for offset in SPELT_OFFSET.finditer(heading)]
    rest = UNREAD_OFFSET.sub(" ", SPELT_OFFSET.sub(" ", heading))
    paths = re.findall(r"[a-z]+(?:/[a-z]+(?:[_-][a-z]+)*)+", rest.lower())
    if places := [PLACES[path] for path in paths if path in PLACES]:
        return places
    for word in names.words(rest).split():
        if re.fullmatch(r"(?:utc|gmt)\w*|\w*(?:utc|gmt)|zulu", word):
            found.append("UTC")
        elif word.upper() in ZONE_OF and (word not in ALSO_WORDS or word.upper() in heading):
            found.append(word.upper())
    return list(dict.fromkeys(found))


def unknown_zones_in(heading: str) -> list[str]:
    """What looks like a zone in a column's name that speaks of no known one."""
    if zones_in(heading):
        return []
    clocks = [word for word in re.findall(r"[A-Za-z]+", heading) if OTHER_CLOCKS.fullmatch(word)]
    # "(Date/Time)" and "(Start/End)" have the shape of a zone too.
    alike = [name for name in LIKE_A_ZONE.findall(heading) if "/" not in name or not _is_about_times(name)]
    return clocks or UNREAD_OFFSET.findall(heading) or alike


def _plain_offset(offset: re.Match[str]) -> str:
    is_ahead = offset["sign"].lower() in ("+", "plus")
    if offset["etc"]:  # the tz database counts westwards
        is_ahead = not is_ahead
    minutes = int(offset["minutes"] or 60 * float(f"0.{offset['fraction'] or 0}"))
    return f"UTC{'+' if is_ahead else '-'}{int(offset['hours']):02}:{minutes:02}"


def _is_about_times(name: str) -> bool:
    return names.names_times(name) or names.says(names.START, name)
