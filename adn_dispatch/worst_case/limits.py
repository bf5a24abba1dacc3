"""The limits (15) and (16) as the scheduler monitors them: scaled alike, and measured on AC flows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import Flows, PowerFlow
from adn_dispatch.powerflow.kernel import BLOCK
from adn_dispatch.powerflow.sensitivity import worse_end_current
from adn_dispatch.worst_case.screening.implicit import ImplicitGradients
from adn_dispatch.worst_case.screening.tabulated import TabulatedGradients

ACCEPTED_SHARE = 0.05  # of a limit's tolerance
_PROVEN_SHARE = 0.5  # of it, at which a margin aims the proof's bound
TABULATED_UP_TO = 400  # nodes
_BATCH_ENTRIES = 300_000  # nodes × flows


@dataclass(frozen=True, eq=False)
class Excess:
    """Of some monitored limits, each at its own flow and at its worst corner of the dead bands."""

    mw: Floats  # [row]
    dead_band: Ints  # the corner
    converged: bool  # whether every flow did


@dataclass(frozen=True, eq=False)
class Spread:
    """Of every monitored limit's excess, over some flows and the corners of the dead bands."""

    highest: Floats  # [monitored]
    lowest: Floats
    worst_flow: Ints
    converged: bool  # whether every flow did


@dataclass(frozen=True, eq=False)
class Currents:
    end: Ints  # the more loaded one
    percent: Complexes
    forward: Complexes  # the monitored direction there, of size 1
    flows_forward: Mask


class MonitoredLimits:
    """A current can peak either way, so its limit is monitored twice; every other limit once.

    An excess is in MW: the power at the most effective uncertain element or actuator that would cause it.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.flow = PowerFlow(case.network)
        limits = case.limits
        self.limit = np.concatenate([np.arange(len(limits)), np.flatnonzero(limits.branch >= 0)])  # [monitored]
        self.heading = np.where(np.arange(len(self.limit)) < len(limits), 1, -1)
        self.branch = limits.branch[self.limit]
        self.bound = limits.bound[self.limit]
        self._quantity = limits.quantity[self.limit]
        self._side = limits.sign[self.limit] * self.heading
        gradients = TabulatedGradients if case.network.nodes <= TABULATED_UP_TO else ImplicitGradients
        self.typical = gradients(case, self.flow, self.limit, self.heading)
        self.per_mw = self.typical.per_mw
        self.accepted = ACCEPTED_SHARE * limits.tolerance[self.limit] / self.per_mw
        # A limit of zero has next to no tolerance, so aim a little inside it.
        self.back_off = np.where(self.accepted < 1e-6 * case.power_scale_mw, 2e-6 * case.power_scale_mw, 0)
        self.margin = np.zeros((case.steps, len(limits)))  # [step, limit] tightens each, in its own unit

    def __len__(self) -> int:
        return len(self.limit)

    def tighten(self, steps: Ints, worst: Floats, proven: Floats, found: Floats) -> None:
        """By what a proof lacks, plus the room that the plan had left, in which a margin does nothing.

        `worst` [step, monitored] is the search's excess. The proof has `proven` one and `found` one [step, limit].
        """
        more = (0, 0), (0, self.margin.shape[1] - proven.shape[1])  # the scheduler's own limits need no proof
        proven, found = (np.pad(each, more, constant_values=-np.inf) for each in (proven, found))
        excess = np.full(proven.shape, -np.inf)
        np.maximum.at(excess.T, self.limit, (worst * self.per_mw).T)
        excess = np.where(np.isfinite(excess), excess, found + self.margin[steps])
        room, tolerance = np.where(np.isfinite(excess), np.maximum(-excess, 0), 0), self.case.limits.tolerance
        self.margin[steps] += np.where(proven > tolerance, proven - _PROVEN_SHARE * tolerance + room, 0)

    def all_excess(self, step: int | Ints, inputs: Floats) -> tuple[Floats, bool]:
        """[monitored, flow] At the worst corner of the dead bands, and whether every flow converged."""
        worst, converged = np.full((len(self), inputs.shape[1]), -np.inf), True
        for offset in self.case.dead_band_offsets.T:
            signed, solved = self._signed(inputs, offset)
            worst = np.maximum(worst, self._side[:, None] * signed[self._quantity])
            converged = converged and solved
        return self._in_mw(step, worst), converged

    def batches(self, flows: int) -> list[slice]:
        """Of flows whose tables stay small. There is one at least."""
        size = max(_BATCH_ENTRIES // self.case.network.nodes // BLOCK, 1) * BLOCK
        return [slice(first, first + size) for first in range(0, max(flows, 1), size)]

    def spread(self, step: int, inputs_of: Callable[[slice], Floats], flows: int) -> Spread:
        """As the extremes of `all_excess`, without its table. `inputs_of` gives a batch of the `flows`."""
        extreme = np.full((2, self.case.network.quantities.count), -np.inf)  # [upwards or downwards, quantity]
        flow = np.zeros(extreme.shape, int)
        every = np.arange(extreme.shape[1])
        converged = True
        for batch in self.batches(flows):
            inputs = inputs_of(batch)
            for offset in self.case.dead_band_offsets.T:
                signed, solved = self._signed(inputs, offset)
                place = np.array([signed.argmax(axis=1), signed.argmin(axis=1)])
                found = signed[every, place] * [[1], [-1]]
                flow = np.where(found > extreme, batch.start + place, flow)
                extreme = np.maximum(found, extreme)
                converged &= solved
        way = (self._side < 0).astype(int)
        levels = np.column_stack([extreme[way, self._quantity], -extreme[1 - way, self._quantity]])
        highest, lowest = self._in_mw(step, levels).T
        return Spread(highest, lowest, flow[way, self._quantity], converged)

    def excess(self, step: int | Ints, monitored: Ints, inputs: Floats, flow: Ints) -> Excess:
        """Of each of the `monitored` limits at its column `flow` of the inputs."""
        limits, limit = self.case.limits, self.limit[monitored]
        row, offsets = np.flatnonzero(self.branch[monitored] >= 0), self.case.dead_band_offsets.T
        excess, converged = np.zeros((len(offsets), len(limit))), True
        for corner, offset in enumerate(offsets):
            flows, solved = self._solve(inputs, offset)
            converged &= solved
            excess[corner] = limits.sign[limit] * (flows.quantities[limits.quantity[limit], flow] - limits.bound[limit])
            if len(row):
                currents = self.currents(monitored[row], flows.voltage, flow[row])
                excess[corner, row] = np.where(currents.flows_forward, excess[corner, row], -self.bound[monitored[row]])
        excess = (excess + self.margin[step, limit]) / self.per_mw[monitored]
        return Excess(excess.max(axis=0), excess.argmax(axis=0), converged)

    def either_way(self, step: int | Ints, inputs: Floats) -> Floats:
        """[monitored, flow] As `all_excess`, but a current counts whichever way it flows."""
        excess = self.all_excess(step, inputs)[0]
        forward = np.flatnonzero(self.case.limits.branch >= 0)
        backward = np.flatnonzero(self.heading < 0)
        excess[forward] = excess[backward] = np.maximum(excess[forward], excess[backward])
        return excess

    def currents(self, monitored: Ints, voltage: Complexes, flow: Ints) -> Currents:
        network = self.case.network
        branch = self.branch[monitored]
        heading = self.heading[monitored]
        end, percent, from_end = worse_end_current(network, branch, voltage, flow)
        at_start, at_end = (voltage[network.end_node[each], flow] for each in (branch, end))
        forward = np.where(end < network.branches, 1, -1) * heading * at_end / np.abs(at_end)
        return Currents(end, percent, forward, ((from_end * at_start.conj()).real >= 0) == (heading > 0))

    def _signed(self, inputs: Floats, offset: Floats) -> tuple[Floats, bool]:
        """The quantities [quantity, flow], where a loading is negative if its active power flows backwards."""
        network, (flows, converged) = self.case.network, self._solve(inputs, offset)
        if not (self.branch >= 0).any():  # no current is limited
            return flows.quantities, converged
        current = network.from_end_current(flows.voltage)
        voltage = flows.voltage[network.end_node[: network.branches]]
        loading = flows.quantities[network.quantities.loading_percent]
        np.copysign(loading, current.real * voltage.real + current.imag * voltage.imag + 0.0, out=loading)
        return flows.quantities, converged

    def _in_mw(self, step: int | Ints, level: Floats) -> Floats:
        """[monitored, flow] From each signed quantity times its side. A current the other way counts as 0."""
        floor, limits = np.where(self.branch >= 0, 0, -np.inf), self.case.limits
        beyond = self.margin[np.atleast_1d(step)] - limits.sign * limits.bound
        return (np.maximum(level, floor[:, None]) + beyond[:, self.limit].T) / self.per_mw[:, None]

    def _solve(self, inputs: Floats, offset: Floats) -> tuple[Flows, bool]:
        inputs = inputs + offset[:, None] if offset.any() else inputs
        near, flows = self.flow.solve_nearby(inputs)
        return flows, near is inputs
