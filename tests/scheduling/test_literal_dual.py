"""Our rule, stored by its breakpoints, against the paper's dual (30) to (32) on the same linear model."""

from dataclasses import replace

import pytest

import adn_dispatch as adn
from tests.literal_models import corners, free_recourse, literal_dual, worst_case
from tests.paper_model import LinearModel, lossless_feeder

pytestmark = pytest.mark.usefixtures("fine_voltage_tolerance")

CASES = [(seed, limited) for limited in ("power", "voltage") for seed in range(3)]


@pytest.fixture
def fine_voltage_tolerance(monkeypatch):
    """Impedances and voltage band are a thousandth of a real feeder's, so the tolerance must be too."""
    monkeypatch.setattr("adn_dispatch.grid.network.limits.VOLTAGE_TOLERANCE_PU", 1e-7)


def accuracy(schedule):
    """0.05 % of the turnover: half the validator's tolerance on a limit."""
    return 5e-4 * schedule.costs.abs().sum()


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "limited"), CASES)
def test_our_rule_is_never_dearer_than_the_literal_dual(seed, limited):
    net, scenario = lossless_feeder(seed, limited)
    model, schedule = LinearModel(net, scenario), adn.run_dispatch(net, scenario)
    literal, optimum, slack = literal_dual(model), free_recourse(model), accuracy(schedule)
    assert literal > worst_case(model, 0 * corners(4)[:1]) + 20 * slack  # the errors matter
    assert optimum - slack <= schedule.cost <= literal + slack
    assert schedule.lower_bound() <= optimum + slack


@pytest.mark.parametrize(("seed", "limited"), CASES[::3])
def test_the_affine_rule_is_the_dual_without_lifting(seed, limited):
    net, scenario = lossless_feeder(seed, limited)
    model, schedule = LinearModel(net, scenario), adn.run_dispatch(net, scenario, rule="affine")
    assert schedule.cost == pytest.approx(literal_dual(model, lifted=False), abs=accuracy(schedule))
    assert schedule.cost > literal_dual(model) + accuracy(schedule)


@pytest.mark.parametrize("limited", ["power", "voltage"])
def test_the_linear_model_is_the_ac_one_on_these_feeders(limited):
    net, scenario = lossless_feeder(0, limited)
    scenario = replace(scenario, profiles=1.3 * scenario.profiles)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.costs.curtailment > 0
    linear = worst_case(LinearModel(net, scenario), 0 * corners(4)[:1])
    assert schedule.cost == pytest.approx(linear, abs=accuracy(schedule))
