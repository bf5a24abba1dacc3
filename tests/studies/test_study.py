"""Study files: the bundled ones, the kept sample of each format, and what is said about a wrong one."""

import datetime as dt
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from adn_dispatch import AdnWarning, BetaErrors, HistoricalErrors, InputError, load_study
from adn_dispatch.studies.study import read_study

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")

VERSION_1 = Path(__file__).parents[1] / "formats" / "study_v1"


def quietly(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = read_study(name)
    assert [str(warning.message) for warning in caught] == []
    return study


@pytest.fixture
def changed(tmp_path):
    """Reads a copy of the version 1 study, with texts replaced in one of its files."""
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)

    def changed(*swaps, file="study.toml"):
        text = (VERSION_1 / file).read_text(encoding="utf-8")
        for old, new in swaps:
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / file).write_text(text, encoding="utf-8")
        return read_study(tmp_path / "study.toml")

    return changed


class TestBundled:
    @pytest.mark.parametrize(
        ("name", "buses", "load_mw", "slack_pu", "rating_ka", "sgen_mw", "storage_mwh"),
        [
            ("ieee33", 33, 3.715, 1.02, 0.4, {"PV": 3.2, "wind": 1.8, "microturbine": 2.4}, 2.4),
            ("ieee118", 118, 22.710, 1.03, 1.2, {"PV": 15, "wind": 8, "microturbine": 14}, 7.2),
        ],
    )
    def test_reference_feeders(self, name, buses, load_mw, slack_pu, rating_ka, sgen_mw, storage_mwh):
        study = quietly(name)
        net, scenario = study.net, study.scenario
        assert net.bus.index.tolist() == list(range(buses))
        assert (net.bus[["min_vm_pu", "max_vm_pu"]] == [0.95, 1.05]).all(axis=None)
        assert (set(net.ext_grid.vm_pu), set(net.line.max_i_ka)) == ({slack_pu}, {rating_ka})
        assert net.load.p_mw[net.load.profile == "load"].sum() == pytest.approx(load_mw, abs=5e-4)
        assert net.sgen.max_p_mw.fillna(net.sgen.p_mw).groupby(net.sgen.type).sum().to_dict() == pytest.approx(sgen_mw)
        assert net.storage.max_e_mwh.sum() == pytest.approx(storage_mwh)
        assert (set(net.poly_cost.et), set(net.poly_cost.cp1_eur_per_mw)) == ({"sgen"}, {190})
        assert (list(scenario.profiles), len(scenario.profiles)) == (["load", "pv", "wind"], 24)
        assert scenario.price[[0, 7, 10]].tolist() == [55, 105, 165]
        assert (scenario.errors, scenario.step_hours, scenario.loss_cost_per_mwh) == (BetaErrors(0.3), 1, 300)

    @pytest.mark.slow
    def test_simbench_learns_only_from_earlier_days(self):
        study = quietly("simbench_lv")
        profiles, errors, backtest = study.scenario.profiles, study.scenario.errors, study.backtest
        assert list(profiles.index) == list(pd.date_range("2016-05-24", periods=24, freq="h", tz="Europe/Berlin"))
        assert errors.actual.index[-1] == profiles.index[0] - pd.Timedelta(hours=1)
        np.testing.assert_array_equal(backtest.forecast.loc["2016-05-25"], profiles)
        np.testing.assert_array_equal(backtest.actual.loc["2016-05-24"], profiles)
        assert backtest.price.loc["2016-05-30"].tolist() == study.scenario.price.tolist()
        assert study.net.storage.controllable.all()
        assert study.net.storage.max_p_mw.tolist() == study.net.storage.sn_mva.tolist()

    @pytest.mark.parametrize(
        ("name", "message"),
        [("ieee34", "one of .*ieee118, ieee33, "), ("net.json", "adn-dispatch init"), (33, "is a int")],
    )
    def test_what_is_no_study(self, name, message):
        with pytest.raises(InputError, match=message):
            load_study(name)


@pytest.fixture(scope="module")
def study():
    return quietly(VERSION_1 / "study.toml")


class TestVersion1:
    def test_net_and_edits(self, study):
        net = study.net
        assert (study.name, net.bus.min_vm_pu.tolist()) == ("Three buses", [0.96] * 3)
        assert net.load.max_shed_percent[:2].tolist() == [5, 15]
        assert net.poly_cost[["et", "element", "cp1_eur_per_mw"]].to_numpy().tolist() == [["sgen", 2, 180]]

    @pytest.mark.parametrize(
        ("table", "index", "expected"),
        [
            ("sgen", 0, {"name": "Roof", "bus": 2, "p_mw": 0.5, "profile": "pv", "curtail_cost_per_mwh": 700}),
            ("sgen", 1, {"type": "wind", "bus": 1, "p_mw": 0.75, "profile": "breeze"}),
            ("sgen", 2, {"controllable": True, "min_p_mw": 0, "max_p_mw": 0.4, "ramp_down_mw_per_h": 0.1}),
            ("storage", 0, {"controllable": True, "min_p_mw": -0.25, "max_p_mw": 0.25, "soc_percent": 50}),
            ("storage", 0, {"min_e_mwh": 0.3, "max_e_mwh": 1.5, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}),
            ("load", 2, {"controllable": True, "min_p_mw": 0.05, "max_p_mw": 0.15, "shift_cost_per_mwh": 15}),
        ],
    )
    def test_units(self, study, table, index, expected):
        assert study.net[table].loc[index, list(expected)].to_dict() == pytest.approx(expected)

    def test_an_edit_sets_the_columns_of_real_time(self, changed):
        load = changed(("max_shed_percent = [5, 15]", "real_time = [true, false], max_extra_mwh = 0.5")).net.load
        assert load[["real_time", "max_extra_mwh"]][:2].to_numpy().tolist() == [[True, 0.5], [False, 0.5]]

    def test_scenario(self, study):
        scenario = study.scenario
        assert scenario.profiles.index[0] == pd.Timestamp("2024-06-03 10:00", tz="UTC")
        assert scenario.profiles.iloc[1].to_dict() == {"load": 0.7, "pv": 0.8, "breeze": 0.4}
        assert (scenario.price.tolist(), scenario.export_price.tolist()) == ([60, -5, 90], [30] * 3)
        assert (scenario.step_hours, scenario.loss_cost_per_mwh, scenario.imbalance_cost_per_mwh) == (0.5, 250, 12)
        assert scenario.errors == BetaErrors({"load": 0.1, "pv": 0.2, "breeze": 0.4}, 3, 5, 0.5, 0.25)

    def test_options(self, study):
        options = study.dispatch
        assert (options.method, options.rule, options.cutoffs) == ("robust", "local", [-0.5, 0, 0.5])
        assert (options.solver, options.scenarios, options.range_confidence) == ("CLARABEL", 40, 0.9)
        assert study.validation.model_dump() == {"samples": 200, "seed": 7, "recourse": "optimal"}
        assert study.backtest is None


class TestFaults:
    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("format_version = 1", "format_version = 2", "format_version 2.*Upgrade"),
            ("format_version = 1", "", "Start the file with format_version = 1"),
            ("seed = 7", "seed =\xa07", r"not valid TOML.*'seed =\\xa07'"),
            ('"feeder.m"', '"C:\\nets\\my.m"', "Write paths with /"),
            ("samples", "sample", "validation.sample is unknown. Did you mean 'samples'"),
            ("scenarios = 40", "scenarios = 0", "dispatch.scenarios is 0"),
            ("scenarios = 40", "scenarios = 2.5", "dispatch.scenarios is 2.5"),
            ("range_confidence = 0.9", "range_confidence = 90", "dispatch.range_confidence is 90"),
            ('"robust"', '"best"', "dispatch.method is 'best'.*'dro'"),
            ("drop_costs = true", 'pandapower = "case33bw"', "exactly one of"),
            ("drop_costs = true", "hourly = true", "net.hourly applies only with net.simbench"),
            ("a = 3", "coverage = 0.9", 'errors.coverage needs model = "history"'),
            ("load = 0.1", "load = 10", r"alpha\['load'\] is 10"),
            ('"units.csv"', '"bundled:ieee33_unit.csv"', "Did you mean 'ieee33_units.csv'"),
            ('price = "price"', 'price = "prize"', "scenario.price names the column 'prize'"),
            ('price = "price"', "price = [1, 2]", "2 values for 3 steps"),
            ("export_price = 30", "export_price = { fil = 3 }", "export_price.fil is unknown. Did you mean 'file'"),
            ("export_price = 30", "step_hours = 1", "rows of profiles are 0.5 h apart"),
            ('table = "bus"', 'table = "buss"', r"net.edit\[1\].*Did you mean 'bus'"),
            ("vn_kv = 20.0", "vn_kv = 10.0", "no selected row of bus has vn_kv = 10.0"),
            ("min_vm_pu", "min_vm", "Did you mean 'min_vm_pu'"),
            ("0.96", '"low"', "bus.min_vm_pu cannot be 'low'"),
            ("[0, 1]", "[0, 9]", r"net.edit\[2\]: load has no index 9"),
            ("[5, 15]", "[5, 15, 25]", "3 values for 2 rows"),
            ("cost_per_mwh = 180", "", r"row 4: cost_per_mwh is missing.*\[units.microturbine\]"),
        ],
    )
    def test_in_the_study(self, changed, old, new, message):
        with pytest.raises(InputError, match=message):
            changed((old, new))

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("pv;2", "pv;3", "row 2: the net has no bus 3"),
            ("wind", "wnd", "row 3: the kind 'wnd' is unknown. Did you mean 'wind'"),
            ("0,5;;", "0,5;2;", "row 2: max_e_mwh does not apply to pv"),
            ("0,5", "-0,5", "row 2: p_mw is -0.5"),
            ("p_mw", "p_kw", "the column 'p_kw' is unknown. Did you mean 'p_mw'"),
        ],
    )
    def test_in_the_units(self, changed, old, new, message):
        with pytest.raises(InputError, match=message):
            changed((old, new), file="units.csv")

    def test_faults_of_different_parts_are_told_at_once(self, changed):
        with pytest.raises(InputError) as caught:
            changed(
                ("feeder.m", "lost.m"), ("units.csv", "lost.csv"), ("profiles.csv", "lost.xlsx"), ("a = 3", "a = 0")
            )
        assert len(caught.value.problems) == 4


def test_units_as_people_type_them(changed):
    header = ("kind;bus;p_mw;max_e_mwh;name", "Our units\n\nKind; Bus ;P MW;Max E MWh;Name;Comment")
    net = changed(header, ("flexible_load", "Flexible Load"), ("Roof", "Su\u0308d\xa01;new"), file="units.csv").net
    assert (net.sgen.name[0], net.storage.max_e_mwh[0], net.load.p_mw[2]) == ("Süd 1", 1.5, 0.1)


class TestPrices:
    FILE = ("export_price = 30", 'export_price = { file = "prices.csv", timezone = "Europe/Berlin" }')

    def write(self, folder, start, freq):
        times = pd.date_range(start, periods=200, freq=freq, name="time")
        pd.DataFrame({"eur": range(200)}, index=times).to_csv(folder / "prices.csv")

    def test_by_hour_goes_by_the_clock(self, changed):
        study = changed(("export_price = 30", f"export_price.by_hour = {list(range(100, 124))}"))
        assert study.scenario.export_price.tolist() == [112, 112, 113]

    def test_a_file_may_hold_other_days(self, changed, tmp_path):
        self.write(tmp_path, "2024-06-02", "30min")
        assert changed(self.FILE).scenario.export_price.tolist() == [72, 73, 74]

    @pytest.mark.parametrize(("freq", "prices"), [("h", [12, 12, 13]), ("15min", [48.5, 50.5, 52.5])])
    def test_a_file_at_another_step_is_repeated_or_averaged(self, changed, tmp_path, freq, prices):
        self.write(tmp_path, "2024-06-03", freq)
        assert changed(self.FILE).scenario.export_price.tolist() == prices


class TestHistory:
    TABLES = 'forecast = "forecast.csv"\nactual = "actual.csv"\n'

    @pytest.fixture
    def read(self, tmp_path):
        times = pd.date_range("2024-01-01", periods=12 * 24, freq="h", name="time")
        forecast = pd.DataFrame({"load": np.linspace(0.5, 1, len(times)), "price": range(len(times))}, index=times)
        forecast.to_csv(tmp_path / "forecast.csv")
        (forecast + 0.1).to_csv(tmp_path / "actual.csv")
        forecast.loc["2024-01-10"].to_csv(tmp_path / "day.csv")
        shutil.copy(VERSION_1 / "feeder.m", tmp_path)

        def read(section):
            head = 'format_version = 1\nnet.file = "feeder.m"\nscenario = { profiles = "day.csv", price = "price" }\n'
            (tmp_path / "study.toml").write_text(head + section, encoding="utf-8")
            return read_study(tmp_path / "study.toml")

        return read

    def test_errors_come_from_the_days_before_the_horizon(self, read):
        with pytest.warns(AdnWarning, match="only from the rows of actual.csv before 2024-01-10"):
            errors = read(f'[errors]\nmodel = "history"\ncoverage = 0.9\n{self.TABLES}').scenario.errors
        assert isinstance(errors, HistoricalErrors)
        assert (errors.coverage, errors.actual.shape) == (0.9, (9 * 24, 1))
        np.testing.assert_allclose(errors.actual - errors.forecast, 0.1)

    def test_a_backtest_takes_each_days_prices(self, read):
        backtest = read(f"[backtest]\nstart = 2024-01-11\nend = 2024-01-12\n{self.TABLES}").backtest
        assert (backtest.start, backtest.end) == (dt.date(2024, 1, 11), dt.date(2024, 1, 12))
        assert backtest.price.tolist() == list(range(240, 288))
        assert (backtest.forecast.shape, backtest.export_price) == ((288, 1), None)

    @pytest.mark.parametrize(("end", "message"), [("2024-01-13", "runs from .* to 2024-01-12"), ("2024-01-09", "Swap")])
    def test_a_backtest_stays_within_the_history(self, read, end, message):
        with pytest.raises(InputError, match=message):
            read(f"[backtest]\nstart = 2024-01-11\nend = {end}\n{self.TABLES}")
