"""Branch currents as complex numbers, and the limits' gradients. A loading alone would hide that a current can turn."""

from typing import Any

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.grid.network.limits import Limits
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.sensitivity import current_gradient, quantity_gradient


def branch_current(network: Network, branch: Ints, voltage: Complexes) -> Complexes:
    """[branch, flow] At the from-end, against its voltage: the real part carries active power into the branch."""
    at_end = voltage[network.end_node[branch]]
    return network.end_current(branch, voltage) * at_end.conj() / np.abs(at_end)


def branch_current_gradient(flow: PowerFlow, branch: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
    """[input, branch] Of `branch_current`, at flows [..., branch], which may be one for all."""
    at_end = voltage[flow.network.end_node[branch], np.arange(voltage.shape[1])]
    along, twice = at_end / np.abs(at_end), np.tile(np.arange(len(branch)), 2)
    at_flows = _of_rows(inputs, twice), _of_rows(voltage, twice)
    both = current_gradient(flow, *at_flows, branch[twice], np.concatenate([along, 1j * along]))
    return both[:, : len(branch)] + 1j * both[:, len(branch) :]


def limit_gradient(flow: PowerFlow, limits: Limits, limit: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
    """[input, limit] Of the limits' excess; for a loading, of the complex current in percent.

    The flows [..., limit] may be one for all.
    """
    branch, gradient = limits.branch[limit], np.zeros((len(inputs), len(limit)), complex)
    loading, other = np.flatnonzero(branch >= 0), np.flatnonzero(branch < 0)
    quantity, each = limits.quantity[limit[other]], np.arange(len(other))
    if voltage.shape[1] == 1:  # an upper and a lower limit share their gradient
        quantity, each = np.unique(quantity, return_inverse=True)
    at_flow = np.broadcast_to(_of_rows(voltage, other), (len(voltage), len(quantity)))
    gradient[:, other] = quantity_gradient(flow, _of_rows(inputs, other), at_flow, quantity)[:, each]
    percent = flow.network.end_percent.reshape(2, -1).max(axis=0)[branch[loading]]
    at_loading = _of_rows(inputs, loading), _of_rows(voltage, loading)
    gradient[:, loading] = branch_current_gradient(flow, branch[loading], *at_loading) * percent
    return gradient * limits.sign[limit]


def _of_rows(of_flows: Any, row: Ints) -> Any:
    return of_flows if of_flows.shape[1] == 1 else of_flows[:, row]
