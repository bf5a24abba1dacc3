"""The gradient of a linear function of a flow's state by its inputs: the transpose of the flow's equations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask, summing
from adn_dispatch.grid.network.taps import between_ends
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.newton import NodePower, jacobian, tap_speeds

_ITERATIONS = 40
_BATCH_ENTRIES = 30_000  # nodes × rows that stay in the processor's cache


class Weights(NamedTuple):
    """For each row, Re(voltage · V + tap_current · ΔI) + tap_pos · position − the P or Q injected at `own_power`."""

    voltage: Complexes  # [node, row]
    tap_current: Complexes  # [end, tap, row] on `TapChangers.current_change`
    tap_pos: Floats | None = None  # [tap, row]
    own_power: Ints | None = None  # [phase, row] places among the nodes' P and Q, or −1

    def of_rows(self, rows: Ints | slice) -> "Weights":
        return Weights(*(None if part is None else part[..., rows] for part in self))  # type: ignore[arg-type]


def gradient_of(
    flow: PowerFlow, inputs: Floats, voltage: Complexes, weights: Weights, accuracy: float = 1e-4
) -> Floats:
    """[input, row] The flows [..., row] may be one for all rows. A power outside `flow.core` gets 0: it has none."""
    rows = weights.voltage.shape[1]
    gradient, size = np.zeros((len(inputs), rows)), max(_BATCH_ENTRIES // max(len(flow.core), 1), 8)
    inputs, voltage = (np.broadcast_to(array, (len(array), rows)) for array in (inputs, voltage))
    if siblings := flow.by_holding(inputs):
        for sibling, own in siblings:
            gradient[:, own] = gradient_of(sibling, inputs[:, own], voltage[:, own], weights.of_rows(own), accuracy)
        return gradient
    for first in range(0, rows, size):
        batch = slice(first, first + size)
        adjoint = _Adjoint(flow, inputs[:, batch], voltage[:, batch], weights.of_rows(batch))
        multipliers, settled = adjoint.iterate(accuracy)
        for row in np.flatnonzero(~settled).tolist():
            adjoint.solve(row, multipliers)
        gradient[:, batch] = adjoint.gradient(multipliers)
    return gradient


@dataclass(frozen=True, eq=False)
class _Multipliers:
    power: Complexes  # [core, row] a change dS of a node's power has the effect Re(power × dS)
    gen_vm_pu: Floats  # [regulated, row]
    tap_target_pu: Floats  # [group, row]


class _Adjoint:
    def __init__(self, flow: PowerFlow, inputs: Floats, voltage: Complexes, weights: Weights) -> None:
        network, taps = flow.network, flow.network.taps
        self.flow, self.network, self.inputs, self.voltage = flow, network, inputs, voltage
        self.power, self.weights = NodePower.at(network, inputs, voltage), weights.voltage
        self.speeds = tap_speeds(network, inputs, voltage)
        own_power = np.full((1, voltage.shape[1]), -1) if weights.own_power is None else weights.own_power
        self.own_place, self.own_row = own_power[own_power >= 0], np.nonzero(own_power >= 0)[1]
        if len(taps):
            self.tap_admittance, self.tap_slope = taps.admittance_change(voltage), taps.current_slope(voltage)
            self.weights = self.weights + self._through_taps(weights.tap_current)
            self.on_position = (weights.tap_current * self.tap_slope).real.sum(axis=0)
            self.on_position += 0 if weights.tap_pos is None else weights.tap_pos
        if len(node := network.inverters.node) and len(self.own_row):  # one beside a supply answers its voltage too
            by_output = network.inverter_rows[self.own_place].T @ summing(self.own_row, voltage.shape[1]).T
            slope = (by_output.toarray().reshape(2, len(node), -1) * self.power.inverter_slopes[2]).sum(axis=0)
            self.weights = self.weights - summing(node, network.nodes) @ (
                slope * voltage[node].conj() / np.abs(voltage[node])
            )

    def iterate(self, accuracy: float) -> tuple[_Multipliers, Mask]:
        """The transpose of the kernel's fixed point, and the rows on which it converged."""
        flow, network, core = self.flow, self.network, self.flow.core
        regulated = np.searchsorted(core, network.regulated)
        held = np.searchsorted(core, network.tap_controls.group_node)
        inverse, weights = 1 / self.voltage[core], flow.transposed.on_core(self.weights)
        fed, watched, by_voltage = self.power.among(core)
        at_watched = summing(watched, len(core)) if by_voltage.any() else None
        current, heading = self.power.total[core] * inverse, inverse * np.abs(self.voltage[core])
        m, rows = np.zeros(weights.shape, complex), weights.shape[1]
        by_gen, by_target = np.zeros((len(regulated), rows)), np.zeros((len(held), rows))
        answer, relaxation = np.zeros(by_voltage.shape), 2 / (2 + flow.inverter_loop_gain)
        per_travel = self._inverse_tap_gain()
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                effective = weights - m * current
                if at_watched is not None:
                    answer += relaxation * ((m[fed] * by_voltage).real - answer)
                    effective += (at_watched @ answer) * heading
                effective[regulated] -= by_gen * heading[regulated]
                if len(network.taps):
                    effective -= self._through_taps(self._by_current(m)[network.taps.node])[core]
                    effective[held] -= by_target * heading[held]
                change, size = flow.transposed.advance(effective, inverse, m)
                by_gen -= flow.mvar_per_pu.T @ m[regulated].imag
                residual = np.maximum(change, np.abs(m[regulated[flow.holding]].imag).max(axis=0, initial=0))
                settled = residual <= accuracy * size
                if len(held):
                    by_position = self._by_position(m) - flow.gen_mvar_by_tap.T @ m[regulated].imag
                    move = np.einsum("rhg,thr,tr->gr", per_travel, self.speeds, by_position)
                    by_target += move
                    by_gen -= (flow.held_vm_by_gen @ flow.mvar_per_pu).T @ move
                    settled |= residual <= accuracy * self._least_size(by_target)
                    settled &= np.abs(move).max(axis=0) <= accuracy * np.abs(by_target).max(axis=0)
                if settled.all():
                    break
        return _Multipliers(m, by_gen, by_target), settled

    def solve(self, row: int, multipliers: _Multipliers) -> None:
        """Fill in one row from the factored Jacobian."""
        free, count, gens = self.network.free, len(self.network.free), self.flow.holding.sum()
        weights, speeds = self.weights[free, row], self.speeds[:, :, row]
        holding = speeds.any(axis=0)
        on_travel = self.on_position[:, row] @ speeds[:, holding] if holding.any() else []
        target = np.concatenate([weights.real, -weights.imag, np.zeros(gens), on_travel])
        matrix = jacobian(self.network, self.inputs[:, row], self.voltage[:, row], speeds)
        adjoint = splu(matrix).solve(target, trans="T")
        power = (adjoint[:count] + 1j * adjoint[count : 2 * count]) / self.voltage[free, row]
        multipliers.power[:, row] = power[np.searchsorted(free, self.flow.core)]
        multipliers.gen_vm_pu[self.flow.holding, row] = adjoint[2 * count : 2 * count + gens]
        multipliers.tap_target_pu[:, row] = 0
        multipliers.tap_target_pu[holding, row] = adjoint[2 * count + gens :]

    def gradient(self, multipliers: _Multipliers) -> Floats:
        """[input, row]"""
        network, where, m = self.network, self.network.inputs, multipliers.power
        core, gradient = self.flow.core, np.zeros(self.inputs.shape)
        by_power = gradient[: 2 * network.nodes]
        by_power[core], by_power[network.nodes + core] = m.real, -m.imag
        gradient[where.gen_p_mw], gradient[where.gen_vm_pu] = by_power[network.regulated], multipliers.gen_vm_pu
        by_power *= self.power.gain
        by_power[self.own_place, self.own_row] -= 1
        if len(network.inverters.node):
            by_output = (network.inverter_rows.T @ by_power).reshape(2, -1, m.shape[1])
            by_given = (self.power.inverter_slopes[:2] * by_output).sum(axis=1)
            gradient[where.inverter_p_mw], gradient[where.inverter_q_mvar] = by_given
        if len(network.adjustable):
            gradient[where.slack_vm_pu] = self._by_slack_voltage(m)
        if len(network.taps):
            gradient[where.tap_pos] = self._by_position(m) * ~self._is_stopped()
            gradient[where.tap_target_pu] = multipliers.tap_target_pu
        return gradient

    def _by_current(self, m: Complexes) -> Complexes:
        """[node, row] A current dI injected at a node has the effect Re(this × dI)."""
        by_current = np.zeros((self.network.nodes, m.shape[1]), complex)
        by_current[self.flow.core] = (m * self.voltage[self.flow.core]).conj()
        return by_current

    def _through_taps(self, on_current: Complexes) -> Complexes:
        """[node, row] Weights [end, tap, row] on the taps' change of current, as weights on the voltages."""
        on_voltage = np.zeros((self.network.nodes, on_current.shape[2]), complex)
        np.add.at(on_voltage, self.network.taps.node, (on_current[:, None] * self.tap_admittance).sum(axis=0))
        return on_voltage

    def _by_position(self, m: Complexes) -> Floats:
        """[tap, row]"""
        return self.on_position - (self._by_current(m)[self.network.taps.node] * self.tap_slope).real.sum(axis=0)

    def _by_slack_voltage(self, m: Complexes) -> Floats:
        network, node, by_current = self.network, self.network.adjustable, self._by_current(m)
        weights = self.weights[node] - network.admittance[:, node].T @ by_current
        if len(network.taps):
            weights -= self._through_taps(by_current[network.taps.node])[node]
        return (weights * self.voltage[node] / np.abs(self.voltage[node])).real

    def _is_stopped(self) -> Mask:
        """[tap, row] Those that would move for their target but for their end."""
        taps = self.network.taps
        has_target = (self.network.tap_controls.speeds(taps) != 0) @ (
            self.inputs[self.network.inputs.tap_target_pu] > 0
        )
        return has_target & ~between_ends(taps, taps.position_at(self.voltage))

    def _inverse_tap_gain(self) -> Floats:
        """[row, group, group] The travels that move the held voltages by 1 pu, without load; 0 for the others."""
        holding = np.count_nonzero(self.speeds, axis=0).T > 0
        if not holding.size:
            return np.zeros((len(holding), 0, 0))
        flow, held = self.flow, self.network.tap_controls.group_node
        vm_by_tap = self.network.vm_by_tap[held] + flow.held_vm_by_gen @ flow.gen_mvar_by_tap
        gain = np.einsum("gt,thr->rgh", vm_by_tap, self.speeds)
        return np.linalg.pinv(gain * holding[:, :, None]) * holding[:, :, None] * holding[:, None]

    def _least_size(self, by_target: Floats) -> Floats:
        """[row] No power moves a held voltage itself, so its multipliers are measured against a stiff node's."""
        return np.abs(by_target).max(axis=0) / np.abs(self.network.admittance.data).max()
