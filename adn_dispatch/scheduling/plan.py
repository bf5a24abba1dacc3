"""What a method hands over: all that a schedule holds and stores."""

from dataclasses import dataclass

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.convex.bound_history import Bounds
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.ambiguity import Ambiguity


@dataclass(frozen=True)
class Options:
    """The arguments of `run_dispatch`."""

    method: str
    cutoffs: tuple[float, ...] | str | None
    rule: str
    solver: str
    scenarios: int | None
    range_confidence: float | None
    certified: bool = False
    formulation: str = "auto"
    decomposition: str = "auto"
    phases: int | None = None

    def read_case(self, net: Net, scenario: Scenario) -> Case:
        """The cone is of a balanced net, so three phases are not its default."""
        return read_case(net, scenario, phases=self.phases or (1 if self.formulation == "cone" else None))


@dataclass(frozen=True, eq=False)
class Plan:
    options: Options
    operation: Operation
    ambiguity: Ambiguity  # the errors it was made for
    costs: dict[str, float]
    gap: float  # between the robust method's bounds
    notes: tuple[str, ...] = ()  # on how it was solved
    limit_prices: Floats | None = None  # [step, limit] the shadow prices; older files have none
    bounds: tuple[Bounds, ...] = ()  # the robust method's, by iteration; older files have none

    @property
    def case(self) -> Case:
        return self.operation.case

    @property
    def default_recourse(self) -> str:
        return "optimal" if self.operation.rule is None else "rule"

    def applied_recourse(self, recourse: str | None) -> str:
        """The checked recourse for writing into a net, where a deterministic plan takes none by default."""
        if recourse is None:
            recourse = "none" if self.options.method == "deterministic" else self.default_recourse
        self.operation.check_recourse(recourse)
        return recourse
