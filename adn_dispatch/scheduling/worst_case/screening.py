"""The limits' gradients at the day's mean flow: good enough to scale, to screen and to choose, and made only once."""

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.currents import limit_gradient
from adn_dispatch.powerflow.flow import PowerFlow

_ALIKE = 0.98  # cosine between two limits' gradients above which the worse one stands for both
_FAN = np.deg2rad([-85, -68, -51, -34, -17, 17, 34, 51, 68, 85])


class TypicalGradients:
    """Of the monitored limits, each a `limit` of the net with a `heading`, in their own MW."""

    def __init__(self, case: Case, flow: PowerFlow, limit: Ints, heading: Ints) -> None:
        self.case, self._is_current = case, case.limits.branch[limit] >= 0
        self.inputs, flows = flow.solve_nearby(case.forecast_inputs(case.actuators.idle).mean(axis=1, keepdims=True))
        self.voltage = flows.voltage
        gradient = limit_gradient(flow, case.limits, np.arange(len(case.limits)), self.inputs, self.voltage)

        powers = _moved_powers(case)
        reach = np.abs(gradient[powers]).max(axis=0, initial=0)
        floor = case.limits.tolerance / (10 * case.power_scale_mw)  # a limit that nothing moves still needs a scale
        self.per_mw = np.where(reach > 1e-3 * floor, reach, 1e3 * floor)[limit]  # [monitored] its own unit

        gradient = np.ascontiguousarray(gradient[:, limit]) * (heading / self.per_mw)
        parts = case.by_actuator.direct, case.by_actuator.carried
        self._by_p, self._by_q = (np.ascontiguousarray((part.T @ gradient).T) for part in parts)
        self._sizes = np.abs(self._by_p), np.abs(self._by_q)
        along = gradient[powers].real.T.astype(np.float32, order="C")
        self._direction = along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-9)

    def by_actuator(self, step: int, monitored: Ints) -> Complexes:
        """[monitored, actuator] An error acts as its element's curtailment does, with the other sign."""
        return self._by_p[monitored] + self._by_q[monitored] * self.case.by_actuator.q_per_p[step]

    def by_error(self, step: int, monitored: Ints) -> Complexes:
        """[monitored, uncertain]"""
        return -self.by_actuator(step, monitored)[:, self.case.curtailment]

    def directions(self, step: int, monitored: Ints) -> tuple[Floats, Floats]:
        """Gradients by error and by actuator, [direction, ...], whose worst corners are candidates for the limits'.

        A current's size can peak at several angles, so it is pushed in a fan of directions.
        """
        gradient = self.by_actuator(step, monitored)
        fan = (gradient[self._is_current[monitored], None] * np.exp(-1j * _FAN)[:, None]).real
        by_actuator = np.vstack([gradient.real, *fan])
        return -by_actuator[:, self.case.curtailment], by_actuator

    def largest_effect(self, step: int, move: Floats) -> Floats:
        """[monitored] A bound on the linear effect of the first actuators, or their errors, that move by `move`."""
        by_p, by_q = (size[:, : len(move)] for size in self._sizes)
        return by_p @ move + by_q @ (np.abs(self.case.by_actuator.q_per_p[step, : len(move)]) * move)

    def peaks(self, batch: Ints, monitored: Ints, excess: Floats) -> Ints:
        """Of exceeded limits, the places of those that no worse and nearly parallel one in their batch stands for."""
        order = np.lexsort((-excess, batch))
        chosen = []
        for members in np.split(order, np.flatnonzero(np.diff(batch[order])) + 1):
            direction = self._direction[monitored[members]]
            while len(members):
                chosen.append(members[0])
                unlike = direction @ direction[0] < _ALIKE
                unlike[0] = False
                members, direction = members[unlike], direction[unlike]
        return np.array(chosen, dtype=int)


def _moved_powers(case: Case) -> Ints:
    """The inputs that are powers, and that an error or an actuator can change."""
    coupling = case.by_actuator
    moved = abs(coupling.direct).sum(axis=1) + abs(coupling.carried) @ coupling.q_per_p.any(axis=0)
    return np.flatnonzero(moved * case.network.is_power)
