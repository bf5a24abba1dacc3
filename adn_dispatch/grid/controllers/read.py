"""A network together with all that controls it."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Net, joined
from adn_dispatch.checks import Findings
from adn_dispatch.grid.controllers.read_inverters import read_inverters
from adn_dispatch.grid.controllers.read_shunts import read_stepped_shunts
from adn_dispatch.grid.controllers.read_tap_controls import read_tap_controls
from adn_dispatch.grid.controllers.read_taps import read_tap_changers
from adn_dispatch.grid.network.limits import connected_grids
from adn_dispatch.grid.network.matrices import Network


def with_controls(net: Net, network: Network, findings: Findings) -> Network:
    """`network` with the net's moving taps and steps, inverter characteristics and controllable ext_grids."""
    problems = len(findings.problems)
    taps = joined([read_tap_changers(net, network, findings), read_stepped_shunts(net, network, findings)])
    if len(findings.problems) > problems:
        return network
    taps, controls = read_tap_controls(net, replace(network, taps=taps), findings)
    inverters = read_inverters(net, network, findings)
    grids, slack = connected_grids(net, network, findings)
    adjustable = np.unique(network.slack[slack][grids.flags("controllable", default=False)])
    idle_inputs = [
        network.idle_inputs,
        np.zeros(2 * len(inverters.node)),
        np.abs(network.slack_voltage[np.searchsorted(network.slack, adjustable)]),
        taps.position,
        controls.group_band_pu.mean(axis=0),
    ]
    network = replace(network, taps=taps, tap_controls=controls, inverters=inverters, adjustable=adjustable)
    return replace(network, idle_inputs=np.concatenate(idle_inputs))
