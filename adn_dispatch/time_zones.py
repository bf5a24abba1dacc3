"""Time zones that keep their summer time in every year."""

import datetime as dt
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
import pytz

LAST_PYTZ_YEAR = 2037


def zone_for(times: pd.DatetimeIndex, zone: str | dt.tzinfo) -> str | dt.tzinfo:
    """What pandas must be given to put these times in the zone.

    pandas 2 resolves a name by pytz, whose summer times end. zoneinfo's go on, but it is a hundred times slower, and
    its indexes do not equal those that users make by name. So it serves only where pytz would be wrong.
    """
    if str(zone) in pytz.all_timezones_set and times.max().year > LAST_PYTZ_YEAR:
        return ZoneInfo(str(zone))
    return zone


def converted(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The same instants on the zone's clock."""
    return times.tz_convert(zone_for(times, zone))


def localized(wall: pd.DatetimeIndex, zone: Any, is_first_pass: Any, skipped: str = "NaT") -> pd.DatetimeIndex:
    """Times on the zone's clock as instants. `is_first_pass` settles those that occur twice, for all or for each."""
    return wall.tz_localize(zone_for(wall, zone), ambiguous=is_first_pass, nonexistent=skipped)
