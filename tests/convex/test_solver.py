"""Each kind of solver against closed forms, and the remedies for one that falls short."""

import sys
from types import SimpleNamespace

import cvxpy
import numpy as np
import pytest
from scipy import sparse

import adn_dispatch as adn
from adn_dispatch.convex import solver
from adn_dispatch.convex.program import Program, value
from tests.cases import hand_case, small_feeder

SOLVERS = [name for name in ("CLARABEL", "HIGHS", "SCS", "OSQP", "SCIPY", "PIQP") if name in cvxpy.installed_solvers()]


def reactive_feeder():
    """The storage's circle binds."""
    net, scenario = small_feeder()
    net.storage[["min_q_mvar", "max_q_mvar", "sn_mva"]] = -0.2, 0.2, 0.2
    return net, scenario


@pytest.fixture(scope="module")
def least_cost():
    return adn.run_dispatch(*reactive_feeder()).cost


@pytest.mark.parametrize("name", SOLVERS)
def test_cones_squares_and_prices(name):
    program = Program(power_mw=2, cost=10)
    ball, pair, cone = program.megawatts(3), program.megawatts(2), program.numbers(2)
    program.require_circle(np.array([3.0]), ball[:1], ball[1:2], ball[2:])
    program.require_rotated_cone(cone[:1], cone[1:], np.array([2.0]))
    total, cap = program.require(pair.sum() == 3), program.require(pair[0] <= 1)
    squares = program.quadratic(pair, sparse.csr_array([[2.0, 1], [1, 2]]))
    program.minimise(np.array([1, -2, 2]) @ ball + squares + cone.sum(), name)
    assert not program.solution.notes
    assert np.linalg.norm(value(ball)) <= 3 + 1e-5
    assert value(ball) == pytest.approx([-1, 2, -2], abs=0.05)
    assert value(cone) == pytest.approx([2, 2], abs=0.05)
    assert value(pair) == pytest.approx([1, 2], abs=1e-4)
    assert (program.price(total), program.price(cap)) == pytest.approx((-10, 2), rel=0.1)


@pytest.mark.parametrize("name", SOLVERS[1:4])
def test_other_solvers_schedule_reactive_power(name, least_cost):
    schedule = adn.run_dispatch(*reactive_feeder(), solver=name.lower())
    size = np.hypot(schedule.output["res_storage.p_mw"], schedule.output["res_storage.q_mvar"]).to_numpy()
    assert schedule.cost == pytest.approx(least_cost, rel=1e-3)
    assert size.max() == pytest.approx(0.2, rel=1e-4)
    assert name == "OSQP" or not any("took over" in note for note in schedule.notes)


def test_highs_takes_over_from_clarabel(monkeypatch, least_cost):
    monkeypatch.setitem(solver.SETTINGS, "CLARABEL", [{"max_iter": 2}])
    schedule = adn.run_dispatch(*reactive_feeder())
    assert schedule.cost == pytest.approx(least_cost, rel=1e-3)
    assert "CLARABEL found no accurate optimum (MaxIterations), so HIGHS took over." in schedule.notes


def test_an_inaccurate_point_is_a_schedule_with_a_note_that_is_saved(monkeypatch, tmp_path):
    least = adn.run_dispatch(*hand_case()).cost
    monkeypatch.setitem(solver.SETTINGS, "CLARABEL", [{"tol_gap_abs": 0, "tol_gap_rel": 0, "max_iter": 7}])
    monkeypatch.setitem(solver.SETTINGS, "HIGHS", [])
    schedule = adn.run_dispatch(*hand_case())
    (note,) = (note for note in schedule.notes if "stopped short" in note)
    assert least < schedule.cost < least + float(note.split("about ")[1].split()[0])
    schedule.save(tmp_path / "schedule.json")
    assert note in adn.load_schedule(tmp_path / "schedule.json").notes


def test_without_any_point_the_error_names_each_solver(monkeypatch):
    monkeypatch.setitem(solver.SETTINGS, "CLARABEL", [{"max_iter": 2}])
    monkeypatch.setitem(solver.SETTINGS, "HIGHS", [{"maxiter": 1}])
    with pytest.raises(adn.SolverError, match=r"CLARABEL found no accurate optimum.*HIGHS found no"):
        adn.run_dispatch(*small_feeder())


@pytest.fixture
def mosek_with(monkeypatch):
    """Stands in for a MOSEK whose licence has some features."""

    def install(*features):
        class Env:
            def __enter__(self):
                return SimpleNamespace(checkoutlicense=features.index)

            def __exit__(self, *error):
                pass

        monkeypatch.setitem(sys.modules, "mosek", SimpleNamespace(Env=Env, feature=SimpleNamespace(pts=1, pton=2)))
        solver._mosek_is_licensed.cache_clear()

    yield install
    solver._mosek_is_licensed.cache_clear()


@pytest.mark.parametrize(("features", "default"), [((), "CLARABEL"), ((1,), "CLARABEL"), ((1, 2), "MOSEK")])
def test_mosek_is_the_default_only_with_both_features(mosek_with, features, default):
    mosek_with(*features)
    assert solver.choose_solver(None) == default


def test_a_solver_that_refuses_is_passed_over_only_as_the_default(mosek_with, monkeypatch, least_cost):
    def refuse(*arguments, **settings):
        raise OSError("the licence has expired")

    mosek_with(1, 2)
    monkeypatch.setattr(cvxpy.Problem, "solve", refuse)
    schedule = adn.run_dispatch(*reactive_feeder())
    assert schedule.cost == pytest.approx(least_cost)
    assert any("has expired), so CLARABEL took over" in note for note in schedule.notes)
    with pytest.raises(adn.SolverError, match=r"SCS refused.*has expired"):
        adn.run_dispatch(*reactive_feeder(), solver="scs")


def test_a_search_finds_whole_numbers_and_a_trial_is_taken_back():
    program = Program(power_mw=1, cost=1)
    x = program.numbers(2)
    cost = program.sum_of_squares(x - np.array([1.4, 0.7]))
    with program.trial():
        program.require(x == program.integers(2))
        assert program.search(cost, gap=1e-6, nodes=100) <= 1e-6
        assert value(x) == pytest.approx([1, 1])
    program.minimise(cost, "CLARABEL")
    assert value(x) == pytest.approx([1.4, 0.7], abs=1e-5)
