"""The AC power flow in branch-flow form: linear equations, and a few terms that are not.

Each branch is a two-port, V_to = A V + B I and I_to = C V + D I in the voltage and current at its from-end. That
covers charging, taps, phase shifts and iron losses alike. With w = |V|², S = V conj(I) and |I|², all that happens
at the to-end is linear in these three. Rings add that the angles across their branches sum to zero.
"""

from functools import partial

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask, Sparse, summing
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.network.radial import two_port_product
from adn_dispatch.proof.characteristics import Characteristics
from adn_dispatch.proof.flow_equations import FlowEquations
from adn_dispatch.proof.inverters import inverter_output
from adn_dispatch.proof.rings import ring_branches, ring_groups
from adn_dispatch.proof.system import replaced, scaled, stacked
from adn_dispatch.proof.taps import TapEquations
from adn_dispatch.proof.terms import AngleAcross, DependentPower, SquaredCurrent


class BranchFlowEquations(FlowEquations):
    """For a balanced net."""

    def __init__(self, network: Network, holding: Mask, characteristics: Characteristics) -> None:
        """For the gens that are `holding` [regulated] their voltage."""
        room = 5 * (network.nodes + network.branches) + 10 * len(network.taps) + 30 * len(network.inverters.node)
        super().__init__(len(network.idle_inputs), room)
        self.network, taps = network, network.taps
        self._holding = holding
        self._characteristics = characteristics
        self._w, self._p, self._q = (self.unknowns(count) for count in (network.nodes, *[network.branches] * 2))
        self._watched = np.union1d(network.tap_controls.group_node, network.inverters.node)
        self._vm_pu = self.unknowns(len(self._watched))
        self.require(self._w[self._watched], SquaredCurrent, self._vm_pu, 0 * self._vm_pu, self._ones(self._watched))

        w_at_end, position = self._w[network.end_node], self.inputs[network.inputs.tap_pos]
        transformer = np.flatnonzero(taps.is_transformer)
        tap_end = taps.end[0, transformer]
        if len(taps):
            self._taps = TapEquations(self, network, self._voltage(network.tap_controls.group_node))
            self._inner_w = self._taps.inner_w(self, self._w[taps.node[0]])
            w_at_end, position = replaced(w_at_end, tap_end, self._inner_w[transformer]), self._taps.position
        power, squared_current = self._two_ports(w_at_end[: network.branches], w_at_end[network.branches :])
        if len(transformer):  # a loading counts the current outside the tap
            through = power[tap_end]
            outside = self.define(SquaredCurrent, through.real, through.imag, self._w[network.end_node[tap_end]])
            squared_current = replaced(squared_current, tap_end, outside)

        self._hold_voltages()
        supplies = self._balance(power)
        self.finish(stacked(self._w, scaled(network.end_percent**2, squared_current), supplies, position))

    def reference(self, inputs: Floats, voltage: Complexes) -> Floats:
        network, values, starts = self.network, np.zeros(self.variables), np.arange(self.network.branches)
        values[: self.first_unknown] = np.append(inputs, 1)
        power = voltage[network.end_node[starts]] * network.from_end_current(voltage[:, None])[:, 0].conj()
        values[self._p.indices], values[self._q.indices] = power.real, power.imag
        values[self._w.indices] = np.abs(voltage[: network.nodes]) ** 2
        values[self._vm_pu.indices] = np.abs(voltage[self._watched])
        if len(network.taps):
            self._taps.fill(values, inputs, voltage)
            inner, outer = np.abs(voltage[network.nodes :]), np.abs(voltage[network.taps.node[0]])
            values[self._inner_w.indices] = inner * np.where(network.taps.is_transformer, inner, outer)
        return values

    def _two_ports(self, w_start: Sparse, w_end: Sparse) -> tuple[Sparse, Sparse]:
        """Tie each branch's ends together. Returns the power that enters each end, and its squared current."""
        power, squared_current = self._p + 1j * self._q, self.define(SquaredCurrent, self._p, self._q, w_start)
        at_start, (a, b, c, d) = (w_start, power, squared_current), _chain_parameters(self.network)
        self.require_zero(w_end - two_port_product((a, b), (a, b), at_start).real)
        self._close_rings(two_port_product((a, b), (np.ones_like(a), np.zeros_like(a)), at_start))
        end_power = two_port_product((a, b), (c, d), at_start)
        end_current = two_port_product((c, d), (c, d), at_start).real
        return stacked(power, end_power), stacked(squared_current, end_current)

    def _voltage(self, nodes: Ints) -> Sparse:
        return self._vm_pu[np.searchsorted(self._watched, nodes)]

    def _ones(self, items: Ints) -> Sparse:
        return self.constant(np.ones(len(items)))

    def _close_rings(self, across: Sparse) -> None:
        """`across` is V_to conj(V_from). The unknown angles are changes from the reference, so a slack's is 0."""
        network, ring = self.network, ring_branches(self.network)
        if not len(ring):
            return
        start, end = network.end_node.reshape(2, -1)[:, ring]
        nodes, group = np.setdiff1d([start, end], network.slack), ring_groups(network, ring)
        angle = summing(nodes, network.nodes) @ self.unknowns(len(nodes))
        members = np.bincount(group)
        mean_w = scaled(1 / members, summing(group, len(members)) @ self._w[start])
        self.require(angle[end] - angle[start], AngleAcross, across[ring].real, across[ring].imag, mean_w[group])

    def _hold_voltages(self) -> None:
        network, where = self.network, self.network.inputs
        given = stacked(self.inputs[where.gen_vm_pu][self._holding], self.inputs[where.slack_vm_pu])
        self.require_zero(
            self._w[np.append(network.regulated[self._holding], network.adjustable)] - self.squared(given)
        )
        fixed = ~np.isin(network.slack, network.adjustable)
        self.require_zero(self._w[network.slack[fixed]] - self.constant(np.abs(network.slack_voltage[fixed]) ** 2))

    def _balance(self, power: Sparse) -> Sparse:
        """P and Q at each node, for the power that enters each branch's ends. Returns the supplies that it takes."""
        network, nodes = self.network, self.network.nodes
        at_node = summing(network.end_node, nodes)
        shunt = (network.admittance - at_node @ network.end_admittance).diagonal()
        leaving = at_node @ power + scaled(shunt.conj(), self._w)
        if len(stepped := np.flatnonzero(~network.taps.is_transformer)):
            node, admittance = network.taps.node[0, stepped], network.taps.admittance[0, 0, stepped]
            leaving += summing(node, nodes) @ scaled(admittance.conj(), self._inner_w[stepped] - self._w[node])

        given, where, inverters = self.inputs[: 2 * nodes], network.inputs, network.inverters
        if len(inverters.node):
            offered = self.inputs[where.inverter_p_mw], self.inputs[where.inverter_q_mvar]
            output = inverter_output(self, self._characteristics, *offered, self._voltage(inverters.node))
            given += network.inverter_rows @ output
        # As in the kernel, a power that a supply balances does not follow the voltage.
        supplies = np.concatenate([network.slack, nodes + network.held])
        supplied = np.setdiff1d(supplies, nodes + network.regulated[~self._holding])
        dependent = np.setdiff1d(np.flatnonzero(network.voltage_dependence.any(axis=0)), supplied)
        follow = partial(DependentPower, *network.voltage_dependence[:, dependent])
        injected = replaced(given, dependent, self.define(follow, given[dependent], self._w[dependent % nodes]))
        injected += summing(network.regulated, 2 * nodes) @ self.inputs[where.gen_p_mw]

        missing = stacked(leaving.real, leaving.imag) - injected
        self.require_zero(missing[np.setdiff1d(np.arange(2 * nodes), supplied)])
        return missing[supplies]


def _chain_parameters(network: Network) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """A, B, C and D [branch]."""
    start, end = network.end_node.reshape(2, -1)
    ends = np.arange(2 * network.branches)
    from_from, to_from = network.end_admittance[ends, np.tile(start, 2)].reshape(2, -1)
    from_to, to_to = network.end_admittance[ends, np.tile(end, 2)].reshape(2, -1)
    # Between fused buses only the sum of an end's two admittances is known, and any split of it is as good.
    series = np.abs(network.admittance.diagonal()[start]) + 1
    from_from, from_to = np.where(start == end, [from_from + series, -series], [from_from, from_to])
    to_to, to_from = np.where(start == end, [to_to + series, -series], [to_to, to_from])
    a, b = -from_from / from_to, 1 / from_to
    return a, b, to_from + to_to * a, to_to * b
