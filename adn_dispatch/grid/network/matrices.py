"""The passive network, taken from pandapower's own matrices so that it means what it means to `runpp`."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from scipy import sparse
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask, Net, Sparse, Strings
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.network.inverters import Inverters
from adn_dispatch.grid.network.taps import TapChangers, TapControls
from adn_dispatch.grid.network.terminals import Terminals
from adn_dispatch.grid.working_copy import working_copy

RATED_BRANCHES = ("line", "trafo", "trafo3w")
_WITH_POWER = ("load", "sgen", "storage", "gen", "asymmetric_load", "asymmetric_sgen", "motor", "ward", "xward")
_SOLVER_OPTIONS = (  # these change how a flow is solved, not its result
    *("algorithm", "init", "init_vm_pu", "init_va_degree"),
    *("numba", "lightsim2grid", "recycle", "check_connectivity", "run_control"),
)


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes are supplied buses after fusing, plus pandapower's hidden ones. Voltages are in pu and powers in MW.

    On three phases, each phase has nodes and branches of its own: see `Terminals`. A limited unbalance is then a
    branch too, whose current is the negative-sequence voltage, and whose two ends are the positive sequence's node.

    A flow's *inputs* are one real vector, and its *quantities* are another: see `Inputs` and `Quantities`. Its
    voltages are the nodes', followed by the inner voltage of each of `taps`.
    """

    admittance: Sparse  # [node, node] with the taps at the net's own positions
    supply_admittance: Sparse  # [phase × held, node] the current from each of `supply_node` into the net
    terminals: Terminals
    slack: Ints  # nodes held by an ext_grid
    slack_voltage: Complexes  # [slack]
    regulated: Ints  # nodes whose voltage magnitude a gen holds
    idle_inputs: Floats  # [input] with every load, sgen, storage and gen at zero power
    voltage_dependence: Floats  # [share, input] of P and Q that is constant current (0) and constant impedance (1)
    loads_follow_voltage: bool  # whether runpp minds the loads' constant-current and constant-impedance shares
    end_admittance: Sparse  # [end, node] current into a branch; the from-ends come first, then the to-ends
    end_node: Ints  # [end]
    end_percent: Floats  # [end] loading for a current of 1 MVA per pu, 0 where the end has no rating
    resistance: Floats  # [branch] loss in MW for that current
    branch_table: Strings  # [branch] "" where the branch has no rating, and "bus" for an unbalance
    branch_index: Ints  # [branch] in that table
    branch_winding: Ints  # [branch] 0, 1 or 2 for a trafo3w's hv, mv and lv winding; else 0
    branch_phase: Ints  # [branch] −1 for an unbalance
    occupied_sites: Ints  # those with an element that may have a power
    node_of_bus: pd.Series  # the sites of the supplied buses
    dead_branches: dict[str, Ints]  # by table, the indices of those with a rated end that has no voltage
    taps: TapChangers = field(default_factory=TapChangers.none)  # those that move
    tap_controls: TapControls = field(default_factory=TapControls.none)
    inverters: Inverters = field(default_factory=Inverters.none)
    adjustable: Ints = field(default_factory=lambda: np.zeros(0, int))  # slack nodes whose voltage is an input

    @property
    def nodes(self) -> int:
        return int(self.admittance.shape[0])

    @property
    def branches(self) -> int:
        return len(self.resistance)

    @property
    def phases(self) -> int:
        return len(self.terminals.wye)

    @cached_property
    def is_unbalance(self) -> Mask:
        """[end] The loading of such a branch is relative to its node's voltage."""
        return np.tile(self.branch_phase < 0, 2)

    @cached_property
    def bus_nodes(self) -> Ints:
        """[phase, supplied bus]"""
        return self.terminals.wye[:, self.node_of_bus.to_numpy(dtype=int)]

    @cached_property
    def supply_node(self) -> Ints:
        """[phase, held] At which an ext_grid's or a gen's power enters the net."""
        return self.terminals.wye[:, self.terminals.site[self.held]]

    @cached_property
    def free(self) -> Ints:
        """The nodes whose voltage a flow must find."""
        return np.setdiff1d(np.arange(self.nodes), self.slack)

    @cached_property
    def inputs(self) -> "Inputs":
        sizes = [self.nodes, len(self.regulated), len(self.inverters.node)]
        controls = [len(self.adjustable), len(self.taps), len(self.tap_controls.group_node)]
        return Inputs(*_spans([*np.repeat(sizes, 2), *controls]))

    @cached_property
    def is_power(self) -> Mask:
        """[input] The others are voltages and tap positions."""
        is_power = np.arange(len(self.idle_inputs)) < self.inputs.slack_vm_pu.start
        is_power[self.inputs.gen_vm_pu] = False
        return is_power

    @cached_property
    def scheduled_taps(self) -> Ints:
        """Those of `taps` that have no controller."""
        return np.setdiff1d(np.arange(len(self.taps)), self.tap_controls.tap)

    @cached_property
    def is_controlled(self) -> bool:
        """Whether a flow needs more than the admittance matrix, the powers and the gens."""
        return len(self.idle_inputs) > self.inputs.gen_vm_pu.stop

    @cached_property
    def quantities(self) -> "Quantities":
        sizes = [self.nodes, self.branches, len(self.slack), len(self.held), len(self.taps), 1]
        vm_pu, loading, p_mw, q_mvar, tap_pos, loss = _spans(sizes)
        return Quantities(vm_pu, loading, p_mw, q_mvar, tap_pos, loss.start, loss.stop)

    @cached_property
    def held(self) -> Ints:
        """The slack nodes, then the regulated ones."""
        return np.concatenate([self.slack, self.regulated])

    @cached_property
    def end_terms(self) -> tuple[Ints, Complexes]:
        """Nodes and admittances [term, end]: `end_admittance` in a form that is quick to pick rows from."""
        entries = self.end_admittance.tocoo()
        term = np.arange(entries.nnz) - self.end_admittance.indptr[entries.row]
        shape = 2 * self.phases, len(self.end_node)
        node, value = np.zeros(shape, int), np.zeros(shape, complex)
        node[term, entries.row], value[term, entries.row] = entries.col, entries.data
        return node, value

    @cached_property
    def inverter_rows(self) -> Sparse:
        """[2 × node, 2 × inverter] Adds the inverters' P and Q to their nodes'."""
        inverters = self.inverters
        inverter, phase = np.nonzero(inverters.share)
        entries = inverters.share[inverter, phase], (inverters.terminal[inverter, phase], inverter)
        return sparse.block_diag([sparse.csr_array(entries, (self.nodes, len(inverters.node)))] * 2, format="csr")

    def is_holding(self, inputs: Floats) -> Mask:
        """[regulated, ...] Whether the gens hold their voltage, at inputs [input, ...]."""
        return inputs[self.inputs.gen_vm_pu] > 0

    def gen_input(self, node: Ints) -> Ints:
        """The input that holds the gens' P at regulated nodes; their voltage is `len(regulated)` further on."""
        return 2 * self.nodes + np.searchsorted(self.regulated, node)

    def end_current(self, end: Ints, voltage: Complexes) -> Complexes:
        """[end, flow] Into the branches."""
        return self._with_taps(self.end_admittance[end] @ voltage[: self.nodes], end, voltage)

    def from_end_current(self, voltage: Complexes) -> Complexes:
        """[branch, flow] The same for all from-ends, without picking their rows each time."""
        return self._with_taps(self._from_end_admittance @ voltage[: self.nodes], np.arange(self.branches), voltage)

    @cached_property
    def _from_end_admittance(self) -> Sparse:
        return self.end_admittance[: self.branches]

    def _with_taps(self, current: Complexes, end: Ints, voltage: Complexes) -> Complexes:
        if len(self.taps):
            current += np.tensordot(end[:, None, None] == self.taps.end, self.taps.current_change(voltage))
        return current

    def node_current(self, node: Ints, voltage: Complexes) -> Complexes:
        """[node, flow] Into the network."""
        current = self.admittance[node] @ voltage[: self.nodes]
        if len(self.taps):
            current += np.tensordot(node[:, None, None] == self.taps.node, self.taps.current_change(voltage))
        return current

    def factor(self, order: Ints | None = None) -> Any:
        """The admittance among the free nodes, as L U. They are eliminated in `order`, by default in a good one."""
        nodes = self.free if order is None else order
        try:
            return splu(
                self.admittance[nodes][:, nodes].tocsc(),
                permc_spec="MMD_AT_PLUS_A" if order is None else "NATURAL",
                diag_pivot_thresh=0.01,
                relax=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise InputError("The net's admittance matrix is singular. Check it with pandapower.diagnostic.") from error

    @cached_property
    def no_load_voltage(self) -> Complexes:
        """[node]"""
        voltage = np.zeros(self.nodes, complex)
        voltage[self.slack] = self.slack_voltage
        voltage[self.free] = -self.factor().solve((self.admittance @ voltage)[self.free])
        return voltage

    @cached_property
    def vm_by_tap(self) -> Floats:
        """[node, tap] What one step does to the voltages without load."""
        taps, voltage = self.taps, self.no_load_voltage[:, None]
        moved = np.zeros((self.nodes, len(taps)), complex)
        if len(taps):
            slope = taps.current_slope(taps.with_inner(voltage, taps.position[:, None]))
            np.add.at(moved, (taps.node, np.arange(len(taps))), slope[..., 0])
            moved[self.free], moved[self.slack] = -self.factor().solve(moved[self.free]), 0
        return (moved * voltage.conj() / np.abs(voltage)).real


@dataclass(frozen=True)
class Inputs:
    """Where each input stands in a flow's vector of inputs."""

    p_mw: slice  # by node, injected by all but gens and inverters
    q_mvar: slice
    gen_p_mw: slice  # by regulated node
    gen_vm_pu: slice  # below 0 the gens are out: they hold no voltage and give no Q
    inverter_p_mw: slice  # by inverter, before its characteristic acts
    inverter_q_mvar: slice
    slack_vm_pu: slice  # by adjustable node
    tap_pos: slice  # by tap; for one that holds a target, where it starts from
    tap_target_pu: slice  # by group of tap controllers; at 0 its taps stand still


@dataclass(frozen=True)
class Quantities:
    """Where each result stands in a flow's vector of quantities."""

    vm_pu: slice  # by node
    loading_percent: slice  # by branch, at its worse end
    exchange_mw: slice  # by slack node, positive for import
    supply_mvar: slice  # by held node, from its ext_grid or gens
    tap_pos: slice  # by tap
    loss_mw: int  # of all branches
    count: int


def _spans(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def read_network(net: Net) -> Network:
    """With no controller acting: see `with_controls`."""
    idle = _idle_flow(net)
    internal, base_mva = idle._ppc["internal"], idle._ppc["baseMVA"]
    bus, gen, branch = internal["bus"], internal["gen"].real, internal["branch"].real
    slack, regulated = np.sort(internal["ref"]).astype(int), np.sort(internal["pv"]).astype(int)

    set_point = np.zeros(len(bus))
    set_point[gen[:, idx_gen.GEN_BUS].astype(int)] = gen[:, idx_gen.VG]
    node_of_bus = pd.Series(idle._pd2ppc_lookups["bus"][idle.bus.index], index=idle.bus.index).sort_index()
    node_of_bus = node_of_bus[(node_of_bus < len(bus)) & idle.bus.in_service.astype(bool)]

    end_node = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(int)
    ratings = _ratings(idle)
    table, index, winding, rated_ka = (column[..., internal["branch_is"]] for column in ratings)
    all_ends = idle._ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T
    dead = np.any((all_ends >= len(bus)) & np.isfinite(ratings[3]), axis=0)
    end_ka = 1 / (np.sqrt(3) * bus[end_node, idx_bus.BASE_KV])
    shares = [[idx_bus.CID_P, idx_bus.CID_Q], [idx_bus.CZD_P, idx_bus.CZD_Q]]
    occupied = np.concatenate([net[table].bus.to_numpy() for table in _WITH_POWER])
    admittance = sparse.csr_array(internal["Ybus"]) * base_mva
    return Network(
        admittance=admittance,
        supply_admittance=admittance[np.append(slack, regulated)],
        terminals=Terminals.balanced(len(bus)),
        slack=slack,
        slack_voltage=set_point[slack] * np.exp(1j * np.deg2rad(bus[slack, idx_bus.VA])),
        regulated=regulated,
        idle_inputs=np.concatenate(
            [-bus[:, idx_bus.PD], -bus[:, idx_bus.QD], np.zeros(len(regulated)), set_point[regulated]]
        ),
        voltage_dependence=np.array([bus[:, columns].T.ravel() for columns in shares]),
        loads_follow_voltage=bool(idle._options["voltage_depend_loads"]),
        end_admittance=sparse.csr_array(sparse.vstack([internal["Yf"], internal["Yt"]])) * base_mva,
        end_node=end_node.ravel(),
        end_percent=(100 * end_ka / rated_ka).ravel(),
        resistance=np.maximum(branch[:, idx_brch.BR_R], 0) / base_mva,
        branch_table=table,
        branch_index=index,
        branch_winding=winding,
        branch_phase=np.zeros(len(branch), int),
        occupied_sites=np.unique(node_of_bus[node_of_bus.index.isin(occupied)].to_numpy(int)),
        node_of_bus=node_of_bus,
        dead_branches={name: np.unique(ratings[1][dead & (ratings[0] == name)]) for name in RATED_BRANCHES},
    )


def runpp_from_any_start(net: Net, **options: Any) -> None:
    """runpp starts from a DC flow by default, which divides by each branch's reactance."""
    try:
        pp.runpp(net, **options)
    except FloatingPointError:
        pp.runpp(net, init="flat", **options)


def without_powers(net: Net) -> Net:
    """A copy in which the elements that we drive are idle: its nominal powers need not converge."""
    idle = working_copy(net)
    for table in ("load", "sgen", "storage", "gen"):
        idle[table]["p_mw"] = 0.0
        idle[table]["q_mvar"] = 0.0
        idle[table]["scaling"] = 1.0
    for option in _SOLVER_OPTIONS:
        idle.user_pf_options.pop(option, None)
    return idle


def _idle_flow(net: Net) -> Any:
    idle = without_powers(net)
    try:
        with suppress(pp.LoadflowNotConverged):  # the matrices are there all the same
            runpp_from_any_start(idle, numba=False, lightsim2grid=False)
    except Exception as error:
        raise InputError(f"runpp fails on this net: {error}. Find the cause with pandapower.diagnostic.") from error
    if "Ybus" not in idle._ppc["internal"] or "bus" not in idle._ppc["internal"]:
        raise InputError("The net has no supplied bus beyond those of its ext_grids. Connect a line or transformer.")
    return idle


def _ratings(net: Net) -> tuple[Strings, Ints, Ints, Floats]:
    """Table, index, winding and rated current [side, branch] in kA of each of pandapower's branches."""
    count = len(net._ppc["branch"])
    table, rated_ka = np.full(count, "", dtype=object), np.full((2, count), np.inf)
    index, winding = np.zeros((2, count), int)
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        if name not in RATED_BRANCHES:
            continue
        rows, span = net[name], slice(start, stop)
        table[span], index[span] = name, np.resize(rows.index, stop - start)
        if name == "line":
            rated_ka[:, span] = (rows.max_i_ka * rows.df * rows.parallel).to_numpy(float)
        elif name == "trafo":
            rated_mva = (rows.sn_mva * rows.df * rows.parallel).to_numpy(float)
            rated_ka[:, span] = rated_mva / np.sqrt(3) / rows[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T
        else:  # three branches around a hidden star point, each rated at its outer end
            for number, (level, side) in enumerate([("hv", 0), ("mv", 1), ("lv", 1)]):
                span = slice(start + number * len(rows), start + (number + 1) * len(rows))
                winding[span] = number
                rated_ka[side, span] = rows[f"sn_{level}_mva"] / np.sqrt(3) / rows[f"vn_{level}_kv"]
    return table, index, winding, rated_ka
