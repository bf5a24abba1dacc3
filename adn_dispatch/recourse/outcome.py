"""Meeting a real outcome, which holds more than an error model does: reactive powers, and fixed elements."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.case import Case
from adn_dispatch.recourse.operation import Operation


@dataclass(frozen=True, eq=False)
class _Surprised(Case):
    surprise: Floats  # [input, step] what the errors do not account for

    @cached_property
    def _undecided_inputs(self) -> Floats:
        return super()._undecided_inputs + self.surprise


def meet(operation: Operation, outcome: Case) -> tuple[Operation, Floats]:
    """An operation and errors [step, uncertain] whose flows are those of `outcome`, a case of the same elements."""
    case, steps = operation.case, np.arange(operation.case.steps)
    outcome = replace(outcome, is_out=case.is_out)  # availability counts as certain
    error_mw = (outcome.elements.p_mw - case.elements.p_mw)[:, case.uncertain.element]
    uncurtailed = np.where(case.actuators.curtails, 0, operation.set_points).T
    surprise = outcome.inputs(steps, uncurtailed) - case.inputs(steps, uncurtailed, error_mw.T)
    parts = {field.name: getattr(case, field.name) for field in fields(Case)}
    surprised = replace(operation, case=_Surprised(**parts, surprise=surprise))
    vars(surprised)["planned"] = operation.planned  # imbalance counts from the plan as it was made
    return surprised, error_mw
