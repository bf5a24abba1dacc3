"""The peak charge and self-discharge, against a linear program of their own."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import adn_dispatch as adn
from tests.cases import add_line, empty_net, replay, small_feeder
from tests.scheduling.test_on_off import CERTAIN, METHODS

LOSS = "self-discharge_percent_per_day"


def site(load, price=50.0, loss_percent=0.0, **scenario):
    """A load, and a battery of 0.5 MW and 1.5 MWh that is half full. The steps last two hours."""
    net = empty_net()
    grid, bus = pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, grid)
    add_line(net, grid, bus, 1e-4, 1e-4)
    pp.create_load(net, bus, 1, profile="load")
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, LOSS: loss_percent}
    pp.create_storage(net, bus, 0, 1.5, soc_percent=50, controllable=True, min_p_mw=-0.5, max_p_mw=0.5, **losses)
    return net, adn.Scenario(pd.DataFrame({"load": load}), price, step_hours=2, **scenario)


def least_cost(load, price, loss_percent, peak_cost, peak_so_far):
    """The variables are the charge and the discharge of each step, and the peak."""
    steps, kept = len(load), (1 - loss_percent / 100) ** (2 / 24)
    age = np.subtract.outer(range(steps), range(steps))
    decay, start = 2 * np.tril(kept**age), 0.75 * kept ** np.arange(1, steps + 1)
    energy = np.column_stack([0.9 * decay, -decay / 0.9, np.zeros(steps)])
    imported = np.column_stack([np.eye(steps), -np.eye(steps), -np.ones(steps)])
    floor = np.append(np.zeros(steps - 1), 0.75)
    found = linprog(
        np.hstack([2 * price, -2 * price, peak_cost]),
        np.vstack([energy, -energy, imported]),
        np.hstack([1.5 - start, start - floor, -load]),
        bounds=[(0, 0.5)] * (2 * steps) + [(peak_so_far, None)],
    )
    return found.fun + 2 * price @ load - peak_cost * peak_so_far


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 2)) for seed in range(30)])
def test_the_cost_is_that_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    load, price = rng.uniform(0.2, 1.5, 8), rng.uniform(20, 150, 8)
    loss, peak_cost, so_far = rng.uniform(0, [40, 600, 1.3]) * (rng.random(3) < 0.8)
    net, scenario = site(load, price, loss, peak_cost_per_mw=peak_cost, peak_so_far_mw=so_far * (peak_cost > 0))
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.cost == pytest.approx(least_cost(load, price, loss, peak_cost, so_far), rel=1e-4)


def test_apply_carries_a_charge_that_leaks():
    net, scenario = site([1.0] * 12, loss_percent=30)
    net.storage["max_p_mw"] = 0.0
    with pytest.warns(adn.AdnWarning, match="cannot charge"):
        schedule = adn.run_dispatch(net, scenario, "deterministic")
    for step in range(6):
        schedule.apply(net, step)
    assert net.storage.soc_percent[0] == pytest.approx(50 * 0.7**0.5, abs=1e-3)


@pytest.mark.parametrize("method", ["robust", "dro"])
def test_the_peak_that_is_paid_covers_the_worst_errors_in_pandapower(method):
    net, scenario = small_feeder(peak_cost_per_mw=400)
    schedule = adn.run_dispatch(net, scenario, method)
    rows = schedule.set_points.query("quantity == 'forecast_mw' and step == 3").set_index(["table", "element"])
    shortage = {"sgen": rows.min_error_mw["sgen"], "load": rows.max_error_mw["load"]}
    imported = replay(net, schedule, 3, shortage).res_ext_grid.p_mw[0]
    assert 400 * imported == pytest.approx(schedule.costs.peak, rel=2e-3)


@pytest.mark.parametrize("recourse", ["rule", "as_needed", "optimal"])
@pytest.mark.slow
def test_the_mean_cost_under_errors_that_move_together_is_at_most_the_cost(recourse):
    net, scenario = small_feeder(peak_cost_per_mw=400, peak_so_far_mw=1)
    net.storage["real_time"] = True
    schedule = adn.run_dispatch(net, scenario)
    errors = replace(scenario.errors, correlation=1, autocorrelation=1)
    report = adn.validate(net, schedule, samples=500, errors=errors, recourse=recourse, workers=1)
    assert 0 < report.samples.cost_peak.max() <= 1.002 * schedule.costs.peak
    assert report.mean_cost <= schedule.cost


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_each_method_lowers_the_peak_and_stays_above_its_bounds(method):
    net, scenario = small_feeder(peak_cost_per_mw=400)
    charged, free = (
        adn.run_dispatch(net, each, method, **METHODS[method])
        for each in (scenario, replace(scenario, peak_cost_per_mw=0))
    )
    assert charged.output["res_ext_grid.p_mw"][0].max() < free.output["res_ext_grid.p_mw"][0].max() - 0.01
    assert free.cost < charged.lower_bound(proven=True) <= charged.cost


def test_the_peak_is_that_of_all_ext_grids_together():
    net, scenario = site([0.4, 1.0], peak_cost_per_mw=1000)
    pp.create_ext_grid(net, other := pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1))
    add_line(net, other, 1, 3e-4, 3e-4)
    best = least_cost(np.array([0.4, 1.0]), np.full(2, 50.0), 0, 1000, 0)
    assert adn.run_dispatch(net, scenario, "deterministic").cost == pytest.approx(best, rel=1e-3)


def test_a_replan_pays_only_beyond_the_peak_so_far():
    net, scenario = site([2.0, 0.2, 1.0, 0.2], peak_cost_per_mw=1000)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.costs.peak == pytest.approx(1000 * (2 - 0.75 * 0.9 / 2), rel=1e-4)
    assert adn.replan(net, schedule, 1).costs.peak == pytest.approx(0, abs=1e-3)
    measured = adn.replan(net, schedule, 1, peak_so_far_mw=0.1)
    assert measured.costs.peak == pytest.approx(1000 * (measured.output["res_ext_grid.p_mw"][0].max() - 0.1), rel=1e-4)


def test_a_backtest_carries_the_peak_and_starts_each_month_afresh():
    net, _ = site([1.0])
    net.storage["controllable"] = False
    load = pd.DataFrame({"load": np.repeat([1, 1.5, 1.2, 0.7], 2)}, pd.date_range("2024-01-29", periods=8, freq="12h"))
    options = {"methods": CERTAIN, "start": "2024-01-29", "peak_cost_per_mw": 100, "workers": 1}
    days = adn.backtest(net, load, load, 50, **options)
    assert days.cost_peak.tolist() == pytest.approx([100, 50, 0, 70], abs=0.01)


def test_a_measured_peak_replaces_the_one_that_a_replan_assumed():
    net, scenario = site([2.0, 0.2, 1.0, 0.2], peak_cost_per_mw=1000)
    rest = adn.replan(net, adn.run_dispatch(net, scenario, "deterministic"), 1)
    assert adn.replan(net, rest, 1, peak_so_far_mw=0.3).scenario.peak_so_far_mw == 0.3


def test_the_reserve_holds_again_after_an_outage_in_which_the_charge_leaked_below_it():
    net, scenario = site([1.0] * 9, [50.0] * 6 + [500, 50, 50], loss_percent=90)
    net.storage[["min_e_mwh", "availability"]] = 0.7, "up"
    scenario = replace(scenario, profiles=scenario.profiles.assign(up=[0.0] * 4 + [1.0] * 5))
    charge = adn.run_dispatch(net, scenario, "deterministic").output["storage.soc_percent"][0] / 100 * 1.5
    assert (charge[3], charge[4:].min()) == pytest.approx((0.75 * 0.1 ** (8 / 24), 0.7), abs=1e-5)


def test_another_spelling_of_self_discharge_is_not_silently_ignored():
    net, scenario = site([1.0])
    net.storage["self_discharge_percent_per_day"] = 5.0
    with pytest.warns(adn.AdnWarning, match="storage 0: the column is spelt self-discharge"):
        adn.run_dispatch(net, scenario, "deterministic")
