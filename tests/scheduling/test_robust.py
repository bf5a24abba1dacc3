"""The robust method where a limit peaks inside the errors' range, so that no vertex shows it."""

import numpy as np
import pandapower as pp
import pytest

import adn_dispatch as adn
from adn_dispatch.recourse.moves import Moves
from tests.cases import hand_case
from tests.worst_case.test_worst_case import ALPHA, HOUR, behind_a_reactance


def cable_that_can_run_idle(shed_percent):
    """It exports most Q, 0.2513 Mvar, where the load takes just what a steady generator gives: 20 % above forecast."""
    net = behind_a_reactance(1, 6, load_mw=5, c_nf=2000)
    net.sgen["profile"], net.load["max_shed_percent"], net.ext_grid["min_q_mvar"] = None, shed_percent, -0.248
    return net


def over_the_range(net, schedule):
    return adn.validate(net, schedule, samples=2000, errors=adn.BetaErrors(ALPHA, 1, 1), workers=1)


def test_a_peak_that_no_recourse_mends_leaves_no_schedule():
    with pytest.raises(adn.InfeasibleError):
        adn.run_dispatch(cable_that_can_run_idle(2), HOUR, "robust")


@pytest.mark.parametrize("shed_percent", [0, 5])
def test_the_first_stage_makes_room_for_a_peak(shed_percent):
    net = cable_that_can_run_idle(shed_percent)
    unit = pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=0, min_q_mvar=-1, max_q_mvar=0)
    pp.create_poly_cost(net, unit, "sgen", 0, cq1_eur_per_mvar=-1e5)
    report = over_the_range(net, adn.run_dispatch(net, HOUR, "robust"))
    assert report.violation_rate == 0
    assert report.lowest["res_ext_grid.q_mvar"].iloc[0, 0] == pytest.approx(-0.248, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("net", [cable_that_can_run_idle(40), behind_a_reactance(1.68, 10)], ids=["cable", "voltage"])
def test_the_cost_is_that_of_the_dearest_errors(net):
    net.bus.loc[1, "max_vm_pu"] = 1.1 if len(net.load) else 1.0205
    schedule = adn.run_dispatch(net, HOUR, "robust")
    report = over_the_range(net, schedule)
    assert report.violation_rate == 0
    assert np.max(report.samples.cost) == pytest.approx(schedule.cost, rel=0.01)


def test_no_schedule_is_returned_that_the_recourse_of_operation_would_break(monkeypatch):
    room = Moves.room
    monkeypatch.setattr(Moves, "room", lambda *arguments: room(*arguments) / 10)  # the master still has it all
    with pytest.raises(adn.SolverError):
        adn.run_dispatch(*hand_case(), "robust")
