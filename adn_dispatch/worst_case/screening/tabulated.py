"""The typical gradients of a small net: every limit by every actuator, made once."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.currents import branch_current_gradient, limit_gradient
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.worst_case.screening.typical import TypicalGradients, unit_rows


class TabulatedGradients(TypicalGradients):
    def __init__(self, case: Case, flow: PowerFlow, limit: Ints, heading: Ints) -> None:
        super().__init__(case, flow, limit)
        network, branch = case.network, case.limits.branch
        current = branch_current_gradient(flow, np.arange(network.branches), self.inputs, self.voltage)
        self.current = sparse.csr_array(current.T)
        gradient = np.zeros((len(self.inputs), len(branch)), complex)
        gradient[:, branch >= 0] = (current * network.end_percent.reshape(2, -1).max(axis=0))[:, branch[branch >= 0]]
        gradient[:, branch < 0] = limit_gradient(
            flow, case.limits, np.flatnonzero(branch < 0), self.inputs, self.voltage
        )

        powers = case.by_actuator.reached & network.is_power
        self.per_mw = self._scale(np.abs(gradient[powers]).max(axis=0, initial=0))
        gradient = np.ascontiguousarray(gradient[:, limit]) * (heading / self.per_mw)
        parts = case.by_actuator.direct, case.by_actuator.carried
        self._by_p, self._by_q = (np.ascontiguousarray((part.T @ gradient).T) for part in parts)
        self._sizes = np.hstack([np.abs(self._by_p), np.abs(self._by_q)], dtype=np.float32)
        self._direction = unit_rows(gradient[powers].real.T)

    def by_actuator(self, step: int, monitored: Ints, trial: Ints | None = None) -> Complexes:
        return self._by_p[monitored] + self._by_q[monitored] * self.case.by_actuator.q_per_p[step]

    def largest_effect(self, step: int, move: Floats) -> Floats:
        q_per_p = np.abs(self.case.by_actuator.q_per_p[step])
        move = np.pad(move, (0, len(q_per_p) - len(move)))
        return (self._sizes @ np.concatenate([move, q_per_p * move], dtype=np.float32)).astype(float)

    def shared_trials(self, monitored: Ints) -> Ints:
        return np.arange(len(monitored))

    def thinned(self, monitored: Ints, excess: Floats) -> tuple[Ints, bool]:
        return monitored, True
