"""What spreadsheets and data frames leave in a file: serial dates, 24:00, totals, odd headers, and Parquet."""

import datetime as dt
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from adn_dispatch import AdnWarning, InputError, read_profiles
from tests.readers.test_export_shapes import ELEVEN, LOCAL, NOON, TEN, assert_counts_from, lines, numbered

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")

JUNE_14 = 45822  # 2025, as a spreadsheet counts


class TestSerialDates:
    @pytest.mark.parametrize("decimals", [3, 5, 10])
    @pytest.mark.parametrize("minutes", [5, 15, 60])
    def test_rounded_times_fall_on_their_step(self, read, decimals, minutes):
        stamps = [f"{JUNE_14 + step * minutes / 1440:.{decimals}f}" for step in range(30)]
        assert_counts_from(read(numbered("Timestamp", stamps)), "2025-06-14 00:00", f"{minutes}min")

    @pytest.mark.parametrize(
        "text",
        [
            "von;bis;x | 45822,41667;45822,45833;1 | 45822,45833;45822,5;2",
            "Interval End,x | 45822.45833,1 | 45822.5,2",
            "Date,Time,x | 45822,0.416666667,1 | 45822,0.458333333,2",
            "Date,Time,x | 2025-06-14,0.416666667,1 | 2025-06-14,0.458333333,2",
            "Date,Time,x | 45822,10:00,1 | 45822,11:00,2",
            "Day,Hour,x | 45822,10,1 | 45822,11,2",
            "Excel time stamp,x | 45822.41667,1 | 45822.45833,2",
        ],
    )
    def test_spellings(self, read, text):
        assert_counts_from(read(lines(text)), LOCAL)

    def test_in_a_workbook(self, workbook):
        rows = [["time", "x"], [JUNE_14 + 10 / 24, 1], [JUNE_14 + 11 / 24, 2]]
        assert_counts_from(read_profiles(workbook(day=rows)), LOCAL)

    def test_under_any_name_with_time_column(self, read):
        assert_counts_from(read(lines("Aika,x | 45822.41667,1 | 45822.45833,2"), time_column="Aika"), LOCAL)

    def test_values_of_that_size_stay_values(self, read):
        table = read(lines(f"time,Day-ahead load | {TEN},45822.25 | {ELEVEN},45822.5"))
        assert table["day-ahead load"].tolist() == [45822.25, 45822.5]
        assert read(lines("date,data | 2025-06-14,0.25 | 2025-06-15,0.5")).data.tolist() == [0.25, 0.5]
        assert read(lines(f"time,start | {TEN},0.25 | {ELEVEN},0.5")).start.tolist() == [0.25, 0.5]
        assert read(lines("time,data | 45822.5,45822.25 | 45822.75,45822.5")).data.tolist() == [45822.25, 45822.5]
        assert read(lines("time,x | 45822,1 | 45823,2")).index.tolist() == [45822, 45823]


class TestEndOfDay:
    def test_in_a_workbook(self, workbook):
        days = [dt.date(2025, 6, 14), dt.date(2025, 6, 15)]
        rows = [[days[step // 96], (step % 96 + 1) / 96, step + 1] for step in range(192)]
        path = workbook(day=[["date", "time", "x"], *rows])
        book = load_workbook(path)
        for cell in book.active["B"]:
            cell.number_format = "hh:mm"
        book.save(path)
        assert_counts_from(read_profiles(path, stamps="end"), "2025-06-14 00:00", "15min")

    def test_saved_as_text(self, read):
        text = numbered("date,time", [f"2025-06-{day},{hour % 24:02}:00" for day in (14, 15) for hour in range(1, 25)])
        assert_counts_from(read(text, stamps="end"), "2025-06-14 00:00")
        with pytest.warns(AdnWarning, match="runs to 24:00"):
            assert_counts_from(read(text), "2025-06-14 00:00")


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (f"time,x | {TEN},1 | {ELEVEN},2 | ,3", "4"),
        (f"time,x | ,3 | {TEN},1 | {ELEVEN},2", "2"),
        (f"y,time,x | 4,{TEN},1 | 4,{ELEVEN},2 | 8,,3", "4"),
        (f"time,x | {TEN},1 | {ELEVEN},2 | ,3 | {NOON},3 | 2025-06-14 13:00,4 | ,7 |  | Source: us", "4, 7"),
        ("Date,Hour Ending,x | 2025-06-14,11,1 | ,12,2 | ,,3", "4"),
        ("time,x | 45822.41667,1 | 45822.45833,2 | Total,3", "4"),
    ],
)
def test_a_row_of_totals_is_left_out_and_told(read, text, row):
    with pytest.warns(AdnWarning, match=f"row {row} has numbers but no time"):
        assert_counts_from(read(lines(text)), LOCAL)


def test_without_times_only_its_values_show_a_row_of_totals(read):
    text = "load,pv\n0.5,0\n0.75,0.25\n0.5,0\n1.75,0.25\n"
    with pytest.warns(AdnWarning, match="row 5 is the sum of the rows above it"):
        assert read(text).load.tolist() == [0.5, 0.75, 0.5]
    assert len(read(text.replace("1.75", "1.8"))) == 4


def test_many_rows_without_a_time_are_no_totals(read):
    with pytest.raises(InputError, match=r"row 3 \(and 1 more\): '' is not a date"):
        read(lines(f"time,x | {TEN},1 | ,2 | {ELEVEN},3 | ,4"))


class TestWithoutHeader:
    @pytest.mark.parametrize(
        "text",
        [
            f"{TEN},5,1 | {ELEVEN},6,2",
            f"Export of the operator |  | {TEN};0,5;1 | {ELEVEN};0,6;2 | End of the export",
            f"Meter,123 | {TEN},5,1 | {ELEVEN},6,2",
            "14.06.2025;10:00;1 | 14.06.2025;11:00;2",
            "45822.41667,5,1 | 45822.45833,6,2",
        ],
    )
    def test_columns_are_named_by_their_place(self, read, text):
        with pytest.warns(AdnWarning, match="no header row.*'column 3'"):
            assert_counts_from(read(lines(text)), LOCAL)
        assert read(lines(text), columns={"pv": "column 3"}).pv.tolist() == [1, 2]

    def test_without_times(self, read):
        with pytest.warns(AdnWarning, match="no header row"):
            assert read("0.5,1\n0.6,2\n").to_dict("list") == {"column 1": [0.5, 0.6], "column 2": [1, 2]}


def test_repeated_names_go_by_their_place(read):
    text = lines(f"time,Load,time,load,x | {TEN},5,{TEN},7,1 | {ELEVEN},6,{ELEVEN},8,2")
    with pytest.warns(AdnWarning, match=r"'load' 2 times.*'load \(column 2\)', 'load \(column 4\)'"):
        assert read(text).iloc[0].to_dict() == {"load (column 2)": 5, "load (column 4)": 7, "x": 1}
    with pytest.raises(InputError, match="Give columns one of these names"):
        read(text, columns=["load"])
    assert read(text, columns={"load": "load (column 4)", "x": "x"}).load.tolist() == [7, 8]


TWO_ROWS = [
    "{time},Farm,Farm,Mill,Mill | ,P,Q,P,Q",
    "{time},Farm,,Mill, | ,P,Q,P,Q",
    ",Farm,Farm,Mill,Mill | {time},P,Q,P,Q",
    ",Farm,,Mill, | {time},P,Q,P,Q",
    "{time},Farm,,Mill, | {time},P,Q,P,Q",
    "Plant,Farm,,Mill, | {time},P,Q,P,Q",
    "Report of June |  | ,Farm,,Mill, | {time},P,Q,P,Q",
]


@pytest.mark.parametrize("header", TWO_ROWS)
@pytest.mark.parametrize(("time", "labels"), [("time", [TEN, ELEVEN]), ("hour", [10, 11])])
def test_an_element_above_its_quantities(read, header, time, labels):
    table = read(lines(f"{header.format(time=time)} | {labels[0]},1,2,3,4 | {labels[1]},5,6,7,8"))
    assert table.to_dict("list") == {"farm p": [1, 5], "farm q": [2, 6], "mill p": [3, 7], "mill q": [4, 8]}
    assert table.index.name == time


def test_a_first_column_without_an_element_is_not_lost(read):
    table = read(lines(f",Farm,,time | price,P,Q, | 80,1,2,{TEN} | 90,3,4,{ELEVEN}"))
    assert table.iloc[0].to_dict() == {"price": 80, "farm p": 1, "farm q": 2}


def test_a_zone_in_the_upper_row_counts(read):
    table = read(lines(f"time (UTC),Farm, | ,P,Q | {TEN},7,1 | {ELEVEN},7,2"))
    assert_counts_from(table, f"{LOCAL}+00:00")


@pytest.mark.parametrize("form", ["csv", "excel", "parquet"])
def test_two_levels_as_pandas_writes_them(tmp_path, form):
    columns = pd.MultiIndex.from_product([["Farm", "Mill"], ["P", "Q"]])
    frame = pd.DataFrame(np.arange(8.0).reshape(2, 4), pd.DatetimeIndex([TEN, ELEVEN], name="time"), columns)
    path = tmp_path / f"day.{form.replace('excel', 'xlsx')}"
    getattr(frame, f"to_{form}")(path)
    pd.testing.assert_frame_equal(read_profiles(path), frame.set_axis(["farm p", "farm q", "mill p", "mill q"], axis=1))


class TestParquet:
    @pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
    @pytest.mark.parametrize("name", ["time", None])
    def test_an_index_of_times(self, read, zone, name):
        index = pd.date_range("2025-10-26", periods=6, freq="h", tz=zone, name=name)
        frame = pd.DataFrame({"a": np.float32(0.1), "b": Decimal("1.250"), "x": [1, 0, 2, 5, 3, 1]}, index)
        table = read(frame.to_parquet())
        assert [time.isoformat() for time in table.index] == [time.isoformat() for time in index]
        assert table.to_dict("list") == {"a": [0.1] * 6, "b": [1.25] * 6, "x": [1, 0, 2, 5, 3, 1]}

    def test_meters_in_long_format(self, read):
        ids = [541448860012345678, 541448860012345679]
        frame = pd.DataFrame({"ean": ids * 2, "time": pd.to_datetime([TEN, TEN, ELEVEN, ELEVEN]), "x": [1, 2, 3, 4]})
        table = read(frame.to_parquet(), names_from="ean")
        assert table.to_dict("list") == {str(ids[0]): [1, 3], str(ids[1]): [2, 4]}

    def test_a_gap_names_its_row(self, read):
        with pytest.raises(InputError, match="'x', row 2: the value is missing"):
            read(pd.DataFrame({"time": [TEN, ELEVEN], "x": [1, None]}).to_parquet())

    def test_a_file_cut_short(self, read):
        with pytest.raises(InputError, match="not a readable Parquet file"):
            read(pd.DataFrame({"x": [1]}).to_parquet()[:-9])

    def test_without_the_extra(self, read, monkeypatch):
        monkeypatch.setitem(sys.modules, "pyarrow", None)
        with pytest.raises(InputError, match=r"pip install 'adn-dispatch\[parquet\]'"):
            read(b"PAR1")
