"""Thinning the rule: real-time actuators of units that are alike, and act alike on the limits, share their curves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.decision_rule.clusters import FEW, gradient_levels, labels_of


@dataclass(frozen=True, eq=False)
class UnitGroups:
    """The groups of one step. A member takes a part of its group's action in proportion to its range."""

    case: Case
    step: int
    actuator: Ints  # [member]
    of_member: Ints

    @classmethod
    def of(cls, case: Case, step: int, thinned: bool) -> "UnitGroups":
        actuators, curves = case.actuators, case.cost_curves
        actuator = np.flatnonzero(actuators.holds_reserve[step])
        kind = np.unique(actuators.table[actuator] + actuators.quantity[actuator], return_inverse=True)[1]
        apart = np.arange(len(actuator)) * (not thinned or len(actuator) <= FEW)
        return cls(case, step, actuator, labels_of(np.column_stack([apart, kind, curves.linear[actuator]])))

    def split(self, by_actuator: Floats) -> "UnitGroups":
        """Part the members whose gradients [cut, actuator] differ."""
        level = gradient_levels(by_actuator[:, self.actuator])
        return UnitGroups(self.case, self.step, self.actuator, labels_of(np.column_stack([self.of_member, level.T])))

    def __len__(self) -> int:
        return len(self.first_member)

    @cached_property
    def first_member(self) -> Ints:
        """[group]"""
        return np.unique(self.of_member, return_index=True)[1]

    @cached_property
    def span(self) -> Floats:
        """[group] Its members' ranges together."""
        return np.bincount(self.of_member, self._spans)

    @cached_property
    def share(self) -> Floats:
        """[member] Of its group."""
        return self._spans / self.span[self.of_member]

    @property
    def _spans(self) -> Floats:
        actuators = self.case.actuators
        span = (actuators.high[self.step] - actuators.low[self.step])[self.actuator]
        return np.minimum(span, self.case.largest_move_mw)
