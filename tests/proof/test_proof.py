"""`certify`, with `runpp` and closed forms as the judges."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.proof import coverage
from tests.cases import add_line, empty_net, hand_case, replay, small_feeder
from tests.random_nets import ALPHA, runpp, scheduled

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")


@cache
def feeder(method="dro"):
    net, scenario = small_feeder()
    return net, adn.run_dispatch(net, scenario, method)


def corners_and_inside(schedule, step, alpha, rng):
    """Surplus, shortage, a random corner and a point inside."""
    forecast = schedule._plan.case.uncertain.forecast
    surplus = np.where(forecast.table == "sgen", 1, -1)
    for share in (surplus, -surplus, rng.choice([-1, 1], len(surplus)), rng.uniform(-1, 1, len(surplus))):
        errors = pd.Series(alpha * share * forecast.p_mw[step], forecast.index)
        yield {table: errors[forecast.table == table] for table in ("sgen", "load")}


def assert_within(certificate, step, solved, keys=None):
    for key in keys or certificate.lowest:
        table, column = key.split(".")
        result = solved[table][column].dropna()
        assert (certificate.lowest[key].loc[step, result.index] <= result).all(), key
        assert (result <= certificate.highest[key].loc[step, result.index]).all(), key


def with_limits(schedule, bound):
    """The same decisions under other limits."""
    plan = schedule._plan
    case = replace(plan.case, limits=replace(plan.case.limits, bound=bound))
    return adn.Schedule(replace(plan, operation=replace(plan.operation, case=case)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "method", "alpha"),
    [(0, "dro", ALPHA), (1, "dro", ALPHA), (2, "dro", 0.7), (1, "deterministic", 0.9)],
)
def test_no_runpp_result_lies_outside_the_bounds(seed, method, alpha):
    net, schedule = scheduled(seed, method)
    certificate = adn.certify(net, schedule, adn.BetaErrors(alpha))
    assert certificate.outcome == ("proven" if alpha == ALPHA else "refuted")
    rng, net = np.random.default_rng(seed), copy.deepcopy(net)
    for step in (0, 2):
        assert np.isfinite(certificate.highest["res_bus.vm_pu"].loc[step].dropna()).all()
        for error_mw in corners_and_inside(schedule, step, alpha, rng):
            schedule.apply(net, step, error_mw)
            assert_within(certificate, step, runpp(net))


def test_the_bounds_are_close_to_what_the_corners_reach():
    net, schedule = feeder()
    certificate = adn.certify(net, schedule)
    report = adn.validate(net, schedule, samples=2000, errors=adn.BetaErrors(0.3, 0.02, 0.02), workers=1)
    assert certificate.holds
    assert certificate.open_limits.empty
    assert (certificate.step, certificate.error_mw) == (None, None)
    for key, closeness in (("res_bus.vm_pu", 3e-4), ("res_ext_grid.p_mw", 0.01)):
        for gap in (certificate.highest[key] - report.highest[key], report.lowest[key] - certificate.lowest[key]):
            assert gap.min().min() >= 0
            assert gap.max().max() < closeness


def test_the_export_of_the_hand_case_is_bounded_exactly():
    net, scenario = hand_case()
    certificate = adn.certify(net, adn.run_dispatch(net, scenario))
    assert certificate.lowest["res_ext_grid.p_mw"].iloc[0, 0] == pytest.approx(-2.2, abs=1e-4)
    assert certificate.highest["res_ext_grid.p_mw"].iloc[0, 0] == pytest.approx(-1.4, abs=1e-4)


def test_a_peak_between_the_corners_is_found():
    """Behind a reactance the voltage is highest at P = r w / |z|², where it is |z| / x of the source's."""
    net = empty_net()
    grid, far = pp.create_buses(net, 2, 10, min_vm_pu=0.8, max_vm_pu=1.2)
    pp.create_ext_grid(net, grid)
    add_line(net, grid, far, 2, 10)
    pp.create_sgen(net, far, 1.8, profile="pv")
    scenario = adn.Scenario(pd.DataFrame({"pv": [1.0]}), 100, errors=adn.BetaErrors(0.6), step_hours=1)
    schedule, peak = adn.run_dispatch(net, scenario, "deterministic"), np.hypot(2, 10) / 10
    limits = schedule._plan.case.limits
    for beyond, holds in ((0.5e-4, True), (1.2e-4, False)):
        tight = with_limits(schedule, np.where(limits.column == "max_vm_pu", peak - beyond, limits.bound))
        certificate = adn.certify(net, tight)
        assert certificate.holds is holds
        assert certificate.highest["res_bus.vm_pu"].loc[0, far] >= peak


@pytest.mark.parametrize("seed", [1, 2])
def test_no_limit_is_proven_that_a_flow_passes_by_a_hair(seed):
    net, schedule = scheduled(seed, "dro")
    limits = schedule._plan.case.limits
    extremes = adn.validate(net, schedule, samples=1000, errors=adn.BetaErrors(ALPHA, 0.02, 0.02), workers=1)._extremes
    reached = np.where(limits.sign > 0, *(each[:, limits.quantity] for each in (extremes.highest, -extremes.lowest)))
    passed = limits.sign * (reached.max(axis=0) - 1.01 * limits.tolerance)
    for limit in np.random.default_rng(seed).choice(len(limits), 6, replace=False):
        bound = np.where(np.arange(len(limits)) == limit, passed, limits.bound)
        assert not adn.certify(net, with_limits(schedule, bound)).holds


def spoilt(schedule):
    """With a rule that does a tenth less."""
    plan = schedule._plan
    rule = [each._replace(curve=0.9 * each.curve) for each in plan.operation.rule]
    return adn.Schedule(replace(plan, operation=replace(plan.operation, rule=rule)))


@pytest.mark.parametrize("fault", ["spoilt", "wider", "deterministic"])
def test_a_refutation_replays_in_runpp(fault):
    net, schedule = feeder("deterministic" if fault == "deterministic" else "dro")
    schedule = spoilt(schedule) if fault == "spoilt" else schedule
    certificate = adn.certify(net, schedule, adn.BetaErrors(0.4) if fault == "wider" else None)
    assert (certificate.outcome, certificate.holds, bool(certificate)) == ("refuted", False, False)
    vm_pu = replay(net, schedule, certificate.step, certificate.error_mw).res_bus.vm_pu
    worst = certificate.open_limits.iloc[0]
    assert abs(vm_pu[worst.element] - worst.bound) == pytest.approx(worst.found, abs=1e-7)
    assert 1e-4 < worst.found <= worst.excess
    assert f"step {certificate.step}, errors in the range take bus {worst.element}" in certificate.reason


def test_optimal_recourse_is_undecided_and_no_recourse_is_not():
    net, schedule = feeder("robust")
    certificate = adn.certify(net, schedule)
    assert (certificate.outcome, certificate.recourse) == ("undecided", "optimal")
    assert "decided anew for each error" in certificate.reason
    assert np.isposinf(certificate.highest["res_bus.vm_pu"]).all(axis=None)
    assert adn.certify(net, schedule, recourse="none").outcome == "refuted"


def test_errors_that_collapse_the_voltage_are_not_proven():
    net = empty_net()
    grid, far = pp.create_buses(net, 2, 10, min_vm_pu=0, max_vm_pu=2)
    pp.create_ext_grid(net, grid)
    add_line(net, grid, far, 1, 10, max_i_ka=10)
    pp.create_load(net, far, 3, profile="load")
    scenario = adn.Scenario(pd.DataFrame({"load": [1.0]}), 100, errors=adn.BetaErrors(0.1), step_hours=1)
    schedule = adn.run_dispatch(net, scenario)
    most_mw = 10**2 / (2 * (1 + np.hypot(1, 10)))
    assert adn.certify(net, schedule, adn.BetaErrors(0.95 * most_mw / 3 - 1)).holds
    beyond = adn.certify(net, schedule, adn.BetaErrors(1.001 * most_mw / 3 - 1))
    assert beyond.outcome == "undecided"
    assert "voltage collapse" in beyond.reason


def test_without_errors_the_bounds_are_the_flow():
    net, scenario = small_feeder(errors=None)
    net.load["profile"] = net.sgen["profile"] = None
    net.sgen["p_mw"] *= 0.3
    schedule = adn.run_dispatch(net, replace(scenario, profiles=scenario.profiles[[]]), "deterministic")
    certificate = adn.certify(net, schedule)
    assert certificate.holds
    for key in ("res_bus.vm_pu", "res_ext_grid.p_mw"):
        for bound in (certificate.lowest, certificate.highest):
            pd.testing.assert_frame_equal(bound[key], schedule.output[key], atol=1e-6)


def test_a_net_that_is_too_large_is_undecided(monkeypatch):
    monkeypatch.setattr(coverage, "MAX_NODES", 4)
    assert "5 nodes, and the proof takes up to 4" in adn.certify(*feeder()).reason


def test_all_wrong_arguments_are_named():
    net, schedule = feeder()
    other = copy.deepcopy(net)
    other.line["length_km"] *= 2
    with pytest.raises(adn.InputError) as error:
        adn.certify(other, schedule, 0.3, recourse="never")
    assert len(error.value.problems) == 3
