"""What every method owes its units, limits and prices."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import integrate, stats

import adn_dispatch as adn
from tests.cases import hand_case, replay, small_feeder

METHODS = ["dro", "deterministic", "stochastic", "robust"]
EXTREME = adn.BetaErrors(0.3, a=0.1, b=0.1)


def stored_energy(net, schedule):
    power, storage = schedule.output["res_storage.p_mw"][0], net.storage.loc[0]
    gain = np.where(power > 0, power * storage.charge_efficiency, power / storage.discharge_efficiency)
    return storage.soc_percent / 100 * storage.max_e_mwh + schedule.scenario.step_hours * gain.cumsum()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step_hours", [1, 0.25])
def test_units_keep_their_limits(method, step_hours):
    net, scenario = small_feeder(0.2, step_hours=step_hours)
    schedule = adn.run_dispatch(net, scenario, method)
    output = schedule.output
    turbine, flexible = output["res_sgen.p_mw"][2], output["res_load.p_mw"][3]
    assert turbine.between(0, 0.8).all()
    assert turbine.diff().abs().max() <= 0.4 * step_hours + 1e-6
    assert flexible.between(0, 0.2).all()
    assert flexible.sum() == pytest.approx(0.4, abs=1e-6)
    energy = stored_energy(net, schedule)
    assert energy.min() >= 0.08 - 1e-6
    assert energy.max() <= 0.8 + 1e-6
    assert energy[-1] >= 0.4 - 1e-6
    np.testing.assert_allclose(output["storage.soc_percent"][0], 100 * energy / 0.8, atol=1e-4)
    assert schedule.costs.sum() == pytest.approx(schedule.cost)


def test_the_deterministic_cost_is_that_of_runpp_s_flows():
    net, scenario = small_feeder(export_price=20)
    schedule, total = adn.run_dispatch(net, scenario, "deterministic"), 0
    for step, price in enumerate(scenario.price):
        flow = replay(net, schedule, step)
        exchange = flow.res_ext_grid.p_mw[0]
        total += (price if exchange > 0 else 20) * exchange + 300 * flow.res_line.pl_mw.sum()
        total += (
            190 * flow.res_sgen.p_mw[2] + 10 * abs(flow.res_storage.p_mw[0]) + 20 * abs(flow.res_load.p_mw[3] - 0.1)
        )
    assert schedule.costs[["curtailment", "shedding"]].sum() == 0
    assert schedule.cost == pytest.approx(total, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_storage_burns_no_surplus_and_no_losses_are_invented_at_negative_prices(method):
    net, scenario = small_feeder(price=[-400, -400, -400, 50], loss_cost_per_mwh=0)
    net.storage["max_e_mwh"], net.storage["cycle_cost_per_mwh"] = 0.2, 0.0
    schedule = adn.run_dispatch(net, scenario, method)
    assert stored_energy(net, schedule).max() == pytest.approx(0.2, abs=1e-6)
    for step in range(4):
        flow = replay(net, schedule, step)
        assert schedule.output["res_ext_grid.p_mw"].at[step, 0] == pytest.approx(flow.res_ext_grid.p_mw[0], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "column", "bound"),
    [
        ("line", "max_loading_percent", 20.0),
        ("ext_grid", "min_p_mw", -1.1),
        ("ext_grid", "max_p_mw", 1.5),
        ("ext_grid", "min_p_mw", 0.0),
    ],
)
@pytest.mark.parametrize("rule", ["auto", "local"])
def test_a_binding_limit_holds_for_all_errors(table, column, bound, rule):
    net, scenario = small_feeder()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.sgen.loc[2, ["max_p_mw", "ramp_up_mw_per_h", "ramp_down_mw_per_h"]] = 1.5
    net[table][column] = bound
    naive = adn.validate(net, adn.run_dispatch(net, scenario, "deterministic"), recourse="none")
    assert column in set(naive.violations.limit)
    schedule = adn.run_dispatch(net, scenario, rule=rule)
    for errors in (None, EXTREME, adn.BetaErrors(0.3, correlation=1)):
        assert adn.validate(net, schedule, errors=errors).violation_rate == 0


def test_the_objectives_are_ordered():
    net, scenario = small_feeder()
    cost = {method: adn.run_dispatch(net, scenario, method).cost for method in METHODS}
    assert cost["deterministic"] < cost["stochastic"] < cost["dro"] < cost["robust"]


@pytest.mark.parametrize("method", METHODS)
def test_without_errors_every_method_is_the_deterministic_one(method):
    net, scenario = small_feeder(0, price=[60, -900, 120, 700])  # curtailing and shedding pay by themselves
    expected = adn.run_dispatch(net, scenario, "deterministic")
    assert expected.costs.curtailment > 0
    assert expected.costs.shedding > 0
    assert adn.run_dispatch(net, scenario, method).cost == pytest.approx(expected.cost, rel=2e-4)


@pytest.mark.parametrize("tariff", [{"imbalance_cost_per_mwh": 40}, {"export_price": 30}])
def test_kinked_tariffs_match_their_integral(tariff):
    net, scenario = hand_case()
    net.ext_grid["min_p_mw"] = -10.0
    pp.create_load(net, 1, 2.0)
    scenario = replace(scenario, **tariff)

    def cost(error):
        return -error * (100 if error < 0 else tariff.get("export_price", 100)) + scenario.imbalance_cost_per_mwh * abs(
            error
        )

    density = stats.beta(4, 4, loc=-0.6, scale=1.2).pdf
    expected = integrate.quad(lambda error: cost(error) * density(error), -0.6, 0.6, points=[0])[0]
    # The kink lies on a cut-off, so the ambiguity set knows its expectation.
    assert adn.run_dispatch(net, scenario).cost == pytest.approx(expected, abs=1e-3)
    assert adn.run_dispatch(net, scenario, "stochastic").cost == pytest.approx(expected, abs=0.25)
    assert adn.run_dispatch(net, scenario, "robust").cost == pytest.approx(cost(-0.6), abs=1e-3)


@pytest.mark.parametrize("tariff", [{}, {"imbalance_cost_per_mwh": 50}, {"export_price": 20}, {"export_price": 200}])
def test_the_dro_cost_lies_above_its_bound_and_its_sampled_mean(tariff):
    net, scenario = small_feeder(loss_cost_per_mwh=0, **tariff)
    schedule = adn.run_dispatch(net, scenario)
    assert schedule.lower_bound() <= schedule.cost + 1e-4 * abs(schedule.cost)
    # The cost prices the losses at the forecast; errors add about 0.5 to them.
    assert adn.validate(net, schedule).mean_cost_interval[0] <= schedule.cost + 0.5


def test_the_robust_bounds_close_and_a_sampled_range_is_cheaper():
    net, scenario = hand_case()
    lower, upper = adn.run_dispatch(net, scenario, "robust").bounds
    assert lower == pytest.approx(upper, abs=1e-3)
    highest = stats.beta(4, 4, loc=-0.6, scale=1.2).ppf(0.975)
    narrowed = adn.run_dispatch(net, scenario, "robust", range_confidence=0.95)
    assert narrowed.cost == pytest.approx(-220 + 800 * (highest - 0.2), abs=12)  # three standard errors


def test_the_robust_method_breaks_ties_for_the_forecast():
    # At the worst errors the net imports at 100, the turbine's own cost. At the forecast, its output earns only 0.
    net, scenario = hand_case()
    net.ext_grid["min_p_mw"] = -10.0
    pp.create_load(net, 1, 2.0)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0.5), "sgen", 100)
    schedule = adn.run_dispatch(net, replace(scenario, export_price=0), "robust")
    assert schedule.output["res_sgen.p_mw"].at[0, 1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_days_on_which_the_clocks_change(day, hours):
    net, _ = hand_case()
    time = pd.date_range(day, f"{day} 23:45", freq="15min", tz="Europe/Berlin")
    scenario = adn.Scenario(pd.DataFrame({"pv": 1.0}, time), 100, errors=adn.BetaErrors(0.3))
    assert adn.run_dispatch(net, scenario).cost == pytest.approx(-150.78125 * hours, rel=1e-5)


def test_reactive_power_spares_curtailment_within_the_rating():
    net, scenario = small_feeder()
    plain = adn.run_dispatch(net, scenario)
    net.sgen.loc[0, ["min_q_mvar", "max_q_mvar", "sn_mva"]] = -1.0, 1.0, 2.4
    net.storage[["min_q_mvar", "max_q_mvar", "sn_mva"]] = -0.2, 0.2, 0.21
    schedule = adn.run_dispatch(net, scenario)
    output = schedule.output
    assert schedule.costs.curtailment < plain.costs.curtailment - 5
    assert np.hypot(output["res_storage.p_mw"], output["res_storage.q_mvar"])[0].max() == pytest.approx(0.21, abs=1e-5)
    highest = replay(net, schedule, 1, {"sgen": {0: 0.54}}).res_sgen.loc[0]
    assert highest.q_mvar == pytest.approx(output["res_sgen.q_mvar"][0][1], abs=1e-5)
    assert np.hypot(highest.p_mw, highest.q_mvar) <= 2.4 + 1e-6
    assert adn.validate(net, schedule, errors=EXTREME).violation_rate == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_net_with_nothing_to_decide(method):
    net, scenario = hand_case()
    net.sgen["profile"] = None
    with pytest.warns(adn.AdnWarning) as caught:
        assert adn.run_dispatch(net, scenario, method).cost == pytest.approx(-200, abs=1e-3)
    assert any("No element follows a profile" in str(warning.message) for warning in caught)


def test_another_solver_agrees():
    net, scenario = small_feeder()
    assert adn.run_dispatch(net, scenario, solver="scs").cost == pytest.approx(
        adn.run_dispatch(net, scenario).cost, rel=1e-3
    )


def test_the_net_is_left_alone():
    net, scenario = small_feeder()
    before = copy.deepcopy(net)
    adn.validate(net, adn.run_dispatch(net, scenario), samples=10)
    assert pp.toolbox.nets_equal(net, before)


@pytest.mark.slow
@pytest.mark.parametrize("q_mvar", [0.0, 2.0])
def test_with_unpaid_exports_the_expected_cost_is_that_of_the_samples(q_mvar):
    net, scenario = small_feeder(price=700, export_price=0, loss_cost_per_mwh=0)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    net.sgen.loc[2, ["max_p_mw", "ramp_up_mw_per_h", "ramp_down_mw_per_h"]] = 3.0
    net.sgen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -q_mvar, q_mvar
    schedule = adn.run_dispatch(net, scenario, "stochastic")
    # The model leaves out how errors change the losses.
    assert adn.validate(net, schedule).mean_cost == pytest.approx(schedule.cost, rel=0.01)
    assert schedule.output["res_sgen.q_mvar"][0].abs().max() < 1


@pytest.mark.parametrize(("table", "column"), [("load", "shed_cost_per_mwh"), ("sgen", "max_p_mw")])
def test_a_huge_value_that_means_never_or_unlimited_changes_nothing(table, column):
    def cost(value):
        net, scenario = small_feeder(0.2)
        net[table].loc[[0, 1, 2], column] = value
        return adn.run_dispatch(net, scenario).cost

    assert cost(1e9) == pytest.approx(cost(5000), rel=1e-4)


def test_q_without_a_profile_does_not_follow_the_errors():
    net, _ = hand_case()
    net.sgen["profile"], net.ext_grid["min_p_mw"] = None, -10.0
    pp.create_load(net, 1, 1.0, 0.3)
    scenario = adn.Scenario({("load", "p_mw"): pd.DataFrame({0: [0.1]})}, 100, errors=EXTREME, step_hours=1)
    schedule = adn.run_dispatch(net, scenario)
    schedule.apply(net, 0, {"load": pd.Series({0: 0.5})})
    assert net.load.loc[0, ["p_mw", "q_mvar"]].tolist() == pytest.approx([0.6, 0.3])
    assert any("Q stays at q_mvar" in note for note in schedule.notes)
