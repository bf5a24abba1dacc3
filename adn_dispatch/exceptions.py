"""All that a caller needs to catch."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class AdnError(Exception):
    """The root of this package's errors."""


class InputError(AdnError):
    """A net, scenario, file or argument is wrong.

    Attributes:
        problems: Every fault that was found, each with its remedy.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n- ".join([f"{len(self.problems)} problems with the input:", *self.problems])


class InfeasibleError(AdnError):
    """No schedule keeps the limits.

    Attributes:
        violations: A row for each limit and step that the least bad schedule still breaks: `table`, `element`, `limit`,
            `bound`, `step` and `excess`.
        max_alpha: The largest α that can be met, or None where there is none or the errors have no α.
    """

    def __init__(self, message: str, violations: "pd.DataFrame | None" = None, max_alpha: float | None = None) -> None:
        super().__init__(message)
        self.violations = violations
        self.max_alpha = max_alpha


class SolverError(AdnError):
    """The solver gave no accurate optimum."""


class AdnWarning(UserWarning):
    """Part of the input is not honoured."""
