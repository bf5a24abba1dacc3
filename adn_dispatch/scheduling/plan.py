"""What a method hands over: all that a schedule holds and stores."""

from dataclasses import dataclass
from typing import Any

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import require_integer
from adn_dispatch.convex.bound_history import Bounds
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.errors import errors_as_array
from adn_dispatch.grid.live.controllers import automatic_tap_pos
from adn_dispatch.grid.live.set_points import driven_cells, was_written, write_set_points
from adn_dispatch.grid.live.user_net import require_operable_net
from adn_dispatch.grid.support import require_net
from adn_dispatch.problems import warn_of
from adn_dispatch.proof.result import StepResult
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
    proofs: tuple[StepResult, ...] = ()  # found on the way, under its only recourse; no file has them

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
        self.check_recourse(recourse)
        return recourse

    def check_recourse(self, recourse: str) -> None:
        self.operation.check_recourse(recourse)

    def apply(self, net: Net, step: int, error_mw: Any, recourse: str | None) -> None:
        """Write a step into the user's net."""
        case, operation = self.case, self.operation
        require_net(net)
        warn_of(require_operable_net(net, case, driven_cells(case) if was_written(net) else {}), stacklevel=3)
        step = require_integer("step", step, 0, case.steps - 1)
        recourse = self.applied_recourse(recourse)
        error = errors_as_array(case, step, error_mw)
        values, flows = operation.respond(recourse, step, error[:, None], automatic_tap_pos(net, case)[:, None])
        write_set_points(net, case, step, values[:, 0], error, operation.set_points, flows.quantities[:, 0])
