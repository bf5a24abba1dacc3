"""Scheduled taps against every sequence of positions."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.convex import integers
from adn_dispatch.scheduling.model import tap_positions
from tests.cases import empty_net
from tests.controlled_nets import CABLE

POSITIONS = range(-2, 3)


def two_feeders(seed, max_tap_changes=np.nan):
    """PV at the end of one wants the voltage low, and a load at the end of the other wants it high."""
    rng, net = np.random.default_rng(seed), empty_net()
    high, bar, sunny, loaded = pp.create_buses(net, 4, [110, 20, 20, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, high, vm_pu=rng.uniform(1, 1.015))
    pp.create_transformer(net, high, bar, "25 MVA 110/20 kV", tap_pos=0)
    net.trafo = net.trafo.assign(tap_min=-2, tap_max=2, controllable=True, max_tap_changes=max_tap_changes)
    for end in (sunny, loaded):
        pp.create_line(net, bar, end, rng.uniform(17, 21), CABLE)
    pp.create_sgen(net, sunny, 7.5, profile="pv")
    pp.create_load(net, loaded, 5.2, 1.2, profile="load", max_shed_percent=100)
    profiles = pd.DataFrame({"pv": [0.1, 1, 0.7, 0.2], "load": [1, 0.3, 0.8, 1.1]}) * rng.uniform(0.9, 1.1, (4, 2))
    return net, adn.Scenario(profiles, 80, step_hours=1, loss_cost_per_mwh=100, errors=adn.BetaErrors(0.15))


def costs_at_fixed_taps(net, scenario, method):
    """[step, position] No unit ties the steps together."""
    net, costs = copy.deepcopy(net), np.zeros((4, len(POSITIONS)))
    net.trafo = net.trafo.drop(columns=["controllable", "max_tap_changes"])
    for step, place in np.ndindex(costs.shape):
        net.trafo["tap_pos"] = POSITIONS[place]
        own = adn.Scenario(
            scenario.profiles.iloc[[step]], 80, step_hours=1, loss_cost_per_mwh=100, errors=scenario.errors
        )
        costs[step, place] = adn.run_dispatch(net, own, method).cost
    return costs


def changes(positions):
    return np.abs(np.diff(positions, prepend=0)).sum()


def least_cost(costs, budget):
    sequences = (np.array(each) for each in itertools.product(POSITIONS, repeat=len(costs)))
    return min(costs[range(len(costs)), each - POSITIONS[0]].sum() for each in sequences if changes(each) <= budget)


@pytest.mark.slow
def test_the_positions_are_within_a_percent_of_the_best_sequence(monkeypatch):
    seed, method = 1, "dro"
    costs = costs_at_fixed_taps(*two_feeders(seed), method)
    assert least_cost(costs, 3) > 1.02 * least_cost(costs, 12)
    for budget, search_up_to in ((3, 4000), (12, 4000), (3, 0)):  # a large program is not searched
        monkeypatch.setattr(integers, "_SEARCH_UP_TO", search_up_to)
        schedule = adn.run_dispatch(*two_feeders(seed, budget), method)
        positions = schedule.output["trafo.tap_pos"][0].to_numpy()
        assert set(positions) <= set(POSITIONS)
        assert changes(positions) <= budget
        assert schedule.cost == pytest.approx(costs[range(4), positions.astype(int) - POSITIONS[0]].sum(), rel=1e-3)
        assert schedule.cost <= 1.01 * least_cost(costs, budget)


def test_the_positions_are_saved_applied_and_continued(tmp_path):
    net, scenario = two_feeders(1, 3)
    adn.run_dispatch(net, scenario).save(tmp_path / "schedule.json")
    schedule = adn.load_schedule(tmp_path / "schedule.json")
    positions = schedule.output["trafo.tap_pos"][0]
    report = adn.validate(net, schedule, samples=64)
    assert report.violation_rate == 0
    assert (report.samples.tap_operations == changes(positions)).all()

    swapped = adn.Scenario(scenario.profiles[::-1].reset_index(drop=True), 80, step_hours=1, errors=scenario.errors)
    rest = adn.replan(net, schedule, 2, scenario=swapped).output["trafo.tap_pos"][0]
    assert changes([*positions[:2], *rest]) <= 3

    for step in positions.index:
        schedule.apply(net, step)
        pp.runpp(net, numba=False)
        assert net.trafo.tap_pos[0] == positions[step]
        np.testing.assert_allclose(net.res_bus.vm_pu, schedule.output["res_bus.vm_pu"].loc[step], atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_the_cheapest_path_is_the_cheapest_of_all(seed):
    rng = np.random.default_rng(seed)
    costs, budget = rng.random((4, len(POSITIONS))), int(rng.integers(6))
    path = np.array(tap_positions.cheapest_path(costs, POSITIONS.index(0), budget))
    assert changes(path + POSITIONS[0]) <= budget
    assert costs[range(4), path].sum() == pytest.approx(least_cost(costs, budget))
