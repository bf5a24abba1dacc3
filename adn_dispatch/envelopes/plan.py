"""Envelopes in the form that the validator and the proof take."""

from typing import Any

from adn_dispatch.convex.backends import CLARABEL
from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.exceptions import InputError
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.proof.result import StepResult
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.scheduling.plan import Options, Plan


class EnvelopePlan(Plan):
    """A plan that decides nothing, and answers no error."""

    @classmethod
    def of(cls, case: EnvelopeCase, proofs: tuple[StepResult, ...]) -> "EnvelopePlan":
        operation = Operation(case, PowerFlow(case.network), case.actuators.idle, curtails_day_ahead=False, rule=None)
        options = Options("deterministic", None, "auto", CLARABEL, None, None, phases=case.network.phases)
        return cls(options, operation, case.ambiguity(), costs={}, gap=0.0, proofs=proofs)

    @property
    def default_recourse(self) -> str:
        return "none"

    def check_recourse(self, recourse: Any) -> None:
        if recourse != "none":
            raise InputError(f"recourse is {recourse!r}, but envelopes have no recourse. Leave it out.")
