"""A slice of the random sweeps in `validation/sweep`, with the seeds that once showed a fault."""

import pytest

import adn_dispatch as adn
from tests.cases import hand_case
from validation.sweep.errors import over_the_range
from validation.sweep.exact_dispatch import exact_cost
from validation.sweep.feeders import feeder_study
from validation.sweep.grids import grid_study
from validation.sweep.infeasibility import least_excess
from validation.sweep.promises import METHODS, findings

pytestmark = pytest.mark.slow


def test_the_exact_dispatch_agrees_with_a_case_solved_by_hand():
    net, scenario = hand_case()
    net.ext_grid["min_p_mw"] = -1.5
    assert exact_cost(net, scenario) == pytest.approx((800 * 0.5 - 100 * 1.5,) * 2, rel=1e-4)


@pytest.mark.parametrize(("most_mw", "has_schedule"), [(-1.39, True), (-1.41, False)])
def test_the_check_of_infeasibility_finds_the_edge(most_mw, has_schedule):
    net, scenario = hand_case(alpha=0.3)  # so the PV may give as little as 1.4 MW
    net.ext_grid["max_p_mw"] = most_mw
    assert (least_excess(net, scenario) < 0) == has_schedule


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [4])
def test_each_method_keeps_its_promises_on_a_random_grid(seed, method):
    assert not list(findings(*grid_study(seed), method))


@pytest.mark.parametrize("seed", [15, 45], ids=["an inverter at full P has no Q", "Q peaks where all errors are high"])
def test_a_robust_schedule_holds_at_the_corners_of_a_hard_grid(seed):
    net, scenario = grid_study(seed)
    schedule = adn.run_dispatch(net, scenario, "robust")
    assert (
        adn.validate(net, schedule, samples=256, errors=over_the_range(scenario.errors)[0], workers=1).violation_rate
        == 0
    )


def test_units_that_share_their_losses_do_not_overshoot_the_robust_cost():
    assert not list(findings(*grid_study(30), "robust"))


def test_where_losses_earn_money_the_better_of_two_local_optima_is_found():
    assert not list(findings(*grid_study(6), "deterministic"))


@pytest.mark.parametrize("seed", [7, 21, 30, 57, 59, 95])
def test_recourse_that_swings_along_a_curved_limit_does_not_raise_the_bound_above_the_cost(seed):
    schedule = adn.run_dispatch(*grid_study(seed))
    assert schedule.lower_bound() <= schedule.cost


def test_a_voltage_set_point_that_the_solver_rounds_does_not_keep_the_loop_from_ending():
    assert not list(findings(*grid_study(83), "dro"))


@pytest.mark.parametrize("seed", [52, 93, 100, 7023, 7043])
def test_a_hard_feeder_gets_a_schedule_that_holds(seed):
    net, scenario = feeder_study(seed)
    schedule = adn.run_dispatch(net, scenario)
    for errors in over_the_range(scenario.errors):
        assert adn.validate(net, schedule, samples=1000, errors=errors, workers=1).violation_rate == 0


def test_a_current_whose_peak_jumps_across_its_circle_does_not_make_the_iterations_cycle():
    iterations = []
    adn.run_dispatch(*feeder_study(535), progress=lambda done, total: iterations.append(done))
    assert len(iterations) < 20  # a cycle lasts until the damping starts, at 24


def test_cuts_that_are_kept_from_a_distant_plan_do_not_shut_out_the_optimum():
    assert adn.run_dispatch(*feeder_study(483)).cost < -870  # a safe plan at that cost is known


def test_ipopt_agrees_that_a_ring_with_a_weak_line_has_no_schedule():
    assert [verdict for verdict, _ in findings(*feeder_study(655), "dro")] == ["INFEASIBLE"]
