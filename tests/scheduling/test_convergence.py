"""The pieces of the successive linearisation: when it stops, what it keeps, and when it aims inside a cut."""

from dataclasses import replace

import numpy as np
import pytest

from adn_dispatch.grid.case import read_case
from adn_dispatch.scheduling.loop.convergence import Convergence, Residuals
from adn_dispatch.scheduling.loop.iterate import AcCosts, Iterate
from adn_dispatch.scheduling.loop.margins import Margins
from adn_dispatch.worst_case.cuts import linearise
from adn_dispatch.worst_case.limits import MonitoredLimits
from tests.cases import small_feeder

SETTLED = Residuals(accuracy=1, model_error=0, model_grew=False, physical=True, slack_mw=0, breaks_a_limit=False)


def iterate(cost, feasible=True, error=0.0):
    return Iterate(np.zeros((1, 1)), None, AcCosts({"grid": cost}, error), np.zeros((1, 1)), feasible, 0.0)


@pytest.mark.parametrize("unsettled", [{"model_grew": True}, {"physical": False}, {"model_error": 9}])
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
    done = [convergence.record(broken, replace(SETTLED, slack_mw=mw, breaks_a_limit=True)) for mw in (3, 2, 2)]
    assert done == [False, False, True]
    assert convergence.best is None


@pytest.mark.parametrize(
    ("slack_cost", "feasible", "gives_up"),
    [(1e3, False, True), (0, False, False), (5, False, False), (1e3, True, False)],
)
def test_new_cuts_are_not_waited_for_where_the_slack_is_beyond_doubt(slack_cost, feasible, gives_up):
    convergence, plan = Convergence(), iterate(100, feasible)
    broken = replace(SETTLED, model_error=1, model_grew=True, physical=False, slack_mw=2, breaks_a_limit=True)
    assert not convergence.record(plan, replace(broken, slack_mw=0, breaks_a_limit=False))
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
    assert (convergence.damping > 1) == shrinks


@pytest.mark.parametrize(("model_error", "first_help"), [(4, (True, False)), (99, (False, True))])
def test_a_plan_that_never_holds_backs_off_first_only_if_that_is_cheap(model_error, first_help):
    convergence, helps = Convergence(), []
    for _ in range(30):
        assert not convergence.record(iterate(100, feasible=False), replace(SETTLED, model_error=model_error))
        helps.append((convergence.needs_back_off, convergence.damping > 1))
    assert next(filter(any, helps)) == first_help
    assert convergence.needs_back_off


def test_a_margin_goes_only_to_a_cut_that_the_model_met_and_the_ac_flow_did_not():
    case = read_case(*small_feeder())
    limits, step = MonitoredLimits(case), np.zeros(3, int)
    cuts = linearise(limits, step, np.array([2, 3, 4]), case.forecast_inputs(case.actuators.idle)[:, step])
    cuts, margins = replace(cuts, excess=np.array([0.1, 0.2, -0.1])), Margins(limits)
    assert not margins.of(cuts).any()
    margins.back_off(cuts, slack=np.array([0, 0.2, 0]))
    assert margins.of(cuts) == pytest.approx([0.1, 0, 0])


@pytest.mark.parametrize("budget", [0, 1, 1e6])
def test_anticipated_margins_cost_no_more_than_their_budget_and_do_not_add_up(budget):
    case = read_case(*small_feeder())
    limits, step, price = MonitoredLimits(case), np.zeros(3, int), np.array([900, 300, 0])
    cuts = linearise(limits, step, np.array([2, 3, 4]), case.forecast_inputs(case.actuators.idle)[:, step])
    margins = Margins(limits)
    margins.anticipate(replace(cuts, excess=np.array([0.01, 0.02, -0.1])), price, budget)
    assert price @ margins.of(cuts) <= budget and margins.of(cuts).max() <= 0.02
    assert margins.of(cuts).all() == (budget > 0)
    margins.anticipate(replace(cuts, excess=-margins.of(cuts)), price, budget)
    assert not margins.of(cuts).any()
