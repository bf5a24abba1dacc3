"""Profile files as people save them: each gives the clean file's table, or a message that names the cause."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from adn_dispatch import AdnWarning, InputError, read_profiles
from adn_dispatch.readers.tables import cells
from adn_dispatch.readers.tables.rows import OLD_EXCEL_MARK, ZIP_MARK

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")

CLEAN = "time,load,süd\n2024-03-14 10:00,0.5,1055.5\n2024-03-14 11:00,0.25,-12.25\n2024-03-14 12:00,0.75,55\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TABLE = pd.DataFrame(
    {"load": [0.5, 0.25, 0.75], "süd": [1055.5, -12.25, 55]},
    index=pd.date_range("2024-03-14 10:00", periods=3, freq="h", name="time"),
)
ROWS = [["time", *TABLE], *([time.to_pydatetime(), *row] for time, row in TABLE.iterrows())]


def assert_is_table(found):
    pd.testing.assert_frame_equal(found, TABLE, check_freq=False, check_exact=True)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "thousands points": GERMAN.replace("1055", "1.055"),
    "thousands commas": CLEAN.replace("1055.5", '"1,055.5"'),
    "percent": CLEAN.replace("0.25", "25%"),
    "typographic minus": CLEAN.replace("-12", "−12"),
    "case and spaces": CLEAN.replace("time,load,süd", " Time , LOAD,Süd\xa0").replace(",0", ", 0"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "title": "Forecast, north\nExported 2024-03-13\n\n" + CLEAN,
    "newest first": "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
    "day first": CLEAN.replace("2024-03-14", "14/03/2024"),
    "month first": CLEAN.replace("2024-03-14", "3/14/2024"),
    "dots": CLEAN.replace("2024-03-14", "14.03.2024"),
    "month name": CLEAN.replace("2024-03-14", "14 Mar 2024"),
    "am and pm": CLEAN.replace("10:00", "10:00 AM").replace("12:00", "12:00 PM"),
    "intervals": CLEAN.replace("10:00", "10:00 - 2024-03-14 11:00"),
    "date and time apart": CLEAN.replace("time", "date,time").replace("14 ", "14,"),
    "date and hour": CLEAN.replace("time", "date,hour").replace("14 ", "14,").replace(":00", ""),
    "year, month, day": CLEAN.replace("time", "year,month,day,hour").replace("-03-14 ", ",3,14,").replace(":00", ""),
    "unnamed index": CLEAN.removeprefix("time"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_spellings_give_the_clean_table(read, content):
    assert_is_table(read(content))


SERIAL = "time,load\n45365.5,1\n45365.54,2\n"
REFUSED = {
    "empty": (" \n", "is empty"),
    "header only": ("time,load\n", "no values below"),
    "no header": ("5,1,2\n6,2,3\n", "no row with a name for each"),
    "empty cell": (CLEAN.replace("0.25", ""), "column 'load', row 3: the value is missing"),
    "nan": (CLEAN.replace("0.25", "NaN"), "column 'load', row 3: the value is missing"),
    "empty row in one column": ("load\n1\n\n2\n", "row 3: the value is missing"),
    "infinity": (CLEAN.replace("0.25", "inf"), "row 3: 'inf' is not a finite number"),
    "unit in a cell": (CLEAN.replace("0.25", "0.25 MW"), "row 3: '0.25 MW' is not a finite number"),
    "mixed marks": (GERMAN.replace("0,25", "0.25"), "row 3: .*use one mark"),
    "commas for both": (CLEAN.replace("0.25", "0,25"), "row 3: more values than"),
    "repeated time": (CLEAN.replace("11:00", "10:00"), "rows 2 and 3 both have"),
    "gap": (CLEAN.replace("12:00", "13:00"), "gap .* between row 3 .* and row 4"),
    "rough serial dates": (SERIAL, "row 2: 45365.5 looks like .* serial date with too few decimals"),
    "unix times": ("timestamp,load\n1710410400,1\n1710414000,2\n", "row 2: 1710410400 looks like a Unix time"),
    "some offsets": (CLEAN.replace("10:00", "10:00+01:00"), "row 3 .*has no UTC offset"),
    "old excel": (OLD_EXCEL_MARK + bytes(40), "old or password-protected"),
    "broken workbook": (ZIP_MARK + b"cut short", "not a readable Excel workbook"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_all_faults_are_told_at_once(read):
    with pytest.raises(InputError) as caught:
        read(CLEAN.replace("0.25", "").replace("1055.5", "#REF!").replace("12:00", "14:00"))
    assert len(caught.value.problems) == 3


def test_a_code_page_is_never_guessed(read):
    with pytest.raises(InputError, match=r"line 1, is not utf-8 .*option encoding"):
        read(CLEAN.encode("cp1252"))
    assert_is_table(read(CLEAN.encode("cp1252"), encoding="cp1252"))


def test_a_mark_that_may_group_thousands_is_never_guessed(read):
    text = "hour;load\n0;1.250\n1;2.500\n"
    with pytest.raises(InputError, match=r"row 2: '1\.250' may have decimals or thousands"):
        read(text)
    assert read(text, decimal=".").load.tolist() == [1.25, 2.5]
    assert read(text, decimal=",").load.tolist() == [1250, 2500]


def test_the_order_of_day_and_month_is_never_guessed(read):
    text = CLEAN.replace("2024-03-14", "01/02/2024")
    with pytest.raises(InputError, match="option dayfirst"):
        read(text)
    assert read(text, dayfirst=True).index[0] == pd.Timestamp("2024-02-01 10:00")
    assert read(text, dayfirst=False).index[0] == pd.Timestamp("2024-01-02 10:00")


@pytest.mark.parametrize(("day", "steps"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_on_which_the_clocks_change(read, day, steps):
    times = pd.date_range(day, periods=steps, freq="h", tz="Europe/Berlin")
    wall = "time,load\n" + "".join(f"{time:%Y-%m-%d %H:%M},{step}\n" for step, time in enumerate(times))
    with pytest.raises(InputError, match="option timezone"):
        read(wall)
    with_offsets = pd.DataFrame({"load": range(steps)}, index=times).to_csv()
    for found in (read(wall, timezone="Europe/Berlin"), read(with_offsets)):
        assert list(found.index) == list(times)
        assert found.load.tolist() == list(range(steps))


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("load\n1\n2\n", pd.RangeIndex(2, name="step")),
        ("Hour,load\n1,1\n2,2\n", pd.Index([1, 2], name="hour")),
        ("time,load\n0,1\n900,2\n", pd.Index([0, 900], name="time")),
        ("time,load\n23:45,1\n00:00,2\n", pd.to_timedelta([23.75, 24], "h").rename("time")),
    ],
)
def test_rows_without_dates(read, text, index):
    pd.testing.assert_frame_equal(read(text), pd.DataFrame({"load": [1.0, 2.0]}, index=index))


def test_a_history_may_have_gaps(read):
    found = read(CLEAN.replace("0.25", "n/a").replace("12:00", "15:00"), allow_gaps=True)
    np.testing.assert_array_equal(found.load, [0.5, np.nan, 0.75])
    assert found.index.hour.tolist() == [10, 11, 15]


def test_a_column_of_remarks_is_left_out_with_a_warning(read):
    with pytest.warns(AdnWarning, match="'remark' holds only text"):
        assert_is_table(read(CLEAN.replace("süd", "süd,remark").replace("-12.25", "-12.25,cloudy")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "a"}, "not an Excel workbook"),
        ({"encoding": "klingon"}, "encoding 'klingon' .* is unknown"),
        ({"decimal": ";"}, "decimal is ';'"),
        ({"dayfirst": "yes"}, "dayfirst is 'yes'"),
        ({"timezone": "Berlin"}, "timezone 'Berlin' is unknown"),
        ({"columns": "load"}, "columns is 'load'. Give a list"),
        ({"columns": ["lod"]}, "Did you mean 'load'"),
        ({"columns": ["time"]}, "labels the rows"),
        ({"date": "14.03.2024"}, "year-month-day"),
        ({"date": "2024-03-15"}, "no row on 2024-03-15"),
        ({"where": {"load": 3}}, "no row with load = 3"),
        ({"scale": "max"}, "scale is 'max'"),
        ({"scale": {"lod": 2}}, "Did you mean 'load'"),
        ({"time_column": "load"}, "holds no times"),
        ({"stamps": "middle"}, "stamps is 'middle'"),
        ({"where": {"load": []}}, "Give a value or a list"),
        ({"energy": "kWh"}, "energy is 'kWh'"),
        ({"energy": {"lod": "total"}}, "energy names 'lod'"),
        ({"names_from": "meter"}, "names_from names the column 'meter'"),
        ({"names_from": "time"}, "names_from is 'time', which labels the rows"),
        ({"day_per_row": True}, "no column of dates beside columns for a whole day"),
    ],
)
def test_bad_options_are_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.csv"):
        read_profiles(tmp_path / "absent.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate((cells.MAX_TABLE_MB + 1) * 10**6)
    with pytest.raises(InputError, match=f"above the limit of {cells.MAX_TABLE_MB} MB"):
        read_profiles(tmp_path / "huge.csv")


class TestWorkbooks:
    def test_a_table_below_a_title_and_beside_an_empty_column(self, workbook):
        assert_is_table(read_profiles(workbook(day=[["Forecast"], [], *([None, *row] for row in ROWS)])))

    def test_numbers_and_dates_stored_as_text(self, workbook):
        assert_is_table(read_profiles(workbook(day=[line.split(";") for line in GERMAN.splitlines()])))

    def test_times_just_short_of_the_hour(self, workbook):
        early = [ROWS[0], *([time - dt.timedelta(milliseconds=3), *values] for time, *values in ROWS[1:])]
        assert_is_table(read_profiles(workbook(day=early)))

    def test_a_sheet_of_notes_is_not_the_table(self, workbook):
        assert_is_table(read_profiles(workbook(notes=[["Read me"], ["Made in 2024"]], day=ROWS)))

    def test_of_two_tables_one_must_be_named(self, workbook):
        path = workbook(monday=ROWS[:2], tuesday=ROWS)
        with pytest.raises(InputError, match=r"sheets 'monday', 'tuesday'.*option sheet"):
            read_profiles(path)
        with pytest.raises(InputError, match="Did you mean 'tuesday'"):
            read_profiles(path, sheet="Tuesday")
        assert_is_table(read_profiles(path, sheet="tuesday"))
