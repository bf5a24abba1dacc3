"""One batch of AC flows, set up for our kernel and for each peer so that only the solve is left to time."""

import copy
import logging
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.topology as topology
import power_grid_model as pgm
from lightsim2grid.injectionSweep import InjectionSweepCPP
from lightsim2grid.network import init_from_pandapower
from lightsim2grid.timeSerie import TimeSeriesCPP
from power_grid_model_io.converters import PandaPowerConverter

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.grid.network.matrices import read_network
from adn_dispatch.powerflow.flow import PowerFlow

TOLERANCE = 1e-8  # pu: on the voltage's last change or, for the Newton solvers of lightsim2grid and runpp, the mismatch
PGM_METHODS = ("iterative_current", "newton_raphson", "linear_current", "linear")
_ITERATIONS = 100


@dataclass(frozen=True)
class Batch:
    """Every solver gets one net demand a bus, so none pays for adding up elements."""

    net: Net
    p_mw: Floats  # [flow, load]
    q_mvar: Floats

    @classmethod
    def of(cls, net: Net, flows: int) -> "Batch":
        """Each load, sgen and storage within ±30 % of its own power."""
        net, rng = copy.deepcopy(net), np.random.default_rng(0)
        pp.toolbox.create_continuous_elements_index(net)
        # The solvers place a transformer's magnetising branch differently, which would hide their accuracy.
        net.trafo[["pfe_kw", "i0_percent"]] = 0.0
        buses = np.unique(np.concatenate([net[table].bus for table in ("load", "sgen", "storage")]).astype(int))
        demand = np.zeros((flows, len(buses)), complex)
        for table, sign in (("load", 1), ("sgen", -1), ("storage", 1)):
            for row in net[table][net[table].in_service].itertuples():
                power = sign * row.scaling * complex(row.p_mw, row.q_mvar)
                demand[:, np.searchsorted(buses, row.bus)] += power * rng.uniform(0.7, 1.3, flows)
            net[table] = net[table].iloc[:0]
        net.poly_cost = net.poly_cost.iloc[:0]
        pp.create_loads(net, buses, demand.real.mean(axis=0), demand.imag.mean(axis=0))
        return cls(net, np.ascontiguousarray(demand.real), np.ascontiguousarray(demand.imag))

    def first(self, flows: int) -> "Batch":
        return Batch(self.net, self.p_mw[:flows], self.q_mvar[:flows])


@dataclass(frozen=True)
class Solver:
    name: str
    method: str
    flows: int
    run: Callable[[], Any]  # the timed part
    read: Callable[[Any], tuple[Floats, Floats]]  # its result as vm_pu [flow, bus] and current in kA [flow, line]
    current: str = "i_ka"  # the column of res_line that this current is


def kernel(batch: Batch, threads: int) -> Solver:
    """Like lightsim2grid's sweep, it solves the base case first and starts every flow from there."""
    net, network = batch.net, read_network(batch.net)
    flow, node = PowerFlow(network), network.node_of_bus
    inputs = np.repeat(network.idle_inputs[:, None], len(batch.p_mw), axis=1)
    for offset, power in ((0, batch.p_mw), (network.nodes, batch.q_mvar)):
        np.subtract.at(inputs, offset + node[net.load.bus].to_numpy(), power.T)
    base = inputs.mean(axis=1, keepdims=True)

    def read(flows: Any) -> tuple[Floats, Floats]:
        lines, loading = network.branch_table == "line", np.zeros((len(batch.p_mw), len(net.line)))
        loading[:, network.branch_index[lines]] = flows.quantities[network.quantities.loading_percent][lines].T
        return flows.quantities[node[net.bus.index]].T, loading / 100 * _rating_ka(net)

    def run() -> Any:
        start = flow.solve(base, with_voltage=True).voltage[:, 0]
        return flow.solve(inputs, start, threads=threads, tolerance_pu=TOLERANCE)

    return Solver("adn_dispatch", "fixed point", len(batch.p_mw), run, read)


def power_grid_model(batch: Batch, threads: int) -> Iterator[Solver]:
    """With columnar data, and no output but voltages and loadings: its fastest form."""
    data, _ = PandaPowerConverter(batch.net.f_hz, log_level=logging.ERROR).load_input_data(batch.net, False)
    data["source"]["sk"] = 1e30  # an ideal source, as in pandapower
    data["sym_load"] = data["sym_load"][data["sym_load"]["type"] == pgm.LoadGenType.const_power]
    model = pgm.PowerGridModel(data, batch.net.f_hz)
    run = partial(
        model.calculate_power_flow,
        update_data={"sym_load": {"p_specified": 1e6 * batch.p_mw, "q_specified": 1e6 * batch.q_mvar}},
        output_component_types={"node": ["u_pu"]}
        | {key: ["loading"] for key in ("line", "transformer") if key in data},
        error_tolerance=TOLERANCE,
        max_iterations=_ITERATIONS,
        threading=-1 if threads == 1 else threads,
    )

    def read(result: Any) -> tuple[Floats, Floats]:
        return result["node"]["u_pu"], result["line"]["loading"] * _rating_ka(batch.net)

    for method in PGM_METHODS:
        yield Solver("power-grid-model", method, len(batch.p_mw), partial(run, calculation_method=method), read)


def lightsim2grid(batch: Batch, threads: int) -> Iterator[Solver]:
    """Its threaded sweep, and its time series, which starts each flow from the last. Currents are of one end only."""
    islands = list(_islands(batch))

    def run(computers: list[Any]) -> list[tuple[Floats, Floats]]:
        results = []
        for computer, (island, _, p_mw, q_mvar) in zip(computers, islands, strict=True):
            no_gen, no_sgen = np.zeros((len(p_mw), 1)), np.zeros((len(p_mw), 0))
            start = np.full(len(island.bus), island.ext_grid.vm_pu.item(), complex)
            computer.compute_Vs(no_gen, no_sgen, p_mw, q_mvar, start, _ITERATIONS, TOLERANCE)
            results.append((computer.get_voltages(), computer.compute_flows()))
        return results

    def read(results: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        vm_pu, i_ka = (np.zeros((len(batch.p_mw), len(batch.net[table]))) for table in ("bus", "line"))
        for (voltage, current), (island, *_) in zip(results, islands, strict=True):
            own = island.bus.old_index < len(batch.net.bus)
            vm_pu[:, island.bus.old_index[own]] = np.abs(voltage[:, own])
            i_ka[:, island.line.index] = current[:, : len(island.line)]
        return vm_pu, i_ka

    for name, kind in (("sweep", InjectionSweepCPP), ("time series", TimeSeriesCPP)):
        computers = [kind(grid) for _, grid, _, _ in islands]
        for computer in computers:
            computer.change_algorithm("NRSing_KLU")  # its fast-decoupled methods are slower on these feeders
            if kind is InjectionSweepCPP:
                computer.nb_thread, computer.init_from_n_powerflow = threads, True
        yield Solver("lightsim2grid", f"{name}, KLU", len(batch.p_mw), partial(run, computers), read, "i_from_ka")


def runpp(batch: Batch, current: str = "i_ka") -> Solver:
    """One call a flow, each from the last one's result and with its matrices recycled."""
    net = copy.deepcopy(batch.net)
    options = {"tolerance_mva": TOLERANCE, "lightsim2grid": False}
    pp.runpp(net, **options)

    def run() -> tuple[Floats, Floats]:
        results = []
        for net.load["p_mw"], net.load["q_mvar"] in zip(batch.p_mw, batch.q_mvar, strict=True):
            pp.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False}, **options)
            results.append((net.res_bus.vm_pu.to_numpy(copy=True), net.res_line[current].to_numpy(copy=True)))
        vm_pu, i_ka = map(np.array, zip(*results, strict=True))
        return vm_pu, i_ka

    return Solver("runpp", "newton, recycled", len(batch.p_mw), run, lambda result: result, current)


def _rating_ka(net: Net) -> Floats:
    return (net.line.max_i_ka * net.line.df * net.line.parallel).to_numpy()


def _islands(batch: Batch) -> Iterator[tuple[Net, Any, Floats, Floats]]:
    """lightsim2grid reads neither switches nor islands: an open end gets its own bus, and each island its own grid."""
    net = copy.deepcopy(batch.net)
    for switch in net.switch[~net.switch.closed & (net.switch.et == "l")].itertuples():
        end = "from_bus" if net.line.from_bus[switch.element] == switch.bus else "to_bus"
        net.line.loc[switch.element, end] = pp.create_bus(net, net.bus.vn_kv[switch.bus])
    net.switch, net.trafo["shift_degree"] = net.switch.iloc[:0], 0.0
    for buses in topology.connected_components(topology.create_nxgraph(net)):
        island = pp.toolbox.select_subnet(net, buses)
        island.sn_mva = net.sn_mva
        pp.toolbox.create_continuous_bus_index(island, store_old_index=True)
        with warnings.catch_warnings(action="ignore"):  # it tells of each default that it fills in
            pp.runpp(island, numba=False)
            grid = init_from_pandapower(island)
        yield island, grid, *(np.ascontiguousarray(power[:, island.load.index]) for power in (batch.p_mw, batch.q_mvar))
