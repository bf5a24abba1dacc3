"""Exact derivatives of a flow's quantities by its inputs, one adjoint solve each."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.network import Network
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.newton import NodePower, jacobian

_ITERATIONS = 40
_BATCH_ENTRIES = 30_000  # nodes × rows that stay in the processor's cache


def worse_end_current(
    network: Network, branch: Ints, voltage: Complexes, flow: Ints
) -> tuple[Ints, Complexes, Complexes]:
    """For each branch at its `flow`: the more loaded end, the current there in percent, and the from-end's current."""
    ends = np.stack([branch, branch + network.branches])
    node, value = (part[:, ends] for part in network.end_terms)
    current = (value * voltage[node, flow]).sum(axis=0)
    percent = current * network.end_percent[ends]
    side, row = np.abs(percent).argmax(axis=0), np.arange(len(branch))
    return ends[side, row], percent[side, row], current[0]


def current_gradient(flow: PowerFlow, inputs: Floats, voltage: Complexes, end: Ints, along: Complexes) -> Floats:
    """[input, row] Of the current at `end`, projected on `along`."""
    return gradient_of(flow, inputs, voltage, flow.network.end_admittance[end].T.toarray() * along.conj())


def quantity_gradient(
    flow: PowerFlow, inputs: Floats, voltage: Complexes, quantity: Ints, accuracy: float = 1e-4
) -> Floats:
    """[input, row] Of one quantity at each row's flow. A loading has no derivative at zero: see `current_gradient`."""
    network, where = flow.network, flow.network.quantities
    weights = np.zeros((network.nodes, len(quantity)), complex)

    def rows_in(span: slice) -> tuple[Ints, Ints]:
        row = np.flatnonzero((quantity >= span.start) & (quantity < span.stop))
        return row, quantity[row] - span.start

    row, node = rows_in(where.vm_pu)
    weights[node, row] = voltage[node, row].conj() / np.abs(voltage[node, row])

    own_power = []
    for span, part, offset in ((where.exchange_mw, 1, 0), (where.supply_mvar, -1j, network.nodes)):
        row, place = rows_in(span)
        node = network.held[place]
        admittance = network.admittance[node].T.toarray()
        weights[:, row] = admittance * (part * voltage[node, row]).conj()
        weights[node, row] += part * (admittance * voltage[:, row]).sum(axis=0).conj()
        own_power.append((offset + node, row))

    row = np.flatnonzero(quantity == where.loss_mw)
    if len(row):
        ends = len(network.end_node)
        at_node = sparse.csr_array((np.ones(ends), (network.end_node, np.arange(ends))), shape=(network.nodes, ends))
        branches = at_node @ network.end_admittance
        weights[:, row] = ((branches + branches.conj().T) @ voltage[:, row]).conj()

    gradient = gradient_of(flow, inputs, voltage, weights, accuracy)
    for entries in own_power:
        gradient[entries] -= 1
    return gradient


def gradient_of(
    flow: PowerFlow, inputs: Floats, voltage: Complexes, weights: Complexes, accuracy: float = 1e-4
) -> Floats:
    """[input, row] Of Re(weights · V), for weights [node, row]. The flows [..., row] may be one for all rows."""
    network, rows = flow.network, weights.shape[1]
    gradient = np.zeros((len(inputs), rows))
    inputs, voltage = (np.broadcast_to(array, (len(array), rows)) for array in (inputs, voltage))
    size = max(_BATCH_ENTRIES // network.nodes, 8)
    for first in range(0, rows, size):
        batch = slice(first, first + size)
        power = NodePower.at(network, inputs[:, batch], voltage[:, batch])
        by_power, by_set_point, settled = _iterate_adjoint(flow, power, voltage[:, batch], weights[:, batch], accuracy)
        for row in np.flatnonzero(~settled):
            state = inputs[:, first + row], voltage[:, first + row], weights[:, first + row]
            by_power[:, row], by_set_point[:, row] = _solve_adjoint(network, *state)
        at_node = np.zeros((network.nodes, by_power.shape[1]), complex)
        at_node[network.free] = by_power
        by_p_and_q = np.concatenate([at_node.real, -at_node.imag]) * power.gain
        gradient[:, batch] = np.concatenate([by_p_and_q, at_node[network.regulated].real, by_set_point])
    return gradient


def _iterate_adjoint(
    flow: PowerFlow, power: NodePower, voltage: Complexes, weights: Complexes, accuracy: float
) -> tuple[Complexes, Floats, Mask]:
    """The transpose of the kernel's fixed point. A power change dS at the free nodes has the effect Re(m · dS)."""
    network, free = flow.network, flow.network.free
    regulated = np.searchsorted(free, network.regulated)
    inverse, weights = 1 / voltage[free], weights[free]
    current, heading = power.total[free] * inverse, inverse * np.abs(voltage[free])
    m, by_set_point = np.zeros_like(weights), np.zeros((len(regulated), weights.shape[1]))
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            effective = weights - m * current
            if network.voltage_dependence.any():
                effective += (m * power.by_voltage[free]).real * heading
            effective[regulated] -= by_set_point * heading[regulated]
            previous, m = m, flow.factors.solve(effective, trans="T").conj() * inverse
            by_set_point -= flow.mvar_per_pu.T @ m[regulated].imag
            residual = np.maximum(np.abs(m - previous).max(axis=0), np.abs(m[regulated].imag).max(axis=0, initial=0))
            settled = residual <= accuracy * np.abs(m).max(axis=0)
            if settled.all():
                break
    return m, by_set_point, settled


def _solve_adjoint(
    network: Network, inputs: Floats, voltage: Complexes, weights: Complexes
) -> tuple[Complexes, Floats]:
    free, count = network.free, len(network.free)
    target = np.concatenate([weights[free].real, -weights[free].imag, np.zeros(len(network.regulated))])
    adjoint = splu(jacobian(network, inputs, voltage)).solve(target, trans="T")
    return (adjoint[:count] + 1j * adjoint[count : 2 * count]) / voltage[free], adjoint[2 * count :]
