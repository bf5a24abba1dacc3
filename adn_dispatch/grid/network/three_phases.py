"""A network on three phases, from the three sequence matrices of pandapower's `runpp_3ph`.

Each phase of a site becomes a node, and each phase of a branch a branch. A few more nodes carry the voltages that are
sums of these: between two phases, and of the positive sequence. So the flow, its derivatives and the search treat three
phases as they treat one.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandapower as pp
from pandapower.control import DERController
from scipy import sparse
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Complexes, Floats, Ints, Net, Sparse
from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.controllers.settings import active_controllers
from adn_dispatch.grid.network.limits import connected
from adn_dispatch.grid.network.matrices import Network, read_network, without_powers
from adn_dispatch.grid.network.sequences import SequenceNetwork, sequence_networks
from adn_dispatch.grid.network.terminals import BETWEEN_PHASES, PHASES_OF_SEQUENCES, SEQUENCES_OF_PHASES, Terminals
from adn_dispatch.grid.phases import ASYMMETRIC_SIGN, WITH_PHASE_COLUMN, is_delta, plain_vector_groups
from adn_dispatch.problems import listed
from adn_dispatch.rows import Rows

_UNEARTHED_PU_PER_MW = 1e9


def read_three_phases(net: Net) -> Network:
    """With no controller acting, and without the asymmetric elements' powers."""
    idle = without_powers(net)
    for table in ASYMMETRIC_SIGN:
        idle[table]["in_service"] = False
    one_line = read_network(idle)
    sequences = _sequences(idle)
    zero, positive, _ = sequences
    _require_earth(zero, one_line)
    terminals, links = _terminals(net, one_line, np.abs(positive.admittance.diagonal()))

    def in_phases(matrices: list[Sparse]) -> Sparse:
        parts = zip(PHASES_OF_SEQUENCES.T, SEQUENCES_OF_PHASES, matrices, strict=True)
        matrix: Sparse = sum(sparse.kron(np.outer(column, row), each, format="csr") for column, row, each in parts)
        return _resized(matrix, matrix.shape[0], nodes)

    nodes = len(terminals.site)
    admittance = _resized(in_phases([each.admittance for each in sequences]), nodes, nodes) + links.admittance
    sources = [sparse.diags_array(each.source) for each in sequences]
    supply_admittance = admittance - _resized(in_phases(sources), nodes, nodes) - links.to_slacks

    limited = _limited_sites(net, one_line)
    unbalance = _resized(_combinations(SEQUENCES_OF_PHASES[[2]], limited, one_line.nodes), len(limited), nodes)
    count = one_line.branches
    starts, ends = (in_phases([each.end_admittance[side] for each in sequences]) for side in np.s_[:count, count:])
    end_site = one_line.end_node.reshape(2, -1)
    watched = np.tile(terminals.positive[limited], (2, 1))
    # For a change on one phase or on two, a line's losses include those in its neutral.
    in_line = np.maximum((zero.resistance + positive.resistance) / 2, positive.resistance)
    resistance = np.where(one_line.branch_table == "line", in_line, positive.resistance)

    def by_branch(of_branches: Floats, of_unbalance: object) -> Floats:
        return np.append(np.tile(of_branches, 3), np.full(len(limited), of_unbalance, of_branches.dtype))

    thirds = np.tile(one_line.idle_inputs.reshape(2, -1) / 3, 3)
    return replace(
        one_line,
        admittance=sparse.csr_array(admittance),
        supply_admittance=sparse.csr_array(supply_admittance)[terminals.wye[:, one_line.slack].ravel()],
        terminals=terminals,
        slack=np.arange(nodes - len(one_line.slack), nodes),
        idle_inputs=np.pad(thirds, ((0, 0), (0, nodes - thirds.shape[1]))).ravel(),
        voltage_dependence=np.zeros((2, 2 * nodes)),
        loads_follow_voltage=False,
        end_admittance=sparse.vstack([starts, unbalance, ends, -unbalance], format="csr"),
        end_node=np.hstack([*terminals.wye[:, end_site], watched]).ravel(),
        end_percent=np.concatenate([by_branch(3 * side, 100) for side in one_line.end_percent.reshape(2, -1)]),
        resistance=by_branch(resistance, 0),
        branch_table=by_branch(one_line.branch_table, "bus"),
        branch_index=by_branch(one_line.branch_index, -1),
        branch_winding=by_branch(one_line.branch_winding, 0),
        branch_phase=np.repeat([0, 1, 2, -1], [count, count, count, len(limited)]),
    )


def _sequences(idle: Net) -> list[SequenceNetwork]:
    plain_vector_groups(idle)
    try:
        with suppress(pp.LoadflowNotConverged), np.errstate(all="ignore"):  # the matrices are there all the same
            pp.runpp_3ph(idle, numba=False, init="flat", max_iteration=1)
    except Exception as error:
        raise InputError(f"runpp_3ph fails on this net: {error}. Check its zero-sequence data.") from error
    return sequence_networks(idle)


def _require_earth(zero: SequenceNetwork, one_line: Network) -> None:
    if not np.isfinite(zero.admittance.data).all():
        raise InputError("A zero-sequence impedance is 0 or not finite. Check the lines, trafos and ext_grids.")
    trace = sparse.eye_array(one_line.nodes) / _UNEARTHED_PU_PER_MW / 100  # keeps the matrix from being singular
    floating = np.abs(splu((zero.admittance + trace).tocsc()).solve(np.ones(one_line.nodes))) > _UNEARTHED_PU_PER_MW
    if len(buses := one_line.node_of_bus.index[floating[one_line.node_of_bus]]):
        raise InputError(
            f"bus {listed(buses)}: there is no path to earth, so the phases' voltages are undefined. Feed it by an "
            "earthed winding, or give its lines c0_nf_per_km."
        )


class _Links(NamedTuple):
    """The admittances [node, node] that join the further terminals to the phases."""

    admittance: Sparse
    to_slacks: Sparse  # the part of it that leads to the ext_grids


def _terminals(net: Net, one_line: Network, strength: Floats) -> tuple[Terminals, _Links]:
    """A terminal that carries no current hangs on one link. One that does hangs on two, whose impedances cancel.

    Any admittance would do for a link. That of its site, `strength`, keeps the matrix well scaled.
    """
    sites = one_line.nodes
    watched, in_delta = _watched_sites(net, one_line), _delta_sites(net, one_line)
    sums = [
        _combinations(weights, chosen, sites)
        for weights, chosen in (
            (SEQUENCES_OF_PHASES[[1]], watched),
            (BETWEEN_PHASES, in_delta),
            (SEQUENCES_OF_PHASES[[1]], one_line.slack),
        )
    ]
    # The nodes: phases, watched terminals, the middles of the double links, terminals in delta, and slacks.
    fed_site = np.append(np.tile(in_delta, 3), one_line.slack)
    site = np.concatenate([np.tile(np.arange(sites), 3), watched, fed_site, fed_site])
    first = 3 * sites + np.arange(len(watched) + len(fed_site))
    middle, fed = first[len(watched) :], first[len(watched) :] + len(fed_site)
    pick = sparse.eye_array(len(site), format="csr")
    across = sparse.vstack(
        [pick[first] - _resized(sparse.vstack(sums), len(first), len(site)), pick[fed] - pick[middle]]
    )
    link_admittance = np.append(strength[site[first]], -strength[fed_site])
    is_slack = np.arange(len(fed_site)) >= 3 * len(in_delta)
    leads_to_slack = np.concatenate([np.zeros(len(watched), bool), is_slack, is_slack])

    delta, positive = np.full((3, sites), -1), np.full(sites, -1)
    delta[:, in_delta] = fed[~is_slack].reshape(3, -1)
    positive[watched] = first[: len(watched)]
    links = (across.conj().T @ sparse.diags_array(link_admittance * chosen) @ across for chosen in (1, leads_to_slack))
    return Terminals(np.arange(3 * sites).reshape(3, -1), delta, positive, site), _Links(*links)


def _combinations(weights: Complexes, chosen: Ints, sites: int) -> Sparse:
    """[combination × chosen site, phase × site] For `weights` [combination, phase]."""
    return sparse.kron(weights, sparse.eye_array(sites, format="csr")[chosen], format="csr")


def _resized(matrix: Sparse, rows: int, columns: int) -> Sparse:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.resize(rows, columns)
    return matrix


def _limited_sites(net: Net, one_line: Network) -> Ints:
    buses = Rows.of(net, "bus", Findings()).at(one_line.node_of_bus.index)
    return np.unique(one_line.node_of_bus[np.isfinite(buses.numbers("max_unbalance_percent"))].to_numpy(int))


def _watched_sites(net: Net, one_line: Network) -> Ints:
    """By a limit on the unbalance or by a controller."""
    controllers = active_controllers(net)
    buses = [net.trafo.hv_bus, net.trafo.lv_bus] if len(controllers) else []
    buses += [net.sgen.bus.reindex(each.element_index) for each in controllers if isinstance(each, DERController)]
    controlled = one_line.node_of_bus[one_line.node_of_bus.index.isin(np.hstack([[], *buses]))]
    return np.union1d(controlled.to_numpy(int), _limited_sites(net, one_line))


def _delta_sites(net: Net, one_line: Network) -> Ints:
    tables = (connected(net, table, one_line, Findings()) for table in (*WITH_PHASE_COLUMN, *ASYMMETRIC_SIGN))
    return np.unique(np.concatenate([site[is_delta(rows)] for rows, site in tables]))
