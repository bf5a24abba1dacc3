"""The losses' second-order term as a sum of squares, Σ r |ΔI|², sparse in the actuators."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse
from adn_dispatch.grid.case import Case
from adn_dispatch.worst_case.limits import MonitoredLimits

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

    @classmethod
    def of_steps(cls, steps: list["Squares"], actuators: int) -> "Squares":
        """As one sum, whose actuators are numbered through the steps. All steps have the same entries."""
        first = steps[0]
        number = np.arange(len(steps))[:, None]
        row = (first.rows * number + first.row).ravel()
        actuator = (actuators * number + first.actuator).ravel()
        return cls(first.rows * len(steps), row, actuator, np.concatenate([each.value for each in steps]))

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
        current = limits.typical.current[np.flatnonzero(network.resistance > 0)]
        by_p, by_q = (sparse.csc_array(current @ part) for part in (self._coupling.direct, self._coupling.carried))
        self._count = current.shape[0]
        size = np.abs(by_p.data)
        actuator = np.repeat(np.arange(by_p.shape[1]), np.diff(by_p.indptr))
        strongest = np.zeros(by_p.shape[1])
        np.maximum.at(strongest, actuator, size)
        kept = size > _NEGLIGIBLE * strongest[actuator]
        self._actuator = actuator[kept]
        self._branch = by_p.indices[kept].astype(int)
        root = np.sqrt(network.resistance[network.resistance > 0])[self._branch]
        self._by_p = root * by_p.data[kept]
        self._by_q = root * by_q.sorted_indices()[self._branch, self._actuator] if kept.any() else self._by_p

    def __len__(self) -> int:
        """The entries of a step."""
        return len(self._branch)

    def loss_mw(self, step: int) -> Squares:
        value = self._by_p + self._by_q * self._coupling.q_per_p[step, self._actuator]
        return Squares(self._count, self._branch, self._actuator, value)
