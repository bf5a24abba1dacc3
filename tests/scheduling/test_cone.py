"""`formulation="cone"`: the paper's branch flow decides the plan, and a loose cone is never passed on."""

import cvxpy
import numpy as np
import pandapower as pp
import pandapower.control
import pytest

import adn_dispatch as adn
from adn_dispatch.convex.program import Program, value
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.network.radial import RadialNet
from adn_dispatch.scheduling.model.branch_flow import BranchFlow
from adn_dispatch.scheduling.model.convex_program import ConvexProgram
from tests.cases import add_line, replay, small_feeder
from tests.radial_nets import radial_case
from tests.scheduling.test_branch_flow import cone_model, sagging_feeder


@pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")
@pytest.mark.parametrize("seed", [3])
def test_tight_cones_are_the_flow_of_runpp(seed):
    net, scenario = radial_case(seed)
    schedule = adn.run_dispatch(net, scenario, "deterministic", formulation="cone")
    assert schedule.cost == pytest.approx(adn.run_dispatch(net, scenario, "deterministic").cost, rel=2e-4)

    case, program = read_case(net, scenario), Program(1.0, 1.0)
    inputs, tree = case.forecast_inputs(schedule._plan.operation.set_points).T[:1], RadialNet.of(case.network)
    flow = BranchFlow(program, case, tree, inputs, (inputs, inputs))
    program.minimise((tree.split(flow.state)[3] @ np.abs(tree.b)).sum(), "CLARABEL")
    solved, node = replay(net, schedule, 0), case.network.node_of_bus
    np.testing.assert_allclose(value(flow.state)[0, node] ** 0.5, solved.res_bus.vm_pu[node.index], atol=1e-5)
    assert value(flow.exchange_mw)[0] == pytest.approx(solved.res_ext_grid.p_mw.sum(), abs=1e-4)
    lines = np.flatnonzero(case.network.branch_table == "line")
    ends = np.append(lines, lines + case.network.branches)
    loading = np.sqrt(np.abs(value(flow.squared_loading(0 * ends, ends)))).reshape(2, -1).max(axis=0)
    np.testing.assert_allclose(loading, solved.res_line.loading_percent[case.network.branch_index[lines]], atol=0.05)


def test_the_cone_alone_finds_the_optimum_with_its_limits(monkeypatch):
    """The very first program's flow is exact, as a linearisation's would not be."""
    net, scenario = sagging_feeder()
    models, solve = [], ConvexProgram.solve
    monkeypatch.setattr(ConvexProgram, "solve", lambda *given: models.append(solve(*given)) or models[-1])
    schedule = adn.run_dispatch(net, scenario, "deterministic", formulation="cone")
    cost, vm_pu, _ = cone_model(net, scenario)
    assert schedule.cost == pytest.approx(cost, rel=2e-5)
    np.testing.assert_allclose(schedule.output["res_bus.vm_pu"], vm_pu, atol=2e-4)
    assert "The cones are tight at 4 of 4 steps" in schedule.notes[-1]

    case = schedule._plan.case
    flows = schedule._plan.operation.flow.solve(case.forecast_inputs(models[0].set_points))
    np.testing.assert_allclose(models[0].exchange_mw, case.exchange_mw(flows.quantities), atol=1e-5)


def test_ieee33_through_cvxpy(monkeypatch):
    problems, solve = [], cvxpy.Problem.solve
    monkeypatch.setattr(
        cvxpy.Problem, "solve", lambda problem, **given: (problems.append(problem), solve(problem, **given))
    )
    schedule = adn.run_dispatch(*adn.load_study("ieee33"), "deterministic", formulation="cone")
    assert schedule.cost == pytest.approx(3363.6, abs=0.05)
    assert [each.num_cones() for each in problems[-1].constraints if isinstance(each, cvxpy.SOC)] == [24 * 32]


@pytest.mark.parametrize("method", ["dro", "stochastic", "robust"])
def test_every_method_costs_what_it_does_by_default(method):
    net, scenario = small_feeder()
    options = {"scenarios": 4} if method == "stochastic" else {}
    cone = adn.run_dispatch(net, scenario, method, formulation="cone", **options)
    assert cone.cost == pytest.approx(adn.run_dispatch(net, scenario, method, **options).cost, rel=1e-3)
    assert any("cones are tight" in note for note in cone.notes)


def test_a_cone_that_dodges_the_upper_voltage_is_repaired():
    net, scenario = small_feeder(loss_cost_per_mwh=0)
    net.bus["max_vm_pu"] = 1.02
    relaxed, _, invented_share = cone_model(net, scenario)
    assert invented_share > 0.1
    schedule = adn.run_dispatch(net, scenario, "deterministic", formulation="cone")
    assert "took over the limits at step 1" in schedule.notes[-1]
    assert replay(net, schedule, 1).res_bus.vm_pu.max() == pytest.approx(1.02, abs=1e-4)
    assert relaxed < schedule.cost == pytest.approx(adn.run_dispatch(net, scenario, "deterministic").cost, rel=1e-4)


def test_a_cone_that_burns_power_at_a_negative_price_is_repaired(tmp_path):
    net, scenario = small_feeder(loss_cost_per_mwh=0, price=np.array([-80.0, 100, 120, 170]))
    schedule = adn.run_dispatch(net, scenario, "deterministic", formulation="cone")
    assert "tight at 3 of 4 steps" in schedule.notes[-2]
    assert "took over from the cones at step 0" in schedule.notes[-1]
    exchange = [replay(net, schedule, step).res_ext_grid.p_mw.sum() for step in range(4)]
    assert schedule.costs["grid"] == pytest.approx(scenario.price.to_numpy() @ exchange, abs=1e-3)
    schedule.save(tmp_path / "cone.json")
    loaded = adn.load_schedule(tmp_path / "cone.json")
    assert (loaded.notes, loaded._plan.options.formulation) == (schedule.notes, "cone")


def with_ring(net):
    add_line(net, 0, 4, 1.0, 1.0)


def with_second_grid(net):
    pp.create_ext_grid(net, 4)


def with_dependent_load(net):
    net.load["const_z_p_percent"] = 50.0


def with_automatic_tap(net):
    low = pp.create_bus(net, 0.4)
    pandapower.control.ContinuousTapControl(net, pp.create_transformer(net, 1, low, "0.4 MVA 10/0.4 kV"), 1.0)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (with_ring, r"line \d closes a ring"),
        (with_second_grid, "joins two ext_grids"),
        (with_dependent_load, "constant current or impedance"),
        (with_automatic_tap, "tap is scheduled or has a controller"),
    ],
)
def test_what_the_branch_flow_cannot_state_is_refused(change, reason):
    net, scenario = small_feeder()
    change(net)
    with pytest.raises(adn.InputError, match=f"formulation='cone' cannot state this net.*{reason}"):
        adn.run_dispatch(net, scenario, formulation="cone")


def test_an_unknown_formulation_is_refused():
    with pytest.raises(adn.InputError, match="formulation is 'socp'"):
        adn.run_dispatch(*small_feeder(), formulation="socp")
