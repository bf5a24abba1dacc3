"""Studies on files as they are downloaded: prices at other steps and clocks, unused cells, units and histories."""

import shutil

import numpy as np
import pandas as pd
import pytest

from adn_dispatch import AdnWarning, InputError
from adn_dispatch.studies import net
from adn_dispatch.studies.study import read_study
from tests.cases import empty_net
from tests.readers.test_export_shapes import EXPECTED, EXPORTS

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Reads a kept study with texts replaced in it, on a net of one load, which is quicker to make."""

    def one_load(name, arguments):
        made = empty_net()
        made.load.loc[0, "p_mw"] = 1.0
        return made

    monkeypatch.setattr(net, "built_in_net", one_load)
    shutil.copytree(EXPORTS, tmp_path, dirs_exist_ok=True)

    def study(name, *swaps):
        text = (EXPORTS / f"{name}.toml").read_text()
        for old, new in swaps:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "study.toml").write_text(text)
        return read_study(tmp_path / "study.toml")

    return study


@pytest.fixture
def scenario(study, tmp_path):
    """The scenario of a profile file and a price file, each with its options."""

    def scenario(profiles, prices, profile_options="", price_options=""):
        (tmp_path / "a.csv").write_text(profiles)
        (tmp_path / "b.csv").write_text(prices)
        swaps = (
            ('"hourly_price_profiles.csv"', f'{{ file = "a.csv"{profile_options} }}'),
            ('"hourly_price.csv"', f'"b.csv"{price_options}'),
        )
        return study("hourly_price", *swaps).scenario

    return scenario


def table(header, start, freq, values):
    times = pd.date_range(start, periods=len(values), freq=freq)
    return f"{header}\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


@pytest.mark.parametrize("name", [name for name in EXPECTED if "price" in EXPECTED[name] and name != "utc_in_header"])
def test_kept_prices(study, name):
    np.testing.assert_allclose(study(name).scenario.price, EXPECTED[name]["price"])


def test_prices_in_utc_need_the_zone_of_the_profiles(study):
    with pytest.raises(InputError, match=r"scenario.price is in UTC.*option timezone of scenario.profiles"):
        study("utc_in_header")
    zoned = '"utc_in_header_profiles.csv"', '{ file = "utc_in_header_profiles.csv", timezone = "Europe/Copenhagen" }'
    assert study("utc_in_header", zoned).scenario.price.tolist() == EXPECTED["utc_in_header"]["price"]


def test_a_column_in_mw_is_told_and_can_be_scaled(study):
    with pytest.warns(AdnWarning, match=r"reaches 1899.5.*taken as a factor.*option scale"):
        raw = study("load_in_mw").scenario.profiles.load
    scaled = study("load_in_mw", ('"load_in_mw.csv"', '{ file = "load_in_mw.csv", scale = "peak" }'))
    np.testing.assert_allclose(scaled.scenario.profiles.load, raw / EXPECTED["load_in_mw"]["peak"])


class TestHistory:
    def test_two_columns_of_one_file(self, study):
        errors, expected = study("history_two_columns").scenario.errors, EXPECTED["history_two_columns"]
        sums = errors.forecast.load.sum(), errors.actual.load.sum()
        assert sums == pytest.approx((expected["forecast_sum"], expected["actual_sum"]))

    def test_one_peak_scales_profiles_forecast_and_outcome(self, study):
        plain = study("history_two_columns").scenario
        profiles = '"history_two_columns_profiles.csv"', '{ file = "history_two_columns_profiles.csv" }'
        scaled = study("history_two_columns", profiles, ('.csv"', '.csv", scale = "peak"')).scenario
        peak = plain.profiles.load.max()
        np.testing.assert_allclose(scaled.errors.actual, plain.errors.actual / peak)
        np.testing.assert_allclose(scaled.errors.forecast, plain.errors.forecast / peak)

    def test_a_backtest_averages_its_prices(self, study, tmp_path):
        (tmp_path / "p.csv").write_text(table("time,price", "2025-05-11", "h", [*range(48), "n/e"]))
        files = (EXPORTS / "history_two_columns.toml").read_text().partition('model = "history"')[2]
        section = f'[backtest]\nstart = 2025-05-12\nend = 2025-05-12\nprice.file = "p.csv"\n{files}\n[errors]'
        backtest = study("history_two_columns", ("[errors]", section)).backtest
        assert list(backtest.actual) == ["load"]
        np.testing.assert_allclose(backtest.price, np.arange(25, 48, 3))


class TestPrices:
    HOURS = table("time,load", "2025-10-01 10:00", "h", [1, 1])

    def test_a_market_that_changed_its_step(self, scenario):
        prices = table("time,price", "2025-09-30", "h", range(24)) + table("", "2025-10-01", "15min", range(96))
        assert scenario(table("time,load", "2025-09-30 23:00", "h", [1, 1]), prices).price.tolist() == [23, 1.5]

    def test_steps_that_straddle_two_prices(self, scenario):
        profiles = table("time,load", "2025-10-01 10:10", "h", [1, 1])
        prices = table("time,price", "2025-10-01 10:00", "h", [0, 6, 12])
        assert scenario(profiles, prices).price.tolist() == pytest.approx([1, 7])

    @pytest.mark.parametrize(("lost", "hour"), [("10:15", "10:00"), ("11:45", "11:00")])
    def test_a_missing_price_is_never_bridged(self, scenario, lost, hour):
        rows = table("time,price", "2025-10-01", "15min", range(96)).splitlines()
        with pytest.raises(InputError, match=f"no value at 2025-10-01 {hour}"):
            scenario(self.HOURS, "\n".join(row for row in rows if lost not in row))

    def test_a_clock_change_on_another_day(self, scenario):
        prices = table("time,price", "2025-10-01", "h", range(24)) + "2025-10-26 02:00,1\n2025-10-26 02:00,2\n"
        assert scenario(self.HOURS, prices).price.tolist() == [10, 11]

    def test_two_local_clocks(self, scenario):
        prices = table("MTU (CET/CEST),price", "2025-10-01", "h", range(24))
        assert scenario(self.HOURS.replace("time", "MTU (EET/EEST)"), prices).price.tolist() == [9, 10]
        assert scenario(self.HOURS.replace("time", "time (UTC)"), prices).price.tolist() == [12, 13]

    def test_times_of_day_go_by_the_clock(self, scenario):
        assert scenario(self.HOURS, "time,price\n09:00,1\n10:00,2\n11:00,3\n").price.tolist() == [2, 3]
        with pytest.raises(InputError, match="no value at 2025-10-01 11:00"):
            scenario(self.HOURS, "time,price\n09:00,1\n10:00,2\n")

    def test_cents_per_kwh(self, scenario):
        prices = table("time,Preis in ct/kWh", "2025-10-01", "h", range(24))
        with pytest.warns(AdnWarning, match="per kWh.*option scale"):
            scenario(self.HOURS, prices)
        assert scenario(self.HOURS, prices, price_options=", scale = 10").price.tolist() == [100, 110]

    def test_by_hour_on_a_utc_clock_is_told(self, study, tmp_path):
        (tmp_path / "offsets_spring_by_hour.csv").write_text(self.HOURS.replace("time", "HourUTC"))
        with pytest.warns(AdnWarning, match="which is UTC.*option timezone"):
            study("offsets_spring_by_hour")


class TestProfiles:
    PRICES = table("time,price", "2025-10-01", "h", range(24))

    def test_only_a_followed_column_must_be_complete(self, scenario):
        profiles = table("time,load,wind,pv", "2025-10-01", "h", ["1,-,0.5", "1,2,0.5"])
        with pytest.warns(AdnWarning, match="'wind' is not used and not complete"):
            assert list(scenario(profiles, self.PRICES).profiles) == ["load", "pv"]
        with pytest.raises(InputError, match="'load', row 2: the value is missing"):
            scenario(profiles.replace("load,wind", "wind,load"), self.PRICES)

    def test_one_day_and_one_column_of_a_long_export(self, scenario):
        profiles = table("time,Last [MW]", "2025-09-30", "h", [200] * 24 + [50] * 24 + ["-"] * 2000)
        with pytest.raises(InputError, match="option date"):
            scenario(profiles, self.PRICES)
        found = scenario(profiles, self.PRICES, ', date = 2025-10-01, column = "Last [MW]", scale = "peak"')
        assert found.profiles.load.tolist() == [0.25] * 24


class TestMeters:
    PRICES = TestProfiles.PRICES

    def test_a_running_total(self, scenario):
        totals = table("time,Import kWh", "2025-10-01", "h", 5200 + np.r_[0, np.tile([0.5, 2], 24).cumsum()])
        options = ', date = 2025-10-01, column = "Import kWh", scale = "peak"'
        with pytest.warns(AdnWarning, match="running total.*option energy"):
            scenario(totals, self.PRICES, options)
        found = scenario(totals, self.PRICES, f'{options}, energy = "total"')
        assert found.profiles.load.tolist() == [0.25, 1] * 12

    def test_a_price_beside_energies_stays_a_price(self, study, tmp_path):
        (tmp_path / "a.csv").write_text(table("time,load,spot", "2025-10-01", "15min", ["0.25,80", "0.125,60"]))
        profiles = '"hourly_price_profiles.csv"', '{ file = "a.csv", energy = "interval" }'
        found = study("hourly_price", profiles, ('{ file = "hourly_price.csv" }', '"spot"')).scenario
        assert found.profiles.load.tolist() == [1, 0.5]
        assert found.price.tolist() == [80, 60]

    def test_registers_of_one_meter_among_many(self, scenario):
        rows = ["10:00,load,low,1", "10:00,load,out,0", "11:00,load,high,0.5", "10:00,pv,low,0", "11:00,pv,high,0.2"]
        profiles = "time,meter,register,x\n" + "".join(f"2025-10-01 {row}\n" for row in rows)
        found = scenario(profiles, self.PRICES, ', names_from = "meter", where = { register = ["low", "high"] }')
        assert found.profiles.to_dict("list") == {"load": [1, 0.5], "pv": [0, 0.2]}

    def test_profiles_and_prices_with_a_row_a_day(self, scenario):
        header = f"Date,{','.join(map(str, range(1, 25)))}\n2025-10-01,"
        option = ", day_per_row = true"
        found = scenario(header + "0.5," * 24, header + ",".join(map(str, range(24))), option, option)
        assert found.profiles.load.tolist() == [0.5] * 24
        assert found.price.tolist() == list(range(24))

    def test_a_day_that_is_partly_covered_is_told(self, scenario):
        with pytest.warns(AdnWarning, match="covers 2025-10-01 only from 00:00 to 02:00"):
            scenario(table("time,load", "2025-09-30 22:00", "h", [1] * 4), self.PRICES, ", date = 2025-10-01")

    @pytest.mark.parametrize(("option", "message"), [('energy = "kWh"', '"interval"'), ("where.a = []", "or a list")])
    def test_bad_options_are_named(self, scenario, option, message):
        with pytest.raises(InputError, match=f"scenario.profiles.{option[:5]}.*{message}"):
            scenario("", self.PRICES, f", {option}")

    def test_prices_in_utc_after_2037(self, scenario):
        prices = table("time (UTC),price", "2045-07-01", "h", range(24))
        assert scenario(table("time (CET/CEST),load", "2045-07-01 10:00", "h", [1, 1]), prices).price.tolist() == [8, 9]
