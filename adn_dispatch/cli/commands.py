"""The commands and their flags. The work is in `schedules`, `replanning` and `studies`."""

from collections.abc import Callable
from importlib.metadata import version as installed_version
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from adn_dispatch.cli import options as flag
from adn_dispatch.cli.job import Job

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 fine, 1 violations found, 2 bad input, 3 infeasible, 4 solver failure, 5 unexpected error.",
)

_SavedSchedule = Annotated[
    Path, Argument(metavar="SCHEDULE", help="A schedule.json or envelopes.json, with its own net.")
]
_SameNet = Annotated[
    str | None, Option("--study", metavar="STUDY", help="Refuse the schedule if this study's net differs.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"adn-dispatch {installed_version('adn-dispatch')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", metavar=flag.SWITCH, callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Distributionally robust day-ahead dispatch for pandapower nets, validated by AC Monte Carlo."""


def _job_command(command: Callable[..., None]) -> None:
    """Registers a command that takes a Job first. On the command line, the Job's own arguments follow as flags."""
    job_flags = signature(Job).parameters

    def within_job(**flags: Any) -> None:
        with Job(**{name: flags.pop(name) for name in job_flags}) as job:
            job.warm_up()
            command(job, **flags)

    _, *own_flags = signature(command).parameters.values()
    within_job.__signature__ = Signature([*own_flags, *job_flags.values()])  # type: ignore[attr-defined]
    app.command(command.__name__, help=command.__doc__)(within_job)


@_job_command
def run(
    job: Job,
    study: flag.Study,
    alpha: flag.Alpha = None,
    method: Annotated[
        flag.Method | None, Option("--method", metavar="METHOD", help="dro, deterministic, stochastic or robust.")
    ] = None,
    rule: Annotated[
        flag.Rule | None, Option("--rule", metavar="RULE", help="The DRO rule: auto, coupled, local or affine.")
    ] = None,
    solver: Annotated[str | None, Option(metavar="NAME", help="A solver of cvxpy, such as CLARABEL or MOSEK.")] = None,
    samples: flag.Samples = None,
    seed: flag.Seed = None,
    recourse: flag.RecourseChoice = None,
    bound: Annotated[
        bool, Option("--bound", metavar=flag.SWITCH, help="Also find a lower bound on the cost, and the gap to it.")
    ] = False,
    certified: Annotated[
        bool, Option("--certified", metavar=flag.SWITCH, help="Tighten the schedule until its limits are proven.")
    ] = False,
    proven_bound: Annotated[
        bool, Option("--proven-bound", metavar=flag.SWITCH, help="As --bound, but proven by the cone relaxation.")
    ] = False,
    formulation: flag.FormulationChoice = None,
    decomposition: flag.DecompositionChoice = None,
    phases: flag.Phases = None,
) -> None:
    """Schedule a study and validate the schedule. Flags override the study's own options."""
    from adn_dispatch.cli import schedules

    dispatch = _given(method=method, rule=rule, solver=solver, certified=certified or None)
    dispatch |= _given(formulation=formulation, decomposition=decomposition, phases=phases)
    settings = _given(samples=samples, seed=seed, recourse=recourse)
    schedules.run(job, study, alpha, dispatch, settings, bound or proven_bound, proven_bound)


@_job_command
def validate(
    job: Job,
    schedule: _SavedSchedule,
    study: _SameNet = None,
    alpha: flag.Alpha = None,
    samples: flag.Samples = None,
    seed: flag.Seed = None,
    recourse: flag.RecourseChoice = None,
    engine: Annotated[
        flag.Engine | None, Option("--engine", metavar="ENGINE", help="native, or pandapower as a slow cross-check.")
    ] = None,
) -> None:
    """Test a saved schedule again, on other samples or other errors."""
    from adn_dispatch.cli.envelopes import validate_envelopes
    from adn_dispatch.cli.schedules import validate_saved
    from adn_dispatch.envelopes.result import ENVELOPES_FILE

    settings = _given(samples=samples, seed=seed, recourse=recourse, engine=engine)
    work = validate_envelopes if ENVELOPES_FILE.is_of(schedule) else validate_saved
    work(job, schedule, study, alpha, settings)


@app.command()
def certify(
    schedule: _SavedSchedule,
    study: _SameNet = None,
    alpha: flag.Alpha = None,
    recourse: flag.RecourseChoice = None,
    out: flag.Out = None,
    as_json: flag.Json = False,
) -> None:
    """Prove that a saved schedule keeps its limits for all errors in the range. Exits with 1 without a proof."""
    with Job(out, as_json) as job:
        from adn_dispatch.cli import proofs

        proofs.certify_saved(job, schedule, study, alpha, None if recourse is None else str(recourse))


@_job_command
def replan(
    job: Job,
    schedule: Annotated[Path, Argument(metavar="SCHEDULE", help="The schedule.json of the plan so far.")],
    step: Annotated[int, Option(metavar="N", help="The first step to plan again, counted from 0.")],
    soc: Annotated[
        list[str] | None, Option(metavar="INDEX=PERCENT", help="A storage's measured charge; repeat it.")
    ] = None,
    previous: Annotated[
        list[str] | None, Option(metavar="sgen:INDEX=MW", help="A microturbine's power in the step before; repeat it.")
    ] = None,
    drawn: Annotated[
        list[str] | None, Option(metavar="INDEX=MWH", help="A flexible load's energy since SCHEDULE began; repeat it.")
    ] = None,
    generated: Annotated[
        list[str] | None, Option(metavar="sgen:INDEX=MWH", help="The same for a generator with an energy limit.")
    ] = None,
    peak_so_far: Annotated[
        float | None, Option(metavar="MW", help="The measured highest import of the billing period.")
    ] = None,
    study: Annotated[
        str | None, Option("--study", metavar="STUDY", help="A study of the same net, with newer forecasts and prices.")
    ] = None,
    profiles: Annotated[
        Path | None, Option(metavar="FILE", help="Newer forecasts of some profiles, for the rest or the whole horizon.")
    ] = None,
    alpha: flag.Alpha = None,
    samples: flag.Samples = None,
    seed: flag.Seed = None,
    recourse: flag.RecourseChoice = None,
) -> None:
    """Schedule the remaining steps again, from the measured state, and validate the new schedule."""
    from adn_dispatch.cli import replanning

    measured = {"soc": soc or [], "previous": previous or [], "drawn": drawn or [], "generated": generated or []}
    settings = _given(samples=samples, seed=seed, recourse=recourse)
    replanning.replan_saved(job, schedule, step, measured, peak_so_far, (study, profiles, alpha), settings)


@_job_command
def envelopes(
    job: Job,
    study: flag.Study,
    fairness: Annotated[
        flag.Fairness | None, Option("--fairness", metavar="FAIRNESS", help="proportional, equal or total.")
    ] = None,
    alpha: flag.Alpha = None,
    phases: flag.Phases = None,
    samples: flag.Samples = None,
    seed: flag.Seed = None,
    program_id: Annotated[
        str | None, Option(metavar="ID", help="Also write OpenADR events for this program. Needs --out.")
    ] = None,
) -> None:
    """Find what each flexible connection may draw and feed in at each step, and prove that this is safe."""
    from adn_dispatch.cli.envelopes import make_envelopes

    make_envelopes(
        job, study, alpha, _given(fairness=fairness, phases=phases), _given(samples=samples, seed=seed), program_id
    )


@_job_command
def compare(
    job: Job,
    study: flag.Study,
    alphas: Annotated[
        list[float] | None,
        Option("--alpha", metavar="A", help="A range to compare at; repeat it. By default 0.1 to 0.5."),
    ] = None,
    methods: flag.Methods = None,
    samples: flag.Samples = None,
    seed: flag.Seed = None,
    formulation: flag.FormulationChoice = None,
    decomposition: flag.DecompositionChoice = None,
    phases: flag.Phases = None,
) -> None:
    """Compare the methods against α, under the assumed errors and under wrong ones."""
    from adn_dispatch.cli import studies

    dispatch = _given(formulation=formulation, decomposition=decomposition, phases=phases)
    studies.compare_methods(job, study, alphas or None, _names(methods), dispatch, _given(samples=samples, seed=seed))


@_job_command
def backtest(
    job: Job,
    study: flag.Study,
    methods: flag.Methods = None,
    formulation: flag.FormulationChoice = None,
    decomposition: flag.DecompositionChoice = None,
    phases: flag.Phases = None,
    replan_steps: Annotated[
        list[int] | None, Option("--replan-step", metavar="N", help="Plan again at this step of each day; repeat it.")
    ] = None,
) -> None:
    """Replay a study's history day by day, beside perfect foresight. With --out, a stopped run resumes."""
    from adn_dispatch.cli import studies

    studies.backtest_methods(
        job,
        study,
        _names(methods),
        replan_steps,
        _given(formulation=formulation, decomposition=decomposition, phases=phases),
    )


@app.command()
def check(study: flag.Study) -> None:
    """List what a study dispatches, what is uncertain, its limits, and every problem with its input."""
    with Job() as job:
        from adn_dispatch.cli import studies

        studies.check(job, study)


@app.command()
def init(
    net: Annotated[
        str,
        Argument(
            metavar="NET", help="A net's file, a pandapower or MATPOWER case, a SimBench code or a bundled study."
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write into. Nothing is overwritten.")] = Path(),
) -> None:
    """Write a study to start from. Use only nets that you trust: the modules that their files name are imported."""
    with Job() as job:
        from adn_dispatch.cli import studies

        studies.init(job, net, out)


def _given(**flags: object) -> dict[str, object]:
    return {name: str(value) if isinstance(value, str) else value for name, value in flags.items() if value is not None}


def _names(methods: list[flag.Method] | None) -> list[str]:
    return list(dict.fromkeys(map(str, methods or flag.Method)))
