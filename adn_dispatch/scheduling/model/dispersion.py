"""The worst expectation of a sum of squares under a rule: what the errors' spread adds to the losses.

A branch's change of current is a sum of curves d of one error each. For any weights w that sum to 1,
|Σ d|² ≤ Σ |d|² / w. The right side is again a sum of curves of one error each, so dependence does not matter to it.
With w in proportion to each curve's root mean square, it is exact for errors that move together.
"""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.scheduling.decision_rule.all_terms import AllTerms
from adn_dispatch.scheduling.model.branch_currents import Squares

_TRACE = 1e-4  # of probability on every breakpoint, so that no curve that is not zero gets a weight of zero
_EVEN_SHARE = 0.2  # of the weights in the program, so that a term can begin to act where its errors did not reach


def ceilings(squares: Squares, terms: AllTerms) -> Floats:
    """[cluster, breakpoint] Curves whose sum lies above the squares' for all errors."""
    count = len(terms.step)
    action = terms.action()
    own = terms.is_own
    net_curtailed = -terms.points
    probability = terms.weights + _TRACE
    net_curtailed[terms.seen[own]] += action[own]
    entry = terms.cluster.ravel()[squares.actuator] >= 0
    row = squares.row[entry]
    element = squares.actuator[entry]
    value = squares.value[entry]
    cluster = terms.cluster.ravel()[element]
    share = terms.share.ravel()[element]

    pairs, effect = _reach(_by_group(squares, terms), terms.acting[~own], terms.seen[~own], count)
    of_others = effect @ action[~own]
    key = row * count + cluster
    place = np.searchsorted(pairs, key)
    is_met = np.append(pairs, -1)[place] == key
    place = place[is_met]
    # A member off the row's path still moves it, through the groups that see its error.
    off_path = 1 - np.bincount(place, share[is_met], len(pairs))
    change = np.vstack([value[is_met, None] * net_curtailed[cluster[is_met]] + of_others[place], of_others])
    square = np.append(share[is_met], off_path * (off_path > 1e-9))[:, None] ** 2 * (change.real**2 + change.imag**2)
    met_row, met_cluster = np.divmod(np.append(key[is_met], pairs), max(count, 1))
    met_size = np.sqrt(np.einsum("ij,ij->i", square, probability[met_cluster]))

    # Most curves are only a multiple of their cluster's own.
    row = row[~is_met]
    cluster = cluster[~is_met]
    factor = (share * np.abs(value))[~is_met]
    own_size = np.maximum(np.sqrt((net_curtailed**2 * probability).sum(axis=1)), 1e-150)
    total = np.bincount(row, factor * own_size[cluster], squares.rows) + np.bincount(met_row, met_size, squares.rows)
    plain = net_curtailed**2 * (np.bincount(cluster, factor * total[row], count) / own_size)[:, None]
    per_weight = total[met_row] / np.maximum(met_size, 1e-150)
    return plain + np.column_stack([np.bincount(met_cluster, column * per_weight, count) for column in square.T])


def worst_expectation(curves: Floats, terms: AllTerms) -> Floats:
    """[step] Of curves [cluster, breakpoint]. Each is raised until convex, for which the most dispersed is worst."""
    width = np.diff(terms.of_clusters("position"))
    segment = np.arange(curves.shape[1] - 1)
    slope = np.diff(curves) / width
    rising = segment >= curves.argmin(axis=1)[:, None]
    rise = np.maximum.accumulate(np.where(rising, slope, 0), axis=1) * width
    fall = np.maximum.accumulate(np.where(rising, 0, -slope)[:, ::-1], axis=1) * width[:, ::-1]
    above_least = np.pad(rise.cumsum(axis=1), ((0, 0), (1, 0))) + np.pad(fall.cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    expected = ((curves.min(axis=1, keepdims=True) + above_least) * terms.weights).sum(axis=1)
    return np.bincount(terms.step, expected, len(terms.by_step)).astype(float)


def quadratic_form(squares: Squares, terms: AllTerms) -> tuple[Sparse, Floats]:
    """M [term, term] and m [term]: at a breakpoint with error v, the terms' actions x add x' M x + v m · x.

    The weights are those of the present curves. For them, a cluster's errors are taken to move together.
    """
    by_group = _by_group(squares, terms)
    count = len(terms.step)
    probability = terms.weights + _TRACE
    pairs, effect = _reach(by_group, terms.acting, terms.seen, count)
    row, cluster = np.divmod(pairs, count)
    spread = np.sqrt((terms.points**2 * probability).sum(axis=1)) + 1e-12
    of_error = -by_group[row, terms.own_group[cluster]] if len(pairs) else np.zeros(0)

    change = of_error[:, None] * terms.points[cluster] + effect @ terms.action()
    size = np.sqrt(np.einsum("ij,ij->i", change.real**2 + change.imag**2, probability[cluster]))
    unanswered = abs(by_group) @ np.bincount(terms.own_group, spread, by_group.shape[1])
    total = (unanswered + np.bincount(row, size - np.abs(of_error) * spread[cluster], squares.rows))[row]
    moves = total > 1e-12 * unanswered[row]
    even = _EVEN_SHARE * spread / np.bincount(terms.step, spread)[terms.step]
    weight = size / np.where(moves, total, np.inf) + even[cluster]
    weighted = (effect.conj().T * ((moves + _EVEN_SHARE) / weight)).tocsr()
    return sparse.csr_array((weighted @ effect).real), 2 * (weighted @ of_error).real


def _by_group(squares: Squares, terms: AllTerms) -> Sparse:
    """[row, group] For a MW of each group's action."""
    group = terms.group.ravel()[squares.actuator]
    entry = np.flatnonzero(group >= 0)
    values = squares.value[entry] * terms.share.ravel()[squares.actuator[entry]], (squares.row[entry], group[entry])
    return sparse.csc_array(values, shape=(squares.rows, terms.first_group[-1]))


def _reach(by_group: Sparse, acting: Ints, seen: Ints, clusters: int) -> tuple[Ints, Sparse]:
    """The pairs that these terms move, each as row × clusters + seen cluster, and their effect [pair, term]."""
    by_term = by_group[:, acting]
    term = np.repeat(np.arange(len(acting)), np.diff(by_term.indptr))
    pairs, place = np.unique(by_term.indices.astype(int) * clusters + seen[term], return_inverse=True)
    return pairs, sparse.csc_array((by_term.data, place, by_term.indptr), shape=(len(pairs), len(acting)))
