"""Meeting a real outcome, which holds more than an error model does: reactive powers, and fixed elements."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.recourse.policies import Operation


@dataclass(frozen=True, eq=False)
class _Surprised(Operation):
    scheduled: Operation
    surprise: Floats  # [input, step] what the sources' errors do not account for

    @cached_property
    def inputs(self) -> Floats:
        return self.scheduled.inputs + self.surprise

    @cached_property
    def planned(self) -> Flows:
        return self.scheduled.planned


def meet(operation: Operation, outcome: Case) -> tuple[Operation, Floats]:
    """An operation and errors [step, source] whose flows are those of `outcome`, a case of the same elements."""
    case = operation.feeder.case
    error_mw = (outcome.elements.p_mw - case.elements.p_mw)[:, case.sources.element]
    foreseen = operation.inputs + case.by_source.inputs(np.arange(case.steps), error_mw.T)
    parts = {field.name: getattr(operation, field.name) for field in fields(Operation)}
    return _Surprised(**parts, scheduled=operation, surprise=outcome.inputs(operation.controls) - foreseen), error_mw
