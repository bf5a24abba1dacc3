"""`decomposition="benders"`: cuts from the subproblem's duals reach what copies of the recourse do."""

import numpy as np
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.convex.benders import BendersProgram
from adn_dispatch.convex.program import Program, value
from tests.cases import hand_case, small_feeder


def fractions(program, size):
    fraction = program.numbers(size)
    program.require(fraction >= 0)
    program.require(fraction <= 1)
    return fraction


def solved(program_type, seed):
    """A random two-stage program with three blocks: its cost, its first stage and its second stage's prices."""
    rng, program = np.random.default_rng(seed), program_type(1.0, 1.0)
    x, slack = fractions(program, 4), program.slacks(6)
    with program.second_stage():
        y = fractions(program, 6).reshape(3, 2)
        relief = (y[:, None, :] * rng.uniform(0.1, 0.5, (3, 2, 2))).sum(axis=2).ravel()
        limits = program.require(rng.uniform(0, 1, (6, 4)) @ x - relief <= 0.3 + slack)
    cost = program.sum_of_squares(2 * (x - 1)) + (y * rng.uniform(0.1, 0.5, (3, 2))).sum() + 1e3 * slack.sum()
    program.minimise(cost, "CLARABEL")
    return value(cost), value(x), program.price(limits), program.bounds


@pytest.mark.parametrize("seed", range(3))
def test_it_solves_a_program_as_one_solve_does(seed):
    (*expected, _), (*found, bounds) = solved(Program, seed), solved(BendersProgram, seed)
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, atol=2e-3)
    assert sum(each.feasibility_cuts for each in bounds) > 0


def test_the_hand_case():
    assert adn.run_dispatch(*hand_case(), "robust", decomposition="benders").cost == pytest.approx(100, abs=0.1)


def test_it_agrees_with_column_and_constraint_generation(tmp_path):
    net, scenario = small_feeder(0.45, imbalance_cost_per_mwh=20)
    default = adn.run_dispatch(net, scenario, "robust")
    benders = adn.run_dispatch(net, scenario, "robust", decomposition="benders")
    assert benders.cost == pytest.approx(default.cost, rel=2e-4)
    assert benders.shadow_prices.price.sum() == pytest.approx(default.shadow_prices.price.sum(), rel=0.02)

    for schedule in (default, benders):
        table = schedule.bounds_by_iteration
        assert tuple(table[["lower", "upper"]].iloc[-1]) == pytest.approx(schedule.bounds)
        assert table.holds_in_ac.iloc[-1]
        schedule.save(tmp_path / "robust.json")
        pd.testing.assert_frame_equal(adn.load_schedule(tmp_path / "robust.json").bounds_by_iteration, table)
    assert table.optimality_cuts.sum() > 0 == default.bounds_by_iteration.optimality_cuts.sum()
    assert (table.groupby("linearisation").lower.diff().dropna() > -1e-3).all()
    assert (table.upper - table.lower).iloc[0] > 1 > 100 * (table.upper - table.lower).iloc[-1]


def test_real_time_units_are_refused():
    net, scenario = small_feeder()
    net.sgen["real_time"] = net.sgen.index == 2
    with pytest.raises(adn.InputError, match="sgen 2 is real_time"):
        adn.run_dispatch(net, scenario, "robust", decomposition="benders")


def test_another_method_warns_and_has_no_bounds():
    with pytest.warns(adn.AdnWarning, match="decomposition has no effect on method='deterministic'"):
        schedule = adn.run_dispatch(*hand_case(), "deterministic", decomposition="benders")
    assert schedule.bounds_by_iteration.empty
