"""What a backtest's `methods` ask for."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, listed, require_choice, require_integer, require_number
from adn_dispatch.choices import METHODS, RECOURSES, RULE_RECOURSES
from adn_dispatch.exceptions import InputError
from adn_dispatch.experiments.comparison import distinct
from adn_dispatch.grid.case import Case
from adn_dispatch.scenario import MAX_STEPS, Scenario
from adn_dispatch.scheduling.options import OPTION_OWNER, SHARED_OPTIONS, checked_options, own_options
from adn_dispatch.scheduling.plan import Options
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.uncertainty.quantiles import QuantileErrors

BACKTEST_METHODS = (*METHODS, "perfect")
_LEARNING = ("coverage", "confidence")


@dataclass(frozen=True, eq=False)
class Variant:
    label: str
    perfect: bool  # whether it is told the outcome
    options: Options
    recourse: str
    errors: BetaErrors | QuantileErrors | None  # None: learnt from the earlier days
    learning: dict[str, float]  # arguments of HistoricalErrors
    replan_steps: tuple[int, ...] = ()
    default_phases: int | None = None  # that of a store which it goes on with

    def read_case(self, net: Net, scenario: Scenario) -> Case:
        is_balanced = self.options.phases is None and self.default_phases == 1
        return (replace(self.options, phases=1) if is_balanced else self.options).read_case(net, scenario)

    @cached_property
    def errors_key(self) -> str:
        """Equal for variants that see a day alike."""
        return repr((self.perfect, self.errors and self.errors._encode(), self.learning, self.options.phases))

    def to_plain(self) -> dict[str, Any]:
        """Without the defaults, so that a new option leaves old stores valid, and without the solver."""
        options = asdict(self.options) | {"solver": None, "errors": self.errors and self.errors._encode()}
        plain = {name: value for name, value in options.items() if value not in (None, False, "auto")}
        plain |= {"replan_steps": list(self.replan_steps)} if self.replan_steps else {}
        return plain | self.learning | {"recourse": self.recourse} | ({"method": "perfect"} if self.perfect else {})


def read_variants(methods: Any, replan_steps: Any = ()) -> list[Variant]:
    """`replan_steps` is for the methods that give none of their own."""
    replan_steps = _checked_steps(replan_steps)
    if not isinstance(methods, Mapping) or not methods:
        methods = {name: name for name in distinct("methods", methods)}
    variants, problems = [], []
    for label, settings in methods.items():
        try:
            variants.append(
                _variant(label, {"method": settings} if isinstance(settings, str) else settings, replan_steps)
            )
        except InputError as error:
            problems += [f"methods[{label!r}]: {problem}" for problem in error.problems]
    if problems:
        raise InputError(*problems)
    return variants


def _checked_steps(steps: Any) -> tuple[int, ...]:
    if np.ndim(steps) != 1:
        raise InputError(f"replan_steps is {steps!r}. Give a list of steps of the day, such as [12].")
    return tuple(sorted({require_integer("A value of replan_steps", step, 1, MAX_STEPS) for step in steps}))


def _variant(label: Any, settings: Any, replan_steps: tuple[int, ...]) -> Variant:
    if not isinstance(label, str) or not isinstance(settings, Mapping):
        raise InputError(
            "Under a text label, give a method's name or a dict such as {'method': 'dro', 'rule': 'local'}."
        )
    method: Any = settings.get("method")
    recourse, errors = settings.get("recourse", "optimal"), settings.get("errors")
    require_choice("method", method, BACKTEST_METHODS)
    findings = Findings()
    dispatch = own_options(method, settings)
    keys = ["method", "recourse", "solver", *SHARED_OPTIONS]
    keys += [name for name, owner in OPTION_OWNER.items() if owner == method]
    if method != "perfect":
        keys += ["errors", "replan_steps", *(_LEARNING if errors is None else ())]
    if unknown := [key for key in settings if key not in keys]:
        findings.problems.append(f"{listed(map(repr, unknown))} does not apply. Use only {listed(keys, len(keys))}.")
    if errors is not None and not isinstance(errors, BetaErrors | QuantileErrors):
        findings.problems.append("errors takes BetaErrors or QuantileErrors. Leave it out to learn from earlier days.")
    with findings.collecting():
        require_choice("recourse", recourse, [r for r in RECOURSES if method == "dro" or r not in RULE_RECOURSES])
    with findings.collecting():
        learning = {name: require_number(name, settings[name], 0.5, 0.9999) for name in _LEARNING if name in settings}
    with findings.collecting():
        solved_as = "deterministic" if method == "perfect" else method
        options = checked_options(solved_as, solver=settings.get("solver"), **dispatch)
    with findings.collecting():
        replan_steps = () if method == "perfect" else _checked_steps(settings.get("replan_steps", replan_steps))
    findings.raise_problems()
    return Variant(label, method == "perfect", options, recourse, errors, learning, replan_steps)
