"""What surrounds every command: progress, warnings, the one answer on stdout, and the exit code."""

import json
import math
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from enum import IntEnum
from importlib import import_module
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import typer
from rich import progress as bar
from rich.console import Console

from adn_dispatch.cli import options as flag
from adn_dispatch.cli import terminal
from adn_dispatch.cli.cluster import connect
from adn_dispatch.cli.folder import Folder
from adn_dispatch.exceptions import AdnError, AdnWarning, InfeasibleError, InputError, SolverError
from adn_dispatch.readers.locations import recording_reads
from adn_dispatch.reporting.summary import Summary


class Code(IntEnum):
    FINE = 0
    VIOLATIONS = 1
    INPUT = 2
    INFEASIBLE = 3
    SOLVER = 4
    UNEXPECTED = 5  # Python's own 1 would read as violations


_CODES = ((InputError, Code.INPUT), (InfeasibleError, Code.INFEASIBLE), (SolverError, Code.SOLVER))


class Job:
    """A context that ends the process with the right code. Inside it, whatever a library prints goes to stderr."""

    def __init__(
        self,
        out: flag.Out = None,
        as_json: flag.Json = False,
        workers: flag.Workers = None,
        scheduler: flag.Scheduler = None,
    ) -> None:
        self.code = Code.FINE
        self.inputs: set[Path] = set()  # the files that it has read
        self.folder = None if out is None else Folder(out, self.inputs)
        self.stdout, self._stderr = terminal.console(sys.stdout), terminal.console(sys.stderr)
        self.warnings: list[str] = []
        self._as_json, self._workers, self._scheduler = as_json, workers, scheduler
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(redirect_stdout(sys.stderr))
        self._stack.enter_context(recording_reads(self.inputs))
        self._stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", AdnWarning)
        for category in (FutureWarning, DeprecationWarning):  # for the libraries' developers, not for our users
            warnings.simplefilter("ignore", category)
        warnings.showwarning = self._hear
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: TracebackType | None) -> None:
        self._stack.close()
        if self.folder:
            self.folder.clean_up()
        if isinstance(error, Exception):
            self._fail(error)
        elif isinstance(error, KeyboardInterrupt):
            self._stderr.print("Stopped.")
            raise typer.Exit(130)
        elif error:
            return
        raise typer.Exit(int(self.code))

    def warm_up(self) -> None:
        """On a first run, compile on other cores while this process imports."""
        from adn_dispatch.cli import warm_up

        if self._workers != 1 and (os.cpu_count() or 1) > 1 and (parts := warm_up.missing_parts()):
            with self.stage("Compiling, on the first run only"), warm_up.compiling(parts):
                import_module("adn_dispatch.cli.schedules")

    def check_flags(self) -> None:
        """Of the flags that the job itself holds, so that no work is lost to them."""
        problems = []
        if self._workers is not None and self._scheduler is not None:
            problems.append("--workers counts local cores, so it has no meaning beside --scheduler. Give one of them.")
        if self._workers is not None and not 1 <= self._workers <= 1024:
            problems.append(f"--workers is {self._workers}. Give a whole number from 1 to 1,024.")
        if self.folder:
            problems += self.folder.create()
        if problems:
            raise InputError(*problems)

    def cores(self) -> dict[str, Any]:
        """The `client` and `workers` arguments. A cluster is connected now, and until the job ends."""
        if self._scheduler is None:
            return {"workers": self._workers}
        client = self._stack.enter_context(connect(self._scheduler))
        if not client.nthreads():
            self._stderr.print(f"The cluster at {self._scheduler} has no worker yet. The work waits for one.")
        return {"client": client}

    @contextmanager
    def stage(self, name: str) -> Iterator[Callable[[int, int], None]]:
        """A progress bar on stderr, or one line where that is not a terminal. Yields a `progress(done, total)`."""
        if not self._stderr.is_interactive:
            self._stderr.print(f"{name} ...")
            yield lambda done, total: None
            return
        with _progress_bar(self._stderr) as progress:
            task = progress.add_task(name, total=None)
            yield lambda done, total: progress.update(task, completed=done, total=total)

    def write(self, summary: Summary, tables: Mapping[str, Any], pictures: Sequence[Any]) -> None:
        """Fill the folder of `--out`."""
        assert self.folder
        with self.stage("Writing the results") as progress:
            self.folder.write_tables(tables)
            drawn = self.folder.write_pictures(pictures, progress)
            self.folder.write_page(summary.with_warnings(self.warnings), drawn)
            self.folder.publish()

    def answer(self, summary: Summary, values: dict[str, Any] | None = None) -> None:
        if self._as_json:
            self._print_json({**(values or {}), "notes": summary.notes, "not_honoured": summary.omissions})
            return
        terminal.show(self.stdout, summary.with_warnings(self.warnings))
        if self.folder:
            self.stdout.print(f"\nThe report is {self.folder.report}", soft_wrap=True)

    def _hear(self, message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))

    def _fail(self, error: Exception) -> None:
        self.code = next((code for kind, code in _CODES if isinstance(error, kind)), Code.UNEXPECTED)
        if not isinstance(error, AdnError):
            traceback.print_exception(error)
        for warning in self.warnings:
            terminal.complain(self._stderr, "Warning", warning)
        message = str(error) if isinstance(error, AdnError) else f"unexpected {type(error).__name__}: {error}"
        terminal.complain(self._stderr, "Error", message)
        if self._as_json:
            details = {
                name: getattr(error, name) for name in ("problems", "violations", "max_alpha") if hasattr(error, name)
            }
            self._print_json({"error": self.code.name.lower(), "message": message, **details})

    def _print_json(self, values: dict[str, Any]) -> None:
        with suppress(BrokenPipeError):  # as under `| head`
            print(
                json.dumps(_plain(values | {"warnings": self.warnings}), indent=2, allow_nan=False),
                file=self.stdout.file,
            )


def _progress_bar(console: Console) -> bar.Progress:
    columns = bar.TextColumn("{task.description}"), bar.BarColumn(), bar.TaskProgressColumn(), bar.TimeElapsedColumn()
    return bar.Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False)


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity: both become null. A table becomes a list of its rows."""
    if hasattr(value, "columns"):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else str(value)
