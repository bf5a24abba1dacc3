"""By how much `hold_physical` can change what the rule asks for: next to nothing, in the schedule's own range."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.recourse.physical import RATING_TOLERANCE


class Clipping:
    """Every range is an array [2, item] of the lowest and the highest value."""

    def __init__(self, operation: Operation, step: int, first: Floats, actions: Sparse, points: Floats) -> None:
        """The actuators' values are `first` plus their `actions` [breakpoint × error, actuator] at the `points`."""
        self._operation, self._case, self._step = operation, operation.case, step
        self._first, self._actions, self._points = first, actions, points

    def change(self) -> Floats:
        """[2, actuator] The range of the value that is applied, less the one that is asked for."""
        case, step, change = self._case, self._step, np.zeros((2, len(self._first)))
        acting = np.union1d(self._actions.indices, np.flatnonzero(self._first[case.curtailment]))
        if len(plant := acting[acting < len(case.uncertain)]):
            most = case.uncertain.curtailable_mw(step, self._points[:, : len(case.uncertain)].T)[plant].T
            change[:, plant] = _clipped_by(self._range(plant), self._range(plant, most))
        if len(unit := np.flatnonzero(case.actuators.holds_reserve[step])):
            band, beyond_set_point = self._operation.band, self._range(unit) - self._operation.set_points[step, unit]
            change[:, unit] = _clipped_by(
                beyond_set_point + band.down[step, unit], beyond_set_point - band.up[step, unit]
            )
        if len(case.units.ratings):
            self._add_circles(change)
        return change

    def _add_circles(self, change: Floats) -> None:
        """A plant's P beyond its rating is curtailed, and Q takes what the circle leaves."""
        ratings = self._case.units.ratings
        plants, sn_mva = ratings.plants, ratings.sn_mva
        outcome = plants.forecast_mw[self._step] + self._points[:, plants.p_actuator]
        p_mw = self._range(ratings.p_actuator) + change[:, ratings.p_actuator]
        plant_mw = -(self._range(plants.p_actuator, outcome) + change[:, plants.p_actuator])[::-1]
        p_mw[:, ratings.is_curtailed] = plant_mw
        change[:, plants.p_actuator] += np.maximum(plant_mw - plants.sn_mva, 0)

        size = np.array([np.abs(p_mw).max(axis=0), np.abs(np.clip(0, *p_mw))])
        room = np.sqrt(np.maximum((sn_mva * (1 + RATING_TOLERANCE)) ** 2 - size**2, 0))
        q_mvar = self._range(ratings.q_actuator) + change[:, ratings.q_actuator]
        change[:, ratings.q_actuator] += _clipped_by(q_mvar + room, q_mvar - room[::-1])

    def _range(self, actuator: Ints, less: Floats | None = None) -> Floats:
        """Of the values, `less` a curve [breakpoint, actuator] of the error that each one curtails."""
        curves = self._actions[:, actuator].toarray().reshape(*self._points.shape, len(actuator))
        if less is not None:
            curves[:, actuator, np.arange(len(actuator))] -= less
        return self._first[actuator] + np.array([curves.min(axis=0), curves.max(axis=0)]).sum(axis=1)


def _clipped_by(above_floor: Floats, above_ceiling: Floats) -> Floats:
    return (np.maximum(-above_floor, 0) - np.maximum(above_ceiling, 0))[::-1]
