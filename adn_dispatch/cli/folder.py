"""The folder of `--out`."""

import errno
import os
import shutil
import signal
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from adn_dispatch.exceptions import InputError
from adn_dispatch.reporting.summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from adn_dispatch.reporting.pictures import Picture


DRAFTS = ".unfinished-"
REPORT, SCHEDULE = "report.html", "schedule.json"


class Folder:
    """Holds the whole earlier result until `publish` puts the whole new one in its place.

    A file that does not apply to this run is removed, so that no earlier run's passes for it. Other files stay.
    """

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
        self.report = self.path / REPORT
        self._drafts = self.path / f"{DRAFTS}{uuid.uuid4().hex}"
        self._names: list[str] = []  # of the files to replace or remove
        self._made: list[Path] = []

    def create(self) -> list[str]:
        """Returns the problems."""
        try:
            if self.path.exists() and not self.path.is_dir():
                return [f"--out {self.path} is a file. Name a folder."]
            self._made = list(takewhile(lambda path: not path.exists(), [self.path, *self.path.parents]))
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            return [f"Cannot write to --out {self.path}: {error.strerror}. Name a writable folder."]
        return []

    def clean_up(self) -> None:
        shutil.rmtree(self._drafts, ignore_errors=True)
        with suppress(OSError):
            for path in self._made:
                path.rmdir()

    def write_schedule(self, save: Callable[[Path], object]) -> None:
        """With no earlier result to protect, the schedule is there at once, and outlives a failed validation."""
        if self.report.exists() or (self.path / SCHEDULE).exists():
            self._write(SCHEDULE, save)
        else:
            save(self.path / SCHEDULE)

    def write_tables(self, tables: "Mapping[str, pd.DataFrame | None]") -> None:
        from adn_dispatch.reporting.spreadsheets import write_csv, write_workbook

        for name, table in tables.items():
            self._write(f"{name}.csv", None if table is None else partial(write_csv, table=table))
        sheets = {name: table for name, table in tables.items() if table is not None}
        self._write("tables.xlsx", partial(write_workbook, tables=sheets))

    def write_pictures(
        self, pictures: "Sequence[Picture]", progress: Callable[[int, int], None]
    ) -> "list[tuple[Picture, bytes]]":
        drawn = []
        for done, picture in enumerate(pictures, 1):
            if picture.applies:
                drawn.append((picture, picture.png()))
            self._write(
                f"{picture.name}.png", partial(Path.write_bytes, data=drawn[-1][1]) if picture.applies else None
            )
            progress(done, len(pictures))
        return drawn

    def write_page(self, summary: Summary, drawn: "list[tuple[Picture, bytes]]") -> None:
        from adn_dispatch.reporting.page import render_page

        page = render_page(summary, drawn).encode(errors="replace")
        self._write(REPORT, partial(Path.write_bytes, data=page))

    def publish(self) -> None:
        """All old files leave before a new one comes. The report leaves first and comes last: it marks a whole set."""
        earlier = self._drafts / "earlier"
        earlier.mkdir()
        moves = [(self.path / name, earlier / name) for name in reversed(self._names)]
        moves += [(self._drafts / name, self.path / name) for name in self._names]
        with _stops_deferred(), ExitStack() as undo:
            for source, target in moves:
                with _writing(self.path / source.name):
                    if source.is_dir():
                        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
                    if source.exists():
                        source.replace(target)
                        undo.callback(target.replace, source)
            undo.pop_all()
            for drafts in self.path.glob(f"{DRAFTS}*"):  # also those of a run that was killed
                shutil.rmtree(drafts, ignore_errors=True)

    def _write(self, name: str, write: Callable[[Path], object] | None) -> None:
        self._names.append(name)
        if write:
            with _writing(self.path / name):
                self._drafts.mkdir(exist_ok=True)
                write(self._drafts / name)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Close it if it is open, or name another folder."
        raise InputError(f"Cannot write {path}: {error.strerror}. {remedy}") from error


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Ctrl-C and a request to terminate take effect after the block."""
    received: list[int] = []
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.signal(number, lambda number, _: received.append(number))
                restore.callback(signal.signal, number, handler)
        yield
    if received:
        signal.raise_signal(received[0])
