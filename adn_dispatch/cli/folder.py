"""The folder of `--out`."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from adn_dispatch.exceptions import InputError
from adn_dispatch.reporting.summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from adn_dispatch.reporting.pictures import Picture


class Folder:
    """A file that does not apply to this run is removed, so that no earlier run's passes for it."""

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
        self.report = self.path / "report.html"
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

    def remove_if_unused(self) -> None:
        with suppress(OSError):
            for path in self._made:
                path.rmdir()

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
        self._write(self.report.name, partial(Path.write_bytes, data=page))

    def _write(self, name: str, write: Callable[[Path], object] | None) -> None:
        path = self.path / name
        try:
            if write:
                write(path)
            else:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Close it if it is open, or name another folder."
            ) from error
