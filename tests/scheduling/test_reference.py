"""The known answers: exact AC optima and an independent model's costs on the two feeders, and a case solved by hand."""

from dataclasses import replace
from functools import cache

import pytest

import adn_dispatch as adn
from tests.cases import hand_case

pytestmark = pytest.mark.slow

FIVE_CUTOFFS = (-2 / 3, -1 / 3, 0, 1 / 3, 2 / 3)
# Ipopt's optimum on ieee33 with free recourse, against the most dispersed errors that move together
EXACT = {0.1: 3425.4, 0.3: 3693.3, 0.5: 4223.1}
EXACT_WITH_FIVE_CUTOFFS = {0.5: 3987.9}
EXACT_IN_REAL_TIME = {0.3: 3140.0, 0.5: 3229.6}
# An independent cone model's DRO cost on ieee118, which prices the losses at the forecast and so states too little
WITHOUT_EXPECTED_LOSSES = {0.1: 29179.6, 0.3: 30808.5}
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


@pytest.mark.parametrize("alpha", EXACT)
def test_ieee33_is_safe_and_its_bound_is_the_exact_one(alpha):
    net, schedule = scheduled("ieee33", alpha)
    assert schedule.lower_bound() == pytest.approx(EXACT[alpha], rel=2e-4)
    assert EXACT[alpha] <= schedule.cost <= (1.015 if alpha <= 0.3 else 1.025) * EXACT[alpha]
    assert_safe(net, schedule, alpha)


@pytest.mark.parametrize("alpha", WITHOUT_EXPECTED_LOSSES)  # validation/reference.py runs more
def test_ieee118_matches_and_is_safe(alpha):
    net, schedule = scheduled("ieee118", alpha)
    assert schedule.lower_bound() <= schedule.cost <= 1.01 * WITHOUT_EXPECTED_LOSSES[alpha]
    assert_safe(net, schedule, alpha)


@pytest.mark.parametrize("alpha", EXACT_WITH_FIVE_CUTOFFS)
def test_five_cutoffs_cost_less_and_still_more_than_errors_that_move_together(alpha):
    net, schedule = scheduled("ieee33", alpha, cutoffs=FIVE_CUTOFFS)
    assert EXACT_WITH_FIVE_CUTOFFS[alpha] <= schedule.cost <= 1.01 * EXACT_WITH_FIVE_CUTOFFS[alpha]
    report = adn.validate(net, schedule, samples=40_000, errors=adn.BetaErrors(alpha, correlation=1), workers=1)
    assert report.mean_cost_interval[1] <= schedule.cost
    assert scheduled("ieee33", alpha, cutoffs="auto")[1].cost < schedule.cost


@pytest.mark.parametrize("alpha", EXACT_IN_REAL_TIME)
def test_q_and_microturbines_in_real_time_come_close_to_the_exact_bound(alpha):
    net, scenario = adn.load_study("ieee33_real_time")
    net.storage["real_time"] = False
    schedule = adn.run_dispatch(net, replace(scenario, errors=adn.BetaErrors(alpha)), cutoffs=FIVE_CUTOFFS)
    assert EXACT_IN_REAL_TIME[alpha] <= schedule.cost <= 1.02 * EXACT_IN_REAL_TIME[alpha]
    assert_safe(net, schedule, alpha)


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
