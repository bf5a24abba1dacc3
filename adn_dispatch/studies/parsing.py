"""A study file's text as checked keys, or its problems in words."""

import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean, read_text
from adn_dispatch.readers.nets.named import OPENDSS_SUFFIXES
from adn_dispatch.studies.schema import FORMAT_VERSION, Section, StudyFile

MAX_STUDY_MB = 5
MAX_KEY_PARTS = 20  # tomllib's time and memory grow with the square of a key's parts
KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{KEY_PART}\.){{{MAX_KEY_PARTS}}}", re.MULTILINE)


def read_study_file(path: Path) -> StudyFile:
    text = read_text(path, MAX_STUDY_MB, remedy="Save it as UTF-8.")
    if deep := DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: a key has more than {MAX_KEY_PARTS} parts. Remove the surplus dots.")
    try:
        keys = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_remedy(str(error), text)}") from error
    version = keys.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, but this release reads up to {FORMAT_VERSION}. Upgrade adn-dispatch."
        )
    problems = _conflicts(keys)
    try:
        study = StudyFile.model_validate(keys)
    except ValidationError as error:
        problems = in_words(error, StudyFile) + problems
    if problems:
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    return study


def _toml_remedy(message: str, text: str) -> str:
    if "Unescaped" in message or "hex value" in message:
        return "Write paths with / or in 'single quotes'."
    if place := re.search(r"at line (\d+)", message):
        line = text.split("\n")[int(place[1]) - 1]
        return f"Correct the line {line!r:.100}."  # repr shows what cannot be seen, such as a no-break space
    return "Look for a quote or a bracket that is not closed."


def in_words(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """Each of pydantic's findings as a sentence that names the key and the remedy."""
    problems = []
    for found in error.errors():
        place = found["loc"]
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
        if found["type"] == "extra_forbidden":
            problems.append(f"the key {key} is unknown. {did_you_mean(str(place[-1]), _keys_at(model, place[:-1]))}")
        elif found["type"] == "missing":
            remedy = f"Start the file with format_version = {FORMAT_VERSION}" if key == "format_version" else "Add it"
            problems.append(f"{key} is missing. {remedy}.")
        else:
            wanted = "Give a table of keys" if found["type"] == "model_type" else found["msg"]
            wanted = wanted.removeprefix("Value error, ").replace("Input should", "It should")
            problems.append(f"{key} is {found['input']!r:.80}. {wanted}.")
    return problems


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    models = [model]
    for part in place:
        if isinstance(part, str):
            models = list(_sections_in(models[0].model_fields[part].annotation))
    return [key for model in models for key in model.model_fields]


def _sections_in(annotation: Any) -> list[type[Section]]:
    if arguments := get_args(annotation):
        return [section for argument in arguments for section in _sections_in(argument)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, Section) else []


NET_SOURCES = ("file", "pandapower", "matpower", "simbench")
KEYS_OF_SOURCE = {"pandapower": ("arguments",), "simbench": ("date", "hourly", "dispatch_storage")}
KEYS_OF_MODEL = {
    "beta": ("alpha", "a", "b", "correlation", "autocorrelation"),
    "quantiles": ("quantiles", "coverage"),
    "history": ("forecast", "actual", "coverage", "confidence"),
}


def _conflicts(keys: dict[str, Any]) -> list[str]:
    """Keys that need or exclude each other. They are read from the raw file, so that a wrong value hides none."""
    sections = {name: section for name, section in keys.items() if isinstance(section, dict)}
    if "net" not in sections:
        return []
    net, errors, problems = sections["net"], sections.get("errors", {}), []
    sources = [source for source in NET_SOURCES if source in net]
    if len(sources) != 1:
        problems.append(f"[net] names {listed(sources) or 'no net'}. Give exactly one of {listed(NET_SOURCES)}.")
    for source, own_keys in KEYS_OF_SOURCE.items():
        if source not in net:
            problems += [f"net.{key} applies only with net.{source}. Remove it." for key in own_keys if key in net]
    own_profiles = "simbench" in net and "profiles" not in sections.get("scenario", {})
    if "simbench" in net and not own_profiles:
        unused = [key for key in ("date", "hourly") if key in net]
        problems += [f"net.{key} has no effect beside scenario.profiles. Remove one of them." for key in unused]
    if own_profiles and "date" not in net:
        problems.append("net.date is missing. Name the day of SimBench's profiles, such as 2016-05-29.")
    may_have_profiles = "simbench" in net or str(net.get("file")).lower().endswith(OPENDSS_SUFFIXES)
    if not may_have_profiles and "scenario" in sections and "profiles" not in sections["scenario"]:
        problems.append("scenario.profiles is missing. Name a CSV or Excel file.")
    model = errors.get("model", "beta")
    owners = {key: other for other, own_keys in KEYS_OF_MODEL.items() for key in own_keys}
    if model in tuple(KEYS_OF_MODEL):
        problems += [
            f'errors.{key} needs model = "{other}". Set that, or remove the key.'
            for key, other in owners.items()
            if key in errors and key not in KEYS_OF_MODEL[model]
        ]
    if model == "quantiles" and "quantiles" not in errors:
        problems.append('errors.quantiles is missing. Name their columns, as in pv = { "0.1" = "p10", "0.9" = "p90" }.')
    if "errors" in sections and model == "beta" and "alpha" not in errors:
        problems.append("errors.alpha is missing. Give the errors' range as a share of the forecast, such as 0.3.")
    for name in ["errors"] * (model == "history") + ["backtest"] * ("backtest" in sections):
        missing = [key for key in ("forecast", "actual") if key not in sections[name]]
        if len(missing) == 1 or (missing and not own_profiles):
            problems += [f"{name}.{key} is missing. Name a CSV or Excel file with a time column." for key in missing]
    return problems
