"""The circle of a PV or wind inverter takes the P that curtailment leaves."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import add_line, empty_net, replay

SN_MVA = 5


def plant_at_a_weak_bus(real_time=False):
    """Its highest outcome is above its rating, and even the forecast needs curtailment."""
    net = empty_net()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.02)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 5, 3)
    pp.create_sgen(net, 1, 4.8, sn_mva=SN_MVA, min_q_mvar=-4, max_q_mvar=4, profile="pv", real_time=real_time)
    return net, adn.Scenario(pd.DataFrame({"pv": [1.0]}), 80, step_hours=1, errors=adn.BetaErrors(0.3))


def most_power_by_runpp(net):
    """On the circle, where the voltage is at its limit."""
    low, high = 0.0, SN_MVA
    for _ in range(14):
        p_mw = (low + high) / 2
        net.sgen[["p_mw", "q_mvar"]] = p_mw, -min(np.sqrt(SN_MVA**2 - p_mw**2), 4)
        pp.runpp(net, numba=False)
        low, high = (p_mw, high) if net.res_bus.vm_pu[1] <= 1.02 else (low, p_mw)
    return low


@pytest.fixture(scope="module")
def most_mw():
    return most_power_by_runpp(plant_at_a_weak_bus()[0])


@pytest.mark.parametrize("real_time", [False, True])
@pytest.mark.parametrize("method", ["dro", "robust"])
def test_a_curtailed_inverter_gives_all_the_q_that_its_circle_leaves(method, real_time, most_mw):
    net, scenario = plant_at_a_weak_bus(real_time)
    schedule = adn.run_dispatch(net, scenario, method)
    for error_mw in (-1.44, 0.3, 1.44):
        state = replay(net, schedule, 0, {"sgen": {0: error_mw}})
        assert np.hypot(*state.res_sgen.loc[0, ["p_mw", "q_mvar"]]) <= SN_MVA * (1 + 1e-5)
        assert state.res_bus.vm_pu[1] <= 1.02 + 1e-4
    assert state.res_sgen.p_mw[0] == pytest.approx(most_mw, rel=3e-3)
