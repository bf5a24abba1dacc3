"""Schedules on three phases, replayed through `runpp_3ph`."""

import copy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DERController, DiscreteTapControl
from pandapower.control.controller.DERController import QModelQVCurve
from pandapower.timeseries import OutputWriter, run_timeseries

import adn_dispatch as adn
from tests.unbalanced_nets import VOLTAGES, applied, hard_errors, scheduled, small_feeder, unbalanced_case
from validation.sweep.limits import broken_in_net, flow_of

SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]


def assert_holds_in_pandapower(net, schedule, steps=(0, -1)):
    certificate = adn.certify(net, schedule)
    assert certificate.holds, certificate.reason
    for step in np.arange(len(schedule.scenario.price))[list(steps)].tolist():
        for error_mw in hard_errors(net, schedule, step):
            flow = flow_of(applied(net, schedule, step, error_mw))
            assert not list(broken_in_net(net, flow))
            for key, values in flow.items():
                slack = 2e-5 if "vm_" in key else 5e-3 if "percent" in key else 1e-5
                assert not (values > certificate.highest[key].loc[step, values.index] + slack).any(), key
                assert not (values < certificate.lowest[key].loc[step, values.index] - slack).any(), key


@pytest.mark.parametrize("seed", SEEDS)
def test_a_proven_schedule_keeps_the_limits_of_each_phase(seed):
    net, schedule = scheduled(seed)
    assert schedule.phases == 3
    assert_holds_in_pandapower(net, schedule)
    assert adn.certify(net, schedule, recourse="none").outcome == "refuted"


def _automatic_tap(net):
    DiscreteTapControl(net, 0, 0.99, 1.01)


def _continuous_tap(net):
    net.trafo["tap_pos"] = net.trafo.tap_pos.astype(float)
    ContinuousTapControl(net, 0, 1.0, tol=1e-4)


def _scheduled_tap(net):
    net.trafo["controllable"] = True


def _scheduled_voltage(net):
    net.ext_grid["controllable"] = True


def _volt_var(net):
    net.sgen["sn_mva"] = 0.03
    curve = QModelQVCurve({"vm_points_pu": [0.97, 1.05], "q_points_pu": [0.3, -0.3]})
    DERController(net, [0], q_model=curve, max_q_error=1e-7, max_p_error=1e-7)


@pytest.mark.parametrize("add", [_automatic_tap, _continuous_tap, _scheduled_tap, _scheduled_voltage, _volt_var])
def test_taps_and_inverters_act_on_three_phases(add):
    net, scenario = small_feeder()
    net.bus["max_vm_pu"] = np.where(net.bus.index == 4, 1.035, 1.06)
    add(net)
    schedule = adn.run_dispatch(net, scenario)
    assert_holds_in_pandapower(net, schedule, steps=[1])
    native, reference = (adn.validate(net, schedule, samples=2, engine=each) for each in ("native", "pandapower"))
    pd.testing.assert_frame_equal(native.samples, reference.samples, atol=2e-3, rtol=1e-4)


@pytest.mark.parametrize("method", ["deterministic", "stochastic", "robust", "dro"])
def test_each_methods_output_is_that_of_runpp_3ph(method):
    net, schedule = scheduled(1, method)
    flow = applied(net, schedule, 0, recourse="rule" if method == "dro" else "none")
    assert not list(broken_in_net(net, flow_of(flow)))
    assert {"res_bus_3ph.vm_a_pu", "res_line_3ph.loading_c_percent", "res_sgen_3ph.p_a_mw"} <= set(schedule.output)
    for key, table in schedule.output.items():
        name, column = key.split(".")
        if name.startswith("res_") and table.shape[1]:
            expected = flow[name][column].fillna(0)
            np.testing.assert_allclose(
                table.loc[0].fillna(0), expected, atol=5e-3 if "_mw" not in key else 1e-5, err_msg=key
            )


def test_the_least_curtailment_is_that_of_a_bisection_on_runpp_3ph():
    net, scenario = small_feeder()
    net.bus["max_vm_pu"] = 1.035
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    net.load[["p_mw", "q_mvar"]] *= 0.5
    net.load["profile"], low, high = None, 0.0, 0.018
    for _ in range(14):
        net.sgen["p_mw"] = (low + high) / 2
        adn.runpp_3ph(net, numba=False)
        low, high = (low, net.sgen.p_mw[0]) if net.res_bus_3ph.vm_a_pu.max() > 1.035 else (net.sgen.p_mw[0], high)
    assert low < 0.017
    assert schedule.output["res_sgen.p_mw"].at[1, 0] == pytest.approx(low, rel=2e-3)


def test_the_balanced_schedule_breaks_a_phases_limit_and_is_not_called_proven():
    net, scenario = small_feeder()
    net.bus["max_vm_pu"] = 1.035
    with pytest.warns(adn.AdnWarning, match="sgen 0: its power counts on all three phases"):
        balanced = adn.run_dispatch(net, scenario, phases=1)
    assert adn.certify(net, balanced).outcome == "undecided"
    assert applied(net, balanced, 1).res_bus_3ph.vm_a_pu.max() > 1.036


def test_violations_and_prices_name_the_phase():
    net, scenario = small_feeder()
    net.bus["max_vm_pu"] = 1.035
    schedule = adn.run_dispatch(net, scenario)
    assert schedule.shadow_prices.loc[0, ["element", "limit", "phase"]].tolist() == [4, "max_vm_pu", "a"]
    assert set(adn.validate(net, schedule, samples=64, recourse="none").violations.phase) == {"a"}
    assert "bus 4 on phase a" in adn.certify(net, schedule, recourse="none").reason


class TestDefault:
    @pytest.mark.parametrize(
        ("change", "words"),
        [
            (lambda net: net.line.pop("r0_ohm_per_km"), "r0_ohm_per_km"),
            (lambda net: pp.create_gen(net, 1, 0.001, 1.02, controllable=False), "gen 0"),
        ],
    )
    def test_a_net_that_cannot_have_three_phases_is_balanced_with_a_warning(self, change, words):
        net, scenario = small_feeder()
        change(net)
        with pytest.warns(adn.AdnWarning, match=f"because phases=3 fails.*{words}|counts on all three"):
            schedule = adn.run_dispatch(net, scenario)
        assert schedule.phases == 1
        assert not adn.certify(net, schedule).holds

    def test_a_balanced_net_gets_the_same_schedule_on_one_phase_and_on_three(self):
        net, scenario = small_feeder()
        net.sgen["phase"] = net.load["phase"] = "abc"
        net.bus["max_vm_pu"] = 1.026
        one, three = (adn.run_dispatch(net, scenario, phases=phases) for phases in (None, 3))
        assert (one.phases, three.phases) == (1, 3)
        assert one.costs.curtailment > 0
        assert three.cost == pytest.approx(one.cost, rel=2e-3)

    def test_the_cone_and_the_proven_bound_are_balanced_unless_three_phases_are_asked_for(self):
        net, scenario = small_feeder()
        with pytest.warns(adn.AdnWarning, match="counts on all three phases"):
            assert adn.run_dispatch(net, scenario, formulation="cone").phases == 1
        with pytest.warns(adn.AdnWarning, match="that of the balanced net"):
            adn.run_dispatch(net, scenario).lower_bound(proven=True)
        with pytest.raises(adn.InputError, match="Give phases=1"):
            adn.run_dispatch(net, scenario, formulation="cone", phases=3)
        with pytest.raises(adn.InputError, match="Give phases=1"):
            adn.run_dispatch(net, scenario, phases=3).lower_bound(proven=True)

    @pytest.mark.parametrize("phases", [2, "3", True, 3.5])
    def test_another_number_of_phases_is_refused(self, phases):
        with pytest.raises(adn.InputError, match="Give 1 for a balanced flow, or 3"):
            adn.run_dispatch(*small_feeder(), phases=phases)


class TestKept:
    def test_by_the_file_and_by_a_replan(self, tmp_path):
        net, schedule = scheduled(0)
        schedule.save(tmp_path / "day.json")
        loaded = adn.load_schedule(tmp_path / "day.json")
        pd.testing.assert_frame_equal(loaded.shadow_prices, schedule.shadow_prices)
        pd.testing.assert_frame_equal(loaded.output["res_bus_3ph.vm_b_pu"], schedule.output["res_bus_3ph.vm_b_pu"])
        rest = adn.replan(net, loaded, 1)
        assert rest.phases == 3
        assert adn.certify(net, rest).holds

    def test_a_stored_schedule_of_an_unbalanced_net_stays_balanced(self):
        schedule = adn.load_schedule(Path(__file__).parents[1] / "formats" / "schedule_v2_unbalanced.json")
        assert schedule.phases == 1
        assert "res_bus_3ph.vm_a_pu" not in schedule.output

    def test_by_the_controller(self):
        net, schedule = scheduled(0)
        operated, actual = copy.deepcopy(net), schedule.scenario.profiles * [0.8, 1.2]
        adn.DispatchControl(operated, schedule, actual)
        writer = OutputWriter(operated, log_variables=[("res_bus_3ph", name) for name in VOLTAGES])
        run_timeseries(operated, range(3), run=adn.runpp_3ph, numba=False, verbose=False)
        forecast = schedule.set_points.query("quantity == 'forecast_mw' and step == 0").set_index(["table", "element"])
        tables = forecast.index.unique("table")
        error_mw = {table: forecast.value[table] * (0.2 if table.endswith("sgen") else -0.2) for table in tables}
        expected = applied(net, schedule, 0, error_mw).res_bus_3ph
        for name in VOLTAGES:
            np.testing.assert_allclose(writer.output[f"res_bus_3ph.{name}"].loc[0], expected[name], atol=1e-7)

    def test_by_a_backtest(self):
        net, _ = small_feeder()
        net.bus["max_vm_pu"] = 1.035
        times = pd.date_range("2024-06-01", periods=8, freq="12h")
        forecast = pd.DataFrame({"pv": [0, 0.9] * 4, "load": 0.5}, times)
        dro = {"method": "dro", "errors": adn.BetaErrors(0.2), "recourse": "rule"}
        methods = {"three": dro, "one": dro | {"phases": 1}}
        with pytest.warns(adn.AdnWarning):
            table = adn.backtest(net, forecast, forecast * 1.05, 100, start="2024-06-04", methods=methods, workers=1)
        table = table.set_index("method")
        assert table.curtailed_mwh["one"] == 0 < table.curtailed_mwh["three"]
        assert table.max_vm_pu["three"] <= 1.0351


def test_an_asymmetric_element_with_a_profile_is_uncertain():
    net, schedule = scheduled(0)
    error_mw = {"asymmetric_sgen": pd.Series({0: -0.001})}
    before, after = (applied(net, schedule, 0, each, recourse="none").asymmetric_sgen for each in (None, error_mw))
    change = (after - before.infer_objects().select_dtypes(float)).loc[0, ["p_a_mw", "p_b_mw", "p_c_mw"]]
    np.testing.assert_allclose(change.astype(float), np.array([1, 0, 6]) / 7 * -0.001, atol=1e-12)
    assert adn.validate(net, schedule, samples=1).error_mw(0, 0)["asymmetric_load"].abs().sum() > 0
    assert unbalanced_case(0)[0].asymmetric_sgen.equals(net.asymmetric_sgen)


def test_the_stored_sample_of_version_3_opens_whole():
    schedule = adn.load_schedule(Path(__file__).parents[1] / "formats" / "schedule_v3.json")
    net = small_feeder()[0]
    net.bus["max_vm_pu"] = 1.04
    assert schedule.phases == 3
    surplus = {"sgen": {0: 0.3 * 0.018}, "load": {0: 0.3 * 0.003}}
    assert applied(net, schedule, 1, surplus).res_bus_3ph.vm_a_pu.max() == pytest.approx(1.04, abs=1e-4)
    assert applied(net, schedule, 1, surplus, recourse="none").res_bus_3ph.vm_a_pu.max() > 1.045


@pytest.mark.slow
def test_the_european_day_is_proven_and_holds_in_pandapower():
    net, scenario = adn.load_study("european_lv")
    schedule = adn.run_dispatch(net, scenario)
    assert adn.certify(net, schedule).holds
    highest_pu = 0
    for step in (12, 19):
        for error_mw in hard_errors(net, schedule, step):
            state = applied(net, schedule, step, error_mw)
            assert not list(broken_in_net(net, flow_of(state)))
            highest_pu = max(highest_pu, state.res_bus_3ph[VOLTAGES].max().max())
    assert highest_pu > 1.099


def test_the_pictures_and_the_summary_tell_the_phases_apart():
    net, scenario = small_feeder()
    pp.create_asymmetric_load(net, 3, 0.002, profile="load")
    schedule = adn.run_dispatch(net, scenario)
    report = adn.validate(net, schedule, samples=64)
    lines = [line for line in adn.plots.voltage(report).lines if line.get_label() == "Phase b, all samples"]
    highest = report.highest["res_bus_3ph.vm_b_pu"].drop(columns=net.ext_grid.bus).max(axis=1)
    np.testing.assert_allclose(lines[1].get_ydata()[:-1], highest)
    assert "On phase a" in adn.plots.feeder_map(report).get_legend_handles_labels()[1]
    assert "Load" in adn.plots.dispatch(schedule).get_legend_handles_labels()[1]
    assert "Voltage of phase c" in report._repr_html_()
    plt.close("all")


def test_without_phases_a_day_that_only_a_balanced_flow_can_keep_is_scheduled_but_not_proven():
    net, scenario = small_feeder()
    pp.create_asymmetric_load(net, net.bus.index[-1], p_b_mw=0.02)
    net.bus["max_unbalance_percent"] = 0.01
    with pytest.raises(adn.InfeasibleError):
        adn.run_dispatch(net, scenario, phases=3)
    with pytest.warns(adn.AdnWarning, match="phases=3 fails: No schedule keeps the limits"):
        schedule = adn.run_dispatch(net, scenario)
    assert (schedule.phases, adn.certify(net, schedule).outcome) == (1, "undecided")
