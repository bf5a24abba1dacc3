"""On nets with all that real ones hold, schedules and validations mean what `runpp` means."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl

import adn_dispatch as adn
from tests.cases import replay, small_feeder
from tests.random_nets import ALPHA, OTHER_METHODS, SEEDS, random_case, scheduled

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")]

AT_THE_ENDS = adn.BetaErrors(ALPHA, a=0.1, b=0.1)


def assert_output_is_runpp(net, schedule):
    assert {"res_bus.vm_pu", "res_trafo3w.loading_percent", "res_gen.q_mvar"} <= set(schedule.output)
    for step in range(len(schedule.scenario.price)):
        solved = replay(net, schedule, step)
        for key, frame in schedule.output.items():
            table, column = key.split(".")
            if table.startswith("res_"):
                assert frame.columns.equals(net[table[4:]].index), key
                expected = solved[table][column].loc[frame.columns].to_numpy(float)
                np.testing.assert_allclose(frame.loc[step], expected, rtol=1e-6, atol=1e-6, err_msg=key)


def test_the_random_nets_differ_in_what_they_hold():
    def features(net):
        closed = net.switch.groupby("et").closed.sum()
        gens = net.gen[net.gen.in_service]
        return {
            "two grids": net.ext_grid.in_service.sum() == 2,
            "ring": closed["l"] > 0,
            "parallel transformer": closed["t"] > 0,
            "shift": (net.trafo3w.shift_mv_degree == 150).any(),
            "dispatched gen": gens.controllable.any(),
            "gens at one bus": gens.bus.duplicated().any(),
            "xward": len(net.xward) > 0,
            "voltage-dependent load": net.load.const_i_p_percent.any(),
        }

    held = pd.DataFrame([features(random_case(seed)[0]) for seed in SEEDS])
    assert held.any().all(), held.any()


@pytest.mark.parametrize("seed", SEEDS)
def test_every_output_table_is_what_runpp_gives(seed):
    assert_output_is_runpp(*scheduled(seed, "dro"))


@pytest.mark.parametrize(("seed", "method"), OTHER_METHODS)
def test_the_output_of_other_methods_is_what_runpp_gives(seed, method):
    assert_output_is_runpp(*scheduled(seed, method))


def unlimited_case():
    net, scenario = random_case(SEEDS[0])
    net.bus["max_vm_pu"], net.line["max_loading_percent"], net.trafo["max_loading_percent"] = 1.2, 200.0, 200.0
    return net, replace(scenario, profiles=scenario.profiles[:1], price=100)


@pytest.mark.parametrize(
    "options",
    [{"voltage_depend_loads": False}, {"calculate_voltage_angles": False}, {"trafo_model": "pi", "switch_rx_ratio": 5}],
)
def test_the_nets_own_power_flow_options_apply(options):
    net, scenario = unlimited_case()
    assert net.load.const_i_p_percent.any()
    pp.set_user_pf_options(net, **options)
    assert_output_is_runpp(net, adn.run_dispatch(net, scenario, "deterministic"))


def test_unsupplied_buses_are_found_though_the_net_asks_for_no_check():
    net, scenario = unlimited_case()
    expected = adn.run_dispatch(net, scenario, "deterministic").cost
    pp.set_user_pf_options(net, check_connectivity=False)
    assert adn.run_dispatch(net, scenario, "deterministic").cost == pytest.approx(expected)


@pytest.mark.parametrize("opened", [None, "hv_bus", "lv_bus"])
def test_the_output_is_runpps_with_all_switches_closed_but_one_at_a_winding(opened):
    net, scenario = unlimited_case()
    net.switch["closed"], net.gen["in_service"] = True, False
    if opened:
        transformer = net.trafo3w.in_service.idxmax()
        pp.create_switch(net, net.trafo3w[opened][transformer], transformer, "t3", closed=False)
    assert_output_is_runpp(net, adn.run_dispatch(net, scenario, "deterministic"))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_schedule_holds_at_the_ends_of_the_range(seed):
    net, schedule = scheduled(seed, "dro")
    report = adn.validate(net, schedule, samples=3000, errors=AT_THE_ENDS, workers=1)
    assert report.violation_rate == 0, report.violations


def test_the_limits_bind_without_recourse():
    reports = [
        adn.validate(*scheduled(seed, "dro"), samples=500, errors=AT_THE_ENDS, recourse="none") for seed in SEEDS
    ]
    assert sum(report.violation_rate > 0 for report in reports) >= len(SEEDS) - 1


@pytest.mark.parametrize(("seed", "recourse"), list(zip(SEEDS, ["rule", "none", "optimal", "as_needed"], strict=False)))
def test_the_engines_agree(seed, recourse):
    net, schedule = scheduled(seed, "dro")
    wide = adn.BetaErrors(0.7, a=0.3, b=0.3, correlation=1)
    native, judge = (
        adn.validate(net, schedule, samples=4, errors=wide, recourse=recourse, engine=engine)
        for engine in ("native", "pandapower")
    )
    assert native.samples.converged.all()
    assert native.samples.violated.any() or native.samples.curtailed_mwh.any()
    pd.testing.assert_frame_equal(native.samples, judge.samples, rtol=1e-6, atol=1e-6)
    for key, frame in native.highest.items():
        pd.testing.assert_frame_equal(frame, judge.highest[key], rtol=1e-6, atol=1e-6, obj=key)
    place = ["table", "element", "limit", "step"]
    violations = (report.violations.sort_values(place, ignore_index=True) for report in (native, judge))
    pd.testing.assert_frame_equal(*violations, rtol=1e-6, atol=1e-6)


def test_a_sample_is_priced_as_its_replay():
    net, schedule = scheduled(SEEDS[0], "dro")
    report = adn.validate(net, schedule, samples=1, errors=AT_THE_ENDS)
    solved = [replay(net, schedule, step, report.error_mw(0, step)) for step in range(3)]
    exchange_mw = [each.res_ext_grid.p_mw.sum() for each in solved]
    sample, scenario = report.samples.iloc[0], schedule.scenario
    assert sample.cost_grid == pytest.approx(scenario.step_hours * scenario.price @ exchange_mw, abs=1e-4)
    assert sample.min_vm_pu == pytest.approx(min(each.res_bus.vm_pu.min() for each in solved), abs=1e-6)
    loadings = [each[f"res_{table}"].loading_percent.max() for each in solved for table in ("line", "trafo", "trafo3w")]
    assert sample.max_loading_percent == pytest.approx(max(loadings), abs=1e-4)


def _dc_line(net):
    return pp.create_dcline(net, 1, 4, 0.1, 1, 0, 1, 1, index=7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (_dc_line, "dcline 7: DC parts"),
        (lambda net: pp.create_bus_dc(net, 10, index=7), "bus_dc 7: DC parts"),
        (lambda net: pp.create_svc(net, 2, 1, -10, 1, 90, index=7), "svc 7: FACTS"),
        (lambda net: pp.create_tcsc(net, 2, 3, 1, -10, 1, 140, index=7), "tcsc 7: FACTS"),
        (lambda net: pp.create_gen(net, 2, 0, slack=True, index=7), "gen 7: a slack gen"),
        (lambda net: pp.create_gen(net, 0, 0.1, index=7), "gen 7: it shares its bus with an ext_grid"),
        (lambda net: pp.create_ext_grid(net, 0, index=7), "ext_grid 0.*7: they share a bus"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
        (lambda net: pp.set_user_pf_options(net, enforce_q_lims=True), "enforce_q_lims"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(change, message):
    net, scenario = small_feeder()
    change(net)
    with pytest.raises(adn.InputError, match=message):
        adn.run_dispatch(net, scenario)


def test_what_is_out_of_service_is_not_refused():
    net, scenario = small_feeder()
    cost = adn.run_dispatch(net, scenario, "deterministic").cost
    net.dcline.loc[_dc_line(net), "in_service"] = False
    pp.create_svc(net, 2, 1, -10, 1, 90, in_service=False)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.cost == pytest.approx(cost)
    assert_output_is_runpp(net, schedule)


def test_what_is_simplified_is_warned_about_by_name():
    net, scenario = small_feeder()
    low, island = pp.create_buses(net, 2, 0.4, index=[8, 9])
    transformer = pp.create_transformer(net, 1, low, "0.4 MVA 10/0.4 kV")
    ConstControl(net, "load", "p_mw", 0)
    ConstControl(net, "trafo", "tap_pos", transformer)
    pp.create_asymmetric_load(net, low, 0.01, 0.03, 0.02, index=5)
    pp.create_asymmetric_sgen(net, low, 0.01, index=6)
    pp.create_load(net, island, 0.1, index=11)
    pp.create_sgen(net, 2, 0.1, scaling=0, index=12)
    with pytest.warns(adn.AdnWarning) as caught:
        schedule = adn.run_dispatch(net, scenario, "deterministic")
    said = [str(warning.message) for warning in caught]
    for start in (
        "controller 1: ConstControl of trafo.tap_pos is not modelled",
        "asymmetric_load 5",
        "asymmetric_sgen 6",
        "bus 9",
        "load 11",
        "sgen 12",
    ):
        assert any(message.startswith(start) for message in said), (start, said)
    assert not any("controller 0" in message for message in said)
    assert_output_is_runpp(net, schedule)
