"""The keys of a study file."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from adn_dispatch.choices import Decomposition, Fairness, Formulation, Method, Recourse, Rule
from adn_dispatch.readers.tables.meters import ENERGIES

FORMAT_VERSION = 1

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
    """A CSV, Excel or Parquet file with the options that any table has. A bare string is the file's name."""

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


def _where(value: Any) -> Any:
    wanted = (
        [item if isinstance(item, list) else [item] for item in value.values()] if isinstance(value, dict) else [[]]
    )
    if all(cells and all(isinstance(cell, str) or _is_number(cell) for cell in cells) for cells in wanted):
        return value
    raise ValueError('Give a value or a list for a column\'s name, as in { register = ["day", "night"] }')


class TimeFile(TableFile):
    where: Annotated[Any, PlainValidator(_where)] = None
    names_from: str | None = None
    day_per_row: bool | None = None
    time_column: str | None = None
    stamps: Literal["start", "end"] | None = None


class PriceFile(TimeFile):
    column: str | None = None
    scale: Positive | None = None


def _scale(value: Any) -> Any:
    if all(_is_number(item) or item == "peak" for item in (value.values() if isinstance(value, dict) else [value])):
        return value
    raise ValueError('Give a number to multiply by, "peak", or one of them for each profile')


def _energy(value: Any) -> Any:
    if all(item in ENERGIES for item in (value.values() if isinstance(value, dict) else [value])):
        return value
    raise ValueError('Give "interval", "total", or one of them for each profile')


def _columns(value: Any) -> Any:
    names = value.values() if isinstance(value, dict) else value
    if isinstance(value, dict | list) and value and all(isinstance(name, str) for name in names):
        return value
    raise ValueError('Give a list of names, or one for each profile, as in { load = "Load [MW]" }')


class HistoryFile(TimeFile):
    column: str | None = None
    columns: Annotated[Any, PlainValidator(_columns)] = None
    scale: Annotated[Any, PlainValidator(_scale)] = None
    energy: Annotated[Any, PlainValidator(_energy)] = None

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if self.column is not None and self.columns is not None:
            raise ValueError("Give column or columns, not both")
        return self


class ProfilesFile(HistoryFile):
    date: Date | None = None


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


class Selection(Section):
    """Some rows of a table; by default, all."""

    index: Annotated[list[int], BeforeValidator(lambda value: [value] if _is_number(value) else value)] | None = None
    where: dict[str, Any] = {}


class Edit(Selection):
    table: str
    set: Annotated[dict[str, Any], Field(min_length=1)]


class ControllerSection(Selection):
    """The other keys are the arguments of pandapower's class, which holds their defaults."""

    kind: Literal["DiscreteTapControl", "ContinuousTapControl", "DERController"]
    table: Literal["trafo", "trafo3w", "sgen"] | None = None
    side: Literal["hv", "mv", "lv"] | None = None
    vm_lower_pu: Positive | None = None
    vm_upper_pu: Positive | None = None
    vm_set_pu: Positive | None = None
    tol: Positive | None = None
    check_tap_bounds: bool | None = None
    q_model: dict[str, Any] | None = None
    pqv_area: dict[str, Any] | None = None
    saturate_sn_mva: Positive | list[Positive] | None = None
    q_prio: bool | None = None
    damping_coef: Positive | None = None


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
    controller: list[ControllerSection] = []


class Unit(Section):
    """What every added unit has. Each parameter may come from the unit's row or from its kind's section."""

    p_mw: Positive | None = None
    real_time: bool = False
    max_import_mw: NonNegative | None = None
    max_export_mw: NonNegative | None = None
    firm_import_mw: NonNegative | None = None
    firm_export_mw: NonNegative | None = None


class UnitWithQ(Unit):
    sn_mva: Positive | None = None
    min_q_mvar: float | None = None
    max_q_mvar: float | None = None


class Renewable(UnitWithQ):
    profile: str | None = None
    measured: bool = True
    max_p_mw: Positive | None = None
    curtail_cost_per_mwh: NonNegative | None = None


class MayBeOff(Section):
    committable: bool | None = None
    start_up_cost: NonNegative | None = None
    min_up_hours: NonNegative | None = None
    min_down_hours: NonNegative | None = None


class Microturbine(UnitWithQ, MayBeOff):
    availability: str | None = None
    cost_per_mwh: float | None = None
    min_p_mw: NonNegative = 0
    ramp_percent_per_h: NonNegative | None = None


class Storage(UnitWithQ):
    availability: str | None = None
    max_e_mwh: Positive | None = None
    soc_percent: Percent = 50
    min_soc_percent: Percent = 0
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    cycle_cost_per_mwh: NonNegative | None = None
    self_discharge_percent_per_day: Percent | None = None


class ShiftedLoad(Unit, MayBeOff):
    availability: str | None = None
    shift_cost_per_mwh: NonNegative | None = None


class FlexibleLoad(ShiftedLoad):
    min_percent: Percent = 0
    max_percent: Annotated[float, Field(ge=100)] = 200
    max_extra_mwh: NonNegative | None = None


class EvFleet(ShiftedLoad):
    energy_due_mwh: NonNegative | None = None


class HeatPump(ShiftedLoad):
    demand_mw: NonNegative | None = None
    profile: str | None = None
    max_e_mwh: NonNegative | None = None
    soc_percent: Percent = 50


class UnitsSection(Section):
    file: TableFile
    pv: Renewable = Renewable()
    wind: Renewable = Renewable()
    microturbine: Microturbine = Microturbine()
    storage: Storage = Storage()
    flexible_load: FlexibleLoad = FlexibleLoad()
    ev_fleet: EvFleet = EvFleet()
    heat_pump: HeatPump = HeatPump()


class ScenarioSection(Section):
    profiles: ProfilesFile | None = None
    price: Price
    export_price: Price | None = None
    step_hours: Positive | None = None
    loss_cost_per_mwh: NonNegative = 0
    imbalance_cost_per_mwh: NonNegative = 0
    peak_cost_per_mw: NonNegative = 0
    peak_so_far_mw: NonNegative = 0


class ErrorsSection(Section):
    """The models check their own arguments and hold the defaults."""

    model: Literal["beta", "history", "quantiles"] = "beta"
    alpha: Any = None
    a: float | None = None
    b: float | None = None
    correlation: float | None = None
    autocorrelation: float | None = None
    forecast: HistoryFile | None = None
    actual: HistoryFile | None = None
    quantiles: dict[str, dict[str, str]] | None = None  # by profile and level, a column of the profiles' file
    coverage: float | None = None
    confidence: float | None = None


class DispatchOptions(Section):
    """The arguments of `run_dispatch`."""

    method: Method = "dro"
    cutoffs: list[Annotated[float, Field(gt=-1, lt=1)]] | Literal["auto"] | None = None
    rule: Rule = "auto"
    solver: str | None = None
    scenarios: Annotated[int, Field(ge=1)] | None = None  # of the stochastic method
    range_confidence: Annotated[float, Field(gt=0, le=1)] | None = None  # of the robust method
    certified: bool | None = None
    formulation: Formulation | None = None
    decomposition: Decomposition | None = None  # of the robust method
    phases: Literal[1, 3] | None = None


class ValidationOptions(Section):
    """The arguments of `validate`."""

    samples: Annotated[int, Field(ge=1)] = 5000
    seed: Annotated[int, Field(ge=0)] = 0
    recourse: Recourse | None = None


class EnvelopeOptions(Section):
    fairness: Fairness = "proportional"


class BacktestSection(Section):
    forecast: HistoryFile | None = None
    actual: HistoryFile | None = None
    intraday: HistoryFile | None = None
    replan_steps: list[Annotated[int, Field(ge=1)]] = []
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
    envelopes: EnvelopeOptions = EnvelopeOptions()
    backtest: BacktestSection | None = None
