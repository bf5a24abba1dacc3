"""The batched power flow against `runpp`, and its derivatives against finite differences."""

from functools import cache

import numpy as np
import pandapower as pp
import pytest

from adn_dispatch.grid.network.matrices import read_network
from adn_dispatch.powerflow import adjoint, sensitivity
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.newton import solve_newton
from tests.cases import add_line, empty_net
from tests.random_nets import SEEDS, random_case, runpp


@cache
def random_flow(seed):
    return PowerFlow(read_network(random_case(seed)[0]))


def inputs_of(net, network):
    """[input, 1] The net's own powers."""
    inputs = network.idle_inputs.copy()
    for table, sign in (("load", -1), ("storage", -1), ("sgen", 1), ("gen", 1)):
        rows = net[table][net[table].in_service & net[table].bus.isin(network.node_of_bus.index)]
        node = network.node_of_bus[rows.bus].to_numpy()
        np.add.at(inputs, network.gen_input(node) if table == "gen" else node, sign * rows.p_mw * rows.scaling)
        if table != "gen":
            np.add.at(inputs, network.nodes + node, sign * rows.q_mvar * rows.scaling)
    return inputs[:, None]


def assert_is_runpp(net, network, flows):
    where, found, bus = network.quantities, flows.quantities[:, 0], network.node_of_bus
    assert set(bus.index) == set(runpp(net).res_bus.vm_pu.dropna().index)
    voltage = (net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree)))[bus.index]
    np.testing.assert_allclose(flows.voltage[bus, 0], voltage, rtol=0, atol=1e-7)
    np.testing.assert_allclose(found[bus], np.abs(voltage), rtol=0, atol=1e-7)
    for table in ("line", "trafo", "trafo3w"):
        for index, loading in net[f"res_{table}"].loading_percent.fillna(0).items():
            own = (network.branch_table == table) & (network.branch_index == index)
            assert found[where.loading_percent][own].max(initial=0) == pytest.approx(loading, abs=1e-5)
    grids = net.ext_grid[net.ext_grid.in_service]
    slack = np.searchsorted(network.slack, bus[grids.bus])
    for span, column in ((where.exchange_mw, "p_mw"), (where.supply_mvar, "q_mvar")):
        np.testing.assert_allclose(found[span][slack], net.res_ext_grid[column][grids.index], rtol=0, atol=1e-6)
    loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    loss_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
    # An xward's resistance is a branch to pandapower's matrices, but its results do not show it apart.
    for index, xward in net.xward.iterrows():
        result = net.res_xward.loc[index]
        through = result.p_mw - xward.ps_mw - xward.pz_mw * result.vm_pu**2
        loss_mw += through  # the hidden gen gives no active power, so all that enters is lost
    assert found[where.loss_mw] == pytest.approx(loss_mw, abs=1e-6)


def two_feeders(p_mw):
    """Two lines from the grid, which share no free node. The first carries `p_mw`."""
    net = empty_net()
    buses = pp.create_buses(net, 3, 10)
    pp.create_ext_grid(net, buses[0])
    for bus, load in zip(buses[1:], (p_mw, 1), strict=True):
        add_line(net, buses[0], bus, 5, 0.001)
        pp.create_load(net, bus, load)
    flow = PowerFlow(read_network(net))
    return net, flow, inputs_of(net, flow.network)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_kernel_equals_runpp(seed):
    (net, _), flow, rng = random_case(seed), random_flow(seed), np.random.default_rng(seed)
    for _ in range(3):
        for table in ("load", "sgen", "storage", "gen"):
            net[table]["scaling"] = rng.uniform(0, 1.5, len(net[table]))
        flows = flow.solve(inputs_of(net, flow.network), with_voltage=True, retry=False)
        assert flows.converged.all()
        assert_is_runpp(net, flow.network, flows)


@pytest.mark.parametrize("seed", SEEDS)
def test_newtons_method_equals_the_fixed_point(seed):
    flow = random_flow(seed)
    inputs = inputs_of(random_case(seed)[0], flow.network)
    expected = flow.solve(inputs, with_voltage=True, retry=False).voltage[:, 0]
    np.testing.assert_allclose(solve_newton(flow.network, inputs[:, 0], flow.no_load, 1e-10), expected, atol=1e-8)


def test_a_flow_does_not_depend_on_its_batch_or_on_threads():
    flow = random_flow(SEEDS[1])
    inputs = np.tile(inputs_of(random_case(SEEDS[1])[0], flow.network), 150)
    inputs[: 2 * flow.network.nodes] *= np.random.default_rng(0).uniform(0, 1.5, 150)
    inputs[: 2 * flow.network.nodes, 70] *= 1000
    whole = flow.solve(inputs)
    assert np.flatnonzero(~whole.converged).tolist() == [70]
    np.testing.assert_array_equal(flow.solve(inputs, threads=3).quantities, whole.quantities)
    for column in (0, 69, 149):
        np.testing.assert_array_equal(flow.solve(inputs[:, [column]]).quantities[:, 0], whole.quantities[:, column])


def test_what_the_fixed_point_cannot_solve_goes_to_newton():
    net, flow, inputs = two_feeders(4.999)  # the line collapses at V² / 4R = 5 MW
    assert not flow.solve(inputs, retry=False).converged.any()
    flows = flow.solve(inputs, with_voltage=True)
    assert flows.converged.all()
    assert_is_runpp(net, flow.network, flows)


@pytest.mark.parametrize("p_mw", [5.001, 20, 1e9, np.inf, np.nan])
@pytest.mark.parametrize("node", [1, 2])
def test_a_flow_without_solution_has_no_results(p_mw, node):
    _, flow, inputs = two_feeders(1)
    inputs[node] = -p_mw
    with np.errstate(all="ignore"):
        flows = flow.solve(inputs, with_voltage=True)
    assert not flows.converged.any()
    assert np.isnan(flows.quantities).all()
    assert np.isnan(flows.voltage).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("adjoint_iterations", [40, 1], ids=["iterated", "factored"])
def test_sensitivities_equal_finite_differences(seed, adjoint_iterations, monkeypatch):
    monkeypatch.setattr(adjoint, "_ITERATIONS", adjoint_iterations)
    flow = random_flow(seed)
    network, where = flow.network, flow.network.quantities
    inputs = inputs_of(random_case(seed)[0], network)
    voltage = flow.solve(inputs, with_voltage=True, tolerance_pu=1e-13).voltage
    passive = np.setdiff1d(network.free, flow.core)
    used = np.delete(np.arange(len(inputs)), np.append(passive, network.nodes + passive))
    nudge = 1e-5 * np.eye(len(inputs))[:, used]
    up, down = (flow.solve(inputs + sign * nudge, with_voltage=True, tolerance_pu=1e-13) for sign in (1, -1))

    quantity = np.delete(np.arange(where.count), where.loading_percent)
    found = sensitivity.quantity_gradient(flow, inputs, np.tile(voltage, len(quantity)), quantity, accuracy=1e-9)
    np.testing.assert_allclose(found[used].T, (up.quantities - down.quantities)[quantity] / 2e-5, rtol=1e-4, atol=2e-5)

    end = np.arange(0, 2 * network.branches, 3)
    along = np.exp(1j * np.arange(len(end)))
    moved = network.end_admittance[end] @ (up.voltage - down.voltage) * along.conj()[:, None]
    found = sensitivity.current_gradient(flow, inputs, voltage, end, along)
    # These gradients only steer, so they are iterated to 1e-4 of each one's largest entry.
    size = np.maximum(np.abs(moved).max(axis=1, keepdims=True) / 2e-5, 1)
    np.testing.assert_allclose(found[used].T / size, moved.real / 2e-5 / size, rtol=0, atol=2e-4)


@pytest.mark.parametrize("unknown_mw", [0, 0.2])
def test_buses_without_a_power_are_left_out_of_the_iteration(unknown_mw):
    """A chain of ten buses with a load at its end. A power that the net did not announce still counts."""
    net = empty_net()
    buses = [pp.create_bus(net, 20)]
    pp.create_ext_grid(net, buses[0])
    for _ in range(10):
        buses.append(pp.create_bus(net, 20))
        pp.create_line_from_parameters(net, buses[-2], buses[-1], 0.5, 0.3, 0.2, 200, 0.4)
    pp.create_load(net, buses[-1], 0.5, 0.1)
    network = read_network(net)
    flow = PowerFlow(network)
    assert flow.core.tolist() == network.node_of_bus[[buses[1], buses[-1]]].tolist()

    pp.create_load(net, buses[5], unknown_mw)
    assert_is_runpp(net, network, flow.solve(inputs_of(net, network), with_voltage=True, tolerance_pu=1e-11))
