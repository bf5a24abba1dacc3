"""Units that answer errors: cheaper, and within their own limits for every sequence of errors."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries

import adn_dispatch as adn
from adn_dispatch.recourse.reserve import Band
from tests.cases import hand_case, replay, small_feeder
from validation.replay import hard_days, live, network_excess, stored_mwh, unit_excess

TABLES = ("sgen", "storage", "load")


def feeder(real_time=True, turbine_cost=0.0):
    """A turbine that costs nothing runs, and so can give way to the PV."""
    net, scenario = small_feeder()
    net.sgen.loc[[0, 2], ["min_q_mvar", "max_q_mvar", "sn_mva"]] = [[-0.15, 0.15, 2.3], [-0.1, 0.1, 0.6]]
    net.sgen.loc[0, ["p_mw", "sn_mva"]] = 2.6, 3.0
    net.storage[["min_p_mw", "max_p_mw", "max_e_mwh"]] = -0.8, 0.8, 2.0
    net.load.loc[3, ["max_p_mw", "max_extra_mwh"]] = 0.8, 0.1
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.97, 1.03
    net.poly_cost["cp1_eur_per_mw"] = turbine_cost
    for table, index in (("sgen", [0, 2]), ("storage", [0]), ("load", [3])):
        net[table]["real_time"] = net[table].index.isin(index) & real_time
    return net, scenario


@cache
def scheduled(method="dro"):
    net, scenario = feeder()
    return net, adn.run_dispatch(net, scenario, method)


def behind_an_export_limit(table, **columns):
    """The hand case with one more unit, which stands in for its curtailment."""
    net, scenario = hand_case()
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 1e-3
    create = {"sgen": pp.create_sgen, "storage": pp.create_storage, "load": pp.create_load}[table]
    index = create(net, 1, controllable=True, real_time=True, **columns)
    return net, scenario, index


@pytest.mark.parametrize("recourse", ["rule", "as_needed", "optimal"])
def test_no_limit_of_the_net_or_of_a_unit_breaks_on_hard_days(recourse):
    net, schedule = scheduled()
    days = hard_days(schedule, 0.3)
    moved = set()
    for name in ("surplus", "shortage", "swing", "jumps") if recourse == "rule" else ("counter-swing",):
        lived = live(net, schedule, days[name], recourse=recourse)
        assert max(network_excess(net, lived).values()) <= 1, name
        assert max(unit_excess(net, lived, 1).values()) <= 1e-5, name
        charge = net.storage.soc_percent + 100 * stored_mwh(net.storage, lived["res_storage.p_mw"], 1) / 2
        assert lived["storage.soc_percent"].to_numpy() == pytest.approx(charge.to_numpy(), abs=1e-3)
        for key, index in (("sgen.q_mvar", 0), ("sgen.p_mw", 2), ("storage.p_mw", 0), ("load.p_mw", 3)):
            if np.abs(lived[f"res_{key}"] - schedule.output[f"res_{key}"])[index].max() > 1e-3:
                moved.add(key)
    assert len(moved) >= (4 if recourse == "rule" else 2)


@pytest.mark.filterwarnings("ignore:.*held there")
def test_far_outside_the_range_no_unit_leaves_its_limits():
    net, schedule = scheduled()
    days = hard_days(schedule, 0.95)
    for name in ("surplus", "swing"):
        assert max(unit_excess(net, live(net, schedule, days[name]), 1).values()) <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["dro", "stochastic", "robust"])
def test_every_method_gains_by_them(method):
    schedule = scheduled(method)[1]
    assert schedule.lower_bound() <= schedule.cost < adn.run_dispatch(*feeder(False), method).cost - 1


@pytest.mark.parametrize("method", ["dro", "robust", "deterministic", "stochastic"])
def test_the_validator_finds_the_units_within_their_limits(method):
    net, schedule = scheduled(method)
    report = adn.validate(net, schedule, samples=300, errors=adn.BetaErrors(0.3, 0.1, 0.1, 0.7), workers=1)
    broken = set(report.violations.table)
    assert not broken if method in ("dro", "robust") else broken <= {"bus"}


def test_a_deterministic_schedule_s_optimal_recourse_uses_them_too():
    net, schedule = scheduled("deterministic")
    fixed, scenario = feeder(False)
    plain = adn.run_dispatch(fixed, scenario, "deterministic")
    assert schedule.cost == pytest.approx(plain.cost, rel=1e-6)
    costs = [adn.validate(*each, samples=300, workers=1).mean_cost for each in ((net, schedule), (fixed, plain))]
    assert costs[0] < costs[1] - 1


def test_the_validator_reports_ramps_and_energy_that_a_spoilt_schedule_breaks():
    net, schedule = scheduled()
    plan = schedule._plan
    wild = [rule._replace(curve=30 * rule.curve) for rule in plan.operation.rule]
    jump = np.eye(len(plan.case.actuators))[plan.case.actuators.labels.index(("sgen", 2, "p_mw"))]
    wild[1] = wild[1]._replace(set_point=wild[1].set_point + 0.7 * jump)
    anywhere = Band(*np.ones((2, *plan.operation.set_points.shape)), is_widest=True)
    spoilt = adn.Schedule(replace(plan, operation=replace(plan.operation, rule=wild, reserve=anywhere)))
    broken = adn.validate(net, spoilt, samples=200, workers=1).violations
    assert {"ramp_up_mw_per_h", "max_p_mw", "max_e_mwh", "most_energy_mwh"} <= set(broken.limit)
    row = broken.query("limit == 'max_e_mwh'").iloc[0]
    assert (row.table, row.element, row.bound, row.worst) == ("storage", 0, 2, pytest.approx(2 + row.excess))


def test_a_microturbine_backs_off_by_the_closed_form():
    """It earns 50 a MWh. At the limit of 2.2 MW it gives way to the PV, which is then never curtailed."""
    net, scenario, turbine = behind_an_export_limit("sgen", p_mw=0, min_p_mw=0, max_p_mw=1.4)
    net.ext_grid["min_p_mw"] = -2.8
    pp.create_poly_cost(net, turbine, "sgen", 50)
    schedule = adn.run_dispatch(net, scenario)
    assert schedule.cost == pytest.approx(-200 - 50 * 0.8, abs=1e-2)
    for error in (-0.6, 0.25):
        assert replay(net, schedule, 0, {"sgen": {0: error}}).res_sgen.p_mw[turbine] == pytest.approx(
            0.8 - error, abs=1e-4
        )


def test_a_microturbine_takes_up_the_imbalance_though_no_limit_binds():
    net, scenario, turbine = behind_an_export_limit("sgen", p_mw=0, min_p_mw=0, max_p_mw=2)
    net.ext_grid["min_p_mw"] = -99
    pp.create_poly_cost(net, turbine, "sgen", 100)  # the price, so that its power costs nothing
    schedule = adn.run_dispatch(net, replace(scenario, imbalance_cost_per_mwh=300))
    assert schedule.cost == pytest.approx(-200, abs=1e-2)


def test_a_storage_takes_the_surplus_but_is_never_drained_for_free():
    columns = {"p_mw": 0, "max_e_mwh": 2, "soc_percent": 50, "min_p_mw": -1, "max_p_mw": 1}
    net, scenario, storage = behind_an_export_limit("storage", **columns)
    schedule = adn.run_dispatch(net, scenario, cutoffs=[-1 / 3, 0, 1 / 3, 2 / 3])
    # E max(z − 1/3, 0) of Beta(4, 4) on [−1, 1] is 0.027587, and only that export is lost.
    assert schedule.cost == pytest.approx(-200 + 100 * 0.6 * 0.027587, abs=1e-2)
    assert replay(net, schedule, 0, {"sgen": {0: -0.6}}).res_storage.p_mw[storage] == pytest.approx(0, abs=1e-5)


def test_a_gen_follows_the_rule_with_its_power():
    net, scenario = small_feeder()
    net.sgen.loc[2, "in_service"], net.poly_cost = False, net.poly_cost.iloc[:0]
    gen = pp.create_gen(net, 3, 0, min_p_mw=0, max_p_mw=0.8, min_q_mvar=-1.5, max_q_mvar=1.5, controllable=True)
    pp.create_poly_cost(net, gen, "gen", 90, cp2_eur_per_mw2=40)
    day_ahead = adn.run_dispatch(net, scenario).cost
    net.gen["real_time"] = True
    schedule = adn.run_dispatch(net, scenario)
    assert schedule.lower_bound() <= schedule.cost < day_ahead - 1
    lived = live(net, schedule, hard_days(schedule, 0.3)["swing"])
    assert max(network_excess(net, lived).values()) <= 1
    assert unit_excess(net, lived, 1)["gen P"] <= 1e-5
    assert unit_excess(net, lived, 1)["gen Q"] <= 1.5e-3


def test_the_controller_and_a_saved_schedule_act_as_apply_does(tmp_path):
    net, schedule = scheduled()
    lived = live(net, schedule, hard_days(schedule, 0.3)["surplus"])
    schedule.save(tmp_path / "day.json")
    state = copy.deepcopy(net)
    actual = schedule.scenario.profiles * pd.Series({"load": 0.7, "pv": 1.3, "wind": 1.3})
    adn.DispatchControl(state, adn.load_schedule(tmp_path / "day.json"), actual)
    keys = ("res_sgen.p_mw", "res_sgen.q_mvar", "res_storage.p_mw", "storage.soc_percent")
    writer = OutputWriter(state, log_variables=[tuple(key.split(".")) for key in keys])
    run_timeseries(state, range(4), verbose=False, numba=False)
    for key in keys:
        assert writer.output[key].to_numpy() == pytest.approx(lived[key].to_numpy(), abs=1e-6), key


def test_a_setting_without_effect_is_told():
    net, scenario = small_feeder()
    net.sgen["real_time"], net.load["real_time"] = [True, False, False], [False, False, False, True]
    with pytest.warns(adn.AdnWarning) as caught:
        adn.run_dispatch(net, scenario, "deterministic")
    told = " ".join(str(warning.message) for warning in caught)
    assert "sgen 0: nothing of it is dispatched" in told
    assert "load 3: its energy is fixed" in told
