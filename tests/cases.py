"""Small nets and scenarios that many tests share."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn


@cache
def _empty():
    return pp.create_empty_network()


def empty_net(sn_mva=1.0):
    net = copy.deepcopy(_empty())
    net.sn_mva = sn_mva
    return net


def add_line(net, start, end, r_ohm, x_ohm, max_i_ka=1.0, **columns):
    return pp.create_line_from_parameters(
        net, start, end, 1, r_ohm, x_ohm, columns.pop("c_nf_per_km", 0), max_i_ka, max_loading_percent=100, **columns
    )


def hand_case(alpha=0.3):
    """2 MW of PV behind an export limit of 2.2 MW, for one hour: small enough to solve by hand."""
    net = empty_net()
    grid, far = pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, grid, min_p_mw=-2.2, max_p_mw=100)
    add_line(net, grid, far, 1e-5, 1e-5)
    pp.create_sgen(net, far, 2, type="PV", profile="pv", curtail_cost_per_mwh=800)
    return net, adn.Scenario(pd.DataFrame({"pv": [1.0]}), 100, errors=adn.BetaErrors(alpha), step_hours=1)


def small_feeder(alpha=0.3, **scenario):
    """Five buses in a row over four steps. Errors can break the upper voltage limit at noon and the lower at dusk."""
    net = empty_net()
    buses = pp.create_buses(net, 5, 10, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, buses[0])
    for start in range(4):
        add_line(net, buses[start], buses[start + 1], 0.7, 0.5, max_i_ka=0.4)
    for bus, p_mw in ((1, 0.8), (2, 0.6), (4, 0.8)):
        pp.create_load(net, bus, p_mw, 0.3 * p_mw, profile="load")
    pp.create_sgen(net, 4, 2.0, type="PV", profile="pv")
    pp.create_sgen(net, 3, 0.8, type="wind", profile="wind")
    ramps = {"ramp_up_mw_per_h": 0.4, "ramp_down_mw_per_h": 0.4}
    turbine = pp.create_sgen(net, 3, 0, controllable=True, min_p_mw=0, max_p_mw=0.8, **ramps)
    pp.create_poly_cost(net, turbine, "sgen", 190)
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "cycle_cost_per_mwh": 10}
    pp.create_storage(
        net, 4, 0, 0.8, soc_percent=50, min_e_mwh=0.08, controllable=True, min_p_mw=-0.2, max_p_mw=0.2, **losses
    )
    pp.create_load(net, 2, 0.1, controllable=True, min_p_mw=0, max_p_mw=0.2, shift_cost_per_mwh=20)
    profiles = pd.DataFrame({"load": [0.5, 0.4, 0.7, 1.0], "pv": [0.3, 0.9, 0.6, 0.0], "wind": [0.5, 0.6, 0.3, 0.2]})
    settings = {"errors": adn.BetaErrors(alpha), "step_hours": 1, "loss_cost_per_mwh": 300} | scenario
    return net, adn.Scenario(profiles, settings.pop("price", np.array([60.0, 100, 120, 170])), **settings)


def replay(net, schedule, step, error_mw=None, **options):
    """A copy of the net after `apply` and `runpp`."""
    net = copy.deepcopy(net)
    schedule.apply(net, step, error_mw, **options)
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return net


def line_behind_a_transformer(min_vm_pu):
    """The net without any element, and the bus at the line's end."""
    net = empty_net()
    grid, bar, end = pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=min_vm_pu, max_vm_pu=1.1)
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, bar, "25 MVA 110/20 kV")
    add_line(net, bar, end, 2, 2)
    return net, end
