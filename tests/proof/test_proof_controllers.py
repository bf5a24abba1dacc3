"""`certify` on nets with taps and inverter characteristics, with pandapower's own controllers as the judge."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller

import adn_dispatch as adn
from adn_dispatch.grid.vintage import Vintage
from tests.controlled_nets import CABLE, INVERTERS, controlled_net
from tests.proof.test_proof import assert_within, corners_and_inside, with_limits

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")

ALPHA = 0.3
DAY = adn.Scenario(pd.DataFrame({"load": [0.4, 1], "pv": [1, 0.3]}), 100, errors=adn.BetaErrors(ALPHA), step_hours=1)


def scheduled(net):
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    return adn.run_dispatch(net, DAY)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("substation", "tap", "inverter"),
    [("parallel", "discrete", None), ("lv", "continuous", "q_of_v"), ("3w_star", "scheduled", "cos_of_p")],
)
def test_no_result_of_pandapowers_controllers_lies_outside_the_bounds(substation, tap, inverter):
    net = controlled_net(1, substation, tap, inverter)
    net.trafo["tap_min"], net.trafo["tap_max"] = -2, 2  # so that the ends are reached
    pp.create_line(net, net.load.bus.iloc[-1], net.load.bus.iloc[-4], 9, CABLE)
    schedule, rng = scheduled(net), np.random.default_rng(1)
    certificate, net = adn.certify(net, schedule), copy.deepcopy(net)
    assert certificate.holds
    for number, error_mw in enumerate(corners_and_inside(schedule, 0, ALPHA, rng)):
        schedule.apply(net, 0, error_mw)
        if tap != "scheduled":
            net.trafo["tap_pos"] = (-2, 2)[number % 2]
        pp.runpp(net, run_control=True, numba=False)
        for key in ("res_bus.vm_pu", "res_trafo.loading_percent", "res_line.loading_percent", "res_ext_grid.q_mvar"):
            result = net[key.split(".")[0]][key.split(".")[1]]
            rest = 1e-5 if key == "res_bus.vm_pu" else 1e-3  # a DERController stops that close to its curve
            assert (certificate.lowest[key].loc[0] - rest <= result).all(), key
            assert (result <= certificate.highest[key].loc[0] + rest).all(), key


@pytest.mark.slow
@pytest.mark.parametrize("inverter", INVERTERS)
def test_the_bounds_hold_every_sampled_flow_closely(inverter):
    net = controlled_net(2, "hv", None, inverter)
    schedule = scheduled(net)
    certificate = adn.certify(net, schedule)
    report = adn.validate(net, schedule, samples=500, errors=adn.BetaErrors(ALPHA, 0.1, 0.1), workers=1)
    widest = {}
    for key in report.lowest:
        gaps = np.array([certificate.highest[key] - report.highest[key], report.lowest[key] - certificate.lowest[key]])
        assert (gaps >= 0).all(), key
        widest[key] = gaps.max(initial=0)
    if inverter == "vde_4105" and widest["res_bus.vm_pu"] >= 0.01:
        pytest.xfail("With this area the bounds hold, but are 0.12 pu wide.")
    assert widest["res_bus.vm_pu"] < 0.01


def test_the_whole_band_counts_though_the_forecast_rests_inside_it():
    net = controlled_net(0)
    schedule, band = scheduled(net), net.controller.object[0]
    certificate, limits = adn.certify(net, schedule), schedule._plan.case.limits
    np.testing.assert_allclose(certificate.highest["res_bus.vm_pu"][1], band.vm_upper_pu, atol=1e-4)
    np.testing.assert_allclose(certificate.lowest["res_bus.vm_pu"][1], band.vm_lower_pu, atol=1e-4)
    watched = (limits.column == "max_vm_pu") & (limits.index == 1)
    inside = adn.certify(net, with_limits(schedule, np.where(watched, band.vm_upper_pu - 2e-4, limits.bound)))
    assert inside.outcome == "undecided"
    assert "rest elsewhere in their bands" in inside.reason


def test_a_scheduled_phase_shift_drives_its_own_current_round_the_ring_at_each_step():
    net = controlled_net(0, "parallel", "scheduled")
    net.trafo["tap_step_degree"] = 90.0
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.8, 1.2
    plan = adn.run_dispatch(net, replace(DAY, errors=adn.BetaErrors(0.01)), "deterministic")._plan
    set_points = plan.operation.set_points.copy()
    set_points[:, plan.case.actuators.quantity == "tap_pos"] = [[0, 0], [3, -3]]
    schedule = adn.Schedule(replace(plan, operation=replace(plan.operation, set_points=set_points)))
    certificate = adn.certify(net, schedule)
    schedule.apply(net, 1)
    pp.runpp(net, numba=False)
    assert_within(certificate, 1, net, ["res_trafo.loading_percent"])


def narrow_band(net):
    net.controller.object[0].vm_upper_pu = net.controller.object[0].vm_lower_pu + 0.002


def second_band(net):
    net.controller.object[1].vm_upper_pu += 0.01


def second_level(net):
    net.controller.at[1, "level"] = 1


def phase_shift(net):
    net.trafo["tap_step_degree"] = 20.0


@pytest.mark.parametrize(
    ("substation", "edit", "outcome", "reason"),
    [
        ("hv", Controller, "undecided", "Controller 1: Controller is not modelled"),
        ("hv", narrow_band, "refuted", "make the tap of controller 0 hunt"),
        ("parallel", second_band, "undecided", "can drift apart"),
        ("parallel", phase_shift, "undecided", "shifts the phase in a ring"),
        ("cascade", second_level, "undecided", "different levels"),
    ],
)
def test_what_is_not_covered_is_not_proven(substation, edit, outcome, reason):
    net = controlled_net(0, substation)
    edit(net)
    certificate = adn.certify(net, scheduled(net))
    assert (certificate.outcome, certificate.holds) == (outcome, False)
    assert reason in certificate.reason
    with pytest.raises(adn.InputError, match="certified=True cannot be met"):
        adn.run_dispatch(net, DAY, certified=True)


def test_a_controller_added_later_is_not_overlooked():
    net = controlled_net(0, tap=None)
    schedule = scheduled(net)
    ConstControl(net, "ext_grid", "vm_pu", 0)
    assert "ConstControl of ext_grid.vm_pu is not modelled" in adn.certify(net, schedule).reason
    DiscreteTapControl(net, 0, 1.0, 1.03)
    with pytest.raises(adn.InputError, match="controller"):
        adn.certify(net, schedule)


def test_nor_is_a_level_that_changed_later():
    net = controlled_net(0, "cascade")
    schedule = scheduled(net)
    second_level(net)
    assert adn.certify(net, schedule).outcome == "undecided"


def test_a_schedule_from_before_controllers_were_modelled_is_not_proven_beside_one():
    net = controlled_net(0, tap=None)
    plan = scheduled(net)._plan
    old = adn.Schedule(
        replace(plan, operation=replace(plan.operation, case=replace(plan.case, vintage=Vintage.PASSIVE)))
    )
    DiscreteTapControl(net, 0, 1.0, 1.03)
    assert "made without controllers" in adn.certify(net, old).reason
