"""The flow on three phases against `runpp_3ph`, and its derivatives against finite differences."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import power_grid_model as pgm
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.networks import ieee_european_lv_asymmetric
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.live.runpp import runpp_quantities
from adn_dispatch.powerflow import adjoint, sensitivity
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.newton import solve_newton
from tests.unbalanced_nets import PHASE_COLUMNS, VOLTAGES, runpp_3ph, small_feeder, unbalanced_case

AS_IT_IS = adn.Scenario(pd.DataFrame({"load": [1.0], "pv": [1.0]}), 0, step_hours=1)


def own_flow(net, scenario=AS_IT_IS):
    case = read_case(net, scenario, phases=3)
    inputs, flow = case.forecast_inputs(case.actuators.idle), PowerFlow(case.network)
    return case, flow, inputs, flow.solve(inputs, with_voltage=True, tolerance_pu=1e-12, retry=False)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))])
def test_the_kernel_equals_runpp_3ph(seed):
    net, _ = unbalanced_case(seed)
    case, flow, inputs, flows = own_flow(net)
    network, where = case.network, case.network.quantities
    expected, found = runpp_quantities(net, case)[0], flows.quantities[:, 0]
    np.testing.assert_allclose(found[network.bus_nodes], expected[network.bus_nodes], rtol=0, atol=2e-5)
    np.testing.assert_allclose(found[where.loading_percent], expected[where.loading_percent], rtol=0, atol=5e-3)
    np.testing.assert_allclose(found[where.exchange_mw.start :], expected[where.exchange_mw.start :], rtol=0, atol=2e-6)
    angles = net.res_bus_3ph.loc[network.node_of_bus.index, ["va_a_degree", "va_b_degree", "va_c_degree"]].T
    turned = flows.voltage[network.bus_nodes, 0] * np.exp(-1j * np.deg2rad(angles.to_numpy()))
    np.testing.assert_allclose(np.angle(turned), 0, atol=2e-5)
    np.testing.assert_allclose(solve_newton(network, inputs[:, 0], flow.no_load, 1e-10), flows.voltage[:, 0], atol=1e-8)


def test_the_european_feeder_has_the_voltages_of_pandapowers_own_flow():
    net = ieee_european_lv_asymmetric("on_peak_566")
    case, _, _, flows = own_flow(net, adn.Scenario(pd.DataFrame(index=[0]), 0, step_hours=1))
    pp.runpp_3ph(net, numba=False)
    np.testing.assert_allclose(flows.quantities[case.network.bus_nodes, 0].T, net.res_bus_3ph[VOLTAGES], atol=2e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("adjoint_iterations", [40, 1], ids=["iterated", "factored"])
def test_sensitivities_equal_finite_differences(seed, adjoint_iterations, monkeypatch):
    monkeypatch.setattr(adjoint, "_ITERATIONS", adjoint_iterations)
    net, _ = unbalanced_case(seed)
    net.trafo["controllable"] = net.ext_grid["controllable"] = True
    net.sgen["sn_mva"] = 0.015
    volt_var = pp.control.controller.DERController.QModelQVCurve(
        {"vm_points_pu": [0.9, 1.2], "q_points_pu": [0.4, -0.4]}
    )
    pp.control.DERController(net, [0, 2], q_model=volt_var)
    case, flow, inputs, flows = own_flow(net)
    network, where = case.network, case.network.quantities
    moved = np.flatnonzero(abs(case.by_actuator.direct).sum(axis=1) + abs(case.by_error.carried).sum(axis=1))
    nudge = 1e-5 * np.eye(len(inputs))[:, moved]
    up, down = (flow.solve(inputs + sign * nudge, tolerance_pu=1e-13).quantities for sign in (1, -1))
    expected = (up - down) / 2e-5

    quantity = np.delete(np.arange(where.count), where.loading_percent)
    voltage = np.tile(flows.voltage, len(quantity))
    found = sensitivity.quantity_gradient(flow, inputs, voltage, quantity, accuracy=1e-9)
    np.testing.assert_allclose(found[moved].T, expected[quantity], rtol=1e-3, atol=2e-4)

    branch = np.flatnonzero(flows.quantities[where.loading_percent, 0] > np.where(network.branch_phase < 0, 0.1, 5))
    assert (network.branch_phase[branch] < 0).any()
    end, percent, _ = sensitivity.worse_end_current(network, branch, flows.voltage, 0 * branch)
    found = sensitivity.current_gradient(flow, inputs, flows.voltage, end, percent / np.abs(percent))
    np.testing.assert_allclose(
        (found * network.end_percent[end])[moved].T, expected[where.loading_percent][branch], rtol=1e-2, atol=0.5
    )


class TestRunpp3ph:
    def test_phase_storage_and_every_type_count_as_the_asymmetric_loads_that_they_are(self):
        net, _ = small_feeder()
        plain = copy.deepcopy(net)
        pp.create_storage(net, 3, 0.004, 1, q_mvar=0.001, scaling=0.5, phase="C")
        pp.create_sgen(net, 3, 0.003, type="PV")
        plain.load, plain.sgen = plain.load.iloc[:0], plain.sgen.iloc[:0]
        pp.create_asymmetric_load(plain, 4, -0.02, 0.006, 0, 0, 0.001)
        pp.create_asymmetric_load(plain, 3, -0.001, -0.001, 0.001, 0, 0, 0.0005)
        pp.runpp_3ph(plain, numba=False)
        before = copy.deepcopy(net)
        runpp_3ph(net)
        for table in ("res_bus_3ph", "res_line_3ph", "res_trafo_3ph"):
            pd.testing.assert_frame_equal(net[table], plain[table], atol=1e-9)
        assert net.res_storage_3ph.loc[0, ["p_mw", *PHASE_COLUMNS]].tolist() == [0.002, 0, 0, 0.002, 0, 0, 0.0005]
        assert all(
            net[table].equals(before[table]) for table in ("load", "sgen", "storage", "trafo", "asymmetric_load")
        )

    def test_a_balanced_net_has_the_results_of_runpp(self):
        net, _ = unbalanced_case(1)
        net.asymmetric_load["in_service"] = net.asymmetric_sgen["in_service"] = False
        for table in ("load", "sgen", "storage"):
            net[table]["phase"] = "abc"
        balanced = copy.deepcopy(net)
        pp.runpp(balanced, numba=False)
        runpp_3ph(net)
        for key in (
            "bus.vm_pu",
            "bus.va_degree",
            "line.pl_mw",
            "trafo.loading_percent",
            "ext_grid.p_mw",
            "load.q_mvar",
        ):
            table, column = f"res_{key}".split(".")
            np.testing.assert_allclose(net[table][column], balanced[table][column], rtol=1e-4, atol=1e-6, err_msg=key)

    def test_it_serves_a_time_series_with_a_tap_controller(self):
        net, _ = small_feeder()
        ConstControl(net, "sgen", "p_mw", 0, "pv", DFData(pd.DataFrame({"pv": [0.0, 0.02]})))
        DiscreteTapControl(net, 0, 0.99, 1.005)
        writer = OutputWriter(net, log_variables=[("res_bus_3ph", "vm_a_pu"), ("res_bus", "vm_pu")])
        run_timeseries(net, range(2), run=adn.runpp_3ph, numba=False, verbose=False)
        assert writer.output["res_bus.vm_pu"][2].between(0.99, 1.005).all()
        assert writer.output["res_bus_3ph.vm_a_pu"][4].loc[1] == pytest.approx(runpp_3ph(net).res_bus_3ph.vm_a_pu[4])

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            (lambda net: net.line.pop("r0_ohm_per_km"), "line 0, 1, 2: three phases need r0_ohm_per_km"),
            (lambda net: net.ext_grid.pop("x0x_max"), "ext_grid 0: three phases need x0x_max"),
            (lambda net: pp.create_gen(net, 3, 0.001), "gen 0: it is not modelled on three phases"),
            (lambda net: net.trafo.__setitem__("vector_group", "YNd5"), "trafo 0: this vector_group"),
            (lambda net: net.load.__setitem__("phase", "L1"), "load 0: phase is not understood"),
            (lambda net: net.load.__setitem__("const_z_p_percent", 50.0), "load 0: on three phases a load has"),
        ],
    )
    def test_what_pandapower_would_get_wrong_is_refused_by_name(self, change, words):
        net, scenario = small_feeder()
        change(net)
        with pytest.raises(adn.InputError, match=words):
            runpp_3ph(net)
        with pytest.raises(adn.InputError, match=words):
            adn.run_dispatch(net, scenario, phases=3)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))])
def test_the_kernel_equals_power_grid_model(seed):
    net, _ = unbalanced_case(seed, rare_parts=False)
    net.ext_grid["s_sc_max_mva"] = 1e9  # the two tools differ in what this means for the positive sequence
    net.trafo["mag0_percent"] = 1e9  # power-grid-model has no such branch
    case, _, _, flows = own_flow(net)
    found = flows.quantities[case.network.bus_nodes, 0].T
    np.testing.assert_allclose(found, power_grid_model_voltages(net), rtol=0, atol=2e-5)


def power_grid_model_voltages(net):
    """[bus, phase] Built from the tables, without any converter."""
    ids = itertools.count()

    def table(kind, rows, **columns):
        array = pgm.initialize_array("input", kind, rows)
        array["id"] = [next(ids) for _ in range(rows)]
        for name, values in columns.items():
            array[name] = values
        return array

    line, trafo, grid = net.line, net.trafo.iloc[0], net.ext_grid.iloc[0]
    closed = {"from_status": 1, "to_status": 1}
    per_km = {"r1": line.r_ohm_per_km, "x1": line.x_ohm_per_km, "r0": line.r0_ohm_per_km, "x0": line.x0_ohm_per_km}
    per_km |= {"c1": 1e-9 * line.c_nf_per_km, "c0": 1e-9 * line.c0_nf_per_km, "tan1": 0, "tan0": 0}
    lines = {name: value * line.length_km for name, value in per_km.items()}
    windings = {"winding_from": 2 if trafo.vector_group == "Dyn" else 1, "winding_to": 1}
    windings |= {"clock": trafo.shift_degree // 30, "u1": 20e3, "u2": 400, "sn": 1e6 * trafo.sn_mva, "i0": 0, "p0": 0}
    windings |= {"uk": trafo.vk_percent / 100, "pk": 1e4 * trafo.vkr_percent * trafo.sn_mva}
    tap = {"tap_side": int(trafo.tap_side == "lv"), "tap_pos": trafo.tap_pos, "tap_min": -3, "tap_max": 3, "tap_nom": 0}
    tap["tap_size"] = 4 if trafo.tap_side == "lv" else 200
    node, power = [], []
    for name, sign in (("load", 1), ("storage", 1), ("sgen", -1), ("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for _, row in net[name].iterrows():
            if "p_mw" in row:
                own = complex(row.p_mw, row.q_mvar) * np.array([each in row.phase for each in "abc"]) / len(row.phase)
            else:
                own = row[PHASE_COLUMNS[:3]].to_numpy(float) + 1j * row[PHASE_COLUMNS[3:]].to_numpy(float)
            node.append(row.bus)
            power.append(1e6 * sign * row.scaling * own)
    powers = {"p_specified": np.real(power), "q_specified": np.imag(power)}
    data = {
        "node": table("node", len(net.bus), u_rated=1e3 * net.bus.vn_kv),
        "line": table("line", len(line), from_node=line.from_bus, to_node=line.to_bus, **closed, **lines),
        "transformer": table(
            "transformer", 1, from_node=trafo.hv_bus, to_node=trafo.lv_bus, **closed, **windings, **tap
        ),
        "source": table("source", 1, node=grid.bus, status=1, u_ref=grid.vm_pu, sk=1e20),
        "asym_load": table("asym_load", len(node), node=node, status=1, type=0, **powers),
    }
    return pgm.PowerGridModel(data).calculate_power_flow(symmetric=False)["node"]["u_pu"]


@pytest.mark.parametrize("has_open_switch", [False, True])
def test_a_cable_to_a_bus_out_of_service_is_charged_like_one_with_an_open_end(has_open_switch):
    net, _ = small_feeder()
    end = pp.create_bus(net, 0.4)
    zero = {"r0_ohm_per_km": 1, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 2e4}
    line = pp.create_line_from_parameters(net, net.load.bus[0], end, 1, 0.3, 0.1, 5e4, 0.15, **zero)
    expected = runpp_3ph(net).res_bus_3ph[VOLTAGES].drop(end)
    net.bus.loc[end, "in_service"] = False
    pp.create_load(net, end, 0.01, phase="a")
    pp.create_switch(net, end, line, "l", closed=not has_open_switch)
    found = runpp_3ph(net).res_bus_3ph[VOLTAGES]
    np.testing.assert_allclose(found.drop(end), expected, atol=1e-8)
    assert found.loc[end].isna().all()
    case, _, _, flows = own_flow(net)
    np.testing.assert_allclose(flows.quantities[case.network.bus_nodes, 0], expected.T, atol=2e-5)
    loading = case.network.quantities.loading_percent
    np.testing.assert_allclose(runpp_quantities(net, case)[0][loading], flows.quantities[loading, 0], atol=5e-3)


@pytest.mark.filterwarnings("ignore:Matrix is exactly singular")
def test_a_flow_without_voltages_is_not_called_converged(monkeypatch):
    monkeypatch.setattr("adn_dispatch.grid.live.runpp_3ph._add_open_ends", lambda net: None)
    net, _ = small_feeder()
    net.bus.loc[net.load.bus[0], "in_service"] = False
    with pytest.raises(pp.LoadflowNotConverged):
        runpp_3ph(net)
    assert not net.converged
