"""The robust method, the optimal recourse and the DRO guarantee, each against exhaustive or general-purpose search."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import adn_dispatch as adn
from adn_dispatch.recourse.simplex import solve_programs
from tests.cases import replay, small_feeder
from tests.literal_models import corners, worst_case
from tests.paper_model import LinearModel, Radial, lossless_feeder
from tests.random_nets import SEEDS, scheduled

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")


@pytest.mark.parametrize("seed", range(4))
def test_the_robust_optimum_is_that_over_all_vertices(seed):
    net, scenario = lossless_feeder(seed, "power")
    schedule = adn.run_dispatch(net, scenario, "robust")
    assert schedule.cost == pytest.approx(worst_case(LinearModel(net, scenario), corners(4)), rel=1e-3)
    assert schedule.bounds[0] == pytest.approx(schedule.cost, rel=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_the_robust_method_finds_a_mixed_worst_vertex(seed):
    """Behind its own full line the PV costs most when high, while the wind and the loads cost most in a shortage."""
    net, scenario = lossless_feeder(seed, "power")
    net.ext_grid["min_p_mw"] = -100.0
    model = LinearModel(net, scenario)
    optimum = worst_case(model, corners(4))
    assert optimum > 1.02 * worst_case(model, np.outer([1, -1], model.feeder.demand))
    assert adn.run_dispatch(net, scenario, "robust").cost == pytest.approx(optimum, rel=1e-3)


class SecondStage:
    """One step's cost and limits as functions of the relief, by sweeps of the AC flow."""

    def __init__(self, net, schedule, step, error_mw):
        self.feeder, self.step = Radial(net, schedule.scenario), step
        self.unrelieved = replay(net, schedule, step, error_mw, recourse="none")
        self.injection = -(self.unrelieved.res_bus.p_mw + 1j * self.unrelieved.res_bus.q_mvar).to_numpy()
        self.injection[0] = 0
        self.room = self.feeder.relief_share * self.outcomes(self.unrelieved)
        self.relieved = replay(net, schedule, step, error_mw, recourse="optimal")
        self.relief = self.outcomes(self.unrelieved) - self.outcomes(self.relieved)

    def outcomes(self, net):
        return self.feeder.errors({"sgen": net.sgen.p_mw, "load": net.load.p_mw})

    def flow(self, relief):
        return self.feeder.sweep(self.injection - self.feeder.by_source @ relief)

    def cost(self, relief):
        feeder, current = self.feeder, self.flow(relief)[1]
        loss_cost = feeder.scenario.loss_cost_per_mwh * feeder.z.real @ np.abs(current) ** 2
        return feeder.price[self.step] * current[0].real + loss_cost + feeder.penalty @ relief

    def margins(self, relief):
        """In units of the validator's tolerances."""
        (vm_pu, current), bus = map(np.abs, self.flow(relief)), self.feeder.net.bus
        spare_percent = self.feeder.net.line.max_loading_percent * (1 - current / self.feeder.rating)
        return np.concatenate([(bus.max_vm_pu - vm_pu) / 1e-4, (vm_pu - bus.min_vm_pu) / 1e-4, spare_percent / 0.1])

    def search(self, objective, constraints=()):
        bounds = np.column_stack([0 * self.room, self.room])
        return minimize(objective, self.room / 2, method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-9)


@pytest.fixture(scope="module")
def stressed():
    """A schedule that trusts the forecast, and the second stages of samples that break its limits."""
    net, scenario = small_feeder(alpha=0.5)
    net.line.loc[3, "max_loading_percent"] = 25.0
    net.bus["min_vm_pu"] = 0.97
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    report = adn.validate(net, schedule, samples=8, errors=adn.BetaErrors(0.5, a=0.7, b=0.7), recourse="none")
    stages = [SecondStage(net, schedule, step, report.error_mw(sample, step)) for sample in range(8) for step in (1, 3)]
    for stage in stages:
        np.testing.assert_allclose(np.abs(stage.flow(stage.relief)[0]), stage.relieved.res_bus.vm_pu, atol=1e-8)
    return stages


def shortfall(stage, relief):
    return np.maximum(-stage.margins(relief), 0).sum()


@pytest.mark.slow
def test_the_optimal_recourse_is_the_cheapest_in_ac(stressed):
    mended = 0
    for stage in stressed:
        best = stage.search(lambda y, s=stage: s.cost(y) / 100, {"type": "ineq", "fun": stage.margins})
        if stage.margins(best.x).min() > -1e-3:
            mended += shortfall(stage, 0 * stage.room) > 1
            assert stage.margins(stage.relief).min() > -1
            penalty = stage.feeder.penalty @ best.x
            assert stage.cost(stage.relief) == pytest.approx(stage.cost(best.x), abs=0.005 * penalty + 1e-3)
    assert mended >= 4


def test_where_nothing_keeps_the_limits_the_violation_is_least(stressed):
    hopeless = 0
    for stage in stressed:
        grid = corners(len(stage.room), (0, 0.5, 1)) * stage.room
        if shortfall(stage, stage.relief) > 1:
            hopeless += 1
            least = min(stage.search(lambda y, s=stage: shortfall(s, y)).fun, *(shortfall(stage, y) for y in grid))
            assert shortfall(stage, stage.relief) == pytest.approx(least, abs=0.1)
    assert hopeless >= 2


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (2, 6), (6, 3), (12, 15)])
@pytest.mark.parametrize("whole", [False, True], ids=["generic", "degenerate"])
def test_the_simplex_equals_linprog(rows, columns, whole):
    rng, programs = np.random.default_rng(rows), 40

    def draw(low, high, *shape):
        values = rng.uniform(low, high, shape)
        return values.round() if whole else values

    cost, upper = draw(-1, 4, programs, columns), np.maximum(draw(-0.5, 3, programs, columns), 0)
    base, turned, need = draw(-1.4, 2, rows, columns), draw(-1, 1, rows, columns), draw(-2, 4, programs, rows)
    penalty, angle = rng.choice([0, 2, 1e3, 1e6], (programs, rows)), draw(-1, 1, programs, rows) * (not whole)
    turn = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    solved = solve_programs(cost, upper, base, turned, turn, need, penalty, 1e-10)
    for program, (y, given, prices) in enumerate(zip(*solved, strict=True)):
        matrix = turn[program, :, :1] * base + turn[program, :, 1:] * turned
        bounds = [(0, most) for most in upper[program]] + [(0, None)] * rows
        weights = np.concatenate([cost[program], penalty[program]])
        best = linprog(weights, -np.hstack([matrix, np.eye(rows)]), -need[program], bounds=bounds)
        assert ((y >= 0) & (y <= upper[program])).all()
        np.testing.assert_allclose(given, matrix @ y, atol=1e-9)
        primal = weights @ np.concatenate([y, np.maximum(need[program] - given, 0)])
        assert primal == pytest.approx(best.fun, rel=1e-7, abs=1e-6)
        # Prices need not be unique, but any that are optimal close the duality gap.
        assert ((prices >= -1e-7) & (prices <= penalty[program] + 1e-7)).all()
        dual = prices @ need[program] + np.minimum(cost[program] - prices @ matrix, 0) @ upper[program]
        assert dual == pytest.approx(best.fun, rel=1e-7, abs=1e-6)


def largest_excess(schedule, step, breakpoint_, recourse="rule"):
    """[point] Over all limits, in units of their tolerances, with each error at its breakpoint [point, source]."""
    plan = schedule._plan
    errors = np.take_along_axis(plan.ambiguity.points[step], breakpoint_.T.astype(int), axis=1)
    limits, flows = plan.case.limits, plan.operation.respond(recourse, step, np.ascontiguousarray(errors))[1]
    return (limits.excess(flows.quantities) / limits.tolerance[:, None]).max(axis=0)


@pytest.mark.parametrize("rule", ["coupled", "local", "affine"])
def test_the_rule_holds_at_every_combination_of_breakpoints(rule):
    net, scenario = small_feeder()
    net.line.loc[3, "max_loading_percent"] = 28.0
    schedule, every = adn.run_dispatch(net, scenario, rule=rule), corners(5, range(5))
    assert max(largest_excess(schedule, step, every, "none").max() for step in range(4)) > 10
    worst = np.max([largest_excess(schedule, step, every) for step in range(4)])
    assert -1 < worst <= 1


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rule_holds_at_every_vertex_of_a_random_net(seed):
    schedule = scheduled(seed, "dro")[1]
    sources = len(schedule._plan.case.uncertain)
    points = np.vstack([corners(sources, (0, 4)), np.random.default_rng(seed).integers(5, size=(2000, sources))])
    assert np.max([largest_excess(schedule, step, points) for step in range(3)]) <= 1


@pytest.mark.parametrize("seed", [2, 9])  # on the second, the cheapest relief turns a current that is at its limit
def test_the_optimal_recourse_holds_a_robust_schedule_at_every_vertex(seed):
    schedule = scheduled(seed, "robust")[1]
    vertices = corners(len(schedule._plan.case.uncertain), (0, 4))
    assert np.max([largest_excess(schedule, step, vertices, "optimal") for step in range(3)]) <= 1
