"""The known answers: an independent prototype's costs on the two feeders, and a case solved by hand."""

from dataclasses import replace
from functools import cache

import pytest

import adn_dispatch as adn
from tests.cases import hand_case

FIVE_CUTOFFS = (-2 / 3, -1 / 3, 0, 1 / 3, 2 / 3)
# α: the prototype's cost on ieee33, its lower bound, and its cost on ieee118
KNOWN = {
    0.1: (3422.7, 3421.2, 29179.6),
    0.2: (3519.2, 3518.9, 29800.4),
    0.3: (3668.4, 3662.2, 30808.5),
    0.4: (3882.9, 3852.2, 32332.8),
    0.5: (4208.4, 4141.9, 35063.6),
}
study = cache(adn.load_study)


def scheduled(name, alpha, **options):
    net, scenario = study(name)
    return net, adn.run_dispatch(net, replace(scenario, errors=adn.BetaErrors(alpha)), **options)


def assert_safe(net, schedule, alpha):
    for shape in ({}, {"correlation": 1, "autocorrelation": 1}, {"a": 0.3, "b": 0.3, "correlation": 0.9}):
        report = adn.validate(net, schedule, errors=adn.BetaErrors(alpha, **shape))
        assert len(report.samples) == 5000
        assert report.violation_rate == 0, shape


@pytest.mark.parametrize(("name", "cost"), [("ieee33", 3363.6), ("ieee118", 28999.5)])
def test_the_deterministic_cost_matches_and_its_schedule_is_unsafe(name, cost):
    net, schedule = scheduled(name, 0.1, method="deterministic")
    assert schedule.cost == pytest.approx(cost, rel=1e-3)
    assert adn.validate(net, schedule, samples=500, recourse="none").violation_rate > 0.5


@pytest.mark.parametrize("alpha", KNOWN)
def test_ieee33_matches_and_is_safe(alpha):
    prototype, bound, _ = KNOWN[alpha]
    net, schedule = scheduled("ieee33", alpha)
    assert 0.999 * bound <= schedule.cost <= 1.01 * prototype
    assert schedule.lower_bound() == pytest.approx(bound, rel=0.005)
    assert schedule.lower_bound() <= schedule.cost
    assert_safe(net, schedule, alpha)


@pytest.mark.parametrize("alpha", [0.1, 0.3])  # validation/reference.py runs them all
def test_ieee118_matches_and_is_safe(alpha):
    net, schedule = scheduled("ieee118", alpha)
    assert 0.999 * schedule.lower_bound() <= schedule.cost <= 1.01 * KNOWN[alpha][2]
    assert_safe(net, schedule, alpha)


def test_more_cutoffs_lower_the_cost():
    _, schedule = scheduled("ieee33", 0.5, cutoffs=FIVE_CUTOFFS)
    assert 0.999 * schedule.lower_bound() <= schedule.cost <= 1.01 * 3926.0


def test_the_local_and_the_affine_rule_are_safe_and_dearer():
    coupled = scheduled("ieee33", 0.3)[1].cost
    for rule in ("local", "affine"):
        net, schedule = scheduled("ieee33", 0.3, rule=rule)
        assert schedule.cost > 1.02 * coupled
        assert_safe(net, schedule, 0.3)


@pytest.mark.parametrize(
    ("options", "cost"),
    [
        ({"method": "deterministic"}, -200),
        ({"cutoffs": FIVE_CUTOFFS}, -185.1029),
        ({}, -150.78125),
        ({"rule": "local"}, -150.78125),
        ({"rule": "coupled"}, -150.78125),
        ({"rule": "affine"}, -20),
        ({"method": "robust"}, 100),
    ],
)
def test_the_hand_case(options, cost):
    assert adn.run_dispatch(*hand_case(), **options).cost == pytest.approx(cost, abs=1e-3)


def test_the_stochastic_method_approaches_the_hand_case_s_expectation():
    # The standard error of its 200,000 samples is 0.07.
    assert adn.run_dispatch(*hand_case(), "stochastic").cost == pytest.approx(-185.1029, abs=0.25)
