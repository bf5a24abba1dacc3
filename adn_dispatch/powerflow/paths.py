"""What the passive network alone says of the sensitivities. On a tree they are sums along paths, and so sparse."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Sparse, summing
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.newton import NodePower

_NEGLIGIBLE = 2e-3  # of an injected current, or of the largest effect on an unbalance


class Paths:
    """The impedance matrix as U⁻¹ L⁻¹, where a node's row of U⁻¹ and its column of L⁻¹ are its path to the ext_grid."""

    def __init__(self, flow: PowerFlow) -> None:
        self.network, factors = flow.network, flow.factors
        nodes, free = sparse.eye_array(self.network.nodes, format="csr"), self.network.free
        inverse_diagonal = sparse.diags_array(1 / factors.U.diagonal())
        self._down = nodes[:, free[np.argsort(factors.perm_c)]] @ _inverse(inverse_diagonal @ factors.U)
        self._down = self._down @ inverse_diagonal
        self._up = _inverse(factors.L) @ nodes[free[np.argsort(factors.perm_r)]]

    def own_impedance(self) -> Complexes:
        """[node] In pu for a MVA."""
        return self._down.multiply(self._up.T).sum(axis=1)

    def current_gradient(self, voltage: Complexes) -> Sparse:
        """[branch, node] Of `branch_current` by the conjugate powers, as if the `voltage` [node] stayed as it is."""
        network, voltage = self.network, voltage[: self.network.nodes]
        through = self._pruned(self._pruned(network.end_admittance[: network.branches] @ self._down) @ self._up)
        at_end = voltage[network.end_node[: network.branches]]
        into_frame, per_mva = (
            sparse.diags_array(each) for each in (at_end.conj() / np.abs(at_end), 1 / voltage.conj())
        )
        return sparse.csr_array(into_frame @ through @ per_mva)

    def _pruned(self, matrix: Sparse) -> Sparse:
        size = np.where(self.network.branch_phase < 0, abs(matrix).max(axis=1).toarray().ravel(), 1)
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE * np.repeat(size, np.diff(matrix.indptr))] = 0
        matrix.eliminate_zeros()
        return matrix


def node_power(network: Network, inputs: Floats, voltage: Complexes) -> Sparse:
    """[node, input] The complex power that a change of each input injects, at one flow given as a column."""
    where, nodes = network.inputs, network.nodes
    pick = sparse.eye_array(len(inputs), format="csr")
    power = pick[where.p_mw] + 1j * pick[where.q_mvar] + summing(network.regulated, nodes) @ pick[where.gen_p_mw]
    if count := len(network.inverters.node):
        slopes = NodePower.at(network, inputs, voltage).inverter_slopes[:2, ..., 0]
        for (of_p, of_q), given in zip(slopes, (where.inverter_p_mw, where.inverter_q_mvar), strict=True):
            power += network.inverter_rows[:nodes, :count] @ sparse.diags_array(of_p + 1j * of_q) @ pick[given]
    return sparse.csr_array(power)


def _inverse(triangle: Sparse) -> Sparse:
    """Of a triangular matrix 1 − N with a unit diagonal, as (1 + N)(1 + N²)(1 + N⁴)..."""
    inverse = sparse.eye_array(triangle.shape[0], format="csr")
    power = -sparse.csr_array(sparse.triu(triangle, 1) + sparse.tril(triangle, -1))
    while power.nnz:
        inverse, power = inverse + inverse @ power, power @ power
    return inverse
