"""Building an OpenDSS script's circuit, and doing nothing else that it asks for.

A script can write files, load libraries and start programs. So OpenDSS is never given the script, only those of its
commands that describe the circuit, one at a time and with every name written out.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import decode, did_you_mean, read_bytes
from adn_dispatch.readers.nets.opendss.engine import Engine, full_name

_MAX_MB = 200
_WITH_PROPERTIES = ("new", "edit", "batchedit", "select")
_CONTINUING = ("more", "m", "~")
_PLAIN = """clear clearall enable disable open close calcvoltagebases setkvbase setbusxy makebuslist reprocessbuses var
    setloadandgenkv""".split()  # noqa: SIM905
# These change the circuit in ways that rest on a solution or on a meter. All other commands only solve or report.
_REFUSED = "allocateloads estimate makeposseq reduce remove rephase reconductor distribute obfuscate".split()  # noqa: SIM905
_CIRCUIT_OPTIONS = """defaultbasefrequency basefrequency frequency voltagebases loadmult genmult earthmodel loadmodel
    year %growth allocationfactors cfactors cktmodel longlinecorrection""".split()  # noqa: SIM905
_LOADING_CODE = ("usermodel", "shaftmodel", "dynadll")
_WRITING_FILES = ("debugtrace", "action")
_DATA_FILES = ("csvfile", "sngfile", "dblfile", "pqcsvfile")

_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^]]*]?|\{[^}]*}?"""
_WORD = r"(?:(?!//)[^\s,=!])+"
_ARGUMENT = re.compile(rf"[\s,]*(?:(?P<name>(?![\"'(\[{{]){_WORD})\s*=\s*)?(?P<value>{_QUOTED}|{_WORD})")
_NOTHING_MORE = re.compile(r"[\s,]*(!|//|$)")


class _Argument(NamedTuple):
    name: str  # empty where it counts by its position
    value: str  # with its quotes or brackets

    def __str__(self) -> str:
        return f"{self.name}={self.value}" if self.name else self.value

    @property
    def text(self) -> str:
        return self.value[1:].rstrip("\"')]}") if self.value[0] in "\"'([{" else self.value


class Script:
    def __init__(self, engine: Engine, scratch_engine: Engine, scratch_folder: Path) -> None:
        self._engine, self._scratch_engine, self._scratch_folder = engine, scratch_engine, scratch_folder
        executive = engine.Executive
        self._commands = [executive.Command(number + 1) for number in range(executive.NumCommands())]
        self._options = [executive.Option(number + 1) for number in range(executive.NumOptions())]
        self._properties: dict[str, list[str]] = {}
        self._open: list[Path] = []
        self._folder, self._kind, self._copies = Path(), "", 0
        for each in (engine, scratch_engine):
            each.Basic.DataPath(str(scratch_folder))
        scratch_engine.Text.Command("new circuit.scratch")

    def run(self, path: Path) -> None:
        from dss import DSSException

        if path.resolve() in self._open:
            circle = [*self._open[self._open.index(path.resolve()) :], path]
            raise InputError(f"the files include each other: {' > '.join(each.name for each in circle)}. Remove one.")
        lines = list(_lines(path, may_be_empty=bool(self._open)))
        self._open.append(path.resolve())
        self._folder = path.parent
        for number, line in lines:
            try:
                self._execute(_arguments(line))
            except DSSException as error:
                words = " ".join(str(error.args[-1]).split())
                raise InputError(f"{path}, line {number}: OpenDSS says: {words:.300} Correct the line.") from error
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from error
        self._open.pop()

    def _execute(self, arguments: list[_Argument]) -> None:
        if not arguments:
            return
        if arguments[0].name:  # Load.house.kW=5, or kW=5 for the element before
            element, _, name = arguments[0].name.rpartition(".")
            start = [_Argument("", "edit"), _Argument("", element)] if element else [_Argument("", "more")]
            arguments = [*start, _Argument(name, arguments[0].value), *arguments[1:]]
        word, rest = arguments[0].text, arguments[1:]
        command = full_name(word, self._commands)
        if command is None:
            raise InputError(f"{word!r:.60} is no command of OpenDSS. {did_you_mean(word, self._commands)}")
        if command in _REFUSED:
            raise InputError(f"{word} is not run here. Run it in OpenDSS, and read what Save Circuit writes.")
        if command in (*_WITH_PROPERTIES, "redirect", "compile", "cd", "buscoords", "latlongcoords") and not rest:
            raise InputError(f"{word} names nothing. Complete the line.")
        if command in ("redirect", "compile"):
            folder = self._folder
            self.run(_found(rest[0].text, folder))
            self._folder = folder if command == "redirect" else self._folder
        elif command == "cd":
            self._folder = _found(rest[0].text, self._folder)
        elif command in ("buscoords", "latlongcoords"):
            self._send(command, [self._copied(rest[0])])
        elif command in ("set", "solve"):
            self._set(rest)
        elif command in _WITH_PROPERTIES:
            kind, dot, _ = rest[0].text.lower().partition(".")
            self._kind = kind if dot else self._kind
            self._send(command, [rest[0], *self._harmless(rest[1:])])
        elif command in _CONTINUING:
            self._send("more", self._harmless(rest))
        elif command in _PLAIN:
            self._send(command, rest)

    def _send(self, command: str, arguments: list[_Argument]) -> None:
        self._engine.Text.Command(" ".join([command, *map(str, arguments)]))

    def _set(self, arguments: list[_Argument]) -> None:
        for option in _named(arguments, self._options, "option"):
            if option.name == "datapath":
                self._folder = _found(option.text, self._folder)
            elif option.name in _CIRCUIT_OPTIONS:
                self._send("set", [option])

    def _harmless(self, arguments: list[_Argument]) -> list[_Argument]:
        """The properties, with copies of the files that they read, and without those that write a file."""
        harmless = []
        for each in _named(arguments, self._property_names(), f"property of {self._kind or 'any element'}"):
            inner = _arguments(each.text) if "=" in each.text else []
            if each.name in _LOADING_CODE:
                raise InputError(f"{each.name} loads a program, which is not run here. Remove it.")
            if each.name in _DATA_FILES:
                harmless.append(self._copied(each))
            elif inner and full_name(inner[0].name, ["file", *_DATA_FILES]):
                parts = " ".join(map(str, [self._copied(inner[0]), *inner[1:]]))
                harmless.append(_Argument(each.name, f"({parts})"))
            elif each.name not in _WRITING_FILES or not self._writes(each):
                harmless.append(each)
        return harmless

    def _writes(self, property_: _Argument) -> bool:
        """A shape's action is to normalise it or to save it."""
        return property_.name == "debugtrace" or (self._kind.endswith("shape") and property_.text[:1] not in "nN")

    def _property_names(self) -> list[str]:
        from dss import DSSException

        kind, scratch = "vsource" if self._kind == "circuit" else self._kind, self._scratch_engine
        if kind not in self._properties:
            if kind not in map(str.lower, scratch.Basic.Classes()):
                hint = did_you_mean(kind, scratch.Basic.Classes())
                raise InputError(f"{kind!r:.60} is no class of OpenDSS. {hint}")
            with suppress(DSSException):  # a control misses its element
                scratch.Text.Command(f"new {kind}.scratch")
            self._properties[kind] = scratch.Element.AllPropertyNames()
        return self._properties[kind]

    def _copied(self, file: _Argument) -> _Argument:
        self._copies += 1
        data = read_bytes(_found(file.text, self._folder), _MAX_MB)
        (self._scratch_folder / f"file{self._copies}").write_bytes(data)
        return _Argument(file.name, f"file{self._copies}")


def _lines(path: Path, may_be_empty: bool) -> Iterator[tuple[int, str]]:
    """Numbered, without those in block comments."""
    data, remedy = read_bytes(path, _MAX_MB, may_be_empty), "Name an OpenDSS script."
    try:
        text = decode(data, path, None, remedy)
    except InputError:  # the language is ASCII, so a code page can only garble a name or a comment
        text = decode(data, path, "latin-1", remedy)
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment |= line.lstrip().startswith("/*")
        if not in_comment:
            yield number, re.sub(r"^\s*~", "~ ", line)
        in_comment &= "*/" not in line


def _arguments(line: str) -> list[_Argument]:
    arguments, position = [], 0
    while not _NOTHING_MORE.match(line, position):
        if not (found := _ARGUMENT.match(line, position)):
            raise InputError(f"an = lacks its name or its value in {line.strip()!r:.100}. Complete it.")
        arguments.append(_Argument(found["name"] or "", found["value"]))
        position = found.end()
    return arguments


def _named(arguments: list[_Argument], names: list[str], what: str) -> Iterator[_Argument]:
    """With their full names. A value without a name belongs to the name after the last one."""
    names, place = [name.lower() for name in names], -1
    for each in arguments:
        if each.name and not (name := full_name(each.name, names)):
            raise InputError(f"{each.name!r:.60} is no {what}. {did_you_mean(each.name, names)}")
        place = names.index(str(name)) if each.name else place + 1
        if place == len(names):
            raise InputError(f"{each.value!r:.60} belongs to no {what}. Write it as name=value.")
        yield _Argument(names[place], each.value)


def _found(name: str, folder: Path) -> Path:
    """Most scripts are written on Windows, where a name's case does not count."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        with suppress(OSError, ValueError):
            if not (path / part).exists():
                wanted = part.lower(), f"{part.lower()}.dss"
                part = next((each.name for each in sorted(path.iterdir()) if each.name.lower() in wanted), part)
        path /= part
    return path
