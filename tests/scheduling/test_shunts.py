"""Scheduled steps of capacitor banks and reactors, against every sequence of steps in pandapower."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import add_line, empty_net, replay, small_feeder
from tests.scheduling.test_on_off import METHODS
from tests.unbalanced_nets import small_feeder as three_phase_feeder


def compensated_feeder(seed):
    """Nothing but two banks' steps is decided. They lower the losses, and the voltage limits forbid some."""
    rng = np.random.default_rng(seed)
    net = empty_net()
    buses = pp.create_buses(net, 3, 10, min_vm_pu=0.9, max_vm_pu=rng.uniform(1, 1.02))
    pp.create_ext_grid(net, buses[0])
    for bus in buses[1:]:
        add_line(net, bus - 1, bus, *rng.uniform(0.5, 2, 2))
        pp.create_load(net, bus, *rng.uniform(0.3, 0.8, 2), profile="load", max_shed_percent=0)
        bank = {"p_mw": rng.uniform(0, 0.004), "vn_kv": rng.uniform(9, 11), "step": rng.integers(2), "max_step": 2}
        pp.create_shunt(net, bus, -rng.uniform(0.1, 0.4), **bank)
    net.shunt["controllable"], net.shunt["max_step_changes"] = True, rng.integers(1, 4, 2)
    return net, adn.Scenario(pd.DataFrame({"load": rng.uniform(0.1, 1, 3)}), rng.uniform(20, 150, 3), step_hours=1)


def cost_of_steps(net, scenario, step, positions):
    net = copy.deepcopy(net)
    net.load["scaling"], net.shunt["step"] = scenario.profiles.load[step], positions
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    holds = net.res_bus.vm_pu.between(net.bus.min_vm_pu, net.bus.max_vm_pu + 1e-9).all()
    return scenario.price[step] * net.res_ext_grid.p_mw[0] if holds else np.inf


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0)) for seed in range(30)])
def test_the_cost_is_that_of_the_best_sequence(seed):
    net, scenario = compensated_feeder(seed)
    settings = list(itertools.product(range(3), repeat=2))
    costs = [{each: cost_of_steps(net, scenario, step, each) for each in settings} for step in range(3)]
    best = min(
        sum(map(dict.get, costs, day))
        for day in itertools.product(settings, repeat=3)
        if (np.abs(np.diff([net.shunt.step, *day], axis=0)).sum(axis=0) <= net.shunt.max_step_changes).all()
    )
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.cost == pytest.approx(best, rel=1e-3)
    assert schedule.cost == pytest.approx(sum(map(dict.get, costs, map(tuple, schedule.output["shunt.step"].values))))


def with_bank_and_reactor():
    net, scenario = small_feeder()
    pp.create_shunt(net, 4, -0.2, step=1, max_step=3, controllable=True, max_step_changes=4)
    pp.create_shunt(net, 3, 0.3, 0.003, step=0, max_step=2, controllable=True, max_step_changes=3)
    return net, scenario


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_each_methods_flow_is_that_of_runpp(method):
    net, scenario = with_bank_and_reactor()
    schedule = adn.run_dispatch(net, scenario, method, **METHODS[method])
    steps = schedule.output["shunt.step"]
    assert steps.nunique().max() > 1
    for step in range(4):
        result = replay(net, schedule, step)
        assert result.shunt.step.tolist() == steps.loc[step].tolist()
        np.testing.assert_allclose(result.res_bus.vm_pu, schedule.output["res_bus.vm_pu"].loc[step], atol=1e-7)
    reports = [adn.validate(net, schedule, samples=3, engine=each, workers=1) for each in ("native", "pandapower")]
    assert reports[0].mean_cost == pytest.approx(reports[1].mean_cost, rel=1e-5)


def test_the_proven_bounds_are_those_of_runpp_and_the_file_keeps_the_steps(tmp_path):
    net, scenario = with_bank_and_reactor()
    adn.run_dispatch(net, scenario).save(tmp_path / "schedule.json")
    schedule = adn.load_schedule(tmp_path / "schedule.json")
    certificate = adn.certify(net, schedule)
    rows = schedule.set_points.query("quantity == 'forecast_mw' and step == 3").set_index(["table", "element"])
    shortage = {"sgen": rows.min_error_mw["sgen"], "load": rows.max_error_mw["load"]}
    lowest = replay(net, schedule, 3, shortage).res_bus.vm_pu.min()
    assert certificate.holds
    assert 0 <= lowest - certificate.lowest["res_bus.vm_pu"].loc[3].min() < 2e-3


def test_a_replan_counts_the_changes_so_far():
    net, scenario = with_bank_and_reactor()
    net.shunt["max_step_changes"] = 1
    schedule = adn.run_dispatch(net, scenario)
    day = pd.concat([schedule.output["shunt.step"][:2], adn.replan(net, schedule, 2).output["shunt.step"]])
    assert np.abs(np.diff([net.shunt.step, *day.values], axis=0)).sum(axis=0).max() == 1


@pytest.mark.slow
def test_on_three_phases_the_flow_is_that_of_runpp_3ph_and_is_proven():
    net, scenario = three_phase_feeder()
    pp.create_shunt(net, net.bus.index[-1], 0.004, step=1, max_step=4, controllable=True)
    schedule = adn.run_dispatch(net, scenario)
    assert schedule.output["shunt.step"].values.min() != 1
    assert adn.certify(net, schedule).holds
    for step in range(len(scenario.price)):
        schedule.apply(net, step)
        adn.runpp_3ph(net)
        for column in ("vm_a_pu", "vm_c_pu"):
            planned = schedule.output[f"res_bus_3ph.{column}"].loc[step]
            np.testing.assert_allclose(net.res_bus_3ph[column], planned, atol=2e-6)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("step", 4, "shunt 0: step is not one of"), ("max_step_changes", 0.5, "shunt 0: max_step_changes is not a whole")],
)
def test_bad_columns_are_named(column, value, message):
    net, scenario = with_bank_and_reactor()
    net.shunt[column] = [value, 1]
    with pytest.raises(adn.InputError, match=message):
        adn.run_dispatch(net, scenario)


def test_a_shunt_with_one_position_stays_there():
    net, scenario = with_bank_and_reactor()
    net.shunt.loc[1, "max_step"] = 0
    assert adn.run_dispatch(net, scenario).output["shunt.step"][1].tolist() == [0] * 4
