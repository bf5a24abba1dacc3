"""Unmeasured errors are guarded against, and never read."""

import copy
import itertools

import numpy as np
import pytest

import adn_dispatch as adn
from adn_dispatch.schedule.export import signals
from tests.cases import replay, small_feeder


@pytest.fixture(scope="module")
def day():
    net, scenario = small_feeder()
    net.load["measured"], net.sgen["measured"] = False, [True, False, True]
    net.sgen["real_time"] = [False, False, True]
    net.poly_cost["cp1_eur_per_mw"] = 0.0  # so the turbine runs, and can give way to the PV
    return net, adn.run_dispatch(net, scenario)


def powers(net, schedule, step, error_mw, recourse):
    net = copy.deepcopy(net)
    schedule.apply(net, step, error_mw, recourse=recourse)
    return np.concatenate([net.sgen.p_mw, net.load.p_mw, net.storage.p_mw])


@pytest.mark.filterwarnings("ignore:.*needs the net's state")
@pytest.mark.parametrize("recourse", ["rule", "as_needed", "optimal"])
def test_no_other_element_answers_an_unmeasured_error(day, recourse):
    for step, pv_mw, load_mw in ((1, 0.5, -0.09), (3, 0, 0.24)):
        without = powers(*day, step, {"sgen": {0: pv_mw}}, recourse)
        moved = powers(*day, step, {"sgen": {0: pv_mw}, "load": {2: load_mw}}, recourse) != without
        assert np.flatnonzero(moved).tolist() == [3 + 2]


def test_the_rule_guards_against_them_at_a_price(day):
    net, schedule = day
    forecast = schedule.scenario.profiles
    for step, (sgen, wind, load) in itertools.product((1, 3), [(1, 1, -1), (-1, -1, 1), (1, -1, 1), (-1, 1, -1)]):
        sgens = 0.3 * net.sgen.p_mw[:2] * forecast.loc[step, ["pv", "wind"]].to_numpy() * [sgen, wind]
        errors = {"sgen": sgens, "load": 0.3 * load * net.load.p_mw[:3] * forecast.load[step]}
        assert replay(net, schedule, step, errors).res_bus.vm_pu.between(0.96 - 1e-4, 1.04 + 1e-4).all()
    metered = copy.deepcopy(net)
    metered.load["measured"] = metered.sgen["measured"] = True
    assert schedule.cost > adn.run_dispatch(metered, schedule.scenario).cost + 1


def test_the_tables_and_the_count_of_signals_agree(day):
    rule = day[1].rule_table
    sent = rule[rule.group != rule.error_group]
    assert set(zip(sent.error_table, sent.error_element, strict=True)) == {("sgen", 0)}
    assert signals(day[1]._plan.operation).sent.sum() == 1


def test_a_recourse_that_needs_the_state_warns_and_its_violations_count(day):
    net, schedule = day
    harsh = adn.BetaErrors(0.3, a=0.5, b=0.5, correlation=1)
    with pytest.warns(adn.AdnWarning, match=r"not measured \(load 0, 1, 2; sgen 1\)"):
        assert adn.validate(net, schedule, samples=200, errors=harsh, recourse="optimal").violation_rate > 0
    assert adn.validate(net, schedule, samples=200, errors=harsh).violation_rate == 0
    with pytest.warns(adn.AdnWarning, match="method='robust' counts on a recourse that reads every error"):
        adn.run_dispatch(net, schedule.scenario, "robust")
