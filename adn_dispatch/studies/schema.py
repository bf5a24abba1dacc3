"""The keys of a study file, and its problems in words."""

import datetime as dt
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError, model_validator

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean, read_text

FORMAT_VERSION = 1
MAX_STUDY_MB = 5

NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Percent = Annotated[float, Field(ge=0, le=100)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


def _iso_date(value: Any) -> dt.date:
    if type(value) is dt.date:
        return value
    try:
        return dt.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("Give a date as year-month-day, such as 2016-05-29") from None


Date = Annotated[dt.date, PlainValidator(_iso_date)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class TableFile(Section):
    """A CSV or Excel file with the options of `read_profiles`. A bare string is the file's name."""

    file: str
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    dayfirst: bool | None = None
    timezone: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value


class PriceFile(TableFile):
    column: str | None = None


class HourlyPrice(Section):
    by_hour: Annotated[list[float], Field(min_length=24, max_length=24)]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _price(value: Any) -> Any:
    if isinstance(value, dict):
        return (HourlyPrice if "by_hour" in value else PriceFile).model_validate(value)
    if _is_number(value) or isinstance(value, str) or (isinstance(value, list) and all(map(_is_number, value))):
        return value
    raise ValueError('Give a number, a list of numbers, a column\'s name, { by_hour = [...] } or { file = "..." }')


Price = Annotated[float | list[float] | str | HourlyPrice | PriceFile, PlainValidator(_price)]


class Edit(Section):
    table: str
    index: Annotated[list[int], BeforeValidator(lambda value: [value] if _is_number(value) else value)] | None = None
    where: dict[str, Any] = {}
    set: Annotated[dict[str, Any], Field(min_length=1)]


class NetSection(Section):
    file: str | None = None
    pandapower: str | None = None
    matpower: str | None = None
    simbench: str | None = None
    arguments: dict[str, Any] = {}
    date: Date | None = None
    hourly: bool = False
    dispatch_storage: bool = False
    drop_costs: bool = False
    edit: list[Edit] = []


class Unit(Section):
    """What every added unit has. Each parameter may come from the unit's row or from its kind's section."""

    p_mw: Positive | None = None


class UnitWithQ(Unit):
    sn_mva: Positive | None = None
    min_q_mvar: float | None = None
    max_q_mvar: float | None = None


class Renewable(UnitWithQ):
    profile: str | None = None
    max_p_mw: Positive | None = None
    curtail_cost_per_mwh: NonNegative | None = None


class Microturbine(UnitWithQ):
    cost_per_mwh: float | None = None
    min_p_mw: NonNegative = 0
    ramp_percent_per_h: NonNegative | None = None


class Storage(UnitWithQ):
    max_e_mwh: Positive | None = None
    soc_percent: Percent = 50
    min_soc_percent: Percent = 0
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    cycle_cost_per_mwh: NonNegative | None = None


class FlexibleLoad(Unit):
    min_percent: Percent = 0
    max_percent: Annotated[float, Field(ge=100)] = 200
    shift_cost_per_mwh: NonNegative | None = None


class UnitsSection(Section):
    file: TableFile
    pv: Renewable = Renewable()
    wind: Renewable = Renewable()
    microturbine: Microturbine = Microturbine()
    storage: Storage = Storage()
    flexible_load: FlexibleLoad = FlexibleLoad()


class ScenarioSection(Section):
    profiles: TableFile | None = None
    price: Price
    export_price: Price | None = None
    step_hours: Positive | None = None
    loss_cost_per_mwh: NonNegative = 0
    imbalance_cost_per_mwh: NonNegative = 0


class ErrorsSection(Section):
    """The models check their own arguments and hold the defaults."""

    model: Literal["beta", "history"] = "beta"
    alpha: Any = None
    a: float | None = None
    b: float | None = None
    correlation: float | None = None
    autocorrelation: float | None = None
    forecast: TableFile | None = None
    actual: TableFile | None = None
    coverage: float | None = None
    confidence: float | None = None


class DispatchOptions(Section):
    """The arguments of `run_dispatch`."""

    method: Literal["dro", "deterministic", "stochastic", "robust"] = "dro"
    cutoffs: list[Annotated[float, Field(gt=-1, lt=1)]] | None = None
    rule: Literal["auto", "coupled", "local", "affine"] = "auto"
    solver: str | None = None
    scenarios: Annotated[int, Field(ge=1)] | None = None  # of the stochastic method
    range_confidence: Annotated[float, Field(gt=0, le=1)] | None = None  # of the robust method


class ValidationOptions(Section):
    """The arguments of `validate`."""

    samples: Annotated[int, Field(ge=1)] = 5000
    seed: Annotated[int, Field(ge=0)] = 0
    recourse: Literal["rule", "as_needed", "optimal", "none"] | None = None


class BacktestSection(Section):
    forecast: TableFile | None = None
    actual: TableFile | None = None
    start: Date
    end: Date
    price: Price | None = None
    export_price: Price | None = None


class StudyFile(Section):
    format_version: Literal[1]
    name: str | None = None
    net: NetSection
    units: UnitsSection | None = None
    scenario: ScenarioSection
    errors: ErrorsSection | None = None
    dispatch: DispatchOptions = DispatchOptions()
    validation: ValidationOptions = ValidationOptions()
    backtest: BacktestSection | None = None

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path, MAX_STUDY_MB, remedy="Save it as UTF-8.")
        try:
            keys = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path} is not valid TOML: {error}. {_toml_remedy(str(error), text)}") from error
        version = keys.get("format_version")
        if type(version) is int and version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version}, but this release reads up to {FORMAT_VERSION}. "
                "Upgrade adn-dispatch."
            )
        problems = _conflicts(keys)
        try:
            study = cls.model_validate(keys)
        except ValidationError as error:
            problems = in_words(error, cls) + problems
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
    if "simbench" not in net and "scenario" in sections and "profiles" not in sections["scenario"]:
        problems.append("scenario.profiles is missing. Name a CSV or Excel file.")
    model = errors.get("model", "beta")
    for other, own_keys in KEYS_OF_MODEL.items():
        if other != model and model in tuple(KEYS_OF_MODEL):
            problems += [
                f'errors.{key} needs model = "{other}". Set that, or remove the key.'
                for key in own_keys
                if key in errors
            ]
    if "errors" in sections and model == "beta" and "alpha" not in errors:
        problems.append("errors.alpha is missing. Give the errors' range as a share of the forecast, such as 0.3.")
    for name in ["errors"] * (model == "history") + ["backtest"] * ("backtest" in sections):
        missing = [key for key in ("forecast", "actual") if key not in sections[name]]
        if len(missing) == 1 or (missing and not own_profiles):
            problems += [f"{name}.{key} is missing. Name a CSV or Excel file with a time column." for key in missing]
    return problems
