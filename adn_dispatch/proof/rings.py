"""Which branches lie in rings. A path between two slacks is a ring too."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Ints
from adn_dispatch.grid.network.matrices import Network


def ring_branches(network: Network) -> Ints:
    """What is left when all spurs are cut off: the rings, and the paths that join them to each other and to a slack."""
    ends, left = network.end_node.reshape(2, -1), np.ones(network.branches, bool)
    while True:
        is_tip = np.bincount(ends[:, left].ravel(), minlength=network.nodes) == 1
        is_tip[network.slack] = False
        spur = left & is_tip[ends].any(axis=0)
        if not spur.any():
            return np.flatnonzero(left)
        left &= ~spur


def ring_groups(network: Network, ring: Ints) -> Ints:
    """[ring branch] Numbers the parts that meet only at slacks: no ring runs through two of them."""
    start, end = network.end_node.reshape(2, -1)[:, ring]
    start_is_slack, end_is_slack = np.isin(start, network.slack), np.isin(end, network.slack)
    inner = ~start_is_slack & ~end_is_slack
    part = _parts(start[inner], end[inner], network.nodes)
    return np.unique(part[np.where(start_is_slack, end, start)], return_inverse=True)[1]


def is_bridge(network: Network, branch: int) -> bool:
    """Whether the net falls apart without it."""
    start, end = np.delete(network.end_node.reshape(2, -1), branch, axis=1)
    slack = network.slack
    return bool(_parts(np.append(start, slack[1:]), np.append(end, slack[:-1]), network.nodes).any())


def _parts(start: Ints, end: Ints, nodes: int) -> Ints:
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1]
