"""Many AC power flows on one network."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Complexes, Floats, Mask, Sparse
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.network import Network
from adn_dispatch.powerflow import kernel
from adn_dispatch.powerflow.newton import solve_newton

TOLERANCE_PU = 1e-9
_ITERATIONS = 200
_SHRINK = 0.8


@dataclass(frozen=True, eq=False)
class Flows:
    quantities: Floats  # [quantity, flow] NaN where the flow did not converge
    converged: Mask  # [flow]
    voltage: Complexes  # [node, flow] empty unless asked for


class PowerFlow:
    """Factors the admittance matrix once, for any number of flows."""

    def __init__(self, network: Network) -> None:
        self.network = network
        free = network.free
        try:
            self.factors = splu(
                network.admittance[free][:, free].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                relax=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise InputError("The net's admittance matrix is singular. Check it with pandapower.diagnostic.") from error
        self.no_load = np.zeros(network.nodes, complex)
        self.no_load[network.slack] = network.slack_voltage
        self.no_load[free] = -self.factors.solve((network.admittance @ self.no_load)[free])
        self.mvar_per_pu = self._regulator_gain()
        self._model = self._kernel_model()

    def __reduce__(self) -> tuple[Any, ...]:
        return PowerFlow, (self.network,)  # the factors cannot be pickled

    def solve(
        self,
        inputs: Floats,
        start: Complexes | None = None,
        *,
        with_voltage: bool = False,
        threads: int = 1,
        tolerance_pu: float = TOLERANCE_PU,
        retry: bool = True,
    ) -> Flows:
        """Solve inputs [input, flow] from voltages `start` [node]; `retry` sends failures to Newton's method."""
        inputs, count = np.ascontiguousarray(inputs, dtype=float), inputs.shape[1]
        start = self.no_load if start is None else np.ascontiguousarray(start)
        flows = Flows(
            np.empty((self.network.quantities.count, count)),
            np.empty(count, bool),
            np.empty((self.network.nodes * with_voltage, count), complex),
        )

        def work(first: int, stop: int) -> None:
            results = flows.quantities, flows.voltage, flows.converged
            kernel.solve_blocks(self._model, inputs, start, first, stop, tolerance_pu, _ITERATIONS, *results)

        if threads == 1:
            work(0, count)
        else:
            edges = [count * part // threads for part in range(threads + 1)]
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, edges[:-1], edges[1:]))
        for failed in np.flatnonzero(~flows.converged):
            voltage = solve_newton(self.network, inputs[:, failed], start, tolerance_pu) if retry else None
            flows.converged[failed] = voltage is not None
            flows.quantities[:, failed] = np.nan if voltage is None else self._measure(inputs[:, failed], voltage)
            if with_voltage:
                flows.voltage[:, failed] = np.nan if voltage is None else voltage
        return flows

    def solve_nearby(self, inputs: Floats) -> tuple[Floats, Flows]:
        """Flows that all converge, and their inputs: where one does not, its powers shrink until it does.

        A linearisation there still points the way out of a voltage collapse.
        """
        flows = self.solve(inputs, with_voltage=True, retry=False)
        powers = len(inputs) - len(self.network.regulated)
        for attempt in range(40):
            failed = np.flatnonzero(~flows.converged)
            if not len(failed):
                break
            if attempt:
                inputs = inputs.copy()
                inputs[:powers, failed] *= _SHRINK
            # Without gens, the fixed point fails only close to collapse, where Newton's method rarely does better.
            again = self.solve(inputs[:, failed], with_voltage=True, retry=powers < len(inputs))
            flows.quantities[:, failed], flows.voltage[:, failed] = again.quantities, again.voltage
            flows.converged[failed] = again.converged
        return inputs, flows

    def _measure(self, inputs: Floats, voltage: Complexes) -> Floats:
        """The quantities at given voltages: a solve without iterations."""
        quantities = np.empty((self.network.quantities.count, 1))
        unused = np.empty((0, 1), complex), np.empty(1, bool)
        kernel.solve_blocks(self._model, inputs[:, None].copy(), voltage, 0, 1, 0.0, 0, quantities, *unused)
        return quantities[:, 0]

    def _regulator_gain(self) -> Floats:
        """[regulated, regulated] The Q that moves the regulated voltages by 1 pu, without load."""
        regulated = self.network.regulated
        place, voltage = np.searchsorted(self.network.free, regulated), self.no_load[regulated]
        current = np.zeros((len(self.network.free), len(regulated)), complex)
        current[place, np.arange(len(regulated))] = -1j / voltage.conj()
        moved = self.factors.solve(current)[place] * (voltage.conj() / np.abs(voltage))[:, None]
        return np.ascontiguousarray(np.linalg.pinv(moved.real))

    def _kernel_model(self) -> kernel.Model:
        network, factors = self.network, self.factors
        regulator = np.full(network.nodes, -1)
        regulator[network.regulated] = np.arange(len(network.regulated))
        column_node, inverse_diagonal = network.free[np.argsort(factors.perm_c)], 1 / factors.U.diagonal()
        of_node = sparse.eye_array(network.nodes, format="csr")[column_node]
        upper = sparse.diags_array(inverse_diagonal) @ sparse.triu(factors.U, 1) @ of_node
        return kernel.Model(
            row_node=network.free[np.argsort(factors.perm_r)],
            column_node=column_node,
            lower=_matrix(sparse.tril(factors.L, -1)),
            upper=_matrix(upper),
            inverse_diagonal=inverse_diagonal,
            offset=(of_node + upper) @ self.no_load,
            dependent=np.any(network.voltage_dependence.reshape(4, -1), axis=0),
            voltage_dependence=np.ascontiguousarray(network.voltage_dependence),
            regulator=regulator,
            regulated=network.regulated,
            mvar_per_pu=self.mvar_per_pu,
            held=network.held,
            held_admittance=_matrix(network.admittance[network.held]),
            end_admittance=_matrix(network.end_admittance),
            end_node=network.end_node,
            end_percent=network.end_percent,
        )


def _matrix(matrix: Sparse) -> kernel.Matrix:
    rows = sparse.csr_array(matrix, dtype=complex, copy=True)
    rows.eliminate_zeros()
    return kernel.Matrix(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)
