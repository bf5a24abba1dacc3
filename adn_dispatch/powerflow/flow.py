"""Many AC power flows on one network."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow import controlled, kernel
from adn_dispatch.powerflow.characteristics import Characteristics
from adn_dispatch.powerflow.compiled_taps import groups_of, taps_of
from adn_dispatch.powerflow.elimination import Factors
from adn_dispatch.powerflow.newton import solve_newton
from adn_dispatch.powerflow.transposed import TransposedFactors

TOLERANCE_PU = 1e-9
_ITERATIONS = 200
_SHRINK = 0.8


@dataclass(frozen=True, eq=False)
class Flows:
    quantities: Floats  # [quantity, flow] NaN where the flow did not converge
    converged: Mask  # [flow]
    voltage: Complexes  # [node + tap, flow] empty unless asked for
    hunting: Mask  # [tap controller, flow] it came to no rest, and the quantities are those of its last position

    def __setitem__(self, chosen: Ints, other: "Flows") -> None:
        self.quantities[:, chosen], self.converged[chosen] = other.quantities, other.converged
        self.hunting[:, chosen] = other.hunting
        if len(self.voltage):
            self.voltage[:, chosen] = other.voltage


class PowerFlow:
    """Factors the admittance matrix once, for any number of flows.

    Its gains are for the gens that are `holding` [regulated], by default all. Other flows go to a sibling of their own.
    """

    def __init__(self, network: Network, holding: Mask | None = None) -> None:
        self.network = network
        self.holding = np.ones(len(network.regulated), bool) if holding is None else holding
        self._siblings: dict[bytes, PowerFlow] = {}
        self.factors, self.no_load = network.factor(), network.no_load_voltage
        ordered = Factors.of(network, self.factors)
        self.core, self.transposed = ordered.core, TransposedFactors.of(ordered)
        # Without load: the Q that moves the gens' voltages by 1 pu, and how gens and automatic taps act on each other.
        vm_by_gen = self._vm_by_gen()
        among_holding = np.outer(self.holding, self.holding)
        self.mvar_per_pu = np.linalg.pinv(vm_by_gen[network.regulated] * among_holding) * among_holding
        self.held_vm_by_gen = vm_by_gen[network.tap_controls.group_node]
        self.gen_mvar_by_tap = -self.mvar_per_pu @ network.vm_by_tap[network.regulated]
        self.inverter_loop_gain = float(self.loop_gains(network.inverters.any_voltage).max(initial=0))
        self._solve_blocks: Any = partial(kernel.solve_blocks, self._kernel_model(ordered))
        if network.is_controlled:
            self._solve_blocks = partial(controlled.solve_blocks, *self._solve_blocks.args, *self._kernel_controls())

    def __reduce__(self) -> tuple[Any, ...]:
        return PowerFlow, (self.network, self.holding)  # the factors cannot be pickled

    def by_holding(self, inputs: Floats) -> list[tuple["PowerFlow", Ints]]:
        """The siblings for inputs [input, flow], each with its flows. Empty where all flows are this one's."""
        holding = self.network.is_holding(inputs).T
        if (holding == self.holding).all():
            return []
        parts = []
        for pattern in np.unique(holding, axis=0):
            if (key := pattern.tobytes()) not in self._siblings:
                self._siblings[key] = PowerFlow(self.network, pattern)
            parts.append((self._siblings[key], np.flatnonzero((holding == pattern).all(axis=1))))
        return parts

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
        """Solve inputs [input, flow] from voltages `start` [node]; `retry` sends failures to Newton's method.

        An automatic tap moves continuously until it holds its target. For whole steps, see `solve_stepping`.
        """
        network = self.network
        inputs, count = np.ascontiguousarray(inputs, dtype=float), inputs.shape[1]
        start = self.no_load if start is None else np.ascontiguousarray(start[: network.nodes])
        flows = Flows(
            np.empty((network.quantities.count, count)),
            np.empty(count, bool),
            np.empty(((network.nodes + len(network.taps)) * with_voltage, count), complex),
            np.zeros((len(network.tap_controls), count), bool),
        )
        if siblings := self.by_holding(inputs):
            options: Any = {"with_voltage": with_voltage, "threads": threads, "tolerance_pu": tolerance_pu}
            for sibling, own in siblings:
                flows[own] = sibling.solve(inputs[:, own], start, retry=retry, **options)
            return flows

        def work(first: int, stop: int) -> None:
            results = flows.quantities, flows.voltage[: network.nodes], flows.converged
            self._solve_blocks(inputs, start, first, stop, tolerance_pu, _ITERATIONS, *results)

        if threads == 1:
            work(0, count)
        else:
            edges = [count * part // threads for part in range(threads + 1)]
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, edges[:-1], edges[1:]))
        if with_voltage and len(network.taps):
            with np.errstate(all="ignore"):  # the flows that failed follow
                ratio = network.taps.ratio(flows.quantities[network.quantities.tap_pos])
                flows.voltage[network.nodes :] = ratio * flows.voltage[network.taps.node[0]]
        for failed in np.flatnonzero(~flows.converged):
            voltage = solve_newton(network, inputs[:, failed], start, tolerance_pu) if retry else None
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
        retry = bool(len(self.network.regulated)) or self.network.is_controlled
        for attempt in range(40):
            failed = np.flatnonzero(~flows.converged)
            if not len(failed):
                break
            if attempt:
                inputs = inputs.copy()
                inputs[np.ix_(self.network.is_power, failed)] *= _SHRINK
            # Where nothing regulates, the fixed point fails only near collapse, and Newton's rarely does better.
            flows[failed] = self.solve(inputs[:, failed], with_voltage=True, retry=retry)
        return inputs, flows

    def loop_gains(self, vm_pu: Floats) -> Floats:
        """[inverter] A bound on how much of a change in Q their Q(V) takes back, within a span [inverter, 2]."""
        inverters = self.network.inverters
        slope = inverters.steepest_mvar_per_pu(vm_pu)
        moved = self._vm_by_mvar((self.network.inverter_rows @ np.tile(slope, 2))[: self.network.nodes, None])
        return np.abs(moved[inverters.node, 0]) * (slope > 0)

    def _measure(self, inputs: Floats, voltage: Complexes) -> Floats:
        """The quantities at given voltages: a solve without iterations."""
        network, inputs = self.network, inputs[:, None].copy()
        inputs[network.inputs.tap_pos] = network.taps.position_at(voltage[:, None])
        inputs[network.inputs.tap_target_pu] = 0
        quantities, unused = np.empty((network.quantities.count, 1)), (np.empty((0, 1), complex), np.empty(1, bool))
        self._solve_blocks(inputs, voltage[: network.nodes], 0, 1, 0.0, 0, quantities, *unused)
        return quantities[:, 0]

    def _vm_by_gen(self) -> Floats:
        """[node, regulated] By the gens' Q, without load."""
        network = self.network
        return self._vm_by_mvar(1.0 * (np.arange(network.nodes)[:, None] == network.regulated))

    def _vm_by_mvar(self, q_mvar: Floats) -> Floats:
        """[node, pattern] The linear effect of each pattern of Q [node, pattern], without load."""
        free, moved = self.network.free, np.zeros(q_mvar.shape)
        voltage = self.no_load[free, None]
        moved[free] = (self.factors.solve(-1j * q_mvar[free] / voltage.conj()) * voltage.conj() / np.abs(voltage)).real
        return moved

    def _kernel_controls(self) -> tuple[Any, ...]:
        network = self.network
        return (
            controlled.Compensation.of(network),
            taps_of(network),
            groups_of(network, self.held_vm_by_gen, self.gen_mvar_by_tap),
            Characteristics.of(network),
            1 / (1 + self.inverter_loop_gain),
        )

    def _kernel_model(self, factors: Factors) -> kernel.Model:
        network = self.network
        regulator = np.full(network.nodes, -1)
        regulator[network.regulated] = np.arange(len(network.regulated))
        inverse_diagonal = 1 / factors.upper.diagonal()
        of_node = sparse.eye_array(network.nodes, format="csr")[factors.column_node]
        upper = sparse.diags_array(inverse_diagonal) @ sparse.triu(factors.upper, 1) @ of_node
        return kernel.Model(
            row_node=factors.row_node,
            column_node=factors.column_node,
            first_core=factors.first_core,
            lower=kernel.Matrix.of(sparse.tril(factors.lower, -1)),
            upper=kernel.Matrix.of(upper),
            inverse_diagonal=inverse_diagonal,
            offset=(of_node + upper) @ self.no_load,
            dependent=np.any(network.voltage_dependence.reshape(4, -1), axis=0),
            voltage_dependence=np.ascontiguousarray(network.voltage_dependence),
            regulator=regulator,
            regulated=network.regulated,
            holding=1.0 * self.holding,
            mvar_per_pu=np.ascontiguousarray(self.mvar_per_pu),
            supply_node=np.ascontiguousarray(network.supply_node),
            supply_admittance=kernel.Matrix.of(network.supply_admittance),
            end_admittance=kernel.Matrix.of(network.end_admittance),
            end_node=network.end_node,
            end_percent=network.end_percent,
            first_unbalance=int(np.count_nonzero(network.branch_phase >= 0)),
        )
