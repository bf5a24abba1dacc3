"""The worst expectation of a sum of squares under a rule: what the errors' spread adds to the losses.

A branch's change of current is a sum of curves d of one error each. For any weights w that sum to 1,
|Σ d|² ≤ Σ |d|² / w. The right side is again a sum of curves of one error each, so dependence does not matter to it.
With w in proportion to each curve's root mean square, it is exact for errors that move together.
"""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse
from adn_dispatch.scheduling.decision_rule.clusters import Clusters
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.model.branch_currents import Squares

_TRACE = 1e-4  # of probability on every breakpoint, so that no curve that is not zero gets a weight of zero
_EVEN_SHARE = 0.2  # of the weights in the program, so that a term can begin to act where its errors did not reach


def ceilings(squares: Squares, terms: Terms) -> Floats:
    """[cluster, breakpoint] Curves whose sum lies above the squares' for all errors."""
    clusters, action = terms.clusters, terms.action
    own, probability = np.arange(len(clusters)), clusters.weights + _TRACE
    net_curtailed = action[own, own] - clusters.points
    action[own, own] = 0
    acting = np.flatnonzero(action.any(axis=(1, 2)))
    entry = squares.actuator < len(clusters.of_element)
    row, element = squares.row[entry], squares.actuator[entry]
    cluster, share = clusters.of_element[element], clusters.share[element]
    change = squares.value[entry, None] * net_curtailed[cluster]
    if len(acting):
        # A member off the row's path still moves it, through the groups that see its error.
        of_others = np.tensordot(_by_group(squares, terms)[:, acting], action[acting], axes=1)
        off_path = np.ones(of_others.shape[:2])
        np.subtract.at(off_path, (row, cluster), share)
        other_row, other_cluster = np.nonzero((off_path > 1e-9) & of_others.any(axis=2))
        change = np.vstack([change + of_others[row, cluster], of_others[other_row, other_cluster]])
        share = np.append(share, off_path[other_row, other_cluster])
        row, cluster = np.append(row, other_row), np.append(cluster, other_cluster)
    square = share[:, None] ** 2 * (change.real**2 + change.imag**2)
    size = np.sqrt((square * probability[cluster]).sum(axis=1))
    per_weight = np.bincount(row, size, squares.rows)[row] / np.maximum(size, 1e-300)
    return np.column_stack([np.bincount(cluster, column * per_weight, len(clusters)) for column in square.T])


def worst_expectation(curves: Floats, clusters: Clusters) -> float:
    """Of curves [cluster, breakpoint]. Each is raised until it is convex, for which the most dispersed is worst."""
    width, segment = np.diff(clusters.position), np.arange(curves.shape[1] - 1)
    slope, rising = np.diff(curves) / width, segment >= curves.argmin(axis=1)[:, None]
    rise = np.maximum.accumulate(np.where(rising, slope, 0), axis=1) * width
    fall = np.maximum.accumulate(np.where(rising, 0, -slope)[:, ::-1], axis=1) * width[:, ::-1]
    above_least = np.pad(rise.cumsum(axis=1), ((0, 0), (1, 0))) + np.pad(fall.cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    return float(((curves.min(axis=1, keepdims=True) + above_least) * clusters.weights).sum())


def quadratic_form(squares: Squares, terms: Terms) -> tuple[Sparse, Floats]:
    """M [term, term] and m [term]: at a breakpoint with error v, the terms' actions x add x' M x + v m · x.

    The weights are those of the present curves. For them, a cluster's errors are taken to move together.
    """
    clusters, (acting, seen) = terms.clusters, terms.pairs
    by_group, probability = _by_group(squares, terms), clusters.weights + _TRACE
    by_group = by_group[by_group[:, np.unique(acting)].any(axis=1)]
    by_error = -by_group[:, : len(clusters)]
    change = by_error[..., None] * clusters.points + np.tensordot(by_group, terms.action, axes=1)
    size = np.sqrt(((change.real**2 + change.imag**2) * probability).sum(axis=2))
    spread = np.sqrt((clusters.points**2 * probability).sum(axis=1)) + 1e-12
    weight = _normalised(_normalised(size) + _EVEN_SHARE * _normalised(spread))

    matrix, linear = np.zeros((len(acting), len(acting))), np.zeros(len(acting))
    for cluster in np.unique(seen):
        term: Ints = np.flatnonzero(seen == cluster)
        columns = by_group[:, acting[term]]
        weighted = columns.conj().T / weight[:, cluster]
        matrix[np.ix_(term, term)], linear[term] = (weighted @ columns).real, 2 * (weighted @ by_error[:, cluster]).real
    return sparse.csr_array(matrix), linear


def _by_group(squares: Squares, terms: Terms) -> Complexes:
    """[row, group]"""
    by_group = np.zeros((squares.rows, len(terms.present) + 1), complex)  # the last takes those without a group
    np.add.at(by_group, (squares.row, terms.group[squares.actuator]), squares.value * terms.share[squares.actuator])
    return by_group[:, :-1]


def _normalised(sizes: Floats) -> Floats:
    return sizes / np.maximum(sizes.sum(axis=-1, keepdims=True), 1e-300)
