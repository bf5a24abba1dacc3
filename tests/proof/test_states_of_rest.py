"""Where pandapower's controllers come to rest: as the schedule says, or else there is no proof."""

import copy
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.auxiliary import ControllerNotConverged
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import adn_dispatch as adn
from tests.cases import empty_net

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")

COS_OF_P = {"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.95)}
Q_OF_V = {"vm_points_pu": (0.92, 0.98, 1.02, 1.08), "q_points_pu": (0.33, 0, 0, -0.33)}


def substation(max_vm_pu=1.1, km=16, **trafo):
    net = empty_net()
    grid, bar, end = pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.9, max_vm_pu=[1.1, max_vm_pu, max_vm_pu])
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, bar, "25 MVA 110/20 kV", **trafo)
    pp.create_line(net, bar, end, km, "94-AL1/15-ST1A 20.0")
    return net


def day(alpha=0.1, **profiles):
    return adn.Scenario(pd.DataFrame(profiles), 80, step_hours=1, errors=adn.BetaErrors(alpha))


def replayed(net, schedule, step=0, pv_error_mw=0):
    net = copy.deepcopy(net)
    schedule.apply(net, step, {"sgen": pd.Series(pv_error_mw, net.sgen.index)})
    pp.runpp(net, run_control=True, numba=False)
    return net


def assert_rests_as_scheduled(net, schedule):
    result = replayed(net, schedule).res_sgen
    for column in ("p_mw", "q_mvar"):
        np.testing.assert_allclose(result[column], schedule.output[f"res_sgen.{column}"].loc[0], atol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [QModels.QModelCosphiPQ(-0.9), QModels.QModelCosphiPCurve(COS_OF_P), None], ids=["fixed", "curve", "none"]
)
@pytest.mark.parametrize("q_prio", [True, False])
def test_a_saturated_inverter_rests_as_scheduled_under_apply_and_runpp(model, q_prio):
    net = substation()
    pp.create_sgen(net, 2, 5.6 if q_prio else 4.9, -1.5, sn_mva=5, profile="pv")
    DERController(net, [0], q_model=model, saturate_sn_mva=5, q_prio=q_prio)
    assert_rests_as_scheduled(net, adn.run_dispatch(net, day(pv=[1.0])))


@pytest.mark.parametrize("area", [PQVAreas.PQVArea4110, lambda: PQVAreas.PQVArea4105(1)], ids=["4110", "4105"])
@pytest.mark.parametrize("p_mw", [3.3, 3.3 * (1 + 1e-12)], ids=["exactly", "by rounding"])
def test_the_rated_power_counts_as_inside_the_area(area, p_mw):
    net = substation()
    pp.create_sgen(net, 2, p_mw, sn_mva=3.3, profile="pv")
    DERController(net, [0], q_model=QModels.QModelCosphiPCurve(COS_OF_P), pqv_area=area())
    schedule = adn.run_dispatch(net, day(pv=[1.0]), "deterministic")
    assert schedule.output["res_sgen.p_mw"].iat[0, 0] == pytest.approx(3.3, abs=1e-4)
    assert schedule.output["res_sgen.q_mvar"].iat[0, 0] == pytest.approx(-3.3 * np.tan(np.arccos(0.95)), abs=1e-3)
    assert_rests_as_scheduled(net, schedule)


def test_q_that_the_area_cuts_while_the_tap_travels_comes_back():
    net = substation(1.05, tap_pos=9)
    pp.create_sgen(net, 2, 6, sn_mva=8, profile="pv", min_q_mvar=-2.6, max_q_mvar=2.6)
    ContinuousTapControl(net, 0, 1.015)
    DERController(net, [0], pqv_area=PQVAreas.PQVArea4110())
    schedule = adn.run_dispatch(net, day(pv=[0.9]))
    assert adn.certify(net, schedule).holds
    assert 1.048 < replayed(net, schedule, pv_error_mw=0.54).res_bus.vm_pu.max() <= 1.0501


def pv_after_a_heavy_load(load_mw, pv_mw):
    net = substation(1.09, km=18)
    pp.create_load(net, 1, load_mw, load_mw - 5, profile="load")
    pp.create_sgen(net, 2, pv_mw, sn_mva=7.82, profile="pv")
    DiscreteTapControl(net, 0, 1.01, 1.03)
    DERController(net, [0], q_model=QModels.QModelQVCurve(Q_OF_V), pqv_area=PQVAreas.PQVArea4110())
    return net, adn.run_dispatch(net, day(load=[1, 0.1, 0.1], pv=[0.1, 1, 1]))


@pytest.mark.slow
def test_a_second_state_of_rest_leaves_no_proof_and_the_pandapower_engine_finds_it():
    net, schedule = pv_after_a_heavy_load(19, 6.8)
    certificate = adn.certify(net, schedule)
    assert certificate.outcome == "undecided" and certificate.reason.startswith("At step 1, 2, sgen 0 may reach")
    errors = adn.BetaErrors(0.1, 0.05, 0.05)
    report = adn.validate(net, schedule, samples=6, errors=errors, engine="pandapower", workers=1)
    assert report.samples.max_vm_pu.max() > 1.1


def test_an_area_whose_edge_is_out_of_reach_is_proven():
    assert adn.certify(*pv_after_a_heavy_load(17, 4.5)).holds


def test_an_inverter_below_the_schedules_level_keeps_its_profile():
    net = substation()
    pp.create_sgen(net, 2, 4, sn_mva=5, profile="pv")
    measured = DFData(pd.DataFrame({"p": [2.1, 3.9]}))
    DERController(net, [0], q_model=QModels.QModelConstQ(-0.1), data_source=measured, p_profile=["p"], level=-2)
    adn.DispatchControl(net, adn.run_dispatch(net, day(pv=[0.5, 1])))
    writer = OutputWriter(net, log_variables=[("res_sgen", "p_mw")])
    run_timeseries(net, range(2), verbose=False, numba=False)
    np.testing.assert_allclose(writer.output["res_sgen.p_mw"][0], [2.1, 3.9], atol=1e-5)


def test_a_continuous_tap_under_a_negative_step_never_rests():
    net = substation()
    net.trafo[["tap_step_percent", "tap_min", "tap_max"]] = -1.5, -2, 2
    pp.create_load(net, 1, 5, 2, profile="load")
    ContinuousTapControl(net, 0, 1.0)
    schedule = adn.run_dispatch(net, day(load=[1.0]))
    with pytest.raises(ControllerNotConverged):
        replayed(net, schedule)
    assert adn.certify(net, schedule).outcome == "refuted"
    assert adn.validate(net, schedule, samples=4, workers=1).violation_rate == 1


@pytest.mark.parametrize(("damping_coef", "rests"), [(2, False), (5, True)])
def test_a_steep_q_of_v_behind_a_travelling_tap_needs_damping_for_a_proof(damping_coef, rests):
    net = substation(tap_pos=3)
    pp.create_sgen(net, 2, 3, sn_mva=5, profile="pv")
    DiscreteTapControl(net, 0, 0.99, 1.01)
    curve = QModels.QModelQVCurve({"vm_points_pu": (1.02, 1.028), "q_points_pu": (0, -0.33)})
    DERController(net, [0], q_model=curve, damping_coef=damping_coef)
    schedule = adn.run_dispatch(net, day(pv=[1.0]))
    with nullcontext() if rests else pytest.raises(ControllerNotConverged):
        replayed(net, schedule)
    assert ("Raise damping_coef" in adn.certify(net, schedule).reason) != rests


@pytest.mark.parametrize(("vm_set_pu", "p_mw"), [(1.0, 5), (1.02, 10), (0.98, 15)])
def test_pandapowers_usual_band_gets_a_proof(vm_set_pu, p_mw):
    net = substation()
    pp.create_load(net, 1, p_mw, 0.4 * p_mw, profile="load")
    DiscreteTapControl.from_tap_step_percent(net, 0, vm_set_pu)
    assert adn.certify(net, adn.run_dispatch(net, day(load=[0.4, 1]))).holds


def test_a_step_that_jumps_the_usual_band_only_under_load_leaves_no_proof():
    net = substation(max_loading_percent=200)
    pp.create_load(net, 1, 10, 17, profile="load")
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.0)
    schedule = adn.run_dispatch(net, day(load=[1.0]))
    assert not adn.certify(net, schedule).holds
    report = adn.validate(net, schedule, samples=200, workers=1)
    schedule.apply(net, 0, report.error_mw(int(report.samples.hunting_steps.idxmax()), 0))
    with pytest.raises(ControllerNotConverged):
        pp.runpp(net, run_control=True, numba=False)
