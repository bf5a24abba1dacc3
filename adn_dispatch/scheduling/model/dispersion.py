"""The worst expectation of a sum of squares under a rule: what the errors' spread adds to the losses.

A branch's change of current is a sum of curves d of one error each. For any weights w that sum to 1,
|Σ d|² ≤ Σ |d|² / w. The right side is again a sum of curves of one error each, so dependence does not matter to it.
With w in proportion to each curve's root mean square, it is exact for errors that move together.
"""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.scheduling.decision_rule.clusters import Clusters
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.model.branch_currents import Squares

_TRACE = 1e-4  # of probability on every breakpoint, so that no curve that is not zero gets a weight of zero
_EVEN_SHARE = 0.2  # of the weights in the program, so that a term can begin to act where its errors did not reach


def ceilings(squares: Squares, terms: Terms) -> Floats:
    """[cluster, breakpoint] Curves whose sum lies above the squares' for all errors."""
    clusters, own = terms.clusters, np.arange(len(terms.clusters))
    net_curtailed, probability = terms.action(own, own) - clusters.points, clusters.weights + _TRACE
    entry = squares.actuator < len(clusters.of_element)
    row, element, value = squares.row[entry], squares.actuator[entry], squares.value[entry]
    cluster, share = clusters.of_element[element], clusters.share[element]

    acting, seen = np.nonzero(terms.present & ~terms.own)
    pairs, effect = _reach(squares, terms, acting, seen)
    of_others, key = effect @ terms.action(acting, seen), row * len(own) + cluster
    is_met = np.isin(key, pairs)
    place = np.searchsorted(pairs, key[is_met])
    # A member off the row's path still moves it, through the groups that see its error.
    off_path = 1 - np.bincount(place, share[is_met], len(pairs))
    change = np.vstack([value[is_met, None] * net_curtailed[cluster[is_met]] + of_others[place], of_others])
    square = np.append(share[is_met], off_path * (off_path > 1e-9))[:, None] ** 2 * (change.real**2 + change.imag**2)
    met_row, met_cluster = np.divmod(np.append(key[is_met], pairs), len(own))
    met_size = np.sqrt((square * probability[met_cluster]).sum(axis=1))

    # Most curves are only a multiple of their cluster's own.
    row, cluster, factor = row[~is_met], cluster[~is_met], (share * np.abs(value))[~is_met]
    own_size = np.maximum(np.sqrt((net_curtailed**2 * probability).sum(axis=1)), 1e-150)
    total = np.bincount(row, factor * own_size[cluster], squares.rows) + np.bincount(met_row, met_size, squares.rows)
    plain = net_curtailed**2 * (np.bincount(cluster, factor * total[row], len(own)) / own_size)[:, None]
    per_weight = total[met_row] / np.maximum(met_size, 1e-150)
    return plain + np.column_stack([np.bincount(met_cluster, column * per_weight, len(own)) for column in square.T])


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
    clusters, (acting, seen), count = terms.clusters, terms.pairs, len(terms.clusters)
    (pairs, effect), probability = _reach(squares, terms, acting, seen), clusters.weights + _TRACE
    row, cluster = np.divmod(pairs, count)
    spread = np.sqrt((clusters.points**2 * probability).sum(axis=1)) + 1e-12

    entry = squares.actuator < len(clusters.of_element)
    element = squares.actuator[entry]
    key, by_error = squares.row[entry] * count + clusters.of_element[element], -squares.value[entry]
    matters = np.isin(squares.row[entry], row)
    keys, place = np.unique(np.append(pairs, key[matters]), return_inverse=True)
    of_error, paired = np.zeros(len(keys), complex), place[: len(pairs)]
    np.add.at(of_error, place[len(pairs) :], (by_error * clusters.share[element])[matters])

    change = of_error[paired, None] * clusters.points[cluster] + effect @ terms.action(acting, seen)
    size = np.abs(of_error) * spread[keys % count]
    size[paired] = np.sqrt(((change.real**2 + change.imag**2) * probability[cluster]).sum(axis=1))
    total = np.bincount(keys // count, size, squares.rows)[row]
    weight = size[paired] / np.maximum(total, 1e-300) + _EVEN_SHARE * spread[cluster] / spread.sum()
    weighted = effect.conj().T * (((total > 0) + _EVEN_SHARE) / weight)
    return sparse.csr_array((weighted.tocsr() @ effect).real), 2 * (weighted.tocsr() @ of_error[paired]).real


def _reach(squares: Squares, terms: Terms, acting: Ints, seen: Ints) -> tuple[Ints, Sparse]:
    """The pairs that these terms move, each as row × clusters + seen cluster, and their effect [pair, term]."""
    group = terms.group[squares.actuator]
    entry = np.flatnonzero(np.isin(group, acting))
    values = squares.value[entry] * terms.share[squares.actuator[entry]], (squares.row[entry], group[entry])
    by_term = sparse.csc_array(values, shape=(squares.rows, len(terms.present)))[:, acting]
    term = np.repeat(np.arange(len(acting)), np.diff(by_term.indptr))
    pairs, place = np.unique(by_term.indices.astype(int) * len(terms.clusters) + seen[term], return_inverse=True)
    return pairs, sparse.csc_array((by_term.data, place, by_term.indptr), shape=(len(pairs), len(acting)))
