"""The arguments and flags that commands share. None leaves a value to the study."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from adn_dispatch import choices

SWITCH = " "  # typer would show "<bool>", as if a value had to follow

# typer needs enums, and mypy reads an enum's members only where they are written out.
Method = StrEnum("Method", choices.METHODS)  # type: ignore[misc]
Rule = StrEnum("Rule", choices.RULES)  # type: ignore[misc]
Formulation = StrEnum("Formulation", choices.FORMULATIONS)  # type: ignore[misc]
Decomposition = StrEnum("Decomposition", choices.DECOMPOSITIONS)  # type: ignore[misc]
Recourse = StrEnum("Recourse", choices.RECOURSES)  # type: ignore[misc]
Fairness = StrEnum("Fairness", choices.FAIRNESSES)  # type: ignore[misc]
Engine = StrEnum("Engine", choices.ENGINES)  # type: ignore[misc]

Study = Annotated[
    str, Argument(metavar="STUDY", help="A TOML study file, or a bundled name, such as ieee33 or mv_oberrhein.")
]
Alpha = Annotated[
    float | None, Option(metavar="A", help="The β errors' range as a share of the forecast, such as 0.3.")
]
Methods = Annotated[
    list[Method] | None,
    Option("--method", metavar="METHOD", help="dro, deterministic, stochastic or robust; repeat it. By default all."),
]
FormulationChoice = Annotated[
    Formulation | None,
    Option("--formulation", metavar="FORMULATION", help="auto, or cone for the paper's branch flow on radial nets."),
]
DecompositionChoice = Annotated[
    Decomposition | None,
    Option("--decomposition", metavar="DECOMPOSITION", help="Of the robust method: auto, or benders as in the paper."),
]
Phases = Annotated[
    int | None, Option(metavar="N", help="3, or 1 for a balanced flow. By default 3 where the net needs and allows it.")
]
Samples = Annotated[int | None, Option(metavar="N", help="How many horizons to sample.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the samples.")]
RecourseChoice = Annotated[
    Recourse | None,
    Option("--recourse", metavar="RECOURSE", help="What acts on the errors: rule, as_needed, optimal or none."),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write tables, plots and report.html into this folder.")]
Json = Annotated[bool, Option("--json", metavar=SWITCH, help="Print one JSON object instead of the summary.")]
Workers = Annotated[int | None, Option(metavar="N", help="How many local cores to use. By default all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help='Work on this Dask cluster. Needs the "dask" extra.')]
