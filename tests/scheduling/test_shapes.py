"""A rule whose curves are sums of shapes, against one whose curves are free."""

import numpy as np
import pytest

import adn_dispatch as adn
from adn_dispatch.scheduling.decision_rule import column_generation
from adn_dispatch.scheduling.decision_rule.shapes import shapes_on
from adn_dispatch.scheduling.model import curves
from validation.sweep.grids import grid_study
from validation.sweep.promises import findings

POSITION = np.array([[0, 0.25, 0.5, 1]])


def test_the_shapes_are_each_end_s_hinges_and_stairs():
    shapes = shapes_on(4)
    values, high = shapes.values(POSITION)[0], shapes.at_high_end
    np.testing.assert_allclose(values[high & shapes.is_hinge], [[0, 0.25, 0.5, 1], [0, 0, 1 / 3, 1], [0, 0, 0, 1]])
    np.testing.assert_allclose(values[~high & shapes.is_hinge], [[1, 0.75, 0.5, 0], [1, 0.5, 0, 0], [1, 0, 0, 0]])
    assert sorted(values[high & shapes.is_stair].tolist()) == [[0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 1]]
    assert sorted(values[~high & shapes.is_stair].tolist()) == [[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0]]


def test_a_unit_starts_with_the_hinges_that_bend_at_the_forecast():
    shapes = shapes_on(4)
    values = shapes.values(POSITION)
    assert values[shapes.from_the_forecast(values[..., 2])].tolist() == [[1, 0.5, 0, 0], [0, 0, 0, 1]]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 4, 30])
def test_a_shaped_rule_keeps_its_promises_and_costs_little_more(monkeypatch, seed):
    net, scenario = grid_study(seed)
    free = adn.run_dispatch(net, scenario)
    monkeypatch.setattr(column_generation, "_THINNED_FROM", 0)
    monkeypatch.setattr(column_generation, "_SHAPED_FROM", 0)
    monkeypatch.setattr(curves, "_FREE_UP_TO", 0)
    assert not list(findings(net, scenario, "dro"))
    assert adn.run_dispatch(net, scenario).cost == pytest.approx(free.cost, abs=0.005 * free.costs.abs().sum())
