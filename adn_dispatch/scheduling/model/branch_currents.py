"""The losses' second-order term as a sum of squares, Σ r |ΔI|², sparse in the actuators."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.currents import branch_current_gradient
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits

_NEGLIGIBLE = 0.02  # of an actuator's strongest effect: off its path, a current changes only with the voltage


@dataclass(frozen=True, eq=False)
class Squares:
    """Σ over rows of |Σ value × the actuator's change|², entry by entry. An error is a curtailment, negated."""

    rows: int
    row: Ints  # [entry]
    actuator: Ints
    value: Complexes

    @classmethod
    def of_quadratic_costs(cls, case: Case, chosen: Floats | float = 1.0) -> "Squares":
        """Per hour, of the `chosen` actuators that follow the rule."""
        quadratic = case.cost_curves.quadratic * case.actuators.real_time * chosen
        actuator = np.flatnonzero(quadratic)
        return cls(len(actuator), np.arange(len(actuator)), actuator, np.sqrt(quadratic[actuator]) + 0j)

    def times(self, price: float) -> "Squares":
        return Squares(self.rows, self.row, self.actuator, np.sqrt(price) * self.value)

    def __add__(self, other: "Squares") -> "Squares":
        pairs = (self.row, self.rows + other.row), (self.actuator, other.actuator), (self.value, other.value)
        return Squares(self.rows + other.rows, *map(np.concatenate, pairs))

    def matrix(self, actuators: int) -> Sparse:
        """[row, actuator]"""
        return sparse.csc_array((self.value, (self.row, self.actuator)), shape=(self.rows, actuators))


class BranchCurrents:
    """From the currents' gradients at the day's mean flow."""

    def __init__(self, limits: MonitoredLimits) -> None:
        self._coupling, network = limits.case.by_actuator, limits.case.network
        lossy = np.flatnonzero(network.resistance > 0)
        current = branch_current_gradient(limits.flow, lossy, limits.typical.inputs, limits.typical.voltage)
        by_p, by_q = (part.T @ current for part in (self._coupling.direct, self._coupling.carried))
        size = np.abs(by_p)
        self._actuator, self._branch = np.nonzero(size > _NEGLIGIBLE * size.max(axis=1, keepdims=True, initial=0))
        root = np.sqrt(network.resistance[lossy])[self._branch]
        self._by_p, self._by_q = (root * part[self._actuator, self._branch] for part in (by_p, by_q))
        self._count = len(lossy)

    def loss_mw(self, step: int) -> Squares:
        value = self._by_p + self._by_q * self._coupling.q_per_p[step, self._actuator]
        return Squares(self._count, self._branch, self._actuator, value)
