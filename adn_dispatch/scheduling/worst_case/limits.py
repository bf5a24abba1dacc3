"""The limits (15) and (16) as the scheduler monitors them: scaled alike, and measured on AC flows."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.currents import branch_current
from adn_dispatch.powerflow.flow import Flows, PowerFlow
from adn_dispatch.powerflow.sensitivity import worse_end_current
from adn_dispatch.scheduling.worst_case.screening import TypicalGradients

_ACCEPTED_SHARE = 0.05  # of a limit's tolerance


@dataclass(frozen=True, eq=False)
class Excess:
    """Of some monitored limits, each at its own flow and at its worst corner of the dead bands."""

    mw: Floats  # [row]
    dead_band: Ints  # the corner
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
        self.case, self.flow, limits = case, PowerFlow(case.network), case.limits
        self.limit = np.concatenate([np.arange(len(limits)), np.flatnonzero(limits.branch >= 0)])  # [monitored]
        self.heading = np.where(np.arange(len(self.limit)) < len(limits), 1, -1)
        self.branch, self.bound = limits.branch[self.limit], limits.bound[self.limit]
        self.typical = TypicalGradients(case, self.flow, self.limit, self.heading)
        self.per_mw = self.typical.per_mw
        self.accepted = _ACCEPTED_SHARE * limits.tolerance[self.limit] / self.per_mw
        # A limit of zero has next to no tolerance, so aim a little inside it.
        self.back_off = np.where(self.accepted < 1e-6 * case.power_scale_mw, 2e-6 * case.power_scale_mw, 0)
        self.margin = np.zeros((case.steps, len(limits)))  # [step, limit] tightens each, in its own unit

    def __len__(self) -> int:
        return len(self.limit)

    def all_excess(self, step: int | Ints, inputs: Floats) -> tuple[Floats, bool]:
        """[monitored, flow] At the worst corner of the dead bands, and whether every flow converged."""
        current = np.flatnonzero(self.branch >= 0)
        worst, converged = np.full((len(self), inputs.shape[1]), -np.inf), True
        for offset in self.case.dead_band_offsets.T:
            flows, solved = self._solve(inputs, offset)
            excess = self.case.limits.excess(flows.quantities)[self.limit]
            active = branch_current(self.case.network, self.branch[current], flows.voltage).real
            other_way = (active >= 0) != (self.heading[current, None] > 0)
            excess[current] = np.where(other_way, -self.bound[current, None], excess[current])
            worst, converged = np.maximum(worst, excess), converged and solved
        return (worst + self.margin[np.atleast_1d(step)][:, self.limit].T) / self.per_mw[:, None], converged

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
        forward, backward = np.flatnonzero(self.case.limits.branch >= 0), np.flatnonzero(self.heading < 0)
        excess[forward] = excess[backward] = np.maximum(excess[forward], excess[backward])
        return excess

    def currents(self, monitored: Ints, voltage: Complexes, flow: Ints) -> Currents:
        network, branch, heading = self.case.network, self.branch[monitored], self.heading[monitored]
        end, percent, from_end = worse_end_current(network, branch, voltage, flow)
        at_start, at_end = (voltage[network.end_node[each], flow] for each in (branch, end))
        forward = np.where(end < network.branches, 1, -1) * heading * at_end / np.abs(at_end)
        return Currents(end, percent, forward, ((from_end * at_start.conj()).real >= 0) == (heading > 0))

    def _solve(self, inputs: Floats, offset: Floats) -> tuple[Flows, bool]:
        inputs = inputs + offset[:, None] if offset.any() else inputs
        near, flows = self.flow.solve_nearby(inputs)
        return flows, near is inputs
