"""Whatever a file says of its clock, its times are right, or the user is told."""

import datetime as dt
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from adn_dispatch import AdnWarning, InputError
from adn_dispatch.json_encoding import decode_frame, encode_frame
from adn_dispatch.uncertainty.history.followers import _wall_clock
from tests.readers.test_export_shapes import at, numbered

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")

JULY = at("2025-07-01 ", "12:00 13:00")


def first_in_utc(table):
    return f"{table.index[0].tz_convert('UTC'):%H:%M}"


@pytest.mark.parametrize("timezone", [None, "UTC", "Etc/GMT+5"])
@pytest.mark.parametrize(
    ("zone", "noon"),
    [
        *((zone, "17:00") for zone in ("Etc/GMT+5", "UTC–5", "UTC−5", "GMT — 5", "utc_minus_5", "-05:00")),
        *((zone, "06:30") for zone in ("UTC+5.5", "UTC+5,5", "UTC+05:30", "UTC+0530", "GMT+5.30", "UTC+5h30")),
        ("Etc/GMT-10", "02:00"),
        ("UTC+5.75", "06:15"),
        ("UTC-3.5", "15:30"),
    ],
)
def test_offsets_in_a_heading(read, zone, noon, timezone):
    assert first_in_utc(read(numbered(f'"time ({zone})"', JULY), timezone=timezone)) == noon


@pytest.mark.parametrize(
    ("header", "mark", "timezone", "noon"),
    [
        ("time (CET/CEST)", "", "Etc/GMT-1", "10:00"),
        ("time (CET/CEST)", "", "Africa/Lagos", "10:00"),
        ("time (GMT/BST)", "", "UTC", "11:00"),
        ("time (WET/WEST)", "", "Atlantic/Reykjavik", "11:00"),
        ("time (EPT)", "", "America/Panama", "16:00"),
        ("time", " CEST", "Africa/Algiers", "10:00"),
        ("time", " BST", "UTC", "11:00"),
        ("time", " MDT", "America/Phoenix", "18:00"),
        ("time", " AEST", "Australia/Brisbane", "02:00"),
        ("time,tz", ",UTC–5", "UTC", "17:00"),
        ("time,tz", ",IST", "Asia/Kolkata", "06:30"),
        ("time (UTC+1/UTC+2)", "", "Europe/Paris", "10:00"),
        ("time (america/port-au-prince)", "", "UTC", "16:00"),
        ("time (NZST)", "", "Pacific/Auckland", "00:00"),
        ("time (ET)", "", "America/Toronto", "16:00"),
        ("Stamp (Date/Time)", "", "UTC", "12:00"),
    ],
)
def test_a_named_clock_with_another_timezone(read, header, mark, timezone, noon):
    assert first_in_utc(read(numbered(header, [stamp + mark for stamp in JULY]), timezone=timezone)) == noon


@pytest.mark.parametrize(
    ("header", "stamps", "timezone", "message"),
    [
        ("time (IST)", JULY, "Europe/Berlin", "in IST, which is not the clock of Europe/Berlin"),
        ("time (SGT)", JULY, "UTC", "in SGT, which is not the clock of UTC"),
        ("time (Mars/Olympus)", JULY, "UTC", "in Mars/Olympus, which is not the clock"),
        ("time,Time Zone", [f"{stamp},JST" for stamp in JULY], "UTC", "in JST, which is not the clock"),
        ("time (UTC+1/UTC+2)", JULY, "UTC", "not the clock of UTC"),
        ("Times are in UTC–5\ntime", JULY, "UTC", "in UTC-05:00, which is not the clock of UTC"),
        ("time (UTC+5.2)", JULY, None, r"UTC\+5.2, which is no known offset"),
        ("time", at("2025-10-26 ", "2B:00 03:00"), "UTC", "row 2: 'B' marks a time .* of UTC"),
        ("time", at("2025-10-26 ", "01:00 2A:00"), "America/New_York", "row 3: 'A' marks a time"),
        ("time", [f"{JULY[0]} CEST", f"{JULY[1]} CET"], "UTC", "row 3: 'CET' marks a time .* of Europe/Berlin"),
        ("time", [f"{stamp} DST" for stamp in JULY], "UTC", "'DST' marks a time"),
    ],
)
def test_a_clock_that_does_not_fit_is_refused(read, header, stamps, timezone, message):
    with pytest.raises(InputError, match=message):
        read(numbered(header, stamps), timezone=timezone)


@pytest.mark.parametrize("zone", ["SGT", "Asia/Singapur", "Singapore Standard Time"])
def test_an_unknown_zone_is_told(read, zone):
    text = numbered(f"time ({zone})", JULY)
    with pytest.warns(AdnWarning, match=f"{zone}', which is not known.*without a zone"):
        assert read(text).index[0] == pd.Timestamp(JULY[0])
    with pytest.warns(AdnWarning, match="taken to be in Asia/Singapore"):
        assert first_in_utc(read(text, timezone="Asia/Singapore")) == "04:00"


def test_summer_time_in_winter_is_told(read):
    with pytest.warns(AdnWarning, match=r"CEST is taken as the local clock.*UTC\+2"):
        assert first_in_utc(read(numbered("time (CEST)", at("2025-01-15 ", "12:00 13:00")), timezone="UTC")) == "11:00"


class TestAfter2037:
    BERLIN = ZoneInfo("Europe/Berlin")

    @pytest.mark.parametrize(("day", "hours"), [("2045-03-26", 23), ("2045-07-01", 24), ("2045-10-29", 25)])
    @pytest.mark.parametrize(
        ("header", "spelling", "timezone"),
        [("time", "", "Europe/Berlin"), ("time (CET/CEST)", "", "UTC"), ("time", "%z", None)],
    )
    def test_summer_time_goes_on(self, read, day, hours, header, spelling, timezone):
        midnight = dt.datetime.fromisoformat(day).replace(tzinfo=self.BERLIN).astimezone(dt.UTC)
        instants = [midnight + dt.timedelta(hours=hour) for hour in range(hours)]
        stamps = [f"{instant.astimezone(self.BERLIN):%Y-%m-%d %H:%M{spelling}}" for instant in instants]
        table = read(numbered(header, stamps), timezone=timezone)
        assert list(table.index.tz_convert("UTC")) == instants
        assert timezone == "UTC" or table.index[-1].hour == 23

    @pytest.mark.parametrize("zone", [BERLIN, "Europe/Berlin"])
    def test_a_saved_table_keeps_its_clock(self, zone):
        table = pd.DataFrame({"pv": [0.5, 1.0]}, pd.date_range("2045-07-01", periods=2, freq="h", tz=zone))
        pd.testing.assert_frame_equal(decode_frame(encode_frame(table)), table, check_freq=False)

    def test_a_history_of_earlier_years_is_matched_by_the_clock(self):
        noon = pd.DatetimeIndex(["2045-07-01 12:00"]).tz_localize(self.BERLIN)
        history_zone = pd.Timestamp("2024-07-01", tz="Europe/Berlin").tz
        assert pd.Timestamp(_wall_clock(noon, 1, history_zone)[0]).hour == 12
