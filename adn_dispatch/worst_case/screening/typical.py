"""What the search asks of the limits' typical gradients, however they are kept."""

from abc import ABC, abstractmethod

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import PowerFlow

ALIKE = 0.98  # cosine between two limits' gradients above which the worse one stands for both
_FAN = np.deg2rad([-85, -68, -51, -34, -17, 17, 34, 51, 68, 85])


class TypicalGradients(ABC):
    """Of the monitored limits, each of which is a `limit` of the net, in their own MW."""

    per_mw: Floats  # [monitored] its own unit for a MW at the most effective input
    current: Sparse  # [branch, input] the gradient of `branch_current`
    _direction: Floats  # [monitored, ...] unit vectors with the angles of the gradients

    def __init__(self, case: Case, flow: PowerFlow, limit: Ints) -> None:
        self.case, self._flow, self._limit = case, flow, limit
        self._is_current = case.limits.branch[limit] >= 0
        by_step, gen_vm_pu = case.forecast_inputs(case.actuators.idle), case.network.inputs.gen_vm_pu
        typical = by_step.mean(axis=1)
        typical[gen_vm_pu] = by_step[gen_vm_pu].max(axis=1)  # a gen that is out at some steps counts as running
        self.inputs, flows = flow.solve_nearby(typical[:, None])
        self.voltage = flows.voltage

    @abstractmethod
    def by_actuator(self, step: int, monitored: Ints, trial: Ints | None = None) -> Complexes:
        """[monitored, actuator], or summed by `trial`. An error acts as its curtailment does, with the other sign."""

    @abstractmethod
    def largest_effect(self, step: int, move: Floats) -> Floats:
        """[monitored] The most that the first actuators, or their errors, do to first order if they move by `move`."""

    @abstractmethod
    def shared_trials(self, monitored: Ints) -> Ints:
        """[monitored] Numbers from 0, equal for limits that lie so far apart that one flow can try them all."""

    @abstractmethod
    def thinned(self, monitored: Ints, excess: Floats) -> tuple[Ints, bool]:
        """Of one step's limits at risk, those that a thorough search aims at, and whether each has its own trials."""

    def without_twins(self, monitored: Ints, excess: Floats) -> Ints:
        """Of one step's limits that are close to being exceeded, those that a thorough search climbs."""
        return monitored

    def by_error(self, step: int, monitored: Ints) -> Complexes:
        """[monitored, uncertain]"""
        return -self.by_actuator(step, monitored)[:, self.case.curtailment]

    def directions(self, step: int, monitored: Ints) -> tuple[Floats, Floats]:
        """Gradients by error and by actuator, [direction, ...], whose worst corners are candidates for the limits'.

        A current's size can peak at several angles, so it is pushed in a fan of directions.
        """
        trial = self.shared_trials(monitored)
        gradient = self.by_actuator(step, monitored, trial)
        currents = gradient[np.unique(trial[self._is_current[monitored]]), None]
        fan = currents.real * np.cos(_FAN)[:, None] + currents.imag * np.sin(_FAN)[:, None]
        by_actuator = np.vstack([gradient.real, fan.reshape(len(currents) * len(_FAN), gradient.shape[1])])
        return -by_actuator[:, self.case.curtailment], by_actuator

    def peaks(self, batch: Ints, monitored: Ints, excess: Floats, alike: float = ALIKE) -> Ints:
        """Of exceeded limits, the places of those that no worse and nearly parallel one in their batch stands for."""
        if len(batch) < 2:
            return np.arange(len(batch))
        order = np.lexsort((-excess, batch))
        chosen = []
        for members in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1):
            direction = self._direction[monitored[members]]
            is_open = np.ones(len(members), bool)
            while is_open.any():
                first = is_open.argmax()
                chosen.append(members[first])
                is_open[first:] &= direction[first:] @ direction[first] < alike
                is_open[first] = False
        return np.array(chosen, dtype=int)

    def _scale(self, reach: Floats) -> Floats:
        """`per_mw` from each limit's largest gradient [limit]. A limit that nothing moves still needs a scale."""
        floor = self.case.limits.tolerance / (10 * self.case.power_scale_mw)
        return np.where(reach > 1e-3 * floor, reach, 1e3 * floor)[self._limit]


def unit_rows(vectors: Floats) -> Floats:
    rows = vectors.astype(np.float32, order="C")
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
