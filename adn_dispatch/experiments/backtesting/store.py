"""The folder that keeps a backtest's finished days: one file that describes the run, and one a day and method."""

import datetime as dt
import json
import os
import re
from pathlib import Path
from typing import Any

from adn_dispatch.arrays import Net
from adn_dispatch.exceptions import InputError
from adn_dispatch.experiments.backtesting.data import Timeline
from adn_dispatch.experiments.backtesting.day import Day
from adn_dispatch.experiments.backtesting.variants import Variant
from adn_dispatch.files import sealed, sha256, write_atomically
from adn_dispatch.grid.live.snapshot import decode_net, differences, encode_net
from adn_dispatch.json_encoding import encode_value
from adn_dispatch.problems import Problem

FORMAT = "adn_dispatch backtest"
FORMAT_VERSION = 1
_MANIFEST = "backtest.json"


class Store:
    """Only the calling process writes, so a cluster needs no shared disk."""

    def __init__(self, folder: Any, net: Net, timeline: Timeline, variants: list[Variant]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"store is a {type(folder).__name__}. Give the path of a folder.")
        self._folder, self._digests = Path(folder), timeline.digests()
        settings = {"start": str(timeline.days[0]), "step_hours": timeline.step_hours, **timeline.costs}
        methods = json.loads(json.dumps({variant.label: variant.to_plain() for variant in variants}))
        self._manifest = {"settings": settings, "methods": methods, "net": encode_net(net), "three_phases": True}
        if self._exists():
            stored = self._read(self._folder / _MANIFEST, "Restore it, or name another folder")
            found = differences(decode_net(stored["net"]), net, [])
            found += [
                f"{name} is {value}, not {stored[part][name]}"
                for part in ("settings", "methods")
                for name, value in self._manifest[part].items()
                if stored[part].get(name, value) != value
            ]
            if found:
                raise self._other_inputs("; ".join(found[:8]))
            self._manifest = stored | {"methods": stored["methods"] | methods}
        self._described = False

    @property
    def default_phases(self) -> int | None:
        """A store that began when every flow was balanced goes on so."""
        return None if self._manifest.get("three_phases") else 1

    def load(self, day: Day) -> dict[str, Any] | None:
        if not (path := self._path(day.variant.label, day.date)).exists():
            return None
        stored = self._read(path, "Delete it, and that day is computed again")
        if stored["data"] != self._digests[day.date]:
            raise self._other_inputs(f"forecast, actual or a price differs on or before {day.date}")
        if stored["method"] != self._manifest["methods"][day.variant.label]:
            raise self._other_inputs(f"{path.name} was made with {stored['method']}")
        if stored["start_charge"] != day.charge:
            raise self._other_inputs(f"the storage began {day.date} with another charge under {day.variant.label!r}")
        return _decode_result(stored["result"])

    def save(self, day: Day, result: dict[str, Any]) -> None:
        if not self._described:  # only now, so that a refused run leaves the store as it was
            write_atomically(self._folder / _MANIFEST, sealed(self._manifest, FORMAT, FORMAT_VERSION))
            self._described = True
        label = day.variant.label
        inputs = {"method": self._manifest["methods"][label], "data": self._digests[day.date]}
        content = {"label": label, **inputs, "start_charge": day.charge, "result": _encode_result(result)}
        write_atomically(self._path(label, day.date), sealed(content, FORMAT, FORMAT_VERSION))

    def _exists(self) -> bool:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            names = [path.name for path in self._folder.iterdir() if not path.name.startswith(".")]
        except OSError as error:
            raise InputError(
                f"Cannot use {self._folder}: {error.strerror}. Name a writable folder as store."
            ) from error
        if names and _MANIFEST not in names:
            raise InputError(f"{self._folder} holds files but no {_MANIFEST}. Name a new or empty folder as store.")
        return bool(names)

    def _path(self, label: str, date: dt.date) -> Path:
        # A label may hold any character, and some file systems ignore case.
        return self._folder / f"{date}_{sha256(label)[:12]}.json"

    def _other_inputs(self, what: str) -> InputError:
        return InputError(
            f"{self._folder} holds a backtest of other inputs: {what}. Restore the inputs, or name another folder."
        )

    def _read(self, path: Path, remedy: str) -> dict[str, Any]:
        try:
            content = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path} ({error}). {remedy}.") from error
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise InputError(f"{path} is not part of a backtest's store. {remedy}.")
        if (version := content.pop("format_version", None)) != FORMAT_VERSION:
            raise InputError(f"{path} has format version {version!r}, not {FORMAT_VERSION}. Upgrade adn_dispatch.")
        if content.pop("sha256", None) != sha256(content):
            raise InputError(f"{path} was edited or damaged. {remedy}.")
        return content


def _encode_result(result: dict[str, Any]) -> dict[str, Any]:
    return {
        "row": {name: encode_value(value) for name, value in result["row"].items()},
        "charge": result["charge"],
        "warnings": [str(problem) for problem in result["problems"]],
        "problems": [problem.encode() for problem in result["problems"]],
    }


def _decode_result(stored: dict[str, Any]) -> dict[str, Any]:
    if "problems" in stored:
        problems = [Problem.decode(each) for each in stored["problems"]]
    else:
        problems = [_problem_from_words(text) for text in stored["warnings"]]
    row = {"cost_peak": 0.0, "planned_cost_peak": 0.0} | stored["row"]  # an earlier release had no such item
    return {"row": row, "charge": stored["charge"], "problems": problems}


def _problem_from_words(text: str) -> Problem:
    """A stored day may have only the words of its warnings. Their numbers are then taken for the figures."""
    figures: dict[str, str] = {}

    def placeholder(numbers: re.Match[str]) -> str:
        name = f"figure_{len(figures)}"
        figures[name] = numbers[0]
        return "${" + name + "}"

    kind = re.sub(r"\d[\d.,% ]*(and \d+ more)?", placeholder, text.replace("$", "$$"))
    return Problem.of(kind, "", (), **figures)
