"""A radial net in the branch-flow form (9): all that is linear in w = |V|², S = P + jQ and |I|².

Each node but a slack has one *edge* towards its slack, made of one branch or of parallel ones. An edge is a two-port,
V_parent = a V + b I in the voltage and current at the child's end. That covers charging, ratios, phase shifts and iron
losses alike. For a plain line, a = 1 and b = −(r + jx).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse, summing
from adn_dispatch.convex.affine import Values
from adn_dispatch.grid.network.matrices import Network

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class RadialNet:
    """A flow's *state* is one vector: w by node, then P, Q and |I|² by edge, where they enter it at the child."""

    network: Network
    child: Ints  # [edge] each comes after its parent's
    parent: Ints
    a: Complexes
    b: Complexes
    end_power: Sparse  # [end, state] complex, into the branch
    end_squared_current: Sparse  # [end, state]
    parent_w: Sparse  # [edge, state] as it follows from the child's end

    @classmethod
    def of(cls, network: Network) -> "RadialNet":
        """Of a net to which `beyond_branch_flow` has no objection."""
        child, parent, branch_edge = _tree(network)
        ends, edge = np.arange(len(network.end_node)), np.tile(branch_edge, 2)
        in_tree = edge >= 0
        near = np.where(in_tree, child[edge], network.end_node)
        by_near, by_far = network.end_admittance[ends, near], network.end_admittance[ends, parent[edge]] * in_tree
        at_child = network.end_node == near
        summed = sparse.csr_array((1.0 * (at_child & in_tree), (np.maximum(edge, 0), ends)), (len(child), len(ends)))
        b = 1 / (summed @ by_far)
        a = -(summed @ by_near) * b

        c = by_near + by_far * a[edge]
        current = np.where(np.abs(c) > _ROUNDING * np.abs(by_near), c, 0), by_far * b[edge]
        voltage = np.where(at_child, 1, a[edge]), np.where(at_child, 0, b[edge])
        of_ends = _states(network.nodes, len(child), near, edge)
        of_edges = _states(network.nodes, len(child), child, np.arange(len(child)))
        power, squared_current = (
            two_port_product(voltage, current, of_ends),
            two_port_product(current, current, of_ends).real,
        )
        return cls(
            network, child, parent, a, b, power, squared_current, two_port_product((a, b), (a, b), of_edges).real
        )

    @property
    def edges(self) -> int:
        return len(self.child)

    def split(self, state: Values) -> tuple[Values, Values, Values, Values]:
        """w, P, Q and |I|² of states [..., state]."""
        p, q, current = self.network.nodes + self.edges * np.arange(3)
        return state[..., :p], state[..., p:q], state[..., q:current], state[..., current:]

    @cached_property
    def leaving(self) -> Sparse:
        """[node, state] The complex power that each node gives to its branches and its shunts."""
        network = self.network
        at_node = summing(network.end_node, network.nodes)
        shunt = (network.admittance - at_node @ network.end_admittance).diagonal()
        shunt[np.abs(shunt) <= _ROUNDING * np.abs(network.admittance.diagonal())] = 0
        return sparse.csr_array(
            at_node @ self.end_power + sparse.diags_array(shunt.conj(), shape=(network.nodes, self.end_power.shape[1]))
        )

    @cached_property
    def below(self) -> Sparse:
        """[edge, node] 1 for the nodes that an edge feeds."""
        above: dict[int, list[int]] = {}
        for edge, (child, parent) in enumerate(zip(self.child.tolist(), self.parent.tolist(), strict=True)):
            above[child] = [*above.get(parent, []), edge]
        node = np.repeat(self.child, [len(path) for path in above.values()])
        place = np.concatenate(list(above.values())), node
        return sparse.csr_array((np.ones(len(node)), place), (self.edges, self.network.nodes))

    def invented_mva(self, state: Floats) -> Floats:
        """[flow, edge] The apparent losses of states [flow, state] beyond those that their powers cause."""
        w, p, q, squared_current = self.split(state)
        return np.abs(self.b) * (squared_current - (p**2 + q**2) / np.maximum(w[:, self.child], _ROUNDING))


def beyond_branch_flow(network: Network) -> list[str]:
    """What the branch flow cannot state of a net, each with its remedy."""
    if network.phases > 1:
        return ["The net is modelled on three phases, and the branch flow needs a balanced one. Give phases=1."]
    reasons = []
    start, end = network.end_node.reshape(2, -1)
    if len(ring := np.flatnonzero((_tree(network)[2] < 0) & (start != end))):
        table, index = network.branch_table[ring[0]], network.branch_index[ring[0]]
        name = f"{table} {index}" if table else "An impedance or a switch"
        reasons.append(f"{name} closes a ring or joins two ext_grids, and the branch flow needs a radial net. Open it.")
    if len(network.taps):
        reasons.append("A shunt's step or a tap is scheduled or has a controller. Fix it at one position.")
    if len(network.inverters.node):
        reasons.append("An sgen has a DERController. Take that out of service.")
    supplied = np.append(network.slack, network.nodes + network.held)  # these powers do not follow the voltage
    if np.delete(network.voltage_dependence, supplied, axis=1).any():
        reasons.append("A load has a share of constant current or impedance. Set its const_i and const_z shares to 0.")
    return reasons


def _tree(network: Network) -> tuple[Ints, Ints, Ints]:
    """Each edge's child and parent, and each branch's edge or −1."""
    start, end = network.end_node.reshape(2, -1)
    root = network.nodes  # above all slacks
    links = np.append(start, np.full(len(network.slack), root)), np.append(end, network.slack)
    graph = sparse.csr_array((np.ones(len(links[0])), links), (root + 1, root + 1))
    order, above = breadth_first_order(graph, root, directed=False)
    child = order[1 + len(network.slack) :].astype(int)
    edge_of = np.full(root, -1)
    edge_of[child] = np.arange(len(child))
    edge = np.where(above[start] == end, edge_of[start], np.where(above[end] == start, edge_of[end], -1))
    return child, above[child].astype(int), edge


def _states(nodes: int, edges: int, node: Ints, edge: Ints) -> tuple[Sparse, Sparse, Sparse]:
    """[row, state] The w of each `node`, and the S and |I|² of each `edge`."""
    pick, edge = sparse.eye_array(nodes + 3 * edges, format="csr"), nodes + np.maximum(edge, 0)
    return pick[node], pick[edge] + 1j * pick[edge + edges], pick[edge + 2 * edges]


def two_port_product(first: tuple[Complexes, ...], second: tuple[Complexes, ...], state: tuple[Sparse, ...]) -> Sparse:
    """(a V + b I) conj(c V + d I), for (a, b) and (c, d), from w, S and |I|²."""
    (a, b), (c, d), (w, power, squared_current) = first, np.conj(second), state
    terms = (a * c, w), (a * d, power), (b * c, power.conj()), (b * d, squared_current)
    return sparse.csr_array(sum(sparse.diags_array(factor) @ part for factor, part in terms))
