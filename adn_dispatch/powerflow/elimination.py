"""Factors of the admittance matrix in which the nodes without a power come first.

A feeder drawn from a map has ten times as many buses as customers. Eliminating these first is Kron's reduction: a flow
iterates on the remaining *core* alone, and one substitution then gives the other voltages.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Ints, Sparse, summing
from adn_dispatch.grid.network.matrices import Network


class Factors(NamedTuple):
    """The admittance among the free nodes as L U."""

    row_node: Ints  # [free] the node of each row of L
    column_node: Ints  # [free] the node of each column of U
    lower: Sparse
    upper: Sparse
    first_core: int  # the rows and the columns from here on belong to the same nodes

    @classmethod
    def of(cls, network: Network, plain: Any) -> "Factors":
        """`plain` is `network.factor()`, whose order the core keeps."""
        site = network.terminals.site
        passive = _passive_sites(network)
        rank = np.full(site.max() + 1, len(passive))
        rank[passive] = np.arange(len(passive))
        order = network.free[np.argsort(plain.perm_c)]
        order = order[np.argsort(rank[site[order]], kind="stable")]
        factors, nodes = (network.factor(order), order) if passive else (plain, network.free)
        rows, columns = np.argsort(factors.perm_r), np.argsort(factors.perm_c)
        # Pivoting may swap a row across the boundary, which then moves up.
        is_closed = np.maximum.accumulate(factors.perm_r[columns]) == np.arange(len(rows))
        is_passive = np.logical_and.accumulate(np.isin(site[nodes[columns]], passive))
        first_core = int(np.flatnonzero(np.append(True, is_closed & is_passive))[-1])
        return cls(nodes[rows], nodes[columns], factors.L.tocsr(), factors.U.tocsr(), first_core)

    @property
    def core(self) -> Ints:
        """Its nodes, ascending."""
        return np.sort(self.column_node[self.first_core :])


def _passive_sites(network: Network) -> list[int]:
    """Dead ends and links of a chain, in an order in which their elimination adds no entry to the matrix."""
    site = network.terminals.site
    of_nodes = summing(site, len(network.terminals.positive))
    joins = sparse.csr_array(of_nodes @ abs(network.admittance) @ of_nodes.T)
    acted_on = [network.held, network.taps.node.ravel(), network.tap_controls.group_node]
    kept = np.concatenate([network.occupied_sites, site[np.concatenate(acted_on)], joins[site[network.slack]].indices])
    empty = np.setdiff1d(np.arange(joins.shape[0]), kept).tolist()
    neighbours = {
        each: set(joins.indices[joins.indptr[each] : joins.indptr[each + 1]].tolist()) - {each} for each in empty
    }
    passive = []
    for most in (1, 2):  # dead ends first, so that a junction which they leave counts as a link
        waiting = list(neighbours)
        while waiting:
            if (each := waiting.pop()) in neighbours and len(neighbours[each]) <= most:
                passive.append(each)
                around = neighbours.pop(each)
                for other in (other for other in around if other in neighbours):
                    neighbours[other] = (neighbours[other] | around) - {each, other}
                    waiting.append(other)
    return passive
