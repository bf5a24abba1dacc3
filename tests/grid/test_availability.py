"""Power limits that vary by step, and the flexible loads that build on them. Each optimum is worked out by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import add_line, empty_net


def stiff_net():
    net = empty_net()
    grid, far = pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, grid)
    add_line(net, grid, far, 1e-4, 1e-4)
    return net


def powers(net, table, price, **profiles):
    schedule = adn.run_dispatch(net, adn.Scenario(pd.DataFrame(profiles), price, step_hours=1), "deterministic")
    return schedule.output[f"res_{table}.p_mw"][0].to_numpy()


def turbine(**columns):
    net = stiff_net()
    pp.create_sgen(net, 1, 0, controllable=True, max_p_mw=1, availability="on", **{"min_p_mw": 0.2} | columns)
    pp.create_poly_cost(net, 0, "sgen", 100)
    return net


def flexible_load(**columns):
    net = stiff_net()
    pp.create_load(net, 1, 1, controllable=True, min_p_mw=0, max_p_mw=2, **columns)
    return net


def test_availability_scales_both_limits():
    p_mw = powers(turbine(), "sgen", [200, 200, 200, 50, 50], on=[1, 0.5, 0, 0.5, 1])
    assert p_mw == pytest.approx([1, 0.5, 0, 0.1, 0.2], abs=1e-5)


def test_a_turbine_ramps_down_ahead_of_an_outage():
    p_mw = powers(turbine(ramp_down_mw_per_h=0.3), "sgen", 200, on=[1, 1, 1, 0])
    assert p_mw == pytest.approx([0.9, 0.6, 0.3, 0], abs=1e-5)


def test_a_turbine_whose_least_power_is_beyond_its_ramp_stops_and_starts_at_once():
    net = turbine(min_p_mw=0.5, ramp_down_mw_per_h=0.1, ramp_up_mw_per_h=0.1)
    with pytest.warns(adn.AdnWarning, match="sgen 0: its ramp cannot follow its availability into step 1, 2"):
        assert powers(net, "sgen", 200, on=[1, 0, 1]) == pytest.approx([1, 0, 1], abs=1e-5)


def test_a_storage_that_is_away_misses_the_best_price():
    net = stiff_net()
    pp.create_storage(net, 1, 0, 1, soc_percent=0, controllable=True, min_p_mw=-1, max_p_mw=1, availability="on")
    assert powers(net, "storage", [10, 50, 300, 100], on=[0.5, 1, 0, 1]) == pytest.approx([0.5, 0.5, 0, -1], abs=1e-5)


def test_a_flexible_load_keeps_its_energy_in_the_steps_that_are_left():
    p_mw = powers(flexible_load(availability="on"), "load", [10, 20, 30, 40], on=[0, 1, 0.5, 1])
    assert p_mw == pytest.approx([0, 2, 1, 1], abs=1e-5)


def test_a_fleet_gets_its_energy_within_each_window():
    net = flexible_load(availability="on", energy_due_mwh=3)
    p_mw = powers(net, "load", [20, 10, 1, 90, 70, 80, 1], on=[1, 1, 0, 1, 1, 1, 0])
    assert p_mw == pytest.approx([1, 2, 0, 0, 2, 1, 0], abs=1e-5)


def test_a_night_that_the_horizon_cuts_in_two_is_one_window():
    p_mw = powers(flexible_load(availability="on", energy_due_mwh=3), "load", [20, 10, 1, 90], on=[1, 1, 0, 1])
    assert p_mw == pytest.approx([0, 2, 0, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("on", "expected"), [([0, 0, 1], [0, 0, 2]), ([1, 0, 0], [2, 0, 0]), ([0.5, 0, 0.5], [1, 0, 1])], ids=str
)
def test_a_window_that_midnight_cuts_too_short_charges_at_full_power(on, expected):
    net = flexible_load(availability="on", energy_due_mwh=3)
    schedule = adn.run_dispatch(net, adn.Scenario(pd.DataFrame({"on": on}), 100, step_hours=1), "deterministic")
    assert schedule.output["res_load.p_mw"][0].to_numpy() == pytest.approx(expected, abs=1e-5)
    assert any("load 0: the horizon cuts a window" in note for note in schedule.notes)


@pytest.mark.parametrize(("max_p_mw", "soc_percent"), [(1, [10, 20, 20]), (0.02, [12, 14, 16])], ids=["fast", "slow"])
def test_a_storage_below_its_reserve_goes_no_lower_and_recovers_it(max_p_mw, soc_percent):
    net = stiff_net()
    pp.create_storage(net, 1, 0, 1, min_e_mwh=0.2, soc_percent=10, controllable=True, min_p_mw=-1, max_p_mw=max_p_mw)
    net.storage["cycle_cost_per_mwh"] = 100
    scenario = adn.Scenario(pd.DataFrame(index=range(3)), [300, 50, 60], step_hours=1)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.output["storage.soc_percent"][0].to_numpy() == pytest.approx(soc_percent, abs=1e-3)
    assert any("storage 0: soc_percent starts below min_e_mwh" in note for note in schedule.notes)


def test_a_heat_pump_runs_ahead_and_behind_only_by_its_store():
    net = flexible_load(profile="heat", max_e_mwh=1, soc_percent=25)
    p_mw = powers(net, "load", [10, 90, 80, 20], heat=[1, 0.5, 1, 1])
    assert p_mw == pytest.approx([1.75, 0, 0.5, 1.25], abs=1e-5)


@pytest.mark.parametrize(
    ("columns", "on", "message"),
    [
        ({"availability": "off"}, [1, 1], "load 0: availability 'off' is not a column of profiles"),
        ({}, [1, -1], "negative at step 1"),
        ({}, [0.5, 0], "its energy over the 2 h cannot be kept"),
        ({"energy_due_mwh": 2.5}, [0, 1, 0], "the window that ends with step 1 misses its energy by 0.5 MWh"),
        ({"max_e_mwh": 1}, [0, 1], "its store is too low after step 0 by 0.5 MWh"),
        ({"max_e_mwh": 1, "energy_due_mwh": 1}, [1, 1], "both energy_due_mwh and a store"),
    ],
)
def test_what_cannot_be_met_is_named(columns, on, message):
    with pytest.raises(adn.InputError, match=message):
        powers(flexible_load(**{"availability": "on"} | columns), "load", 100, on=np.array(on))


def test_availability_on_a_unit_that_is_not_dispatched_is_warned_of():
    net = flexible_load()
    pp.create_sgen(net, 1, 1, profile="on", availability="on")
    with pytest.warns(adn.AdnWarning, match="sgen 0: it is not dispatched, so availability has no effect"):
        powers(net, "load", 100, on=[1, 1])


def test_another_availability_among_the_outcomes_is_warned_of():
    net = turbine()
    schedule = adn.run_dispatch(net, adn.Scenario(pd.DataFrame({"on": [1, 1]}), 200, step_hours=1), "deterministic")
    with pytest.warns(adn.AdnWarning, match="sgen 0: its availability counts as certain"):
        adn.DispatchControl(net, schedule, pd.DataFrame({"on": [1, 0]}))
