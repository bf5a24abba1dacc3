"""Problems with an input as data, so that they can be compared and merged before they are worded."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from string import Template
from typing import Any

from adn_dispatch.exceptions import AdnWarning


@dataclass(frozen=True)
class Problem:
    """Part of an input that is not honoured.

    Its `kind` is the sentence, in which `$where` stands for the table and its elements, and `$name` for a figure.
    """

    kind: str
    table: str = ""
    elements: tuple[int | str, ...] = ()
    figures: tuple[tuple[str, str], ...] = ()  # names and values, which differ between problems of one kind

    @classmethod
    def of(cls, kind: str, table: str = "", elements: Iterable[int | str] = (), **figures: object) -> "Problem":
        return cls(kind, table, tuple(elements), tuple((name, str(value)) for name, value in figures.items()))

    def __str__(self) -> str:
        where = f"{self.table} {listed(self.elements)}".strip()
        return Template(self.kind).safe_substitute(dict(self.figures), where=where)

    @property
    def topic(self) -> "Problem":
        """What the problems share that can be told as one. Figures hold only for their own elements."""
        return replace(self, elements=self.elements if self.figures else (), figures=())

    def encode(self) -> dict[str, Any]:
        return asdict(self) | {"figures": dict(self.figures)}

    @classmethod
    def decode(cls, encoded: dict[str, Any]) -> "Problem":
        return cls.of(encoded["kind"], encoded["table"], encoded["elements"], **encoded["figures"])


def as_problem(given: "Problem | Warning | str") -> Problem:
    """A bare sentence is a kind of its own."""
    if isinstance(given, Problem):
        return given
    return getattr(given, "_problem", None) or Problem(str(given).replace("$", "$$"))


def merged(problems: list[Problem]) -> Problem:
    """Problems of one topic as one: with the elements of all, and the figures of the first."""
    elements = {element for problem in problems for element in problem.elements}
    return replace(problems[0], elements=tuple(sorted(elements)))


def warn_of(problems: Iterable[Problem | str], stacklevel: int = 1) -> None:
    """Word each once, as an `AdnWarning`. `stacklevel` counts from the caller, as that of `warnings.warn` does."""
    for problem in dict.fromkeys(map(as_problem, problems)):
        warning = AdnWarning(str(problem))
        vars(warning)["_problem"] = problem  # for `as_problem`, where a task's warnings are overheard
        warnings.warn(warning, stacklevel=stacklevel + 1)


def listed(items: Iterable[Any], most: int = 8) -> str:
    """Items joined for a message, cut short when there are many."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
