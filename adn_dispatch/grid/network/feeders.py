"""A net as busbars and the feeders that leave them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse
from adn_dispatch.grid.network.matrices import Network


@dataclass(frozen=True, eq=False)
class Feeders:
    """A busbar is an ext_grid's node or one that a transformer feeds, and counts as a feeder of its own.

    Feeders of one *tier* lie side by side: none carries another's power.
    """

    number: Ints  # [node] its feeder
    tier: Ints  # [node] twice the transformers between it and the ext_grid, and 1 more off a busbar
    far_end: Ints  # [branch] the site whose feeder it belongs to

    @classmethod
    def of(cls, network: Network) -> "Feeders":
        site = network.terminals.site
        ends, slack = site[network.end_node].reshape(2, -1), site[network.slack]
        transforms = np.isin(network.branch_table, ("trafo", "trafo3w"))

        def graph(chosen: Mask | slice, length: Floats) -> Sparse:
            pairs, first = np.unique(ends[:, chosen], axis=1, return_index=True)  # parallel branches count once
            return sparse.csr_array((length[chosen][first], tuple(pairs.astype(np.int32))), shape=(network.nodes,) * 2)

        length = np.where(transforms, 1, 1e-9)
        distance = dijkstra(graph(slice(None), length), directed=False, indices=slack, min_only=True)
        far_end = ends[distance[ends].argmax(axis=0), np.arange(network.branches)]
        is_busbar = np.isin(np.arange(network.nodes), np.concatenate([slack, far_end[transforms]]))
        number = connected_components(graph(~transforms & ~is_busbar[ends].any(axis=0), length), directed=False)[1]
        return cls(number[site], 2 * distance[site].round().astype(int) + ~is_busbar[site], far_end)
