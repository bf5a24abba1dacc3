"""The day-by-day replay of history."""

import copy
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import adn_dispatch as adn
from adn_dispatch.experiments.backtesting import day as backtest_day
from adn_dispatch.experiments.backtesting.replay import study_arguments
from adn_dispatch.files import sha256
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.live.snapshot import decode_net
from adn_dispatch.scheduling.options import checked_options
from adn_dispatch.scheduling.planning import find_plan
from adn_dispatch.studies.study import read_study
from adn_dispatch.units.fleet import STORAGE
from tests.cases import hand_case, replay, small_feeder
from tests.experiments.test_compare import warnings_of
from tests.histories import hours

pytestmark = pytest.mark.slow

FORMATS = Path(__file__).parents[1] / "formats"
METHODS = {"dro": "dro", "rule": {"method": "dro", "recourse": "rule"}, "perfect": "perfect"}
TRUSTING = {"plain": {"method": "deterministic", "errors": adn.BetaErrors(0)}}


def history(days=12):
    """Four steps a day on the small feeder. On 10 January the price is negative, so the storage ends fuller."""
    net, scenario = small_feeder()
    net.storage["max_e_mwh"] = 4.0
    time, wave = hours(days, freq="6h"), np.sin(np.arange(days * 12).reshape(-1, 3) ** 2)
    forecast = pd.DataFrame(np.tile(scenario.profiles * [1, 1.1, 1], (days, 1)), time, scenario.profiles.columns)
    price = pd.Series(np.tile(scenario.price, days), time)
    price["2021-01-10 00:00":"2021-01-10 18:00"] = -50
    actual = (forecast * (1 + 0.15 * wave)).round(3)
    return {"net": net, "forecast": forecast, "actual": actual, "price": price, "start": "2021-01-09"}


def run(inputs, **changes):
    return adn.backtest(**{"methods": METHODS, "workers": 1} | inputs | changes)


def pv_days(time, forecast=0.5, actual=0.6):
    """The hand case: 2 MW of PV, exported at 100 a MWh."""
    tables = {"forecast": pd.DataFrame({"pv": forecast}, time), "actual": pd.DataFrame({"pv": actual}, time)}
    return {"net": hand_case()[0], **tables, "price": 100, "start": time[0].date(), "methods": TRUSTING}


def identical(one, other):
    assert_frame_equal(one.reset_index(drop=True), other.reset_index(drop=True), check_exact=True)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    return run(history(), end="2021-01-11", store=store), store


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished[1], tmp_path / "store")


@pytest.fixture
def computed(monkeypatch):
    """Notes each day that is scheduled."""
    days, find_plan = [], backtest_day.find_plan

    def noting(case, *arguments, **options):
        days.append(case.scenario.price.index[0].day)
        return find_plan(case, *arguments, **options)

    monkeypatch.setattr(backtest_day, "find_plan", noting)
    return days


def test_a_day_is_a_schedule_from_earlier_days_replayed_in_runpp(finished):
    inputs, table = history(), finished[0].set_index(["method", "day"]).loc["rule"]
    net, forecast, actual, day = inputs["net"], inputs["forecast"], inputs["actual"], "2021-01-11"
    assert table.stored_mwh.iloc[0] == 2
    assert table.stored_mwh.iloc[1] > 2.5
    net.storage["soc_percent"] = 100 * table.stored_mwh.iloc[1] / 4
    errors = adn.HistoricalErrors(forecast[:"2021-01-10"], actual[:"2021-01-10"])
    case = read_case(net, adn.Scenario(forecast.loc[day], inputs["price"].loc[day], errors=errors))
    spendable = case.units.with_stores({STORAGE: case.units.storage.ending_with(np.array([2.0]))})
    schedule = adn.Schedule(find_plan(replace(case, units=spendable), checked_options()))
    assert table.stored_mwh[day] == pytest.approx(2)
    lived = []
    for step, (_, change) in enumerate((actual - forecast).loc[day].iterrows()):
        error = {name: (net[name].profile.map(change) * net[name].p_mw).dropna() for name in ("sgen", "load")}
        lived.append(replay(net, schedule, step, error))
    row = table.loc[day]
    assert row.planned_cost == pytest.approx(schedule.cost, rel=1e-6)
    assert row.cost_grid == pytest.approx(6 * inputs["price"].loc[day] @ [n.res_ext_grid.p_mw[0] for n in lived])
    assert row.max_vm_pu == pytest.approx(max(each.res_bus.vm_pu.max() for each in lived), abs=1e-6)
    assert row.cost == pytest.approx(row.filter(regex="^cost_").sum())


def test_perfect_foresight_is_cheapest_and_as_planned(finished):
    first = finished[0].head(3).set_index("method")
    assert first.cost["perfect"] < first.cost["dro"] < first.cost["rule"]
    assert first.recourse.tolist() == ["optimal", "rule", "optimal"]
    assert first.cost["perfect"] == pytest.approx(first.planned_cost["perfect"], rel=1e-3)


def test_later_data_changes_no_earlier_day(finished):
    inputs = history()
    inputs["actual"].loc["2021-01-10":] *= 0.8
    inputs["forecast"].loc["2021-01-11":] *= 0.9
    inputs["price"].loc["2021-01-11":] = 10
    changed = run(inputs, end="2021-01-11", methods=["dro"])
    before = finished[0].query("method == 'dro'")
    identical(changed.head(1), before.head(1))
    assert changed.planned_cost.iloc[1] == before.planned_cost.iloc[1]  # a day's own outcome is unknown to its plan
    assert changed.cost.iloc[1] != before.cost.iloc[1]


def test_prices_and_days_of_23_and_25_hours():
    spring, autumn = (hours(1, day, tz="Europe/Berlin") for day in ("2024-03-31", "2024-10-27"))
    inputs = pv_days(spring.append(autumn))
    inputs["actual"] = inputs["actual"].tz_convert("UTC")
    inputs["methods"] = {"dro": {"method": "dro", "errors": adn.BetaErrors(0)}}
    with pytest.warns(adn.AdnWarning, match="gap on 2024-04-01"):
        table = run(inputs, export_price=40, imbalance_cost_per_mwh=10).query("status != 'gap'")
    assert table.steps.tolist() == table.outside_range_steps.tolist() == [23, 25]
    np.testing.assert_allclose(table.planned_cost, -40 * 1.0 * table.steps, rtol=1e-5)
    np.testing.assert_allclose(table.cost, (-40 * 1.2 + 10 * 0.2) * table.steps, rtol=1e-5)


def test_a_gap_costs_its_day_under_every_method_and_is_told_once():
    inputs = pv_days(hours(11, freq="6h"), actual=np.linspace(0.4, 0.6, 44))
    inputs["actual"].iloc[-10] = np.nan
    inputs["forecast"]["unused"] = np.nan
    table, told = warnings_of(lambda: run(inputs, start=None, methods=["robust", "perfect"]))
    assert table.day.dt.day.tolist() == [8, 8, 9, 9, 10, 10, 11, 11]
    assert (table.status == "gap").tolist() == table.cost.isna().tolist() == (table.day.dt.day == 9).tolist()
    assert len(told) == 2
    assert "gap on 2021-01-09" in told[0]
    assert told[1].startswith("On 2021-01-10, 2021-01-11: forecast and actual span")


def test_absolute_profiles_replay_reactive_power_and_fixed_elements():
    net, time = small_feeder()[0], hours(1, freq="12h")
    for table in ("load", "sgen", "storage"):
        net[table]["controllable"], net[table]["profile"] = False, None
    keys = ("load", "p_mw"), ("load", "q_mvar"), ("storage", "p_mw")
    forecast = {key: pd.DataFrame({0: 0.1}, time) for key in keys}
    actual = {key: pd.DataFrame({0: value}, time) for key, value in zip(keys, (0.9, 1.5, 0.7), strict=True)}
    methods = {"none": TRUSTING["plain"] | {"recourse": "none"}}
    net.bus["max_vm_pu"], net.poly_cost = 1.1, net.poly_cost.iloc[:0]
    table = adn.backtest(net, forecast, actual, 1, start="2021-01-01", methods=methods, loss_cost_per_mwh=3, workers=1)
    net.load.loc[0, ["p_mw", "q_mvar"]], net.storage.loc[0, "p_mw"] = (0.9, 1.5), 0.7
    pp.runpp(net, numba=False)
    assert table.min_vm_pu[0] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)
    assert table.cost_losses[0] == pytest.approx(72 * net.res_line.pl_mw.sum(), rel=1e-4)


def test_a_day_without_a_schedule_is_lived_through():
    """A load of 1 MW behind an import limit of 1.1 MW; 10 % of it can be shed."""
    inputs = pv_days(hours(3, freq="12h"), np.repeat([0.5, 1.0, 2.0], 2), np.repeat([0.5, 1.2, 2.0], 2))
    net = inputs["net"]
    net.sgen, net.ext_grid["max_p_mw"] = net.sgen.iloc[:0], 1.1
    pp.create_load(net, 1, 1.0, profile="pv")
    table = run(inputs, methods={"dro": {"method": "dro", "errors": adn.BetaErrors(0.5), "recourse": "rule"}})
    assert table.status.tolist() == ["scheduled", "infeasible", "infeasible"]
    assert table.fallback.tolist() == ["", "deterministic", "idle"]
    assert table.recourse.tolist() == ["rule", "optimal", "optimal"]
    assert table.violated_steps.tolist() == [0, 0, 2]
    assert "max_p_mw of ext_grid" in table.message[1]
    np.testing.assert_allclose(table.cost, 24 * np.array([50, 110 + 50, 180 + 100]), rtol=1e-3)


def test_a_solver_failure_leaves_units_idle(monkeypatch):
    def fail(*arguments, **options):
        raise adn.SolverError("No accurate optimum.")

    monkeypatch.setattr(backtest_day, "find_plan", fail)
    with pytest.warns(adn.AdnWarning, match=r"solver failed on 2021-01-09 \(dro\)"):
        row = run(history(), end="2021-01-09", methods=["dro"]).iloc[0]
    assert (row.status, row.fallback, row.stored_mwh) == ("solver_failed", "idle", 2)
    assert row.cost_microturbines == row.cost_storage == row.cost_flexible_loads == 0 < row.cost


def test_a_store_serves_a_shorter_a_longer_and_a_wider_run(finished, store, computed):
    identical(run(history(), end="2021-01-10", store=store), finished[0].head(6))
    assert computed == []
    identical(run(history(14), end="2021-01-12", store=store).head(9), finished[0])
    assert computed == [12, 12]
    run(history(), end="2021-01-09", store=store, methods=["robust", "dro"])
    assert computed == [12, 12, 9]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda i: i["net"].line.update({"length_km": [2.0]}), "line 0 has another length_km"),
        (lambda i: i.update(actual=i["actual"].iloc[1:].reindex(i["actual"].index)), "on or before 2021-01-09"),
        (lambda i: i.update(price=i["price"].replace(-50, -51)), "on or before 2021-01-10"),
        (lambda i: i.update(start="2021-01-10"), "start is 2021-01-10, not 2021-01-09"),
        (lambda i: i.update(loss_cost_per_mwh=1), "loss_cost_per_mwh is 1"),
        (lambda i: i.update(methods={"dro": {"method": "dro", "rule": "local"}}), "dro is .*local"),
    ],
)
def test_a_store_of_other_inputs_is_refused_and_left_alone(store, change, message):
    files, inputs = {path: path.read_bytes() for path in store.iterdir()}, history()
    change(inputs)
    with pytest.raises(adn.InputError, match=f"other inputs: .*{message}"):
        run(inputs, store=store)
    assert files == {path: path.read_bytes() for path in store.iterdir()}


def test_a_damaged_store_names_the_file_and_can_be_mended(finished, store, computed):
    inputs, day = history() | {"end": "2021-01-11", "store": store}, min(store.glob("2021-01-10*"))
    text = day.read_text()
    for damaged, message in (
        (text[:50], "Cannot read"),
        (text.replace('"steps": 4', '"steps": 5'), "edited or damaged"),
        (text.replace('"format_version": 1', '"format_version": 2'), "Upgrade"),
    ):
        day.write_text(damaged)
        with pytest.raises(adn.InputError, match=message) as caught:
            run(inputs)
        assert day.name in str(caught.value)
    day.unlink()
    identical(run(inputs), finished[0])
    assert computed == [10]
    (store / "backtest.json").unlink()
    with pytest.raises(adn.InputError, match="new or empty folder"):
        run(inputs)


def test_the_stored_sample_opens(tmp_path, computed):
    store = shutil.copytree(FORMATS / "backtest_v1", tmp_path / "store")
    net = decode_net(json.loads((store / "backtest.json").read_text())["net"])
    table = run(pv_days(hours(2, freq="12h")), net=net, store=store)
    assert computed == [2]
    np.testing.assert_allclose(table.cost, -24 * 1.2 * 100, rtol=1e-5)
    identical(*(table.drop(columns="day").iloc[[day]].round(2) for day in (0, 1)))


def capped_days():
    """Two PV units of 2 MW: the outcome of one passes its rating on the second day, and that of both on the third."""
    time = hours(3, freq="12h")
    inputs = pv_days(time, forecast=0.2, actual=np.repeat([0.2, 0.35, 0.45], 2))
    pp.create_sgen(inputs["net"], inputs["net"].sgen.bus[0], 2, profile="pv")
    inputs["net"].sgen["max_p_mw"] = [0.6, 0.8]
    return inputs


def test_a_kind_of_problem_is_told_once_with_all_its_days_and_elements(tmp_path, computed):
    expected = ["On 2021-01-02, 2021-01-03: sgen 0, 1: the outcome exceeds max_p_mw and is capped there."]
    for _ in ("computed", "stored"):
        assert warnings_of(lambda: run(capped_days(), store=tmp_path))[1] == expected
    assert computed == [1, 2, 3]


def test_stored_days_with_only_the_words_of_their_warnings_still_tell_them(tmp_path, computed):
    table, _ = warnings_of(lambda: run(capped_days(), store=tmp_path))
    for path in tmp_path.glob("2021*.json"):
        content = json.loads(path.read_text())
        header = {key: content.pop(key) for key in ("format", "format_version", "sha256")}
        del content["result"]["problems"]
        path.write_text(json.dumps(header | {"sha256": sha256(content)} | content))
    again, told = warnings_of(lambda: run(capped_days(), store=tmp_path))
    identical(again, table)
    assert told == ["On 2021-01-02, 2021-01-03: sgen 0: the outcome exceeds max_p_mw and is capped there."]
    assert computed == [1, 2, 3]


def test_runs_a_study(tmp_path):
    inputs = history()
    pp.to_json(inputs["net"], tmp_path / "net.json")
    for name, frame in (*[(name, inputs[name]) for name in ("forecast", "actual")], ("day", inputs["forecast"][-4:])):
        frame.to_csv(tmp_path / f"{name}.csv", index_label="time")
    (tmp_path / "study.toml").write_text(
        'format_version = 1\nnet.file = "net.json"\ndispatch.rule = "local"\n'
        'scenario = { profiles = "day.csv", price = 80, loss_cost_per_mwh = 30 }\n'
        'errors = { model = "history", forecast = "forecast.csv", actual = "actual.csv", coverage = 0.9 }\n'
        'backtest = { forecast = "forecast.csv", actual = "actual.csv", start = 2021-01-09, end = 2021-01-09 }\n'
    )
    study = warnings_of(lambda: read_study(tmp_path / "study.toml"))[0]
    before = copy.deepcopy(study.net)
    table = adn.backtest(**study_arguments(study, ["dro"]), workers=1)
    methods = {"dro": {"method": "dro", "rule": "local", "coverage": 0.9}}
    assert_frame_equal(table, run(inputs, price=80, loss_cost_per_mwh=30, end="2021-01-09", methods=methods))
    assert pp.toolbox.nets_equal(before, study.net)
    with pytest.raises(adn.InputError, match=r"no \[backtest\] section"):
        study_arguments(replace(study, backtest=None))


@pytest.fixture(scope="module")
def given():
    return history()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("forecast", lambda table: table.reset_index(drop=True), "forecast is not indexed by time"),
        ("forecast", lambda table: table.add_prefix("x"), "No element follows a column of forecast"),
        ("forecast", lambda table: table.drop(columns="pv"), "profile 'pv' is not a column"),
        ("actual", lambda table: table.drop(columns="pv"), "actual lacks the column 'pv'"),
        ("actual", lambda table: table.tz_localize("UTC"), "Only one of forecast and actual has a time zone"),
        ("actual", lambda table: table.resample("h").ffill(), "01:00:00, within a step"),
        ("actual", lambda table: {("load", "p_mw"): table}, "differ in form"),
        ("price", lambda price: price[:"2021-01-10"], "price has no value .* 2021-01-11"),
        ("price", lambda price: price.to_numpy(), "no times"),
        ("price", lambda price: price.resample("h").ffill(), "no value at 2021-01-12 18:00"),
        ("start", "2021-01-01", "no earlier day"),
        ("start", "2021-01-04", "On 2021-01-04: .*only 3 days"),
        ("start", "09.01.2021", "start is '09.01.2021'"),
        ("end", "2021-01-08", "before start"),
        ("end", "2022-01-01", "share only 2021-01-01 to 2021-01-12"),
        ("methods", ["best"], "method is 'best'"),
        ("methods", {"x": {"method": "robust", "recourse": "rule"}}, r"methods\['x'\]: recourse is 'rule'"),
        ("methods", {"x": {"method": "robust", "rule": "local"}}, "'rule' does not apply"),
        ("methods", {"x": {"method": "dro", "errors": 0.3}}, "errors takes BetaErrors"),
        ("store", __file__, "Name a writable folder"),
    ],
    ids=lambda value: "" if callable(value) or value == __file__ else None,
)
def test_refuses_bad_input(given, name, change, message):
    with pytest.raises(adn.InputError, match=message):
        run(given, **{name: change(given[name]) if callable(change) else change})
