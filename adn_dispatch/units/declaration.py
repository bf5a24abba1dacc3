"""What a kind of unit is given, and what it declares. docs/extending.md has an example."""

from collections.abc import Callable
from dataclasses import dataclass, field

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.rows import Rows
from adn_dispatch.units.constraints import Ramp, Store
from adn_dispatch.units.start_state import StartState


class ProfileName(str):
    """The type of a column that names one of the scenario's profiles."""


@dataclass(frozen=True, eq=False)
class Members:
    """The dispatched elements of one table that are of a kind. Powers have the table's own sign."""

    rows: Rows  # reads their columns, and names them in errors, warnings and notes
    actuator: Ints  # [unit] of their P
    low_mw: Floats  # [step, unit] min_p_mw × availability
    high_mw: Floats  # [step, unit] max_p_mw × availability
    forecast_mw: Floats  # [step, unit] p_mw × their own profile
    follows_profile: Mask  # [unit]
    real_time: Mask  # [unit] whether P may answer the errors
    profiles: dict[str, Floats]  # [step, unit] for each column of the type `ProfileName`; 1 where it is empty
    step_hours: float
    start: StartState | None  # in a re-plan


@dataclass(frozen=True, eq=False)
class Declaration:
    """The members' constraints, beyond their limits on P and Q and their inverter's rating.

    Declare a store as for a fresh horizon. In a re-plan, its limits are replaced by what the first plan still owes.
    """

    ramp: Ramp | None = None
    store: Store | None = None
    facts: dict[str, Mask] = field(default_factory=dict)  # for `check`: a label, and the members that it applies to


@dataclass(frozen=True, eq=False)
class Kind:
    name: str  # stored in the files of re-plans, so it must stay
    title: str  # for `check`
    tables: tuple[str, ...]  # of "sgen", "gen", "storage" and "load"
    columns: dict[str, type]  # that it reads: float, bool or ProfileName
    declare: Callable[[Members], Declaration]
    # The column whose value makes an element a member. It then also keeps the constraints of its table's plain kind.
    marked_by: str = ""
