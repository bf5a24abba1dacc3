"""Flows with moving taps and inverter characteristics against pandapower's controllers and finite differences."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.auxiliary import ControllerNotConverged
from pandapower.control import DiscreteTapControl

from adn_dispatch.checks import Findings
from adn_dispatch.grid.controllers.read import with_controls
from adn_dispatch.grid.network.matrices import read_network
from adn_dispatch.powerflow import adjoint, sensitivity
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.newton import solve_newton
from adn_dispatch.powerflow.tap_stepping import solve_stepping
from tests.controlled_nets import INVERTERS, SUBSTATIONS, controlled_net


def flow_of(net):
    """Its power flow, and its own powers as inputs [input, 1]."""
    findings = Findings()
    network = with_controls(net, read_network(net), findings)
    assert not findings.problems
    inputs, where = network.idle_inputs.copy(), network.inputs
    for table, sign in (("load", -1), ("sgen", 1)):
        for index, row in net[table].iterrows():
            p = network.node_of_bus[row.bus]
            q = network.nodes + p
            if table == "sgen" and index in network.inverters.sgen:
                p, q = where.inverter_p_mw.start + index, where.inverter_q_mvar.start + index
            inputs[[p, q]] += sign * row.scaling * np.array([row.p_mw, row.q_mvar])
    return PowerFlow(network), inputs[:, None]


def stepped(flow, inputs):
    network = flow.network
    return solve_stepping(flow, inputs, network.taps.position[network.tap_controls.tap, None], with_voltage=True)


def assert_is_pandapowers(net, network, flows, tolerance):
    found, where, bus = flows.quantities[:, 0], network.quantities, network.node_of_bus
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree)))[bus.index]
    np.testing.assert_allclose(flows.voltage[bus, 0], voltage, rtol=0, atol=tolerance)
    positions = [net[table].tap_pos[index] for table, index in zip(network.taps.table, network.taps.index, strict=True)]
    np.testing.assert_allclose(found[where.tap_pos], positions, rtol=0, atol=1e-5)
    for table in ("trafo", "trafo3w"):
        for index, loading in net[f"res_{table}"].loading_percent.items():
            own = (network.branch_table == table) & (network.branch_index == index)
            assert found[where.loading_percent][own].max() == pytest.approx(loading, abs=1e3 * tolerance)
    assert found[where.exchange_mw] == pytest.approx(net.res_ext_grid.p_mw.to_numpy(), abs=100 * tolerance)
    assert found[where.supply_mvar][0] == pytest.approx(net.res_ext_grid.q_mvar[0], abs=100 * tolerance)
    loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))
    assert found[where.loss_mw] == pytest.approx(loss_mw, abs=10 * tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "substation"), list(enumerate(SUBSTATIONS)))
def test_taps_come_to_rest_where_pandapowers_do(seed, substation):
    net = controlled_net(seed, substation, "continuous" if seed % 3 == 1 else "discrete")
    net.load["q_mvar"] *= 2.5
    flow, inputs = flow_of(net)
    flows = stepped(flow, inputs)
    pp.runpp(net, run_control=True, numba=False)
    assert not flows.hunting.any()
    assert (flows.quantities[flow.network.quantities.tap_pos, 0] != flow.network.taps.position).any()
    assert_is_pandapowers(net, flow.network, flows, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "inverter"), list(enumerate(INVERTERS)))
def test_inverters_come_to_rest_where_pandapowers_do(seed, inverter):
    net = controlled_net(seed, tap=None, inverter=inverter)
    flow, inputs = flow_of(net)
    flows, where, inverters = (
        flow.solve(inputs, with_voltage=True, retry=False),
        flow.network.inputs,
        flow.network.inverters,
    )
    net.controller.object[0].time_step(net, 0)  # as in run_timeseries; without it, a saturated P never recovers
    net.controller.object[0].damping_coef = 1.3
    pp.runpp(net, run_control=True, numba=False)
    assert_is_pandapowers(net, flow.network, flows, 3e-6)
    given = inputs[where.inverter_p_mw], inputs[where.inverter_q_mvar]
    output = inverters.output(*given, flows.quantities[inverters.node])[:, :, 0]
    np.testing.assert_allclose(output.T, net.res_sgen[["p_mw", "q_mvar"]], atol=2e-4)


@pytest.mark.slow
def test_a_band_narrower_than_a_step_hunts():
    net = controlled_net(0, tap=None)
    pp.runpp(net, numba=False)
    DiscreteTapControl(net, 0, net.res_bus.vm_pu[1] + 0.002, net.res_bus.vm_pu[1] + 0.008)
    assert stepped(*flow_of(net)).hunting.all()
    with pytest.raises(ControllerNotConverged):
        pp.runpp(net, run_control=True, numba=False)


def test_a_q_of_v_too_steep_for_a_plain_iteration_still_finds_its_voltage():
    net = controlled_net(1, tap=None, inverter="q_of_v")
    pp.runpp(net, numba=False)
    curve = net.controller.object[0].q_model.qv_curve
    curve.vm_points_pu = net.res_bus.vm_pu.iloc[-1] + np.array([-0.2, -0.1, -0.002, 0.001])
    flow, inputs = flow_of(net)
    assert flow.inverter_loop_gain > 3
    vm_pu = flow.solve(inputs, retry=False).quantities[flow.network.inverters.node, 0]
    net.sgen["q_mvar"] = curve.step(vm_pu) * net.sgen.sn_mva
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu[net.sgen.bus], vm_pu, atol=1e-7)


def everything_at_once(seed, substation):
    net = controlled_net(seed, substation, ["discrete", "continuous"][seed % 2], list(INVERTERS)[seed])
    net.ext_grid["controllable"] = True
    net.load.loc[net.load.index[::2], ["const_z_p_percent", "const_i_q_percent"]] = 40.0
    if seed % 3 == 0:
        pp.create_gen(net, net.sgen.bus[0], 0, vm_pu=1.03)
    if seed == 1:
        net.trafo.loc[0, "tap_max"] = net.trafo.tap_pos[0]
        net.ext_grid["vm_pu"] = 0.97
    return flow_of(net)


@pytest.mark.parametrize(("seed", "substation"), list(enumerate(SUBSTATIONS)))
def test_a_continuous_tap_holds_its_target_unless_at_its_end(seed, substation):
    flow, inputs = everything_at_once(seed, substation)
    network, flows = flow.network, flow.solve(inputs, with_voltage=True, retry=False)
    held, target = flows.quantities[network.tap_controls.group_node], inputs[network.inputs.tap_target_pu]
    if seed == 1:
        assert held < target - 1e-3
        assert flows.quantities[network.quantities.tap_pos, 0] == network.taps.high
    else:
        np.testing.assert_allclose(held, target, atol=1e-8)
    np.testing.assert_allclose(solve_newton(network, inputs[:, 0], flow.no_load, 1e-10), flows.voltage[:, 0], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "substation"), list(enumerate(SUBSTATIONS)))
def test_sensitivities_equal_finite_differences(seed, substation, monkeypatch):
    monkeypatch.setattr("adn_dispatch.grid.network.inverters._BELOW_SATURATION", 1)  # the true slope, not a chord
    flow, inputs = everything_at_once(seed, substation)
    network, where = flow.network, flow.network.quantities
    voltage = flow.solve(inputs, with_voltage=True, tolerance_pu=1e-13).voltage
    nudge = 1e-5 * np.eye(len(inputs))
    up, down = (flow.solve(inputs + sign * nudge, with_voltage=True, tolerance_pu=1e-13) for sign in (1, -1))
    quantity, end = np.delete(np.arange(where.count), where.loading_percent), np.arange(2 * network.branches)
    along = np.exp(1j * end)
    moved = (network.end_current(end, up.voltage) - network.end_current(end, down.voltage)) * along.conj()[:, None]
    size = np.maximum(np.abs(moved).max(axis=1, keepdims=True) / 2e-5, 1)

    for iterations in (200, 1):  # iterated, then factored
        monkeypatch.setattr(adjoint, "_ITERATIONS", iterations)
        found = sensitivity.quantity_gradient(flow, inputs, np.tile(voltage, len(quantity)), quantity, accuracy=1e-9)
        np.testing.assert_allclose(found.T, (up.quantities - down.quantities)[quantity] / 2e-5, rtol=1e-4, atol=2e-5)
        found = sensitivity.current_gradient(flow, inputs, voltage, end, along)
        np.testing.assert_allclose(found.T / size, moved.real / 2e-5 / size, rtol=0, atol=3e-4)
