"""Newton's method in rectangular form, for the flows on which the fixed point fails."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Complexes, Floats, Sparse
from adn_dispatch.grid.network import Network

_ITERATIONS = 20


@dataclass(frozen=True, eq=False)
class NodePower:
    """The power injected at each node, [node, flow], at given voltages."""

    total: Complexes
    by_voltage: Complexes  # its derivative by the voltage magnitude
    gain: Floats  # [2 × node, flow] its derivative by the P and Q inputs

    @classmethod
    def at(cls, network: Network, inputs: Floats, voltage: Complexes) -> "NodePower":
        nodes, regulated = network.nodes, network.regulated
        given, gain, slope = inputs[: 2 * nodes], np.ones((2 * nodes, 1)), np.zeros((2 * nodes, 1))
        if network.voltage_dependence.any():
            vm_pu = np.tile(np.abs(voltage), (2, 1))
            current, impedance = network.voltage_dependence[:, :, None]
            gain = 1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)
            slope = given * (current + 2 * impedance * vm_pu)
        power = given * gain
        power[regulated] += inputs[2 * nodes : 2 * nodes + len(regulated)]
        power[nodes + regulated] = (voltage[regulated] * (network.admittance[regulated] @ voltage).conj()).imag
        return cls(power[:nodes] + 1j * power[nodes:], slope[:nodes] + 1j * slope[nodes:], gain)


def jacobian(network: Network, inputs: Floats, voltage: Complexes) -> Sparse:
    """Of Y V − conj(S / V) at the free nodes and |V| at the regulated ones, by Re V, Im V and the gens' Q."""
    free = network.free
    power = NodePower.at(network, inputs[:, None], voltage[:, None])
    v, total, slope = voltage[free], power.total[free, 0], power.by_voltage[free, 0]
    heading, mirrored, drawn = v / np.abs(v), (total / v**2).conj(), (slope / v).conj()
    admittance = network.admittance[free][:, free]
    pick = sparse.eye_array(len(free), format="csr")[np.searchsorted(free, network.regulated)]
    by_real = admittance + sparse.diags_array(mirrored - drawn * heading.real)
    by_imag = 1j * admittance + sparse.diags_array(-1j * mirrored - drawn * heading.imag)
    currents = sparse.hstack([by_real, by_imag, sparse.diags_array(1j / v.conj()) @ pick.T])
    magnitudes = sparse.hstack([pick * heading.real, pick * heading.imag, sparse.csr_array((pick.shape[0],) * 2)])
    return sparse.vstack([currents.real, currents.imag, magnitudes]).tocsc()


def solve_newton(network: Network, inputs: Floats, start: Complexes, tolerance: float) -> Complexes | None:
    """The voltages of one flow, or None where it does not converge."""
    free, regulated, voltage = network.free, network.regulated, start.copy()
    set_point = inputs[len(inputs) - len(regulated) :]
    for _ in range(_ITERATIONS):
        total = NodePower.at(network, inputs[:, None], voltage[:, None]).total[:, 0]
        mismatch = (network.admittance @ voltage - (total / voltage).conj())[free]
        residual = np.concatenate([mismatch.real, mismatch.imag, np.abs(voltage[regulated]) - set_point])
        try:
            step = splu(jacobian(network, inputs, voltage)).solve(-residual)
        except RuntimeError:  # singular
            return None
        move = step[: len(free)] + 1j * step[len(free) : 2 * len(free)]
        voltage[free] += move
        if not (np.abs(voltage).min() > 0.2 and np.abs(voltage).max() < 3):
            return None
        if np.abs(move).max() <= tolerance:
            return voltage
    return None
