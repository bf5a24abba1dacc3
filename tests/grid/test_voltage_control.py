"""Nets with tap changers and inverter characteristics, from the schedule to pandapower's own controllers."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.DERController import DERController, QModelQVCurve
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import adn_dispatch as adn
from tests.cases import empty_net
from tests.controlled_nets import CABLE, controlled_net

CURVE = {"vm_points_pu": (0, 0.93, 0.97, 1.03, 1.07), "q_points_pu": (0.33, 0.33, 0, 0, -0.33)}


def feeder(km, with_trafo=False):
    net = empty_net()
    head = pp.create_bus(net, 110 if with_trafo else 20)
    pp.create_ext_grid(net, head)
    if with_trafo:
        head = pp.create_bus(net, 20)
        pp.create_transformer(net, 0, head, "25 MVA 110/20 kV")
    end = pp.create_bus(net, 20)
    pp.create_line(net, head, end, km, CABLE)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    return net, end


def day(factors, alpha=None):
    return adn.Scenario(pd.DataFrame({"x": factors}), 80, step_hours=1, errors=alpha and adn.BetaErrors(alpha))


def pv_behind_a_tap():
    net, end = feeder(15, with_trafo=True)
    pp.create_sgen(net, end, 7, profile="x")
    DiscreteTapControl(net, 0, 1.01, 1.03)
    return net, day([0.4, 1.0], 0.1)


def pv_with_q_of_v(**options):
    net, end = feeder(22)
    pp.create_sgen(net, end, 7, sn_mva=7.5, profile="x")
    DERController(net, [0], q_model=QModelQVCurve(CURVE), **options)
    return net, day([0.4, 0.6, 0.0], 0.1)


def timeseries(net, steps, *keys):
    writer = OutputWriter(net, log_variables=[tuple(key.split(".")) for key in keys])
    run_timeseries(net, range(steps), verbose=False, numba=False)
    return [writer.output[key].to_numpy() for key in keys]


def test_a_tap_changer_makes_a_loaded_feeder_feasible():
    net, end = feeder(22, with_trafo=True)
    pp.create_load(net, end, 5, 1.5, profile="x")
    DiscreteTapControl(net, 0, 1.02, 1.04)
    schedule = adn.run_dispatch(net, day([0.4, 1.0], 0.1))
    assert schedule.output["trafo.tap_pos"][0].tolist() == [-2, -2]
    np.testing.assert_allclose(schedule.output["res_bus.vm_pu"][end], [1.0124, 0.9721], atol=5e-5)
    report = adn.validate(net, schedule, samples=64, workers=1)
    assert report.violation_rate == 0
    assert (report.samples.tap_operations == 2).all()


def test_the_schedule_holds_wherever_in_its_band_the_tap_rests():
    net, scenario = pv_behind_a_tap()
    schedule, highest = adn.run_dispatch(net, scenario), []
    for slack_pu in (1.0, 1.011):  # the voltage above the transformer moves where in the band the tap comes to rest
        own = copy.deepcopy(net)
        schedule.apply(own, 1, {"sgen": pd.Series([0.7])})
        own.ext_grid["vm_pu"], own.trafo["tap_pos"] = slack_pu, -4
        pp.runpp(own, run_control=True, numba=False)
        highest.append(own.res_bus.vm_pu.max())
    assert 1.049 < max(highest) <= 1.0501


def test_the_schedule_holds_with_the_tap_at_its_end():
    net, scenario = pv_behind_a_tap()
    net.trafo["tap_max"], net.ext_grid["vm_pu"] = 0, 1.04
    schedule = adn.run_dispatch(net, scenario)
    schedule.apply(net, 1, {"sgen": pd.Series([0.7])})
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_bus.vm_pu[1] > 1.035
    assert net.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "substation", "tap", "inverter", "method"),
    [
        (0, "parallel", "discrete", None, "dro"),
        (1, "3w_mv", "continuous", None, "robust"),
        (2, "cascade", "discrete", None, "stochastic"),
        (3, "lv", None, "q_first", "dro"),
    ],
)
def test_the_validator_moves_taps_as_run_timeseries_does(seed, substation, tap, inverter, method):
    net = controlled_net(seed, substation, tap, inverter)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.07
    profiles = pd.DataFrame({"load": [0.2, 1.7, 0.3], "pv": [1.0, 0.1, 0.9]})
    scenario = adn.Scenario(profiles, 80, step_hours=1, errors=adn.BetaErrors(0.2))
    schedule = adn.run_dispatch(net, scenario, method, **({"scenarios": 3} if method == "stochastic" else {}))
    report = adn.validate(net, schedule, samples=1, seed=seed)
    assert report.violation_rate == 0

    actual = {}
    for table, name in (("load", "load"), ("sgen", "pv")):
        error = pd.DataFrame([report.error_mw(0, step)[table] for step in range(3)], index=range(3))
        own = net[table].dropna(subset="profile")
        actual[table, "p_mw"] = error[own.index] / own.scaling + np.outer(profiles[name], own.p_mw)
    adn.DispatchControl(net, schedule, actual)
    key = "trafo3w.tap_pos" if substation.startswith("3w") else "trafo.tap_pos"
    vm_pu, tap_pos = timeseries(net, 3, "res_bus.vm_pu", key)
    np.testing.assert_allclose(report.highest["res_bus.vm_pu"], vm_pu, atol=2e-6)
    if tap:
        assert np.ptp(tap_pos, axis=0).any()
        np.testing.assert_allclose(report.highest[key], tap_pos, atol=1e-5)


def test_both_engines_name_a_hunting_tap():
    net, end = feeder(5, with_trafo=True)
    pp.create_load(net, end, 4, 1, profile="x")
    DiscreteTapControl(net, 0, 1.0, 1.005)
    with pytest.warns(adn.AdnWarning, match="narrower than one tap step"):
        schedule = adn.run_dispatch(net, day([1.0], 0.01))
    for engine in ("native", "pandapower"):
        report = adn.validate(net, schedule, samples=1, engine=engine)
        assert report.violation_rate == 1
        assert report.violations[["table", "element", "limit"]].to_numpy().tolist() == [["trafo", 0, "tap_hunting"]]


@pytest.mark.parametrize("made_first", [True, False])
def test_a_der_controller_and_the_dispatch_do_not_overwrite_each_other(made_first):
    net, scenario = pv_with_q_of_v()
    schedule = adn.run_dispatch(net, scenario)
    np.testing.assert_allclose(schedule.output["res_sgen.q_mvar"][0], [0, -0.362, 0], atol=5e-4)
    adn.DispatchControl(net, schedule)
    if not made_first:
        net.controller = net.controller.drop(0)
        DERController(net, [0], q_model=QModelQVCurve(CURVE))
    p_mw, q_mvar = timeseries(net, 3, "res_sgen.p_mw", "res_sgen.q_mvar")
    np.testing.assert_allclose(p_mw[:, 0], [2.8, 4.2, 0], atol=1e-5)
    np.testing.assert_allclose(q_mvar, schedule.output["res_sgen.q_mvar"], atol=1e-4)


@pytest.mark.parametrize("q_prio", [True, False])
def test_a_saturated_inverter_is_curtailed_below_its_saturation(q_prio):
    net, _ = pv_with_q_of_v(saturate_sn_mva=7.2, q_prio=q_prio)
    schedule = adn.run_dispatch(net, day([1.1], 0.2))
    schedule.apply(net, 0, {"sgen": pd.Series([1.54])})
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-4)


def test_a_der_controllers_own_profile_is_the_outcome():
    net, scenario = pv_with_q_of_v(data_source=DFData(pd.DataFrame({"p": [2.7, 4.3, 0.0]})), p_profile=["p"])
    adn.DispatchControl(net, adn.run_dispatch(net, scenario))
    np.testing.assert_allclose(timeseries(net, 3, "res_sgen.p_mw")[0][:, 0], [2.7, 4.3, 0], atol=1e-5)


def test_controllers_are_saved_and_compared(tmp_path):
    net = controlled_net(0, inverter="area")
    scenario = adn.Scenario(pd.DataFrame({"load": [0.5], "pv": [1.0]}), 80, step_hours=1, errors=adn.BetaErrors(0.1))
    schedule = adn.run_dispatch(net, scenario)
    schedule.save(tmp_path / "schedule.json")
    loaded = adn.load_schedule(tmp_path / "schedule.json")
    for key, table in schedule.output.items():
        pd.testing.assert_frame_equal(loaded.output[key], table, check_column_type=False)

    pp.runpp(net, run_control=True, numba=False)  # where the controllers come to rest is no change
    assert adn.validate(net, loaded, samples=8).violation_rate == 0
    net.controller.object[0].vm_upper_pu += 0.01
    with pytest.raises(adn.InputError, match=r"controller 0 \(DiscreteTapControl\) was changed or removed"):
        adn.validate(net, loaded)


def test_a_file_of_version_1_keeps_its_meaning(tmp_path):
    """Its net has a controllable trafo and ext_grid and an asymmetric profile, which then had no effect."""
    adn.load_schedule(Path(__file__).parents[1] / "formats/schedule_v1_with_controls.json").save(
        tmp_path / "again.json"
    )
    output = adn.load_schedule(tmp_path / "again.json").output
    np.testing.assert_allclose(output["res_bus.vm_pu"][2], [0.9993868716, 0.9953258629], atol=1e-9)
    np.testing.assert_allclose(output["res_ext_grid.p_mw"][0], [0.7150977215, 2.5277587332], atol=1e-8)


def test_a_backtest_runs_the_controllers_and_knows_them_again(tmp_path):
    net, _ = pv_behind_a_tap()
    profiles = pd.DataFrame({"x": [0.2, 0.4] * 2}, pd.date_range("2021-01-01", periods=4, freq="12h"))
    methods = {"plain": {"method": "deterministic", "errors": adn.BetaErrors(0)}}
    options = {"forecast": profiles, "actual": profiles, "price": 80, "start": "2021-01-02", "methods": methods}
    table = adn.backtest(net, **options, workers=1, store=tmp_path)
    assert table.max_vm_pu[0] == pytest.approx(1.0354, abs=5e-5)  # one step above the net's position
    net.controller.object[0].vm_lower_pu = 1.0
    with pytest.raises(adn.InputError, match="controller 0"):
        adn.backtest(net, **options, workers=1, store=tmp_path)


def test_a_controller_added_later_gets_no_verdict():
    net, scenario = pv_behind_a_tap()
    net.controller["in_service"] = False
    schedule = adn.run_dispatch(net, scenario)
    net.controller["in_service"] = True
    with pytest.raises(adn.InputError, match="was added"):
        adn.validate(net, schedule)
    with pytest.warns(adn.AdnWarning, match="made without controller 0"):
        schedule.apply(net, 0)


def test_parallel_taps_that_were_moved_apart_are_a_change():
    net = controlled_net(0, "parallel")
    schedule = adn.run_dispatch(
        net, adn.Scenario(pd.DataFrame({"load": [0.5], "pv": [0.5]}), 80, step_hours=1), "deterministic"
    )
    net.trafo["tap_pos"] += 1
    schedule.apply(copy.deepcopy(net), 0)
    net.trafo.loc[1, "tap_pos"] += 2
    with pytest.raises(adn.InputError, match="another tap_pos"):
        schedule.apply(net, 0)


class RaiseTheSlack(Controller):
    def is_converged(self, net):
        return net.ext_grid.vm_pu[0] == 1.06

    def control_step(self, net):
        net.ext_grid["vm_pu"] = 1.06


def test_a_controller_that_is_not_modelled_is_named_and_pandapower_runs_it():
    net, end = feeder(5)
    pp.create_load(net, end, 1, profile="x")
    RaiseTheSlack(net)
    with pytest.warns(adn.AdnWarning, match="controller 0: RaiseTheSlack is not modelled"):
        schedule = adn.run_dispatch(net, day([1.0], 0.1))
    with pytest.warns(adn.AdnWarning, match="RaiseTheSlack"):
        native = adn.validate(net, schedule, samples=2)
    assert (native.violation_rate, native.ignored_controllers) == (0, {"RaiseTheSlack": [0]})
    judged = adn.validate(net, schedule, samples=2, engine="pandapower")
    assert (judged.violation_rate, judged.ignored_controllers) == (1, {})
    assert net.ext_grid.vm_pu[0] == 1


@pytest.mark.parametrize("column", ["tap_changer_type", "tap_neutral", "tap_side", "tap_step_percent"])
def test_a_tap_that_runpp_ignores_is_named(column):
    net, end = feeder(5, with_trafo=True)
    pp.create_load(net, end, 4, 1, profile="x")
    net.trafo[column], net.trafo["tap_pos"] = np.nan if net.trafo[column].dtype == float else None, -2
    with pytest.warns(adn.AdnWarning, match=f"trafo 0: tap_pos has no effect.*{column}"):
        schedule = adn.run_dispatch(net, day([1.0]), "deterministic")
    assert schedule.output["res_bus.vm_pu"][end][0] == pytest.approx(0.9855, abs=5e-5)


def test_a_controllable_ext_grid_has_its_voltage_scheduled():
    net, end = feeder(25)
    pp.create_load(net, end, 4.4, 1.28, profile="x")
    net.ext_grid["controllable"] = True
    schedule = adn.run_dispatch(net, day([1.0]), "deterministic")
    schedule.apply(net, 0)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, [1.05, 0.9992], atol=5e-5)  # as runopp finds
    np.testing.assert_allclose(schedule.output["res_bus.vm_pu"].loc[0], net.res_bus.vm_pu, atol=1e-8)


def test_an_asymmetric_load_follows_its_profile_and_its_outcome():
    net, end = feeder(5)
    pp.create_load(net, end, 1, profile="x")
    pp.create_asymmetric_load(net, end, p_a_mw=0.5, p_b_mw=0.3, p_c_mw=0.2)
    net.asymmetric_load["profile"] = "x"
    with pytest.warns(adn.AdnWarning, match="phases are summed"):
        schedule = adn.run_dispatch(net, day([0.2, 1.0, 2.0]), "deterministic")
    exchange_mw = [0.4003, 2.0081, 4.0327]
    np.testing.assert_allclose(schedule.output["res_ext_grid.p_mw"][0], exchange_mw, atol=1e-4)
    adn.DispatchControl(net, schedule, pd.DataFrame({"x": [2.0, 1.0, 0.2]}))
    np.testing.assert_allclose(timeseries(net, 3, "res_ext_grid.p_mw")[0][::-1, 0], exchange_mw, atol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: ContinuousTapControl(net, 0, 1.0), "two tap controllers"),
        (lambda net: net.trafo.insert(0, "controllable", True), "controllable and has a tap controller"),
        (lambda net: setattr(net.controller.object[0], "vm_lower_pu", 1.04), "band of voltages is empty"),
        (lambda net: net.trafo.update({"tap_pos": [12]}), "tap_pos is not one of the positions"),
        (lambda net: DERController(net, [0]), "needs a positive sn_mva"),
    ],
)
def test_a_controller_that_cannot_work_is_refused(spoil, message):
    net, scenario = pv_behind_a_tap()
    spoil(net)
    with pytest.raises(adn.InputError, match=message):
        adn.run_dispatch(net, scenario)
