"""Re-planning continues the first plan."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import adn_dispatch as adn
from tests.cases import small_feeder
from tests.grid.test_availability import flexible_load, stiff_net, turbine


@pytest.fixture(scope="module")
def day():
    net, scenario = small_feeder()
    return net, adn.run_dispatch(net, scenario)


def planned(net, price, **profiles):
    return adn.run_dispatch(net, adn.Scenario(pd.DataFrame(profiles), price, step_hours=1), "deterministic")


def power(schedule, table, index=0):
    return schedule.output[f"res_{table}.p_mw"][index].to_numpy()


def storage_net():
    net = stiff_net()
    limits = {"min_p_mw": -0.25, "max_p_mw": 0.25, "availability": "on"}
    pp.create_storage(net, 1, 0, 1, soc_percent=50, controllable=True, **limits)
    return net


@pytest.mark.parametrize("step", [0, 1, 2, 3])
def test_with_nothing_changed_it_continues_the_plan_at_the_same_cost(step):
    net, scenario = small_feeder(price=[60.0, 100, 120, 300])
    first = adn.run_dispatch(net, scenario, "deterministic")
    rest, out = adn.replan(net, first, step), first.output
    losses = sum(out[f"res_{t}.p_mw"].sum(axis=1) * sign for t, sign in _BALANCE.items())
    by_step = scenario.price * out["res_ext_grid.p_mw"][0] + 300 * losses + 190 * out["res_sgen.p_mw"][2]
    by_step += 10 * out["res_storage.p_mw"][0].abs() + 20 * (out["res_load.p_mw"][3] - 0.1).abs()
    assert by_step.sum() == pytest.approx(first.cost, rel=1e-6)
    assert rest.cost == pytest.approx(by_step[step:].sum(), abs=1e-4 * first.cost)
    assert rest.first_step == step
    for table, index in (("sgen", 2), ("storage", 0), ("load", 3)):
        assert power(rest, table, index) == pytest.approx(power(first, table, index)[step:], abs=2e-3)


_BALANCE = {"ext_grid": 1, "sgen": 1, "load": -1, "storage": -1}


def test_a_dro_plan_is_continued_and_stays_safe(day):
    net, first = day
    assert adn.replan(net, first, 0).cost == pytest.approx(first.cost, rel=1e-4)
    rest = adn.replan(net, first, 2)
    assert adn.validate(net, rest, samples=200).violation_rate == 0
    for table, index in (("sgen", 2), ("storage", 0), ("load", 3)):
        assert power(rest, table, index) == pytest.approx(power(first, table, index)[2:], abs=2e-3)


def test_a_changed_charge_still_meets_the_end_state(day):
    net, first = day
    rest = adn.replan(net, first, 2, soc_percent=pd.Series({0: 20.0}))
    soc = rest.output["storage.soc_percent"][0]
    assert soc.iloc[0] == pytest.approx(20 + 100 * 0.95 * power(rest, "storage")[0] / 0.8)
    assert soc.iloc[-1] == pytest.approx(50, abs=1e-3)
    assert power(first, "load", 3)[:2].sum() + power(rest, "load", 3).sum() == pytest.approx(0.4, abs=1e-6)


def test_a_charge_that_cannot_be_made_up_says_why(day):
    with pytest.raises(
        adn.InfeasibleError, match=r"storage 0 holds 12 % and must end with 50 %.*only to 35\.75 %"
    ) as e:
        adn.replan(*day, 3, soc_percent=pd.Series({0: 12.0}))
    assert e.value.violations.excess.tolist() == pytest.approx([14.25])


def test_it_says_when_the_end_charge_is_what_breaks_a_limit():
    net = storage_net()
    net.ext_grid["max_p_mw"] = 0.1
    first = planned(net, 100, on=[1, 1, 1])
    with pytest.raises(adn.InfeasibleError, match=r"(?s)max_p_mw of ext_grid 0.*end charge.*storage 0"):
        adn.replan(net, first, 1, soc_percent={0: 10})


def test_ramps_continue_from_the_step_before():
    net = turbine(min_p_mw=0, ramp_up_mw_per_h=0.2, ramp_down_mw_per_h=0.3)
    first = planned(net, 50, on=[1, 1, 1])
    dear = replace(first.scenario, price=500)
    assert power(adn.replan(net, first, 1, scenario=dear), "sgen") == pytest.approx([0.2, 0.4], abs=1e-5)
    measured = adn.replan(net, first, 1, previous_p_mw={"sgen": pd.Series({0: 1.0})})
    assert power(measured, "sgen") == pytest.approx([0.7, 0.4], abs=1e-5)
    assert power(adn.replan(net, measured, 0), "sgen") == pytest.approx([0.7, 0.4], abs=1e-5)


def test_a_fleet_owes_only_the_rest_of_its_window():
    net = flexible_load(availability="on", energy_due_mwh=3)
    first = planned(net, [10, 20, 30, 1, 5, 6, 1], on=[1, 1, 1, 0, 1, 1, 0])
    leaves_early = replace(first.scenario, profiles=pd.DataFrame({"on": [1, 0.25, 0.25, 0, 1, 1, 0]}))
    rest = adn.replan(net, first, 1, scenario=leaves_early)
    assert power(rest, "load") == pytest.approx([0.5, 0.5, 0, 2, 1, 0], abs=1e-5)
    with pytest.raises(adn.InfeasibleError, match=r"load 0 is to draw at least 2 MWh more .* miss by 1 MWh"):
        adn.replan(net, first, 1, scenario=leaves_early, drawn_mwh={0: 1})


def test_a_heat_pump_follows_a_newer_demand_and_a_plain_load_keeps_its_energy():
    for columns, energy in (({"max_e_mwh": 1}, 4), ({}, 3)):
        net = flexible_load(profile="heat", **columns)
        first = planned(net, [10, 20, 30], heat=[1, 1, 1])
        colder = adn.Scenario(pd.DataFrame({"heat": [1.5, 1.5]}), [20, 30], step_hours=1)
        rest = adn.replan(net, first, 1, scenario=colder)
        assert power(first, "load")[0] + power(rest, "load").sum() == pytest.approx(energy, abs=1e-5)


def test_a_replan_of_a_replan_survives_a_file_and_the_controller(day, tmp_path):
    net, first = copy.deepcopy(day[0]), day[1]
    first.apply(net, 0)
    adn.replan(net, first, 1, soc_percent={0: 30}).save(tmp_path / "rest.json")
    rest = adn.replan(net, adn.load_schedule(tmp_path / "rest.json"), 1, scenario=first.scenario)
    assert rest.first_step == 2
    assert rest.output["storage.soc_percent"][0].iloc[-1] == pytest.approx(50, abs=1e-3)
    adn.DispatchControl(net, rest, rest.scenario.profiles)
    net = pp.from_json_string(pp.to_json(net))
    writer = OutputWriter(net, log_variables=[("storage", "soc_percent"), ("res_bus", "vm_pu")])
    run_timeseries(net, verbose=False, numba=False)
    for key in ("storage.soc_percent", "res_bus.vm_pu"):
        assert writer.output[key].to_numpy() == pytest.approx(rest.output[key].to_numpy(), abs=1e-6)


def test_learnt_errors_keep_their_time_of_day():
    net = stiff_net()
    pp.create_load(net, 1, 1, profile="load")
    time = pd.date_range("2026-01-01", periods=24 * 30, freq="h")
    forecast = pd.DataFrame({"load": 1.0}, index=time)
    spread = np.where(time.hour >= 12, 0.3, 0.01)
    errors = adn.HistoricalErrors(forecast, forecast + (spread * np.random.default_rng(0).uniform(-1, 1, 720))[:, None])
    first = adn.run_dispatch(net, adn.Scenario(pd.DataFrame({"load": np.ones(24)}), 100, errors=errors, step_hours=1))
    assert adn.replan(net, first, 18)._plan.ambiguity.points == pytest.approx(first._plan.ambiguity.points[18:])


@pytest.mark.parametrize(
    ("step", "arguments", "message"),
    [
        (4, {}, "step is 4"),
        (1, {"soc_percent": 40}, "Give a Series by storage index"),
        (1, {"soc_percent": {0: 140}}, "storage 0 is out of range"),
        (1, {"soc_percent": {0: np.nan}}, "storage 0 is not a finite number"),
        (1, {"soc_percent": {7: 40}}, "storage 7 names no dispatched unit"),
        (0, {"previous_p_mw": {"sgen": {2: 0.1}}}, "step 0 has no step before it"),
        (1, {"scenario": adn.Scenario(pd.DataFrame({"a": [1, 1]}), 1, step_hours=1)}, "Give the 3 that remain"),
        (1, {"scenario": adn.Scenario(pd.DataFrame({"a": [1, 1, 1]}), 1, step_hours=2)}, "Give steps of 1 h"),
    ],
)
def test_bad_arguments_are_named(day, step, arguments, message):
    with pytest.raises(adn.InputError, match=message):
        adn.replan(*day, step, **arguments)


def test_a_changed_net_is_refused(day):
    net = copy.deepcopy(day[0])
    net.line.loc[0, "length_km"] = 2
    with pytest.raises(adn.InputError, match="line 0 has another length_km"):
        adn.replan(net, day[1], 1)
