"""The implicit gradients of large nets against the table of small ones."""

import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.network.feeders import Feeders
from adn_dispatch.worst_case import limits as monitoring
from adn_dispatch.worst_case.limits import MonitoredLimits
from tests.controlled_nets import controlled_net
from validation.real_cases import cigre_mv

_HELD_PU = 1e-5  # the rounding in the gradient of a voltage that a tap holds


def controlled(*kinds):
    net = controlled_net(1, *kinds)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    profiles = pd.DataFrame({"load": [0.4, 1], "pv": [1, 0.3]})
    return net, adn.Scenario(profiles, 100, errors=adn.BetaErrors(0.3), step_hours=1)


STUDIES = {
    "radial": lambda: cigre_mv(False, slice(11, 13)),
    "rings": lambda: cigre_mv(True, slice(11, 13)),
    "automatic taps and Q(V)": lambda: controlled("lv", "continuous", "q_of_v"),
    "scheduled taps": lambda: controlled("3w_star", "scheduled", "cos_of_p"),
}


@pytest.fixture(scope="module", params=STUDIES)
def both(request):
    case = read_case(*STUDIES[request.param]())
    tabulated = MonitoredLimits(case)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(monitoring, "TABULATED_UP_TO", 0)
        return tabulated, MonitoredLimits(case)


def test_the_gradients_agree(both):
    every = np.arange(len(both[0]))
    exact, implicit = (each.typical.by_actuator(1, every) * each.per_mw[:, None] for each in both)
    assert (np.abs(implicit - exact).max(axis=1) <= 0.02 * np.abs(exact).max(axis=1) + _HELD_PU).all()


def test_a_shared_trial_has_the_sum_of_its_limits_gradients(both):
    typical, every = both[1].typical, np.arange(len(both[1]))
    trial = typical.shared_trials(every)
    assert trial.max() + 1 < len(every)
    summed = (np.unique(trial)[:, None] == trial) @ typical.by_actuator(0, every)
    assert typical.by_actuator(0, every, trial) == pytest.approx(summed, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_the_screen_misses_no_effect(both, seed):
    random = np.random.default_rng(seed)
    move = random.exponential(size=len(both[0].case.actuators)) ** 3
    exact, implicit = (each.typical.largest_effect(0, move) * each.per_mw for each in both)
    assert (implicit >= 0.85 * exact - _HELD_PU).all()
    assert (implicit <= 2.5 * exact + _HELD_PU).all()


def test_the_paths_give_the_currents_but_for_the_change_of_voltage(both):
    exact, implicit = ((each.typical.current @ each.case.by_actuator.direct).toarray() for each in both)
    assert np.abs(implicit - exact).max() < 0.15
    assert np.abs(exact).max() > 0.8


def test_projections_keep_limits_apart_that_differ(both):
    every = np.arange(len(both[0]))
    chosen = both[1].typical.peaks(np.zeros(len(every), int), every, -1.0 * every)
    gradient = both[0].typical.by_actuator(0, every).real
    moved = np.abs(gradient).max(axis=1) > 0.01
    direction = gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-12)
    assert (direction[moved] @ direction[chosen].T).max(axis=1).min() > 0.9


def test_the_spread_is_that_of_the_whole_table(both, monkeypatch):
    limits, case = both[0], both[0].case
    monkeypatch.setattr(monitoring, "_BATCH_ENTRIES", 1)
    errors = np.random.default_rng(0).normal(size=(len(case.uncertain), 150)) * 0.3
    inputs = case.inputs(0, np.repeat(case.actuators.idle[0, :, None], 150, axis=1), errors)
    spread, table = limits.spread(0, lambda batch: inputs[:, batch], 150), limits.all_excess(0, inputs)[0]
    assert spread.highest == pytest.approx(table.max(axis=1))
    if not case.dead_band_offsets.any():  # the table has each flow at its worst corner only
        assert spread.lowest == pytest.approx(table.min(axis=1))
    assert spread.highest == pytest.approx(table[np.arange(len(table)), spread.worst_flow])


def test_feeders_leave_the_busbars():
    net = pn.create_cigre_network_lv()
    network = read_case(net, adn.Scenario(pd.DataFrame(index=[0]), [100.0], step_hours=1)).network
    feeders, node = Feeders.of(network), network.node_of_bus.set_axis(net.bus.name)
    assert [feeders.tier[node[f"Bus {name}"]] for name in ("R0", "R1", "R2", "R18", "C20")] == [0, 2, 3, 3, 3]
    assert feeders.number[node["Bus R2"]] == feeders.number[node["Bus R18"]] != feeders.number[node["Bus C20"]]


def test_a_schedule_from_implicit_gradients_is_safe_and_as_cheap(monkeypatch):
    net, scenario = cigre_mv(True, slice(17, 20))
    cost = adn.run_dispatch(net, scenario).cost
    monkeypatch.setattr(monitoring, "TABULATED_UP_TO", 0)
    schedule = adn.run_dispatch(net, scenario)
    extreme = adn.BetaErrors(scenario.errors.alpha, a=0.1, b=0.1, correlation=0.9)
    assert schedule.costs["shedding"] > 0
    assert schedule.cost == pytest.approx(cost, rel=1e-3)
    assert adn.validate(net, schedule, samples=500, errors=extreme, workers=1).violation_rate == 0
