"""Nodes whose highest voltage needs no proof of its own.

A feeder drawn from a map has many buses along each cable. Their phasors lie on the straight line between those of the
cable's ends. A phasor's size is convex, so it is largest at an end.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Complexes, Ints, Mask

_ROUNDING = 1e-9  # of a source's largest effect


def stand_ins(phasors: Complexes, joined: Ints) -> Ints:
    """[2, node] Two nodes, of which one is always at least as large. For an end, both are the node itself.

    `phasors` [node, source] are linear in the sources, and `joined` [2, branch] are neighbours.
    """
    rows = phasors / np.maximum(np.abs(phasors).max(axis=0), 1e-300)
    nodes = np.arange(len(rows))
    twin = _first_of_component(joined[:, _is_between(rows, joined[0], joined[[1, 1]])], len(rows))
    links = np.unique(twin[np.hstack([joined, joined[::-1]])], axis=1)
    links = links[:, links[0] != links[1]]

    has_two = np.flatnonzero(np.bincount(links[0], minlength=len(rows)) == 2)
    neighbours = links[1, np.searchsorted(links[0], has_two) + np.array([[0], [1]])]
    is_inner = np.isin(nodes, has_two[_is_between(rows, has_two, neighbours)])
    cable = _first_of_component(links[:, is_inner[links].all(axis=0)], len(rows))
    inner, end = links[:, is_inner[links[0]] & ~is_inner[links[1]]]
    ends = np.array([nodes, nodes])
    order = np.argsort(cable[inner], kind="stable").reshape(-1, 2).T  # each cable has two
    ends[:, cable[inner[order[0]]]] = end[order]
    ends = ends[:, cable[twin]]
    return np.where(_is_between(rows, nodes, ends), ends, nodes)


def _is_between(rows: Complexes, node: Ints, ends: Ints) -> Mask:
    along, offset = rows[ends[1]] - rows[ends[0]], rows[node] - rows[ends[0]]
    share = (offset * along.conj()).real.sum(axis=1) / np.maximum((np.abs(along) ** 2).sum(axis=1), 1e-300)
    return np.abs(offset - np.clip(share, 0, 1)[:, None] * along).max(axis=1, initial=0) <= _ROUNDING


def _first_of_component(links: Ints, nodes: int) -> Ints:
    graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), shape=(nodes, nodes))
    component = connected_components(graph, directed=False)[1]
    return np.unique(component, return_index=True)[1][component]
