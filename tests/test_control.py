"""DispatchControl inside run_timeseries."""

import copy
import gc
import warnings
import weakref
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import adn_dispatch as adn
from tests.cases import add_line, empty_net, hand_case, replay, small_feeder

STEPS = range(4)
LOGGED = ("res_bus.vm_pu", "res_sgen.p_mw", "res_load.p_mw", "res_load.q_mvar", "res_storage.p_mw")
LOGGED += ("res_line.loading_percent", "storage.soc_percent")
SAMPLE = Path(__file__).parent / "formats" / "controller_v1.json"


@pytest.fixture(scope="module")
def study():
    """With the outcomes of the sample that curtails most."""
    net, scenario = small_feeder()
    net.sgen.loc[0, ["p_mw", "scaling"]] = 4.0, 0.5
    schedule = adn.run_dispatch(net, scenario)
    report = adn.validate(net, schedule, samples=64, workers=1)
    sample = report.samples.curtailed_mwh.idxmax()
    assert report.samples.curtailed_mwh[sample] > 0.05
    errors, actual = [report.error_mw(sample, step) for step in STEPS], {}
    for table in ("sgen", "load"):
        error = pd.DataFrame([each[table] for each in errors], index=STEPS)
        rows = net[table].loc[error.columns]
        actual[table, "p_mw"] = scenario.profiles[rows.profile].to_numpy() * rows.p_mw.to_numpy() + error / rows.scaling
    return net, schedule, report.samples.loc[sample], errors, actual


@pytest.fixture
def net(study):
    return copy.deepcopy(study[0])


@pytest.fixture
def schedule(study):
    return study[1]


def run(net, steps=STEPS, logged=LOGGED, tolerance_mva=1e-9):
    writer = OutputWriter(net, steps, output_path=None, log_variables=[tuple(key.split(".")) for key in logged])
    run_timeseries(net, steps, verbose=False, numba=False, tolerance_mva=tolerance_mva)
    return {key: writer.output[key].copy() for key in logged}


def hand_case_pv(net, steps):
    """Its line is so short that rounding keeps runpp from a finer tolerance."""
    return run(net, steps, ["res_sgen.p_mw"], tolerance_mva=1e-6)["res_sgen.p_mw"][0]


def feed(net, actual, **options):
    for (table, column), frame in actual.items():
        ConstControl(net, table, column, list(frame), list(frame), DFData(frame), **options)


def assert_same(one, other):
    for key in one:
        np.testing.assert_allclose(one[key], other[key], atol=1e-7, err_msg=key)


def replayed(net, schedule, errors, **options):
    nets = [replay(net, schedule, step, error, **options) for step, error in enumerate(errors)]
    return {key: [each[key.split(".")[0]][key.split(".")[1]] for each in nets] for key in LOGGED}


@pytest.mark.parametrize("way", ["actual", "before", "after", "later level"])
def test_reproduces_a_validator_sample(study, net, schedule, way):
    _, _, sample, errors, actual = study
    adn.DispatchControl(net, schedule, actual if way == "actual" else None)
    if way != "actual":
        feed(net, actual, **{"before": {}, "after": {"order": 5}, "later level": {"level": 3}}[way])
    output = run(net)
    assert_same(output, replayed(study[0], schedule, errors))
    assert output["res_bus.vm_pu"].max(axis=None) == pytest.approx(sample.max_vm_pu, abs=1e-6)
    assert output["res_bus.vm_pu"].min(axis=None) == pytest.approx(sample.min_vm_pu, abs=1e-6)
    assert output["res_line.loading_percent"].max(axis=None) == pytest.approx(sample.max_loading_percent, abs=1e-4)
    wanted = actual["sgen", "p_mw"] * study[0].sgen.scaling[[0, 1]]
    assert (wanted - output["res_sgen.p_mw"][[0, 1]]).sum().sum() == pytest.approx(sample.curtailed_mwh)


def test_without_outcomes_it_follows_the_forecast_and_tracks_the_charge(net, schedule):
    adn.DispatchControl(net, schedule)
    output = run(net)
    assert np.ptp(output["storage.soc_percent"].to_numpy()) > 10
    assert_same({key: output[key] for key in LOGGED if key in schedule.output}, schedule.output)
    assert adn.validate(net, schedule, samples=8, workers=1).violation_rate == 0


def test_own_set_points_are_never_outcomes(study, net, schedule):
    """Only the PV unit is fed, with its nominal power and repeats; another ConstControl has no data."""
    feed(net, {("sgen", "p_mw"): pd.DataFrame({0: [1.2, 4.0, 4.0, 0.0]})})
    ConstControl(net, "load", "p_mw", [0, 1])
    adn.DispatchControl(net, schedule)
    first = run(net)
    assert_same(first, replayed(study[0], schedule, [{"sgen": {0: error}} for error in (0, 0.2, 0.8, 0)]))
    assert_same(run(net), first)
    run(net, [1])
    pp.runpp(net, run_control=True, numba=False)
    np.testing.assert_allclose(net.res_sgen.p_mw, first["res_sgen.p_mw"].loc[1])


def test_factors_and_scaling_are_outcomes_too(study, net, schedule):
    factors = pd.DataFrame({"load": [0.55, 0.3, 0.7, 1.1]})
    other = copy.deepcopy(net)
    adn.DispatchControl(net, schedule, factors)
    adn.DispatchControl(other, schedule)
    feed(other, {("load", "scaling"): pd.DataFrame(dict.fromkeys(range(3), factors.load))})
    change = factors.load - schedule.scenario.profiles.load
    expected = replayed(study[0], schedule, [{"load": net.load.p_mw[:3] * each} for each in change])
    assert_same(run(net), expected)
    assert_same(run(other), expected)


def test_optimal_recourse_sees_reactive_outcomes(net, schedule):
    outcomes = {("load", "q_mvar"): pd.DataFrame({2: [0.1, -0.5, 0.1, 0.2]})}
    idle = copy.deepcopy(net)
    for each, recourse in ((net, "optimal"), (idle, "none")):
        feed(each, outcomes)
        adn.DispatchControl(each, schedule, recourse=recourse)
    assert run(idle)["res_bus.vm_pu"].max(axis=None) > 1.041
    output = run(net)
    assert output["res_bus.vm_pu"].max(axis=None) == pytest.approx(1.04, abs=1e-4)
    assert output["res_load.q_mvar"].loc[1, 2] == pytest.approx(-0.5)


def test_flows_are_not_recycled(study, net, schedule):
    """With only voltages logged and loads fed, pandapower would otherwise reuse and batch its flows."""
    feed(net, {("load", "p_mw"): study[4]["load", "p_mw"]})
    adn.DispatchControl(net, schedule)
    expected = replayed(study[0], schedule, [{"load": error["load"]} for error in study[3]])
    assert_same(run(net, logged=["res_bus.vm_pu"]), expected)


def test_times_select_the_rows_of_actual():
    net, scenario = hand_case()
    times = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin")
    profiles = pd.DataFrame({"pv": [0.2, 0.4]}, index=times[1:3])
    schedule = adn.run_dispatch(net, adn.Scenario(profiles, 100, errors=scenario.errors))
    adn.DispatchControl(net, schedule, pd.DataFrame({"pv": [0.9, 0.25, 0.35, 0.9]}, index=times))
    net = pp.from_json_string(pp.to_json(net))
    np.testing.assert_allclose(hand_case_pv(net, [0, 1]), [0.5, 0.7])
    with pytest.raises(adn.InputError, match="one row for each time"):
        adn.DispatchControl(net, schedule, profiles.shift(freq="D"))


def test_a_tap_controller_may_act_beside_it():
    net = empty_net()
    high, low, far = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    add_line(net, low, far, 0.5, 0.5)
    pp.create_load(net, far, 5, 2, profile="load")
    scenario = adn.Scenario(pd.DataFrame({"load": [1.0, 0.5]}), 100, step_hours=1)
    adn.DispatchControl(net, adn.run_dispatch(net, scenario, "deterministic"))
    DiscreteTapControl(net, 0, 1.02, 1.04)
    assert run(net, range(2), ["res_bus.vm_pu"])["res_bus.vm_pu"][low].between(1.02, 1.04).all()


def test_a_tap_controller_excuses_only_its_own_tap():
    net = empty_net()
    high, *low = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, high)
    automatic, fixed = (pp.create_transformer(net, high, bus, "25 MVA 110/20 kV") for bus in low)
    pp.create_loads(net, low, 5, profile="load")
    schedule = adn.run_dispatch(net, adn.Scenario(pd.DataFrame({"load": [1.0]}), 100, step_hours=1), "deterministic")
    DiscreteTapControl(net, automatic, 1.02, 1.04)
    net.trafo["tap_pos"] = -9
    with pytest.raises(adn.InputError, match=f"trafo {fixed} has another tap_pos"):
        adn.DispatchControl(net, schedule)


@pytest.mark.parametrize("way", ["actual", "fed"])
def test_survives_json_in_mid_run(study, net, schedule, way):
    adn.DispatchControl(net, schedule, study[4] if way == "actual" else None)
    if way == "fed":
        feed(net, study[4])
    run(net, [0, 1])
    del net["output_writer"]
    loaded = pp.from_json_string(pp.to_json(net))
    assert loaded.controller.object[0] == net.controller.object[0]
    assert_same(run(loaded), replayed(study[0], schedule, study[3]))


def test_the_stored_sample_opens_and_runs():
    """The hand case with an outcome of 2.5 MW, which its rule must curtail to the export limit of 2.2 MW or below."""
    net = pp.from_json(SAMPLE)
    assert 2.0 < hand_case_pv(net, [0])[0] <= 2.2 + 1e-4
    newer = pp.from_json(SAMPLE)
    newer.controller.object[0].format_version = 2
    with pytest.raises(adn.InputError, match=r"version 2.*Upgrade"):
        hand_case_pv(newer, [0])


class ReactiveSupport(Controller):
    """Someone else's controller, which sets the Q of an sgen after the schedule has."""

    def is_converged(self, net):
        return net.sgen.q_mvar[0] == -0.05

    def control_step(self, net):
        net.sgen.loc[0, "q_mvar"] = -0.05


def test_what_another_controller_writes_is_no_change_but_only_to_the_controller(net, schedule):
    adn.DispatchControl(net, schedule)
    ReactiveSupport(net)
    assert (run(net, logged=["res_sgen.q_mvar"])["res_sgen.q_mvar"][0] == -0.025).all()  # its scaling is 0.5
    with pytest.raises(adn.InputError, match="sgen 0 has another q_mvar"):
        adn.validate(net, schedule, samples=8, workers=1)


@pytest.mark.parametrize("seen", [True, False])
def test_a_stored_controller_still_knows_the_values_that_it_last_saw(seen):
    net = pp.from_json(SAMPLE)
    net.sgen.loc[0, "q_mvar"] = 0.01
    net.controller.object[0].left["sgen"]["q_mvar"] = [0.01 if seen else 0.0]
    with nullcontext() if seen else pytest.raises(adn.InputError, match="sgen 0 has another q_mvar"):
        assert 2.0 < hand_case_pv(net, [0])[0] <= 2.2 + 1e-4


def test_does_not_keep_the_net(study, schedule):
    net = copy.deepcopy(study[0])
    controller = adn.DispatchControl(net, schedule)
    controller.time_step(net, 0)  # by hand, as runpp itself holds on to the last net that it solved
    controller.initialize_control(net)
    table = weakref.ref(net.bus)
    del net
    gc.collect()
    assert table() is None
    assert controller.written


@pytest.mark.parametrize(("table", "column"), [("line", "length_km"), ("load", "p_mw"), ("storage", "soc_percent")])
def test_refuses_a_changed_net(study, net, schedule, table, column):
    adn.DispatchControl(net, schedule)
    run(net, [0])
    for each in (net, fresh := copy.deepcopy(study[0])):
        each[table].loc[0, column] *= 0.9
    with pytest.raises(adn.InputError, match=f"{table} 0 has another {column}"):
        run(net, [1])
    with pytest.raises(adn.InputError, match=f"{table} 0 has another {column}"):
        adn.DispatchControl(fresh, schedule)
    assert fresh.controller.empty


def test_refuses_what_it_cannot_run(net, schedule):
    adn.DispatchControl(net, schedule)
    with pytest.raises(adn.InputError, match="no time step"):
        pp.runpp(net, run_control=True)
    for step in (-1, 4):
        with pytest.raises(adn.InputError, match=f"step {step} is outside the schedule. Give time_steps from 0 to 3"):
            run(net, [step])
    adn.DispatchControl(net, schedule)
    with pytest.raises(adn.InputError, match="Keep one in service"):
        run(net)
    net.controller.loc[0, "in_service"] = False
    feed(net, {("sgen", "p_mw"): pd.DataFrame({1: [0.4, np.nan]})})
    with pytest.raises(adn.InputError, match="sgen 1 no finite p_mw at step 1"):
        run(net)


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        (pd.DataFrame({"pv": [1.0]}), "1 rows for 4 steps"),
        (pd.DataFrame({"sun": [1.0] * 4}), "column 'sun'"),
        (pd.DataFrame({"pv": [1, np.nan, 1, 1]}), "actual, column 'pv'.* step 1"),
        ({("sgen", "p_mw"): pd.DataFrame({9: [1.0] * 4})}, "column 9, which is not an index of net.sgen"),
        ([1, 2, 3, 4], "actual must be a DataFrame"),
    ],
)
def test_refuses_bad_outcomes(net, schedule, actual, message):
    with pytest.raises(adn.InputError, match=message):
        adn.DispatchControl(net, schedule, actual)


def test_warns_once_of_what_it_overrules():
    net, scenario = small_feeder()
    net.sgen.loc[1, "max_p_mw"] = 0.6
    schedule = adn.run_dispatch(net, replace(scenario, errors=None), "deterministic")
    feed(net, {("sgen", "p_mw"): pd.DataFrame({1: [0.7] * 4, 2: [0.33] * 4})})
    adn.DispatchControl(net, schedule)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        output = run(net)["res_sgen.p_mw"]
    assert [str(each.message) for each in caught if each.category is adn.AdnWarning] == [
        "The schedule sets p_mw of sgen 2, so the ConstControl there has no effect.",
        "sgen 1: the outcome exceeds max_p_mw and is capped there.",
    ]
    np.testing.assert_allclose(output[1], 0.6)
    np.testing.assert_allclose(output[2], schedule.output["res_sgen.p_mw"][2])


def test_the_time_steps_may_be_the_profiles_own_rows_or_left_out():
    def voltages(time_steps):
        net, scenario = small_feeder()
        later = adn.Scenario(scenario.profiles.set_axis(range(96, 100)), 100, errors=scenario.errors, step_hours=1)
        schedule = adn.run_dispatch(net, later)
        adn.DispatchControl(net, schedule)
        writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu")])
        run_timeseries(net, time_steps, verbose=False, numba=False)
        return writer.output["res_bus.vm_pu"].to_numpy(), schedule.output["res_bus.vm_pu"].to_numpy()

    for time_steps in (range(96, 100), None):
        np.testing.assert_allclose(*voltages(time_steps), atol=1e-6)
