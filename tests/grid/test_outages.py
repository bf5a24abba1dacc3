"""A unit at availability 0 gives no Q, and gens at one bus keep the sum of their limits. `runpp` is the judge."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.DERController import DERController, QModelConstQ

import adn_dispatch as adn
from adn_dispatch.powerflow import adjoint, sensitivity
from adn_dispatch.powerflow.newton import solve_newton
from tests.cases import add_line, empty_net, replay

DAY = adn.Scenario(pd.DataFrame({"load": [1, 1, 0.6], "up": [1, 0, 0.5]}), 80, step_hours=1, errors=adn.BetaErrors(0.1))
UNIT = {"controllable": True, "min_p_mw": 0, "max_p_mw": 1, "availability": "up"}
Q_LIMITS = {"min_q_mvar": -1.5, "max_q_mvar": 1.5}

pytestmark = pytest.mark.filterwarnings("ignore:.*its power is free")


def feeder(min_vm_pu=0.9):
    net = empty_net()
    grid, *buses = pp.create_buses(net, 4, [110, 20, 20, 20], min_vm_pu=min_vm_pu, max_vm_pu=1.1)
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, buses[0], "25 MVA 110/20 kV")
    add_line(net, buses[0], buses[1], 2, 2)
    add_line(net, buses[1], buses[2], 2, 2)
    pp.create_load(net, 3, 3, 1.5, profile="load", max_shed_percent=0, const_z_q_percent=40)
    return net


def gen_beside_a_tap_and_a_gen(net):
    pp.create_gen(net, 3, 0, **UNIT, **Q_LIMITS, real_time=True)
    pp.create_gen(net, 2, 0.2, 0.99, controllable=False)
    pp.create_xward(net, 1, 0.1, 0, 0, 0, 3, 40, 1.02)
    DiscreteTapControl(net, 0, 0.99, 1.02)


UNITS = {
    "dispatched Q": ("sgen", lambda net: pp.create_sgen(net, 3, 0, **UNIT, **Q_LIMITS, real_time=True)),
    "fixed Q": ("sgen", lambda net: pp.create_sgen(net, 3, 0, 0.8, **UNIT)),
    "storage": ("storage", lambda net: pp.create_storage(net, 3, 0, 1, soc_percent=50, **UNIT, **Q_LIMITS)),
    "gen": ("gen", lambda net: pp.create_gen(net, 3, 0, **UNIT, **Q_LIMITS)),
    "gen at a fixed voltage": ("gen", lambda net: pp.create_gen(net, 3, 0, 0.98, **UNIT)),
    "gen beside others": ("gen", gen_beside_a_tap_and_a_gen),
}


@pytest.mark.slow
@pytest.mark.parametrize(("table", "add"), UNITS.values(), ids=UNITS)
def test_a_unit_that_is_out_acts_as_one_out_of_service(table, add):
    add(net := feeder())
    schedule = adn.run_dispatch(net, DAY)
    certificate, q_mvar = adn.certify(net, schedule), schedule.output[f"res_{table}.q_mvar"][0]
    assert certificate.holds and q_mvar[1] == 0 and abs(q_mvar[0]) > 0.05 and abs(q_mvar[2]) > 0.05
    live = copy.deepcopy(net)
    for step in range(3):
        schedule.apply(live, step)
        judged = copy.deepcopy(live)
        judged[table].loc[0, "in_service"] = step != 1
        for each in (live, judged):
            pp.runpp(each, run_control=True, numba=False)
            np.testing.assert_allclose(schedule.output["res_bus.vm_pu"].loc[step], each.res_bus.vm_pu, atol=1e-7)
            assert (certificate.lowest["res_bus.vm_pu"].loc[step] <= each.res_bus.vm_pu).all()
    reports = [adn.validate(net, schedule, samples=2, engine=engine) for engine in ("native", "pandapower")]
    np.testing.assert_allclose(*(report.samples.min_vm_pu for report in reports), atol=1e-7)


@pytest.mark.parametrize("kind", ["dispatched Q", "gen"])
@pytest.mark.parametrize("options", [{}, {"method": "robust"}, {"formulation": "cone"}], ids=str)
def test_a_voltage_that_needs_the_unit_cannot_be_kept_without_it(kind, options):
    UNITS[kind][1](net := feeder(min_vm_pu=0.95))
    net.load["const_z_q_percent"] = 0.0
    assert adn.run_dispatch(net, replace(DAY, profiles=DAY.profiles.assign(up=1)), **options).cost > 0
    with pytest.raises(adn.InfeasibleError) as refusal:
        adn.run_dispatch(net, DAY, **options)
    assert set(refusal.value.violations.step) == {1}


def test_a_gen_that_the_first_plan_took_out_comes_back_with_the_next():
    UNITS["gen"][1](net := feeder())
    schedule = adn.run_dispatch(net, DAY)
    schedule.apply(net, 1)
    assert not net.gen.in_service[0]
    rest = adn.replan(net, schedule, 2)
    np.testing.assert_allclose(replay(net, rest, 0).res_bus.vm_pu, rest.output["res_bus.vm_pu"].loc[0], atol=1e-7)


def test_the_cone_releases_a_gen_too():
    UNITS["gen"][1](net := feeder())
    net.load["const_z_q_percent"] = 0.0
    cone, plain = (adn.run_dispatch(net, DAY, "deterministic", formulation=each) for each in ("cone", "auto"))
    assert cone.cost == pytest.approx(plain.cost, rel=1e-4)
    assert any("tight at 3 of 3 steps" in note for note in cone.notes)


def test_newton_and_the_derivatives_release_a_gen_as_the_kernel_does(monkeypatch):
    gen_beside_a_tap_and_a_gen(net := feeder())
    operation = adn.run_dispatch(net, DAY, "deterministic")._plan.operation
    flow, inputs, network = operation.flow, operation.inputs[:, [1]], operation.case.network
    voltage = flow.solve(inputs, with_voltage=True, tolerance_pu=1e-13, retry=False).voltage
    np.testing.assert_allclose(solve_newton(network, inputs[:, 0], flow.no_load, 1e-11), voltage[:, 0], atol=1e-8)
    nudge, nodes = 1e-5 * np.eye(len(inputs)), np.arange(network.nodes)
    up, down = (flow.solve(inputs + sign * nudge, tolerance_pu=1e-13).quantities[nodes] for sign in (1, -1))
    for iterations in (200, 1):  # iterated, then factored
        monkeypatch.setattr(adjoint, "_ITERATIONS", iterations)
        found = sensitivity.quantity_gradient(flow, inputs, np.tile(voltage, len(nodes)), nodes, accuracy=1e-9)
        np.testing.assert_allclose(found.T, (up - down) / 2e-5, atol=1e-6)


def test_a_stored_schedule_that_counts_on_q_during_an_outage_is_not_proven(tmp_path):
    UNITS["dispatched Q"][1](net := feeder())
    plan = adn.run_dispatch(net, DAY)._plan
    set_points = plan.operation.set_points.copy()
    set_points[1, plan.case.actuators.quantity == "q_mvar"] = 0.5
    adn.Schedule(replace(plan, operation=replace(plan.operation, set_points=set_points))).save(tmp_path / "old.json")
    assert "counts on its Q at availability 0" in adn.certify(net, adn.load_schedule(tmp_path / "old.json")).reason


def test_q_that_a_controller_gives_during_an_outage_leaves_no_proof():
    net = feeder()
    pp.create_sgen(net, 3, 0, sn_mva=2, **UNIT)
    DERController(net, [0], q_model=QModelConstQ(0.3))
    with pytest.warns(adn.AdnWarning, match="sgen 0: its DERController goes on giving Q"):
        assert adn.certify(net, adn.run_dispatch(net, DAY)).outcome == "undecided"


def test_gens_at_one_bus_keep_the_sum_of_their_q_limits():
    net = feeder()
    net.load["max_shed_percent"] = 100
    for most_mvar in (0.5, 1.0):
        pp.create_gen(net, 3, 0.1, 0.97, controllable=False, min_q_mvar=-most_mvar, max_q_mvar=most_mvar)
    schedule = adn.run_dispatch(net, DAY)
    assert adn.certify(net, schedule).holds
    highest_mvar = replay(net, schedule, 0, {"load": pd.Series([0.3])}).res_gen.q_mvar
    np.testing.assert_allclose(highest_mvar, [0.5, 1.0], rtol=1e-3)
