"""On-off decisions, against every pattern of a small site and against pandapower."""

import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import adn_dispatch as adn
from adn_dispatch.units.commitment import cheapest_states
from tests.cases import add_line, empty_net, replay, small_feeder

METHODS = {"deterministic": {}, "stochastic": {"scenarios": 5}, "robust": {}, "dro": {}}
CERTAIN = {"certain": {"method": "deterministic", "errors": adn.BetaErrors(0)}}


def site(price, **columns):
    """A load of 1 MW and an engine of 0.4 to 1 MW at 100 a MWh, which is off before the first step."""
    net = empty_net()
    grid, bus = pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, grid)
    add_line(net, grid, bus, 1e-4, 1e-4)
    pp.create_load(net, bus, 1, profile="load", max_shed_percent=0)
    add_engine(net, 100, **{"p_mw": 0, "min_p_mw": 0.4, "max_p_mw": 1} | columns)
    return net, adn.Scenario(pd.DataFrame({"load": np.ones(len(price))}), np.array(price, float), step_hours=1)


def add_engine(net, per_mwh, no_load=0, **columns):
    unit = pp.create_sgen(net, 1, controllable=True, committable=True, **columns)
    pp.create_poly_cost(net, unit, "sgen", per_mwh, cp0_eur=no_load)


def states(schedule, table="sgen", unit=0):
    return schedule.output[f"{table}.on"][unit].astype(int).tolist()


def keeps_times(on, was_on, up, down):
    runs = [(state, len(list(run))) for state, run in itertools.groupby([was_on] * 99 + list(on))]
    return all(length >= (up if state else down) for state, length in runs[:-1])


def random_site(seed):
    rng = np.random.default_rng(seed)
    net, scenario = site(rng.uniform(20, 220, 4))
    net.sgen, net.poly_cost = net.sgen[:0], net.poly_cost[:0]
    for least in rng.uniform(0.1, 0.7, 2):
        times = dict(zip(("min_up_hours", "min_down_hours"), rng.integers(1, 4, 2), strict=True))
        ramps = dict.fromkeys(("ramp_up_mw_per_h", "ramp_down_mw_per_h"), rng.uniform(0.15, 1))
        limits = {"p_mw": least * rng.integers(2), "min_p_mw": least, "max_p_mw": least + rng.uniform(0.1, 0.6)}
        add_engine(net, *rng.uniform([60, 0], [140, 20]), start_up_cost=rng.uniform(0, 40), **times, **ramps, **limits)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -rng.uniform(0, 0.5), rng.uniform(0.9, 1.5)
    return net, replace(scenario, profiles=pd.DataFrame({"load": rng.uniform(0.3, 1, 4)}))


def cost_of_pattern(net, scenario, on):
    """By a linear program over P [unit, step]. The first step has no ramp, as the power before it is unknown."""
    units, costs, price, load = net.sgen, net.poly_cost, scenario.price.to_numpy(), scenario.profiles.load.to_numpy()
    least, most, ramp = (units[name].to_numpy(float)[:, None] for name in ("min_p_mw", "max_p_mw", "ramp_up_mw_per_h"))
    change = np.diff(on, prepend=(units.p_mw.to_numpy() > 0)[:, None])
    rise = np.kron(np.eye(len(on)), np.diff(np.eye(len(load)), axis=0))
    total = np.tile(np.eye(len(load)), len(on))
    allowed = [np.where(change[:, 1:] == sign, np.maximum(least, ramp), ramp).ravel() for sign in (1, -1)]
    found = linprog(
        (costs.cp1_eur_per_mw.to_numpy()[:, None] - price).ravel(),
        np.vstack([rise, -rise, total, -total]),
        np.hstack([*allowed, load - net.ext_grid.min_p_mw[0], net.ext_grid.max_p_mw[0] - load]),
        bounds=np.column_stack([(least * on).ravel(), (most * on).ravel()]),
    )
    fixed = price @ load + costs.cp0_eur @ on.sum(axis=1) + units.start_up_cost @ (change > 0).sum(axis=1)
    return found.fun + fixed if found.success else np.inf


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 1)) for seed in range(100)])
def test_the_cost_is_that_of_the_best_pattern(seed):
    net, scenario = random_site(seed)
    patterns = [
        [
            on
            for on in itertools.product((0, 1), repeat=4)
            if keeps_times(on, unit.p_mw > 0, unit.min_up_hours, unit.min_down_hours)
        ]
        for unit in net.sgen.itertuples()
    ]
    best = min(cost_of_pattern(net, scenario, np.array(on)) for on in itertools.product(*patterns))
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.cost == pytest.approx(best, rel=2e-3)
    assert all(tuple(states(schedule, unit=unit)) in patterns[unit] for unit in (0, 1))


@pytest.mark.parametrize("seed", range(20))
def test_the_rounding_finds_the_cheapest_states_that_keep_the_times(seed):
    rng = np.random.default_rng(seed)
    costs, times = rng.normal(size=(7, 2)), (bool(seed % 2), *rng.integers(1, 5, 2))
    allowed = [on for on in itertools.product((0, 1), repeat=7) if keeps_times(on, *times)]
    assert tuple(cheapest_states(costs, *times)) == min(allowed, key=lambda on: costs[range(7), on].sum())


def test_a_start_and_a_stop_jump_past_a_slow_ramp():
    net, scenario = site([10, 500, 500, 500, 10], ramp_up_mw_per_h=0.1, ramp_down_mw_per_h=0.1, max_p_mw=0.5)
    net.poly_cost["cp0_eur"] = 60.0
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    np.testing.assert_allclose(schedule.output["res_sgen.p_mw"][0], [0, 0.4, 0.5, 0.4, 0], atol=1e-6)


def committable_feeder(table):
    net, scenario = small_feeder()
    limits = {"controllable": True, "committable": True, "min_p_mw": 0.2, "max_p_mw": 0.8, "real_time": True}
    limits |= {"min_q_mvar": -0.3, "max_q_mvar": 0.3, "start_up_cost": 5.0}
    if table == "gen":
        unit = pp.create_gen(net, 1, 0, **limits | {"min_q_mvar": -3, "max_q_mvar": 3})
    else:
        unit = pp.create_sgen(net, 1, 0, sn_mva=1, **limits)
    pp.create_poly_cost(net, unit, table, 110, cp0_eur=25)
    return net, scenario, unit


@pytest.mark.parametrize("table", ["sgen", "gen"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_unit_that_is_off_gives_nothing_in_pandapower(method, table):
    net, scenario, unit = committable_feeder(table)
    schedule = adn.run_dispatch(net, scenario, method, **METHODS[method])
    on = states(schedule, table, unit)
    assert (on[0], on[-1]) == (0, 1)
    error_mw = {"load": {0: 0.1, 2: 0.1}, "sgen": {1: -0.04}}
    for step, is_on in enumerate(on):
        given = replay(net, schedule, step, error_mw)[f"res_{table}"].loc[unit]
        assert given.p_mw >= 0.2 - 1e-9 if is_on else (given.p_mw, given.q_mvar) == (0, 0)
    assert schedule.set_points.query("quantity == 'on'").value.tolist() == on
    assert schedule.lower_bound() <= schedule.cost + 1e-6


@pytest.mark.parametrize("table", ["sgen", "gen"])
def test_the_schedule_is_proven_and_survives_its_file(table, tmp_path):
    net, scenario, _ = committable_feeder(table)
    schedule = adn.run_dispatch(net, scenario)
    schedule.save(tmp_path / "schedule.json")
    loaded = adn.load_schedule(tmp_path / "schedule.json")
    pd.testing.assert_frame_equal(loaded.set_points, schedule.set_points)
    assert adn.certify(net, loaded).holds


def test_the_validator_counts_starts_and_saves_the_no_load_cost():
    net, scenario = site([10, 300, 10, 300], start_up_cost=7)
    net.poly_cost["cp0_eur"] = 20.0
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.cost == pytest.approx(2 * 10 + 2 * (100 + 20 + 7), abs=0.01)
    report = adn.validate(net, schedule, samples=2, errors=adn.BetaErrors(0), workers=1)
    assert report.mean_cost == pytest.approx(schedule.cost, abs=0.01)


def test_a_flexible_load_draws_its_energy_in_one_run():
    net, scenario = site([50, 10, 90, 10, 40], max_p_mw=0.4)
    limits = {"min_p_mw": 0.5, "max_p_mw": 0.5, "min_up_hours": 2, "max_extra_mwh": 0}
    pump = pp.create_load(net, 1, 0.2, controllable=True, committable=True, **limits)
    assert states(adn.run_dispatch(net, scenario, "deterministic"), "load", pump) == [0, 0, 0, 1, 1]


def test_a_replan_knows_how_long_the_unit_has_been_on():
    net, scenario = site([10, 300, 300, 300, 300, 300], min_up_hours=3)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    cheaper = replace(scenario, price=10.0)
    assert states(adn.replan(net, schedule, 2, scenario=cheaper)) == [1, 1, 0, 0]
    assert states(adn.replan(net, adn.replan(net, schedule, 2), 1, scenario=cheaper)) == [1, 0, 0]
    tripped = adn.replan(net, schedule, 2, scenario=cheaper, previous_p_mw={"sgen": pd.Series({0: 0.0})})
    assert states(tripped) == [0, 0, 0, 0]


def test_a_backtest_carries_the_state_over_midnight():
    net, _ = site([0], min_up_hours=18, start_up_cost=7)
    times = pd.date_range("2024-01-01", periods=8, freq="6h")
    load, price = pd.DataFrame({"load": 1.0}, times), pd.Series([10, 10, 10, 300, 10, 10, 10, 10.0], times)
    days = adn.backtest(net, load, load, price, methods=CERTAIN, start="2024-01-01", workers=1)
    assert days.cost_microturbines.tolist() == pytest.approx([7 + 600, 2 * 6 * 40], abs=0.01)


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"min_up_hours": -1}, "sgen 0: min_up_hours"), ({"min_p_mw": -0.1}, "sgen 0: .*min_p_mw is negative")],
)
def test_bad_columns_are_named(columns, message):
    with pytest.raises(adn.InputError, match=message):
        adn.run_dispatch(*site([1, 2], **columns), "deterministic")


def test_a_start_up_cost_without_committable_is_not_silently_ignored():
    net, scenario = site([1, 2], start_up_cost=3)
    net.sgen["committable"] = False
    with pytest.warns(adn.AdnWarning, match="start_up_cost has no effect without committable"):
        adn.run_dispatch(net, scenario, "deterministic")


@pytest.mark.parametrize(("reading", "expected"), [(1e-5, [0, 0]), (0.1, [0, 0]), (0.25, [1, 1])])
def test_a_reading_below_the_minimum_power_counts_as_the_nearer_state(reading, expected):
    net, scenario = site([10, 10, 10], min_up_hours=3, ramp_up_mw_per_h=0.1, ramp_down_mw_per_h=0.1)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    with pytest.warns(adn.AdnWarning, match="sgen 0: previous_p_mw of .* lies between off and its minimum"):
        assert states(adn.replan(net, schedule, 1, previous_p_mw={"sgen": pd.Series({0: reading})})) == expected


def test_a_gen_runs_only_in_the_step_that_needs_its_voltage_control():
    net = empty_net()
    grid, bus = pp.create_buses(net, 2, 20, min_vm_pu=0.97, max_vm_pu=1.05)
    pp.create_ext_grid(net, grid, min_p_mw=0)
    add_line(net, grid, bus, 2, 12)
    pp.create_load(net, bus, 1, 1.5, profile="load", max_shed_percent=0)
    gen = pp.create_gen(net, bus, 0, controllable=True, committable=True, min_p_mw=0.4, max_p_mw=0.5)
    pp.create_poly_cost(net, gen, "gen", 100)
    schedule = adn.run_dispatch(net, adn.Scenario(pd.DataFrame({"load": [1, 0.1, 0.1]}), 10, step_hours=1))
    assert states(schedule, "gen") == [1, 0, 0]


def test_a_day_without_a_schedule_starts_no_unit():
    net, _ = site([0], start_up_cost=500)
    net.ext_grid["min_p_mw"] = 5.0
    load = pd.DataFrame({"load": 1.0}, pd.date_range("2024-01-01", periods=2, freq="12h"))
    days = adn.backtest(net, load, load, 50, methods=CERTAIN, start="2024-01-01", workers=1)
    assert (days.fallback.item(), days.cost_microturbines.item()) == ("idle", 0)


def test_the_controller_takes_a_unit_that_is_off_for_no_outage(recwarn):
    net, scenario = site([10, 300])
    adn.DispatchControl(net, adn.run_dispatch(net, scenario, "deterministic"), scenario.profiles)
    assert not [each for each in recwarn if "availability" in str(each.message)]
