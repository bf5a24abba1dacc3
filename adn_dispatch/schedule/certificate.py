"""The proof's entry point and its result."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import Findings
from adn_dispatch.envelopes.result import Envelopes
from adn_dispatch.grid.errors import errors_by_table
from adn_dispatch.grid.live.user_net import require_same_net
from adn_dispatch.grid.results import network_tables
from adn_dispatch.parallel import single_threaded
from adn_dispatch.proof.prover import Prover
from adn_dispatch.schedule.schedule import Schedule, plan_to_check
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.uncertainty.model import ErrorModel


class Certificate:
    """Whether a schedule keeps its limits in AC for all errors in a range. `certify` makes it.

    Attributes:
        holds: True only with a proof.
        outcome: "proven", "refuted" or "undecided".
        reason: The outcome in words, with the limit and the step where there is no proof.
        errors: The model whose range was examined.
        recourse: What was taken to act on the errors.
        step: For a refuted schedule, a step at which a limit is broken; else None.
        error_mw: The errors that break it, in the form that `Schedule.apply` and `Envelopes.apply` take; else None.
    """

    def __init__(self, net: Net, plan: Plan, errors: ErrorModel | None, recourse: str) -> None:
        self.errors, self.recourse, self._plan = errors, recourse, plan
        ambiguity = replace(plan.case, scenario=replace(plan.case.scenario, errors=errors)).ambiguity()
        self._prover = Prover(plan.case, net, ambiguity, recourse)
        with single_threaded():
            self._result = self._prover.prove(plan.operation, known=plan.proofs)
        broken = self._result.counterexample
        self.holds: bool = self._result.holds
        self.outcome: str = "proven" if self.holds else "refuted" if broken else "undecided"
        self.reason: str = self._result.reason
        self.step: int | None = broken.step if broken else None
        self.error_mw: dict[str, pd.Series] | None = errors_by_table(plan.case, broken.error_mw) if broken else None

    def __repr__(self) -> str:
        return f"<Certificate {self.outcome}: {self.reason}>"

    def __bool__(self) -> bool:
        return self.holds

    @cached_property
    def open_limits(self) -> pd.DataFrame:
        """A row for each limit and step without a proof, the worst first.

        `excess` is the most by which the limit can be exceeded, and `found` the most in the AC flows that were tried.
        """
        return self._result.open_limits()

    @cached_property
    def lowest(self) -> dict[str, pd.DataFrame]:
        """Proven lower bounds on voltages, loadings and the exchange, keyed and shaped like `Schedule.output`.

        They are infinite where nothing is proven.
        """
        return network_tables(self._plan.case, self._bounds[0], np.min)

    @cached_property
    def highest(self) -> dict[str, pd.DataFrame]:
        """The counterpart of `lowest`."""
        return network_tables(self._plan.case, self._bounds[1])

    @cached_property
    def _bounds(self) -> Floats:
        """[2, quantity, step] The verdict needed no more than rough bounds on what is far from its limits."""
        with single_threaded():
            highest = np.minimum(self._result.highest, self._prover.sharp_bounds(self._plan.operation))
        return np.stack([self._prover.sides.quantities(each) for each in highest], axis=-1)


def certify(
    net: Net, schedule: Schedule | Envelopes, errors: ErrorModel | None = None, *, recourse: str | None = None
) -> Certificate:
    """Prove that a schedule keeps every limit in the AC equations for all errors in a range, or find some that do not.

    Limits count with the validator's tolerance.

    Args:
        net: The net that the schedule was made for.
        schedule: A schedule. Or envelopes, for which the proof also covers every use of them.
        errors: A model whose range replaces the scenario's. Nothing else of it matters.
        recourse: As in `Schedule.apply`, and with the same default. A proof needs "rule" or "none".

    Returns:
        The outcome, its reason, and proven bounds.

    Raises:
        InputError: An argument is wrong, or the net is not the schedule's.
    """
    plan, findings = plan_to_check(schedule), Findings()
    scenario = plan.case.scenario
    with findings.collecting():
        require_same_net(net, plan.case)
    with findings.collecting():
        plan.applied_recourse(recourse)
    with findings.collecting():
        errors = scenario.errors if errors is None else replace(scenario, errors=errors).errors
    findings.raise_problems()
    return Certificate(net, plan, errors, plan.applied_recourse(recourse))
