"""The pieces of the successive linearisation: when it stops, what it keeps, and when it shortens its steps."""

from dataclasses import replace

import numpy as np
import pytest

from adn_dispatch.scheduling.loop.convergence import Convergence, Residuals
from adn_dispatch.scheduling.loop.iterate import AcCosts, Iterate

SETTLED = Residuals(accuracy=1, model_error=0, model_grew=False, physical=True, slack_mw=0)


def iterate(cost, feasible=True, error=0.0):
    return Iterate(np.zeros((1, 1)), None, AcCosts({"grid": cost}, error), np.zeros((1, 1)), feasible, 0.0)


@pytest.mark.parametrize(
    "unsettled", [{"model_grew": True}, {"physical": False}, {"model_error": 9}, {"damping_cost": 9}]
)
def test_it_stops_only_once_nothing_is_unsettled(unsettled):
    convergence = Convergence()
    assert not convergence.record(iterate(100), replace(SETTLED, **unsettled))
    assert convergence.record(iterate(90), SETTLED)


def test_it_keeps_the_cheapest_plan_that_holds_and_is_known_to_be_so():
    convergence, growing = Convergence(), replace(SETTLED, model_grew=True)
    plans = [iterate(100), iterate(50, feasible=False), iterate(80, error=30), iterate(120)]
    for plan in plans:
        convergence.record(plan, growing)
    assert convergence.best is plans[0]


def test_it_gives_up_when_the_model_itself_keeps_breaking_a_limit():
    convergence, broken = Convergence(), iterate(100, feasible=False)
    done = [convergence.record(broken, replace(SETTLED, slack_mw=mw)) for mw in (3, 2, 2)]
    assert done == [False, False, True]
    assert convergence.best is None


@pytest.mark.parametrize(
    ("slack_cost", "feasible", "gives_up"),
    [(1e3, False, True), (0, False, False), (5, False, False), (1e3, True, False)],
)
def test_new_cuts_are_not_waited_for_where_the_slack_is_beyond_doubt(slack_cost, feasible, gives_up):
    convergence, plan = Convergence(), iterate(100, feasible)
    broken = replace(SETTLED, model_error=1, model_grew=True, physical=False, slack_mw=2)
    assert not convergence.record(plan, replace(broken, slack_mw=0))
    assert [convergence.record(plan, replace(broken, slack_cost=slack_cost)) for _ in range(2)] == [False, gives_up]


def test_columns_are_wanted_while_the_last_ones_gained_more_than_the_allowance():
    convergence = Convergence()
    convergence.record(iterate(100, feasible=False), replace(SETTLED, correction=10))
    assert [convergence.wants_columns(cost, allowance=1) for cost in (100, 109, 120)] == [True, False, True]


@pytest.mark.parametrize(("falls_to", "shrinks"), [(0.4, False), (0.6, True)])
def test_the_step_shrinks_unless_the_model_s_error_is_halved(falls_to, shrinks):
    convergence = Convergence()
    for number in range(6):
        convergence.record(iterate(100, feasible=False), replace(SETTLED, model_error=1e4 * falls_to**number))
    assert (convergence.damping > 0) == shrinks


@pytest.mark.parametrize("has_held", [True, False])
def test_it_stops_where_the_shortest_steps_do_not_help_if_any_plan_has_held(has_held):
    convergence, inaccurate = Convergence(), replace(SETTLED, model_error=99)
    convergence.record(iterate(100, feasible=has_held), inaccurate)
    assert any(convergence.record(iterate(50, feasible=False), inaccurate) for _ in range(10)) == has_held


def test_a_slack_that_only_swings_is_a_stall():
    convergence, broken = Convergence(), iterate(100, feasible=False)
    new_cuts = replace(SETTLED, model_grew=True, model_error=9, slack_cost=1)
    assert any(convergence.record(broken, replace(new_cuts, slack_mw=mw)) for mw in (2, 3) * 5)


def test_a_slack_that_comes_and_goes_is_no_stall():
    convergence, broken = Convergence(), iterate(100, feasible=False)
    assert not any(convergence.record(broken, replace(SETTLED, slack_mw=mw)) for mw in [2, 0] * 10)
