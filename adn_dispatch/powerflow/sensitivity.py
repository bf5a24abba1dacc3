"""Exact derivatives of a flow's quantities by its inputs, one adjoint solve each."""

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, summing
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow.adjoint import Weights, gradient_of
from adn_dispatch.powerflow.flow import PowerFlow


def worse_end_current(
    network: Network, branch: Ints, voltage: Complexes, flow: Ints
) -> tuple[Ints, Complexes, Complexes]:
    """For each branch at its `flow`: the more loaded end, the current there in percent, and the from-end's current."""
    ends = np.stack([branch, branch + network.branches])
    node, value = (part[:, ends] for part in network.end_terms)
    current = (value * voltage[node, flow]).sum(axis=0)
    for side, tap in np.ndindex(network.taps.end.shape):
        at_end, row = np.nonzero(ends == network.taps.end[side, tap])
        if len(row):
            current[at_end, row] += network.taps.current_change(voltage[:, flow[row]])[side, tap]
    percent = current * network.end_percent[ends]
    percent /= np.where(network.is_unbalance[ends], np.abs(voltage[network.end_node[ends], flow]), 1)
    side, row = np.abs(percent).argmax(axis=0), np.arange(len(branch))
    return ends[side, row], percent[side, row], current[0]


def current_gradient(flow: PowerFlow, inputs: Floats, voltage: Complexes, end: Ints, along: Complexes) -> Floats:
    """[input, row] Of the current at `end`, projected on `along`. An unbalance is over its node's voltage."""
    network = flow.network
    on_voltage = network.end_admittance[end].T.toarray() * along.conj()
    if len(row := np.flatnonzero(network.is_unbalance[end])):
        node, own = network.end_node[end[row]], np.broadcast_to(voltage[: network.nodes], on_voltage.shape)[:, row]
        positive = own[node, np.arange(len(row))]
        on_voltage[:, row] /= np.abs(positive)
        on_voltage[node, row] -= (on_voltage[:, row] * own).sum(axis=0).real / positive
    weights = Weights(on_voltage, tap_current=(network.taps.end[:, :, None] == end) * along.conj())
    return gradient_of(flow, inputs, voltage, weights)


def quantity_gradient(
    flow: PowerFlow, inputs: Floats, voltage: Complexes, quantity: Ints, accuracy: float = 1e-4
) -> Floats:
    """[input, row] Of one quantity at each row's flow. A loading has no derivative at zero: see `current_gradient`."""
    network, where, taps = flow.network, flow.network.quantities, flow.network.taps
    weights = np.zeros((network.nodes, len(quantity)), complex)
    # A power V conj(I) at a node is Re(on_power × V conj(I)) here; the taps' part of I is added for all at the end.
    on_power = np.zeros((*taps.end.shape, len(quantity)), complex)

    def rows_in(span: slice) -> tuple[Ints, Ints]:
        row = np.flatnonzero((quantity >= span.start) & (quantity < span.stop))
        return row, quantity[row] - span.start

    row, node = rows_in(where.vm_pu)
    weights[node, row] = voltage[node, row].conj() / np.abs(voltage[node, row])

    own_power = np.full((network.phases, len(quantity)), -1)
    for span, part, offset in ((where.exchange_mw, 1, 0), (where.supply_mvar, -1j, network.nodes)):
        row, place = rows_in(span)
        for phase, node in enumerate(network.supply_node[:, place]) if len(row) else ():
            admittance = network.supply_admittance[phase * len(network.held) + place].T.toarray()
            weights[:, row] += admittance * (part * voltage[node, row]).conj()
            weights[node, row] += part * (admittance * voltage[: network.nodes, row]).sum(axis=0).conj()
            on_power[:, :, row] += part * (taps.node[:, :, None] == node)
            own_power[phase, row] = offset + node

    row = np.flatnonzero(quantity == where.loss_mw)
    if len(row):
        branches = summing(network.end_node, network.nodes) @ network.end_admittance
        weights[:, row] = ((branches + branches.conj().T) @ voltage[: network.nodes, row]).conj()
        on_power[:, :, row] = taps.is_transformer[:, None]

    if len(taps):
        np.add.at(weights, taps.node, on_power * taps.current_change(voltage).conj())
    tap_pos = 1.0 * (np.arange(where.tap_pos.start, where.tap_pos.stop)[:, None] == quantity)
    all_weights = Weights(weights, (on_power * voltage[taps.node]).conj(), tap_pos, own_power)
    return gradient_of(flow, inputs, voltage, all_weights, accuracy)
