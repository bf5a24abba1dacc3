"""The options of `run_dispatch`: checking them, and which method each belongs to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adn_dispatch.checks import Findings, require_choice, require_integer, require_number
from adn_dispatch.choices import RULES
from adn_dispatch.convex.solver import choose_solver
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.phases import checked_phases
from adn_dispatch.scheduling.methods.registry import DECOMPOSITIONS, STAGES
from adn_dispatch.scheduling.model.convex_program import FORMULATIONS
from adn_dispatch.scheduling.plan import Options

OPTION_OWNER = {
    "cutoffs": "dro",
    "rule": "dro",
    "certified": "dro",
    "scenarios": "stochastic",
    "range_confidence": "robust",
    "decomposition": "robust",
}
SHARED_OPTIONS = ("formulation", "phases")  # of every method
MAX_CUTOFFS = 25
MAX_SCENARIOS = 1_000


def checked_options(
    method: Any = "dro",
    cutoffs: Any = None,
    rule: Any = "auto",
    solver: Any = None,
    scenarios: Any = None,
    range_confidence: Any = None,
    certified: Any = False,
    formulation: Any = "auto",
    decomposition: Any = "auto",
    phases: Any = None,
) -> Options:
    findings = Findings()
    options = Options(method, None, rule, "", None, None)
    for name, given, choices in (
        ("method", method, STAGES),
        ("rule", rule, RULES),
        ("formulation", formulation, FORMULATIONS),
        ("decomposition", decomposition, DECOMPOSITIONS),
    ):
        with findings.collecting():
            require_choice(name, given, choices)
    with findings.collecting():
        options = replace(options, solver=choose_solver(solver))
    if cutoffs is not None:
        with findings.collecting():
            options = replace(options, cutoffs=_checked_cutoffs(cutoffs))
    if scenarios is not None:
        with findings.collecting():
            options = replace(options, scenarios=require_integer("scenarios", scenarios, 1, MAX_SCENARIOS))
    if range_confidence is not None:
        with findings.collecting():
            options = replace(options, range_confidence=require_number("range_confidence", range_confidence, 0.01, 1))
    with findings.collecting():
        options = replace(options, phases=checked_phases(phases))
    if not isinstance(certified, bool | np.bool_):
        findings.problems.append(f"certified is {certified!r}. Give True or False.")
    elif certified and method in ("stochastic", "robust"):
        findings.problems.append(f"certified needs a rule to prove, which method={method!r} does not give. Use 'dro'.")
    findings.raise_problems()
    return replace(options, certified=bool(certified), formulation=formulation, decomposition=decomposition)


def _checked_cutoffs(cutoffs: Any) -> tuple[float, ...] | str:
    if isinstance(cutoffs, str) and cutoffs == "auto":
        return cutoffs
    if np.ndim(cutoffs) != 1 or len(cutoffs) > MAX_CUTOFFS:
        raise InputError(
            f"cutoffs is {cutoffs!r}. Give a list of up to {MAX_CUTOFFS} fractions of the range, or 'auto'."
        )
    fractions = sorted(require_number("A value of cutoffs", cutoff) for cutoff in cutoffs)
    if (np.diff([-1, *fractions, 1]) < 1e-6).any():
        raise InputError(f"cutoffs is {list(cutoffs)}. Give distinct fractions that lie strictly between −1 and 1.")
    return tuple(fractions)


def own_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value for name, value in options.items() if OPTION_OWNER.get(name) == method or name in SHARED_OPTIONS
    }


def unused_options(options: Options, case: Case) -> list[str]:
    messages = [
        f"{name} has no effect on method={options.method!r}; it is an option of {owner!r}."
        for name, owner in OPTION_OWNER.items()
        if owner != options.method and name != "certified" and getattr(options, name) not in (None, "auto")
    ]
    if options.method in ("stochastic", "robust") and (unmeasured := case.uncertain.unmeasured_words):
        messages.append(
            f"method={options.method!r} counts on a recourse that reads every error, also what is not measured "
            f"({unmeasured}). The real one cannot, so limits may break. Use method='dro'."
        )
    if case.scenario.errors is None and options.method != "deterministic":
        messages.append(
            "The scenario has no errors, so the schedule trusts the forecast. Give errors=BetaErrors(alpha)."
        )
    return messages
