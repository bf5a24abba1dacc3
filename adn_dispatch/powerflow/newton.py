"""Newton's method in rectangular form, for the flows on which the fixed point fails."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.network.taps import between_ends

_ITERATIONS = 20
_CONTROLLED_ITERATIONS = 60  # a step may have to be halved at each kink of a characteristic


@dataclass(frozen=True, eq=False)
class NodePower:
    """The power injected at each node, [node, flow], at given voltages."""

    total: Complexes
    fed: Ints  # [answer] a node whose power answers a voltage
    watched: Ints  # [answer] the node of that voltage
    by_voltage: Complexes  # [answer, flow] the power's derivative by the voltage's magnitude
    gain: Floats  # [2 × node, flow] its derivative by the P and Q inputs
    inverter_slopes: Floats  # as `Inverters.slopes`

    @classmethod
    def at(cls, network: Network, inputs: Floats, voltage: Complexes) -> "NodePower":
        nodes, regulated, inverters, flows = network.nodes, network.regulated, network.inverters, voltage.shape[1]
        given, gain, slopes = inputs[: 2 * nodes], np.ones((2 * nodes, 1)), np.zeros((3, 2, 0, flows))
        if len(inverters.node):
            where = network.inputs
            state = inputs[where.inverter_p_mw], inputs[where.inverter_q_mvar], np.abs(voltage[inverters.node])
            slopes = inverters.slopes(*state)
            given = given + network.inverter_rows @ np.concatenate(inverters.output(*state))
        dependent = np.flatnonzero(network.voltage_dependence.reshape(4, -1).any(axis=0))
        of_loads = np.zeros((2, 0, flows))
        if len(dependent):
            vm_pu = np.tile(np.abs(voltage[:nodes]), (2, 1))
            current, impedance = network.voltage_dependence[:, :, None]
            gain = 1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)
            of_loads = (given * (current + 2 * impedance * vm_pu)).reshape(2, nodes, flows)[:, dependent]
        inverter, phase = np.nonzero(inverters.share)
        terminal = inverters.terminal[inverter, phase]
        of_inverters = (
            slopes[2][:, inverter]
            * inverters.share[inverter, phase, None]
            * gain.reshape(2, nodes, gain.shape[1])[:, terminal]
        )
        by_p, by_q = np.concatenate([of_loads, of_inverters], axis=1)
        answers = np.append(dependent, terminal), np.append(dependent, inverters.node[inverter]), by_p + 1j * by_q
        power = given * gain
        power[regulated] += inputs[network.inputs.gen_p_mw]
        needed_mvar = (voltage[regulated] * network.node_current(regulated, voltage).conj()).imag
        power[nodes + regulated] = np.where(network.is_holding(inputs), needed_mvar, power[nodes + regulated])
        return cls(power[:nodes] + 1j * power[nodes:], *answers, gain, slopes)

    def among(self, free: Ints) -> tuple[Ints, Ints, Complexes]:
        """`fed`, `watched` and `by_voltage` of the answers between these nodes, by their places among them."""
        kept = np.isin(self.fed, free) & np.isin(self.watched, free)
        return np.searchsorted(free, self.fed[kept]), np.searchsorted(free, self.watched[kept]), self.by_voltage[kept]


def tap_speeds(network: Network, inputs: Floats, voltage: Complexes) -> Floats:
    """[tap, group, flow] Each position's derivative by each travel: 0 at its end, and without a target."""
    taps = network.taps
    free = between_ends(taps, taps.position_at(voltage))[:, None] & (inputs[network.inputs.tap_target_pu] > 0)
    return network.tap_controls.speeds(taps)[:, :, None] * free


def jacobian(network: Network, inputs: Floats, voltage: Complexes, speeds: Floats) -> Sparse:
    """Of Y V − conj(S / V) at the free nodes, and of |V| at those that gens and taps hold.

    It is by Re V, Im V, the gens' Q, and the travel of each group of taps that has `speeds` [tap, group].
    """
    free, taps, holding = network.free, network.taps, speeds.any(axis=0)
    power = NodePower.at(network, inputs[:, None], voltage[:, None])
    v, total, (fed, watched, slope) = voltage[free], power.total[free, 0], power.among(free)
    heading, mirrored = v / np.abs(v), sparse.diags_array((total / v**2).conj())
    drawn = sparse.csr_array(((slope[:, 0] / v[fed]).conj(), (fed, watched)), shape=mirrored.shape)
    admittance, by_tap = network.admittance, np.zeros((network.nodes, len(taps)), complex)
    if len(taps):
        change = taps.admittance_change(voltage[:, None])[..., 0]
        row, column = np.broadcast_arrays(taps.node[:, None], taps.node[None])
        admittance = admittance + sparse.csr_array((change.ravel(), (row.ravel(), column.ravel())), admittance.shape)
        np.add.at(by_tap, (taps.node, np.arange(len(taps))), taps.current_slope(voltage[:, None])[..., 0])
    admittance = admittance[free][:, free]
    regulated = network.regulated[network.is_holding(inputs)]
    held = np.concatenate([regulated, network.tap_controls.group_node[holding]])
    pick = sparse.eye_array(len(free), format="csr")[np.searchsorted(free, held)]
    by_real = admittance + mirrored - drawn * heading.real
    by_imag = 1j * admittance - 1j * mirrored - drawn * heading.imag
    by_gen_q = sparse.diags_array(1j / v.conj()) @ pick[: len(regulated)].T
    currents = sparse.hstack([by_real, by_imag, by_gen_q, sparse.csr_array(by_tap[free] @ speeds[:, holding])])
    magnitudes = sparse.hstack([pick * heading.real, pick * heading.imag, sparse.csr_array((len(held),) * 2)])
    return sparse.vstack([currents.real, currents.imag, magnitudes]).tocsc()


def solve_newton(network: Network, inputs: Floats, start: Complexes, tolerance: float) -> Complexes | None:
    """The voltages of one flow, or None where it does not converge."""
    free, where, voltage = network.free, network.inputs, start[: network.nodes].copy()
    voltage[network.adjustable] *= inputs[where.slack_vm_pu] / np.abs(voltage[network.adjustable])
    travel = _Travel(network, inputs)
    last_size = np.inf
    for _ in range(_CONTROLLED_ITERATIONS if network.is_controlled else _ITERATIONS):
        state = network.taps.with_inner(voltage[:, None], travel.position()[:, None])
        total = NodePower.at(network, inputs[:, None], state).total[free, 0]
        mismatch = network.node_current(free, state)[:, 0] - (total / voltage[free]).conj()
        speeds, over_pu = travel.holding(voltage)
        gens_over_pu = np.abs(voltage[network.regulated]) - inputs[where.gen_vm_pu]
        residual = np.concatenate([mismatch.real, mismatch.imag, gens_over_pu[network.is_holding(inputs)], over_pu])
        try:
            step = splu(jacobian(network, inputs, state[:, 0], speeds)).solve(-residual)
        except RuntimeError:  # singular
            return None
        move = step[: len(free)] + 1j * step[len(free) : 2 * len(free)]
        size = np.abs(move).max()
        share = min(1, last_size / size / 2) if len(network.inverters.node) and size > 0.9 * last_size else 1
        voltage[free] += share * move
        travel.advance(np.flatnonzero(speeds.any(axis=0)), share * step[len(step) - len(over_pu) :])
        if not (np.abs(voltage).min() > 0.2 and np.abs(voltage).max() < 3):
            return None
        if size <= tolerance:
            return network.taps.with_inner(voltage[:, None], travel.position()[:, None])[:, 0]
        last_size = size
    return None


class _Travel:
    """The travel of one flow's groups of taps, kept within their ends."""

    def __init__(self, network: Network, inputs: Floats) -> None:
        self.taps, self.node = network.taps, network.tap_controls.group_node
        self.start, self.target_pu = inputs[network.inputs.tap_pos], inputs[network.inputs.tap_target_pu]
        self.speeds = network.tap_controls.speeds(self.taps) * (self.target_pu > 0)
        room = np.array([self.taps.low, self.taps.high]) - self.start
        with np.errstate(all="ignore"):
            ends = np.where(self.speeds != 0, room[:, :, None] / self.speeds, np.nan)
        self.lowest, self.highest = np.fmin(*ends), np.fmax(*ends)  # [tap, group] NaN for other groups' taps
        self.travel = np.zeros(len(self.node))

    def position(self) -> Floats:
        moved = np.clip(self.start + self.speeds @ self.travel, self.taps.low, self.taps.high)
        return np.where(self.speeds.any(axis=1), moved, self.start)

    def holding(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """The speeds of the taps that can move towards their target, and by how much their groups exceed it."""
        over_pu = np.abs(voltage[self.node]) - self.target_pu
        inside = (self.travel >= self.lowest) & (self.travel <= self.highest)
        blocked = np.where(over_pu > 0, self.travel <= self.lowest, self.travel >= self.highest)
        speeds = self.speeds * (inside & ~blocked)
        return speeds, over_pu[speeds.any(axis=0)]

    def advance(self, group: Ints, move: Floats) -> None:
        if len(group):
            lowest, highest = np.fmin.reduce(self.lowest)[group], np.fmax.reduce(self.highest)[group]
            self.travel[group] = np.clip(self.travel[group] + move, lowest, highest)
