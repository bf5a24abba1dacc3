"""The ends of a cable stand for the nodes between them only where these can never be higher."""

import numpy as np
import pytest

from adn_dispatch.proof.stand_ins import stand_ins


@pytest.mark.parametrize("seed", range(20))
def test_no_node_is_ever_higher_than_both_of_its_stand_ins(seed):
    rng, nodes = np.random.default_rng(seed), 60
    parent = np.maximum(np.arange(1, nodes) - rng.choice([1, 1, 1, 4], nodes - 1), 0)
    impedance = rng.uniform(0.1, 1, nodes - 1) * rng.choice([1 + 0.2j, 1 + 0.2j, 1 + 0.2j, 1 + 1j], nodes - 1)
    on_path = np.zeros((nodes, nodes - 1))
    for branch, start in enumerate(parent):
        on_path[branch + 1] = on_path[start] + (np.arange(nodes - 1) == branch)
    by_current = on_path * impedance @ on_path[rng.choice(nodes, 5)].T
    phasors = np.hstack([np.ones((nodes, 1)), by_current, 1j * by_current])

    ends = stand_ins(phasors, np.array([parent, np.arange(1, nodes)]))
    size = np.abs(phasors @ rng.normal(size=(11, 500)))
    assert (size <= size[ends].max(axis=0) + 1e-9).all()
    assert len(np.unique(ends)) < 0.75 * nodes


def test_a_plain_cable_has_only_its_two_ends():
    phasors = np.column_stack([np.ones(5), [0, 1, 2, 4, 4]]) + 0j
    assert stand_ins(phasors, np.array([range(4), range(1, 5)])).T.tolist() == [[0, 0], [0, 3], [0, 3], [3, 3], [3, 3]]
