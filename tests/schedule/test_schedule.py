"""Applying, storing and reopening a schedule."""

import copy
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import replay, small_feeder
from tests.scheduling.test_real_time import feeder as real_time_feeder

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def day():
    net, scenario = small_feeder()
    return net, adn.run_dispatch(net, scenario)


def assert_same(schedule, other, net):
    pd.testing.assert_series_equal(schedule.costs, other.costs)
    assert (schedule.method, schedule.bounds, schedule.notes) == (other.method, other.bounds, other.notes)
    for key, table in schedule.output.items():
        pd.testing.assert_frame_equal(table, other.output[key], check_column_type=False)
    pd.testing.assert_frame_equal(*(adn.validate(net, each, samples=100).samples for each in (schedule, other)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["dro", "deterministic", "stochastic", "robust"])
def test_a_saved_schedule_opens_whole(method, tmp_path):
    net, scenario = small_feeder(export_price=[1, 2, 3, 4], imbalance_cost_per_mwh=5)
    time = pd.date_range("2026-10-25", periods=4, freq="h", tz="Europe/Berlin")
    scenario = replace(scenario, profiles=scenario.profiles.set_axis(time))
    net.poly_cost = net.poly_cost[:0]
    pp.create_pwl_cost(net, 2, "sgen", [[0, 0.4, 150], [0.4, 0.8, 200]])
    net.ext_grid["max_p_mw"] = np.inf
    schedule = adn.run_dispatch(net, scenario, method)
    schedule.save(tmp_path / "day.json")
    loaded = adn.load_schedule(tmp_path / "day.json")
    assert_same(schedule, loaded, net)
    pd.testing.assert_frame_equal(loaded.scenario.profiles, scenario.profiles, check_freq=False)
    assert [path.name for path in tmp_path.iterdir()] == ["day.json"]


def test_absolute_profiles_give_the_same_schedule_and_are_stored(day, tmp_path):
    net, schedule = day
    factors = schedule.scenario.profiles
    absolute = {
        (table, column): factors[rows.profile].set_axis(rows.index, axis=1) * rows[column]
        for table, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))
        for rows in [net[table].dropna(subset="profile").query("profile != ''")]
    }
    other = adn.run_dispatch(net, replace(schedule.scenario, profiles=absolute))
    assert other.cost == pytest.approx(schedule.cost, rel=1e-6)
    other.save(tmp_path / "day.json")
    assert_same(other, adn.load_schedule(tmp_path / "day.json"), net)


def test_format_version_1_opens():
    schedule, (net, _) = adn.load_schedule(FORMATS / "schedule_v1.json"), small_feeder()
    assert schedule.cost == pytest.approx(360.06, abs=0.01)
    assert schedule.scenario.errors == adn.BetaErrors(0.3)
    worst = {"sgen": pd.Series({0: 0.54, 1: 0.144}), "load": pd.Series({0: -0.096, 1: -0.072, 2: -0.096})}
    assert replay(net, schedule, 1, worst).res_bus.vm_pu.max() == pytest.approx(1.04, abs=1e-5)
    assert replay(net, schedule, 1, worst, recourse="none").res_bus.vm_pu.max() > 1.05


def test_the_stored_sample_of_version_2_opens_whole():
    """A re-plan from step 1 with real-time units, whose storage was measured at 40 %."""
    schedule, (net, _) = adn.load_schedule(FORMATS / "schedule_v2.json"), real_time_feeder(turbine_cost=190.0)
    assert (schedule.cost, schedule.first_step) == (pytest.approx(273.76, abs=0.01), 1)
    assert len(schedule.shadow_prices) == 2
    state = replay(net, schedule, 0, {"sgen": {0: 0.7}})
    assert state.res_sgen.q_mvar[2] == pytest.approx(-0.0437, abs=1e-4)  # its set-point is 0.068
    assert state.storage.soc_percent[0] == pytest.approx(40 + 100 * 0.95 * state.res_storage.p_mw[0] / 2)
    assert state.res_bus.vm_pu.max() == pytest.approx(1.03, abs=1e-5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:500], "cut short"),
        (lambda text: "[1]", "not a schedule"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 99}), "Upgrade"),
        (lambda text: json.dumps(json.loads(text) | {"gap": 1.0}), "edited or damaged"),
    ],
)
def test_a_spoilt_file_is_refused(spoil, message, tmp_path):
    (tmp_path / "day.json").write_text(spoil((FORMATS / "schedule_v1.json").read_text()))
    with pytest.raises(adn.InputError, match=message):
        adn.load_schedule(tmp_path / "day.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_opens(encoding, tmp_path):
    content = json.loads((FORMATS / "schedule_v1.json").read_text())
    (tmp_path / "day.json").write_text(json.dumps(content, indent=2, sort_keys=True), encoding, newline="\r\n")
    assert adn.load_schedule(tmp_path / "day.json").cost == pytest.approx(360.06, abs=0.01)


def test_missing_files_and_folders_are_named(day, tmp_path):
    with pytest.raises(adn.InputError, match="Cannot read"):
        adn.load_schedule(tmp_path / "none.json")
    with pytest.raises(adn.InputError, match="Cannot write"):
        day[1].save(tmp_path / "none" / "day.json")


@pytest.mark.parametrize(
    ("table", "column", "value"), [("line", "length_km", 2.0), ("load", "p_mw", 0.9), ("bus", "max_vm_pu", 1.1)]
)
def test_a_changed_net_is_refused(day, table, column, value):
    net, schedule = copy.deepcopy(day[0]), day[1]
    net[table].loc[1, column] = value
    for use in (lambda: adn.validate(net, schedule), lambda: schedule.apply(net, 0)):
        with pytest.raises(adn.InputError, match=f"{table} 1 has another {column}"):
            use()


def test_an_added_element_is_refused(day):
    net = copy.deepcopy(day[0])
    pp.create_shunt(net, 2, 0.1)
    with pytest.raises(adn.InputError, match="shunt 0 was added or removed"):
        adn.validate(net, day[1])


def test_applying_renaming_and_saving_a_net_do_not_change_it(day):
    net, schedule = replay(*day, 1), day[1]
    schedule.apply(net, 3)
    net.bus["name"] = "renamed"
    net = pp.from_json_string(pp.to_json(net))
    assert adn.validate(net, schedule, samples=50).samples.equals(adn.validate(*day, samples=50).samples)
    with pytest.warns(adn.AdnWarning, match="those of an applied step"):
        adn.run_dispatch(net, schedule.scenario, "deterministic")


@pytest.mark.parametrize(
    ("step", "error_mw", "message"),
    [
        (4, None, "step is 4"),
        (-1, None, "step is -1"),
        (0, {"loads": pd.Series()}, "not understood"),
        (0, {"load": pd.Series({9: 0.1})}, "load 9 names no element"),
        (0, {"load": pd.Series({0: np.nan})}, "load 0 is not a finite number"),
        (0, {"sgen": pd.Series({2: 0.1})}, "sgen 2 is not 0, but that element is not uncertain"),
    ],
)
def test_apply_names_bad_arguments(day, step, error_mw, message):
    with pytest.raises(adn.InputError, match=message):
        day[1].apply(copy.deepcopy(day[0]), step, error_mw)


def test_editing_the_scenario_afterwards_leaves_the_schedule_alone(tmp_path):
    net, scenario = small_feeder()
    schedule = adn.run_dispatch(net, scenario)
    before = adn.validate(net, schedule, samples=50).samples
    for edited in (scenario, schedule.scenario):
        edited.profiles["pv"] *= 1.3
        edited.price[:] = 1000
    schedule.save(tmp_path / "day.json")
    for each in (schedule, adn.load_schedule(tmp_path / "day.json")):
        pd.testing.assert_frame_equal(adn.validate(net, each, samples=50).samples, before)


def test_apply_hides_no_change_to_a_fixed_element():
    net, scenario = small_feeder()
    fixed = pp.create_load(net, 1, 0.01)
    schedule = adn.run_dispatch(net, scenario)
    schedule.apply(net, 0)
    net.load.loc[0, "p_mw"] = 9.0  # overwritten by the next step
    schedule.apply(net, 1)
    net.load.loc[fixed, "p_mw"] = 5.0
    with pytest.raises(adn.InputError, match=f"load {fixed} has another p_mw"):
        schedule.apply(net, 2)


def test_an_applied_net_is_recognised_after_its_charge_is_updated(day):
    net = replay(*day, 3)
    net.storage["soc_percent"] = 60.0
    with pytest.warns(adn.AdnWarning, match="sgen 0, 1, 2.* are those of an applied step"):
        adn.run_dispatch(net, day[1].scenario, "deterministic")


def test_a_new_label_is_no_change_but_a_new_limit_is(day):
    net = copy.deepcopy(day[0])
    net.bus["feeder"] = "A"
    assert adn.validate(net, day[1], samples=5).violation_rate == 0
    net.ext_grid["max_p_mw"] = 1.0
    with pytest.raises(adn.InputError, match="ext_grid 0 has another max_p_mw"):
        adn.validate(net, day[1], samples=5)


def test_an_impossible_outcome_is_held_with_a_warning(day):
    with pytest.warns(adn.AdnWarning, match="sgen 0: the outcome lies outside"):
        assert replay(*day, 1, {"sgen": pd.Series({0: -5.0})}).sgen.p_mw[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "index", [pd.to_timedelta(range(4), unit="h"), pd.MultiIndex.from_product([["a", "b"], [0, 1]]), list("wxyz")]
)
def test_any_index_is_stored(index, tmp_path):
    net, scenario = small_feeder()
    scenario = replace(scenario, profiles=scenario.profiles.set_axis(index))
    adn.run_dispatch(net, scenario, "deterministic").save(tmp_path / "day.json")
    assert list(adn.load_schedule(tmp_path / "day.json").scenario.profiles.index) == list(index)
