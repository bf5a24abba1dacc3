"""Branch currents as complex numbers, and the limits' gradients. A loading alone would hide that a current can turn."""

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.grid.limits import Limits
from adn_dispatch.grid.network import Network
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.sensitivity import current_gradient, quantity_gradient


def branch_current(network: Network, branch: Ints, voltage: Complexes) -> Complexes:
    """[branch, flow] At the from-end, against its voltage: the real part carries active power into the branch."""
    at_end = voltage[network.end_node[branch]]
    return network.end_current(branch, voltage) * at_end.conj() / np.abs(at_end)


def branch_current_gradient(flow: PowerFlow, branch: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
    """[input, branch] Of `branch_current`, at one flow given as a column."""
    at_end = voltage[flow.network.end_node[branch], 0]
    along = at_end / np.abs(at_end)
    both = current_gradient(flow, inputs, voltage, np.tile(branch, 2), np.concatenate([along, 1j * along]))
    return both[:, : len(branch)] + 1j * both[:, len(branch) :]


def limit_gradient(flow: PowerFlow, limits: Limits, limit: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
    """[input, limit] Of the limits' excess at one flow; for a loading, of the complex current in percent."""
    branch = limits.branch[limit]
    loading = branch >= 0
    gradient = np.zeros((len(inputs), len(limit)), complex)
    quantity, each = np.unique(limits.quantity[limit[~loading]], return_inverse=True)
    at_flow = np.broadcast_to(voltage, (len(voltage), len(quantity)))
    gradient[:, ~loading] = quantity_gradient(flow, inputs, at_flow, quantity)[:, each]
    percent = flow.network.end_percent.reshape(2, -1).max(axis=0)[branch[loading]]
    gradient[:, loading] = branch_current_gradient(flow, branch[loading], inputs, voltage) * percent
    return gradient * limits.sign[limit]
