"""Limits that no actuator can mend are told before any solve, and no others are."""

import numpy as np
import pandapower as pp
import pytest

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from adn_dispatch.scheduling import infeasibility, planning
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.unmendable import unmendable_excess
from tests.cases import hand_case, small_feeder
from tests.scheduling.test_failures import import_limited


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(planning, "STAGES", dict.fromkeys(planning.STAGES))


@pytest.mark.parametrize("method", ["dro", "deterministic", "stochastic"])
def test_a_voltage_that_is_too_high_without_any_generation(no_solve, method):
    net, scenario = hand_case(0.3)
    net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = 0.9, 0.98
    with pytest.raises(adn.InfeasibleError, match=r"(?s)max_vm_pu of bus 1, at step 0.*no generation at all") as caught:
        adn.run_dispatch(net, scenario, method)
    net.sgen["in_service"] = False
    pp.runpp(net, numba=False)
    assert caught.value.violations.excess[0] == pytest.approx(net.res_bus.vm_pu[1] - 0.98, abs=1e-6)


def test_on_a_large_net_the_ends_of_the_range_count_too(no_solve, monkeypatch):
    monkeypatch.setattr(infeasibility, "TABULATED_UP_TO", 0)
    with pytest.raises(adn.InfeasibleError, match=r"(?s)for all errors.*max_p_mw of ext_grid 0.*Narrow") as caught:
        adn.run_dispatch(*import_limited(0.5))
    assert caught.value.violations.excess[0] == pytest.approx(2 * 1.5 * 0.9 - 2.251, abs=1e-4)


@pytest.mark.parametrize(("q_mvar", "mendable"), [(0.01, False), (20.0, True)])
def test_a_unit_with_enough_room_mends(q_mvar, mendable):
    net, scenario = small_feeder()
    net.bus.loc[net.bus.index[-1], ["min_vm_pu", "max_vm_pu"]] = 1.03, 1.2
    room = {"min_p_mw": 0, "max_p_mw": 0, "min_q_mvar": 0, "max_q_mvar": q_mvar}
    pp.create_sgen(net, net.bus.index[-1], 0.0, controllable=True, **room)
    case = read_case(net, scenario)
    excess = unmendable_excess(MonitoredLimits(case), np.zeros((case.steps, len(case.uncertain))))
    assert np.isfinite(excess).any() != mendable
