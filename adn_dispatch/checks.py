"""Collecting and wording input problems."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from adn_dispatch.exceptions import InputError
from adn_dispatch.problems import Problem, warn_of
from adn_dispatch.problems import listed as listed


@dataclass
class Findings:
    """What reading an input turned up, so that the user hears of everything at once."""

    problems: list[str] = field(default_factory=list)  # stop the run
    warnings: list[Any] = field(default_factory=list)  # input that is not honoured: Problems, or bare sentences
    notes: list[str] = field(default_factory=list)  # defaults that were filled in
    omissions: list[str] = field(default_factory=list)  # the warnings of what could change a flow or a limit

    def omit(self, omission: Problem | str) -> None:
        self.warnings.append(omission)
        self.omissions.append(str(omission))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep an InputError's problems instead of stopping at them."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))

    def issue_warnings(self, stacklevel: int = 1) -> None:
        """Each once. `stacklevel` counts from the caller, as that of `warnings.warn` does."""
        warn_of(self.warnings, stacklevel + 1)


def require_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}. Give a finite number.")
    if not low <= float(value) <= high:
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value}. Give a number {span}.")
    return float(value)


def require_integer(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}. Give a whole number from {low:,} to {high:,}.")
    return int(value)


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of {', '.join(map(repr, choices))}.")
