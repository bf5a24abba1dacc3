"""Meter exports: energies, running totals, registers, a row a day, and many meters in one column."""

import numpy as np
import pandas as pd
import pytest

from adn_dispatch import AdnWarning, InputError
from tests.readers.test_export_shapes import BERLIN, ELEVEN, FALL, SPRING, TEN, assert_counts_from, lines, numbered

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")

DAY = "2025-06-14"


def export(values, header="time,kWh", start=DAY, freq="h", zone=None):
    times = pd.date_range(start, periods=len(values), freq=freq, tz=zone)
    return "\n".join([header, *(f"{time:%Y-%m-%d %H:%M},{value}" for time, value in zip(times, values, strict=True))])


class TestEnergyAnInterval:
    @pytest.mark.parametrize(("freq", "power"), [("15min", 2), ("30min", 1), ("2h", 0.25)])
    def test_it_becomes_the_mean_power(self, read, freq, power):
        assert read(export([0.5, 0], freq=freq), energy="interval").kwh.tolist() == [power, 0]

    def test_only_the_named_profile_and_before_the_scale(self, read):
        text = export(["250,0.5", "500,0.6"], "time,Wh,pv", freq="15min")
        table = read(text, energy={"Wh": "interval"}, scale={"Wh": 0.001})
        assert table.to_dict("list") == {"wh": [1, 2], "pv": [0.5, 0.6]}

    def test_scaled_as_a_power_it_is_told(self, read):
        with pytest.warns(AdnWarning, match=r"in kWh for steps of 0.25 h.*energy to 'interval'"):
            assert read(export([500, 0], freq="15min"), scale=0.001).kwh.tolist() == [0.5, 0]

    def test_steps_of_unknown_length_are_refused(self, read):
        with pytest.raises(InputError, match="does not show how long its intervals are"):
            read("step,kWh\n1,2\n2,1\n", energy="interval")


class TestRunningTotal:
    USED = np.tile([0.25, 0, 1.5, 0.5], 12)
    TOTALS = 5200 + np.r_[0, USED.cumsum()]

    @pytest.mark.parametrize("stamps", [None, "end"])
    def test_the_power_between_two_readings(self, read, stamps):
        table = read(export(self.TOTALS, freq="30min"), energy="total", stamps=stamps, date=DAY)
        assert table.kwh.tolist() == (2 * self.USED).tolist()
        assert table.index[0] == pd.Timestamp(DAY)

    def test_newest_first_and_the_peak_of_the_power(self, read):
        header, *rows = export(self.TOTALS).splitlines()
        table = read("\n".join([header, *rows[::-1]]), energy="total", scale="peak", date=DAY)
        np.testing.assert_allclose(table.kwh, self.USED[:24] / 1.5)

    @pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
    def test_when_the_clocks_change(self, read, day, hours):
        table = read(export(self.TOTALS, start=day, zone="Europe/Berlin"), energy="total", date=day, **BERLIN)
        assert table.kwh.tolist() == self.USED[:hours].tolist()

    def test_beside_both_ends_it_is_read_at_the_end(self, read):
        text = lines("from,to,kWh | 10:00,11:00,7 | 11:00,12:00,9")
        with pytest.warns(AdnWarning, match="taken as read at the end"):
            assert read(text, energy="total").kwh.to_dict() == {pd.Timedelta(hours=11): 2}
        assert read(text, energy="total", stamps="start").kwh.to_dict() == {pd.Timedelta(hours=10): 2}

    def test_a_roll_over_is_counted_on(self, read):
        with pytest.warns(AdnWarning, match="row 4: the total rolls over"):
            assert read(export([99998.5, 99999.5, 0.75, 2]), energy="total").kwh.tolist() == [1, 1.25, 1.25]

    @pytest.mark.parametrize(
        ("totals", "powers"),
        [([520, 521, 0.5, 2], [1, np.nan, 1.5]), ([520, 521, 0, 0, 524, 526], [1, np.nan, 0, np.nan, 2])],
    )
    def test_a_reset_is_an_error_or_a_gap(self, read, totals, powers):
        with pytest.raises(InputError, match="row 4: the total jumps from 521 to 0"):
            read(export(totals), energy="total")
        with pytest.warns(AdnWarning, match="Such intervals are gaps"):
            np.testing.assert_array_equal(read(export(totals), energy="total", allow_gaps=True).kwh, powers)

    def test_a_reset_on_another_day_does_no_harm(self, read):
        table = read(export([*self.TOTALS[:30], 0, 1, "n/a"]), energy="total", scale="peak", date=DAY)
        np.testing.assert_allclose(table.kwh, self.USED[:24] / 1.5)

    def test_a_missing_reading_is_never_bridged(self, read):
        text = "\n".join(row for row in export(self.TOTALS).splitlines() if f"{DAY} 05:00" not in row)
        with pytest.raises(InputError, match="one end of the interval in row 6 is missing"):
            read(text, energy="total")

    @pytest.mark.parametrize("header", ["time,Import kWh", "time,reading"])
    @pytest.mark.parametrize("totals", [TOTALS, TOTALS - 5200, TOTALS % 5210, 5200 + np.arange(24)])
    def test_without_the_option_it_is_told(self, read, header, totals):
        with pytest.warns(AdnWarning, match="running total.*option energy"):
            read(export(totals, header), scale="peak")

    def test_a_morning_is_no_total(self, read):
        assert read(export([3, 4, 8, 9, 15], "time,load")).load.iloc[-1] == 15


class TestRegisters:
    TEXT = lines(f"time,register,x | {TEN},In low,1 | {TEN},Out low,7 | {ELEVEN},In high,2 | {ELEVEN},Out high,7")

    def test_a_list_takes_the_rows_of_each(self, read):
        assert_counts_from(read(self.TEXT, where={"register": ["In low", "in high"]}), TEN)

    def test_a_value_without_rows_is_told(self, read):
        with pytest.warns(AdnWarning, match="no row with register = 'In hihg'.*Did you mean 'In high'"):
            assert read(self.TEXT, where={"register": ["In low", "In hihg"]}).x.tolist() == [1]

    def test_the_totals_of_two_registers_are_never_subtracted(self, read):
        with pytest.raises(InputError, match="each has a running total of its own"):
            read(self.TEXT, where={"register": ["In low", "In high"]}, energy="total")


@pytest.mark.parametrize(("hours", "span"), [(range(7, 24), "07:00 to 24:00"), (range(23), "00:00 to 23:00")])
def test_a_day_that_is_partly_covered_is_told(read, hours, span):
    with pytest.warns(AdnWarning, match=f"covers {DAY} only from {span}"):
        assert len(read(numbered("time", [f"{DAY} {hour}:00" for hour in hours]), date=DAY)) == len(hours)


def test_a_day_without_a_midnight_is_whole(read):
    text = numbered("time", [f"2025-03-09 {hour}:00" for hour in range(1, 24)])
    assert len(read(text, date="2025-03-09", timezone="America/Havana", stamps="start")) == 23


def day_rows(titles, days):
    """`days` has each row's cells by its date. Each "x" becomes the next of 1, 2, ..."""
    counter = iter(range(1, 1000))
    rows = [[day, *(str(next(counter)) if cell == "x" else "" for cell in cells)] for day, cells in days.items()]
    return "\n".join(";".join(row) for row in [["Date", *map(str, titles)], *rows])


def clocks(minutes):
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]


HOURS = clocks(range(0, 1440, 60))
TITLES = {
    "starts": (HOURS, "1h"),
    "ends": (clocks(range(15, 1441, 15)), "15min"),
    "ends to 00:00": ([*clocks(range(30, 1440, 30)), "00:00"], "30min"),
    "spans": ([f"{start}-{end}" for start, end in zip(HOURS, [*HOURS[1:], "00:00"], strict=True)], "1h"),
    "hours": ([f"H{hour:02}" for hour in range(1, 25)], "1h"),
    "periods": ([f"Period {period}" for period in range(1, 49)], "30min"),
    "with units": ([f"{clock} (p.u.)" for clock in HOURS], "1h"),
}


class TestARowADay:
    @pytest.mark.parametrize(("titles", "step"), TITLES.values(), ids=TITLES)
    @pytest.mark.parametrize("days", [[DAY], [DAY, "2025-06-15"]])
    def test_titles(self, read, titles, step, days):
        assert_counts_from(read(day_rows(titles, dict.fromkeys(days, "x" * len(titles)))), f"{DAY} 00:00", step)

    def test_bare_numbers_could_be_elements(self, read):
        text = day_rows(range(1, 49), {DAY: "x" * 48, "2025-06-15": "x" * 48})
        with pytest.warns(AdnWarning, match="'1' to '48' are taken as the intervals.*day_per_row"):
            assert_counts_from(read(text), f"{DAY} 00:00", "30min")
        assert_counts_from(read(text, day_per_row=True), f"{DAY} 00:00", "30min")
        assert read(text, day_per_row=False).shape == (2, 48)
        assert_counts_from(read(text.partition("\n")[2], day_per_row=True), f"{DAY} 00:00", "30min")

    @pytest.mark.parametrize("short", ["xx-" + "x" * 21, "x" * 23])
    def test_a_day_of_23_hours(self, read, short):
        text = day_rows(HOURS, {"2025-03-30": short, "2025-03-31": "x" * 24})
        assert_counts_from(read(text, **BERLIN), SPRING)
        with pytest.raises(InputError, match=r"row 2 \(under (02|23):00\): the value is missing"):
            read(text)

    def test_a_short_day_without_a_zone_is_told(self, read):
        with pytest.warns(AdnWarning, match="row 2, ends after 23 hours.*option timezone"):
            read(day_rows(HOURS, {"2025-03-30": "x" * 23}), allow_gaps=True)

    @pytest.mark.parametrize(
        ("titles", "usual"),
        [
            (HOURS, "x" * 24),
            ([f"H{hour}" for hour in range(1, 26)], "x" * 24),
            ([*HOURS[:3], *HOURS[2:]], "xxx-" + "x" * 21),
            ([*HOURS[:2], "2A:00", "2B:00", *HOURS[3:]], "xxx-" + "x" * 21),
            (["H1", "H2", "H3A", "H3B", *(f"H{hour}" for hour in range(4, 25))], "xxx-" + "x" * 21),
        ],
    )
    def test_a_day_of_25_hours(self, read, titles, usual):
        text = day_rows(titles, {"2025-10-26": "x" * 25, "2025-10-27": usual})
        assert_counts_from(read(text, **BERLIN), FALL)
        assert read(text, date="2025-10-27").value.tolist() == list(range(26, 50))
        with pytest.raises(InputError, match="option timezone"):
            read(text)

    def test_the_repeated_hour_in_the_last_column(self, read):
        table = read(day_rows([*HOURS, "02:00 (2nd)"], {"2025-10-26": "x" * 25}), **BERLIN)
        assert table.value.tolist() == [1, 2, 3, 25, *range(4, 25)]

    def test_columns_for_part_of_a_day_are_refused(self, read):
        with pytest.raises(InputError, match="do not divide one day from midnight to midnight"):
            read(day_rows(HOURS[6:], {DAY: "x" * 18}))

    def test_meters_and_a_column_of_sums(self, read):
        rows = [f"{meter},{DAY},{','.join([value] * 24)},99" for meter, value in (("A", "1"), ("B", "2"))]
        text = "\n".join([f"Meter,Date,{','.join(HOURS)},Total", *rows])
        with pytest.warns(AdnWarning, match="'total' .* is left out"):
            assert read(text, names_from="meter").to_dict("list") == {"a": [1] * 24, "b": [2] * 24}
        assert read(text, where={"meter": "B"}, columns={"load": "value"}).load.tolist() == [2] * 24


class TestLongFormat:
    TEXT = lines(f"meter,time,P | A,{TEN},1 | A,{ELEVEN},2 | B,{ELEVEN},4 | B,{TEN},3")

    def test_each_name_is_a_profile(self, read):
        assert read(self.TEXT, names_from="Meter").to_dict("list") == {"a": [1, 2], "b": [3, 4]}
        assert read(self.TEXT, names_from="meter", where={"meter": ["B"]}).to_dict("list") == {"b": [3, 4]}

    def test_several_quantities(self, read):
        table = read(lines(f"meter,time,P,Q | A,{TEN},1,2 | B,{TEN},3,4"), names_from="meter")
        assert table.iloc[0].to_dict() == {"a p": 1, "a q": 2, "b p": 3, "b q": 4}

    def test_each_meter_repeats_the_hour(self, read):
        stamps = [f"2025-10-26 0{hour}:00,{meter}" for meter in "AB" for hour in (1, 2, 2, 3)]
        table = read(numbered("time,meter", stamps), names_from="meter", **BERLIN)
        assert table.to_dict("list") == {"a": [1, 2, 3, 4], "b": [5, 6, 7, 8]}

    def test_each_meter_has_its_own_total(self, read):
        assert read(self.TEXT.replace(",4", ",8"), names_from="meter", energy="total").iloc[0].tolist() == [1, 5]

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            (",4", ",broken", "column 'b', row 4: 'broken' is not"),
            (f"B,{ELEVEN},4\n", "", "column 'b', row 3 .*another name.*missing"),
            (f"B,{ELEVEN}", f"B,{TEN}", "both have time"),
            (f"B,{ELEVEN}", f",{ELEVEN}", "row 4: the name is missing"),
        ],
    )
    def test_faults_name_the_row_in_the_file(self, read, old, new, message):
        with pytest.raises(InputError, match=message):
            read(self.TEXT.replace(old, new), names_from="meter")
