"""A net and a scenario as arrays: all that the scheduler and the validator work on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, Net, joined
from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.actuators import Actuators, read_actuators
from adn_dispatch.grid.asymmetric import Asymmetric, read_asymmetric
from adn_dispatch.grid.availability import omit_outages, read_availability
from adn_dispatch.grid.commitment import read_commitment, switched_actuators
from adn_dispatch.grid.connections import note_connections
from adn_dispatch.grid.controllers.dead_bands import dead_band_offsets
from adn_dispatch.grid.controllers.read import with_controls
from adn_dispatch.grid.costs.curves import CostCurves, read_cost_curves
from adn_dispatch.grid.costs.tariff import Tariff
from adn_dispatch.grid.coupling import Coupling
from adn_dispatch.grid.elements import Elements, read_elements
from adn_dispatch.grid.network.limits import Limits, read_limits
from adn_dispatch.grid.network.matrices import Network, read_network
from adn_dispatch.grid.network.three_phases import read_three_phases
from adn_dispatch.grid.network_actuators import network_inputs, read_network_actuators, read_tap_budgets
from adn_dispatch.grid.omissions import record_omissions
from adn_dispatch.grid.phases import check_three_phases, has_unbalance
from adn_dispatch.grid.support import check_structure, require_net
from adn_dispatch.grid.uncertain import UncertainElements, read_uncertain
from adn_dispatch.grid.units import read_units, unit_profiles
from adn_dispatch.grid.vintage import Vintage, as_honoured
from adn_dispatch.grid.working_copy import working_copy
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.model import ErrorModel, Sampler
from adn_dispatch.units.constraints import Bounds
from adn_dispatch.units.fleet import Units
from adn_dispatch.units.start_state import StartState

MAX_ELEMENT_STEPS = 1_000_000
MAX_SEED = 2**63 - 2
_RELEASE_PU = 10  # takes any gen's voltage set-point below 0, whatever is decided


AnyCase = TypeVar("AnyCase", bound="Case")


@dataclass(frozen=True, eq=False)
class Case:
    OUTCOMES: ClassVar[str] = "errors in the range"  # what a proof covers, in words

    net: Net  # our own copy
    scenario: Scenario
    network: Network
    elements: Elements
    uncertain: UncertainElements
    actuators: Actuators
    units: Units
    cost_curves: CostCurves
    limits: Limits
    tariff: Tariff
    asymmetric: Asymmetric
    is_out: Mask  # [step, element] at availability 0, or switched off
    findings: Findings
    start: StartState | None  # of a horizon that continues another
    vintage: Vintage

    @property
    def steps(self) -> int:
        return len(self.elements.p_mw)

    @property
    def step_hours(self) -> float:
        return float(self.scenario.step_hours)

    @cached_property
    def power_scale_mw(self) -> float:
        """The size of the net's business, to which numerical tolerances refer."""
        actuators = self.actuators
        reach = np.maximum(-actuators.low, actuators.high)[:, actuators.quantity == "p_mw"]
        handled = np.abs(self.elements.p_mw).sum(axis=1).max()
        return float(handled or reach.max(initial=0) or 1.0)

    @property
    def span(self) -> Floats:
        """[step, actuator] Its range, as far as it can matter."""
        return np.minimum(self.actuators.high - self.actuators.low, self.largest_move_mw)

    @property
    def largest_move_mw(self) -> float:
        """Stands in for an actuator's span where a limit is so wide that it means "none"."""
        return 10 * self.power_scale_mw

    @cached_property
    def unit_bounds(self) -> list[Bounds]:
        """Of the actuators that may move in real time, by quantity."""
        actuators = self.actuators
        moves = actuators.holds_reserve.any(axis=0)
        rows = {name: np.flatnonzero(moves & (actuators.quantity == name)) for name in ("p_mw", "q_mvar", "vm_pu")}
        return [Bounds(own, name, actuators.low[:, own], actuators.high[:, own]) for name, own in rows.items()]

    @cached_property
    def tap_budgets(self) -> Floats:
        """[2, scheduled tap] Its position before the first step, and the changes it has left, perhaps infinite."""
        return read_tap_budgets(self.net, self.actuators, self.start)

    @cached_property
    def curtailment(self) -> slice:
        """The actuators that curtail the uncertain elements, one each."""
        return slice(0, len(self.uncertain))

    @cached_property
    def by_actuator(self) -> Coupling:
        actuators = self.actuators
        carries_q = actuators.curtails | ((actuators.quantity == "p_mw") & (actuators.table == "load"))
        own = actuators.element >= 0
        element = actuators.element[own]
        ratio = self._q_per_p[:, element] * carries_q[own]
        coupling = Coupling.of(self.network, self.elements, element, actuators.quantity[own], ratio)
        return coupling.followed_by(network_inputs(self.network))

    @cached_property
    def by_error(self) -> Coupling:
        element = self.uncertain.element
        quantity = np.full(len(element), "p_mw")
        return Coupling.of(self.network, self.elements, element, quantity, self._q_per_p[:, element])

    @cached_property
    def dead_band_offsets(self) -> Floats:
        """[input, corner] Where controllers may leave the inputs. A schedule must hold at each corner."""
        return dead_band_offsets(self.network)

    @cached_property
    def gens_with_outage(self) -> Ints:
        """The elements that a step may take out of service."""
        return np.flatnonzero((self.elements.table == "gen") & self.is_out.any(axis=0))

    @cached_property
    def is_holding(self) -> Mask:
        """[step, regulated] Whether the node's voltage is held: by an xward, or by a gen that is not out."""
        gen = self.elements.table == "gen"
        is_at_node = self.elements.node[gen, None] == self.network.regulated
        return ~self.is_out[:, gen] @ is_at_node | ~is_at_node.any(axis=0)

    @cached_property
    def loaded_nodes(self) -> Ints:
        """Those at which some flow may have a power."""
        nodes, elements = self.network.nodes, self.elements
        fixed = (self.network.idle_inputs[:, None] + self.asymmetric.inputs)[: 2 * nodes].any(axis=1)
        return np.union1d(np.flatnonzero(fixed) % nodes, elements.terminal[elements.shares.any(axis=0)])

    def inputs(self, step: int | Ints, values: Floats, error_mw: Floats | None = None) -> Floats:
        """[input, flow] For the actuators' values and the errors [..., flow], at one step or each flow at its own."""
        inputs = self.by_actuator.inputs(step, values)
        inputs += self._undecided_inputs[:, np.atleast_1d(step)]
        if error_mw is not None:
            inputs += self.by_error.inputs(step, error_mw)
        return inputs

    def forecast_inputs(self, set_points: Floats) -> Floats:
        """[input, step] For set-points [step, actuator]."""
        return self.inputs(np.arange(self.steps), set_points.T)

    def powers(self, step: int | Ints, values: Floats, error_mw: float | Floats = 0.0) -> tuple[Floats, Floats]:
        """P and Q [..., element] for the actuators' values [..., actuator] and errors [..., uncertain]."""
        actuators, uncertain = self.actuators, self.uncertain.element
        p_mw, q_mvar = (power[step].copy() for power in self._undecided_powers)
        active, reactive = actuators.quantity == "p_mw", actuators.quantity == "q_mvar"
        p_mw[..., actuators.element[active]] += values[..., active]
        q_mvar[..., actuators.element[active]] += (values * self.by_actuator.q_per_p[step])[..., active]
        q_mvar[..., actuators.element[reactive]] += values[..., reactive]
        change_mw = error_mw - values[..., self.curtailment]
        p_mw[..., uncertain] += change_mw
        q_mvar[..., uncertain] += change_mw * self.by_error.q_per_p[step]
        return p_mw, q_mvar

    def exchange_mw(self, quantities: Floats) -> Floats:
        """[flow] The import over all ext_grids."""
        return quantities[self.network.quantities.exchange_mw].sum(axis=0)

    def ambiguity(self, cutoffs: Any = None) -> Ambiguity:
        """At fractions of the range: one list for all errors, or for β errors one each [step, uncertain, cut-off]."""
        if self.scenario.errors is None or not len(self.uncertain):
            return Ambiguity.certain(self.steps, len(self.uncertain))
        return self.scenario.errors._ambiguity(self.uncertain.forecast, cutoffs)

    def is_certain(self, errors: ErrorModel | None) -> bool:
        """Whether every sample of these errors is the forecast."""
        return errors is None or not len(self.uncertain)

    def sampler(self, errors: ErrorModel | None, seed: int) -> Sampler:
        if errors is None or self.is_certain(errors):
            return partial(_no_errors, self.uncertain.forecast.p_mw.shape)
        return errors._sampler(self.uncertain.forecast, seed)

    def scheduling_samples(self, count: int) -> Floats:
        """[step, uncertain, sample] From a seed that no validation can have, so it never meets the same samples."""
        return self.sampler(self.scenario.errors, MAX_SEED + 1)(0, count)

    def with_scenario(self, scenario: Scenario) -> "Case":
        """The same net and start state, for another scenario of as many steps."""
        return read_case(self.net, scenario, self.start, self.vintage, self.network.phases)

    def with_start(self, start: StartState) -> "Case":
        return read_case(self.net, self.scenario, start, self.vintage, self.network.phases)

    def committed(self, on: Mask | None) -> Self:
        """With these on-off decisions [step, committable unit] in place of any others. None leaves them open."""
        commitment, is_out = replace(self.units.commitment, on=on), self.is_out.copy()
        if not len(commitment):
            return self
        is_out[:, self.actuators.element[commitment.actuator]] = ~(commitment.is_available if on is None else on)
        return replace(
            self,
            actuators=switched_actuators(self.actuators, commitment),
            units=replace(self.units, commitment=commitment),
            cost_curves=self.cost_curves.committed(commitment),
            is_out=is_out,
        )

    def with_peak(self, peak_mw: float) -> Self:
        """In which only an import beyond that peak is charged."""
        if not self.tariff.peak_cost or peak_mw <= self.tariff.peak_so_far_mw:
            return self
        return replace(self, tariff=replace(self.tariff, peak_so_far_mw=peak_mw))

    def issue_warnings(self) -> None:
        self.findings.issue_warnings(stacklevel=3)

    @cached_property
    def _q_per_p(self) -> Floats:
        actuators = self.actuators
        ratio = self.elements.q_per_p.copy()
        ratio[:, actuators.element[actuators.quantity == "q_mvar"]] = 0
        return ratio

    @cached_property
    def _undecided_powers(self) -> tuple[Floats, Floats]:
        """P and Q [step, element] with every actuator at zero."""
        actuators, p_mw, q_mvar = self.actuators, self.elements.p_mw.copy(), self.elements.q_mvar.copy()
        active = actuators.quantity == "p_mw"
        dispatched = actuators.element[active]
        q_mvar[:, dispatched] -= self.by_actuator.q_per_p[:, active] * p_mw[:, dispatched]
        p_mw[:, dispatched] = 0
        q_mvar[:, actuators.element[actuators.quantity == "q_mvar"]] = 0
        q_mvar[self.is_out] = 0
        return p_mw, q_mvar

    @cached_property
    def _undecided_inputs(self) -> Floats:
        p_mw, q_mvar = self._undecided_powers
        every = np.arange(len(self.elements.index))
        coupling = Coupling.of(self.network, self.elements, every, np.full(len(every), "p_mw"), self._q_per_p)
        idle = self.network.idle_inputs.copy()
        idle[self.by_actuator.direct @ ~self.actuators.is_power != 0] = 0
        inputs = idle[:, None] + self.asymmetric.inputs + coupling.direct @ p_mw.T + coupling.carried @ q_mvar.T
        inputs[self.network.inputs.gen_vm_pu] -= _RELEASE_PU * ~self.is_holding.T
        return inputs


class Grid(NamedTuple):
    """The part of a case that does not depend on what is decided."""

    net: Net
    scenario: Scenario
    network: Network
    asymmetric: Asymmetric
    elements: Elements
    limits: Limits
    findings: Findings


def read_case(
    net: Net,
    scenario: Scenario,
    start: StartState | None = None,
    vintage: Vintage = Vintage.CURRENT,
    phases: int | None = None,
) -> Case:
    """Raises one InputError with every problem found."""
    return on_its_phases(
        net, phases, lambda phases: _read_case(read_grid(net, scenario, phases, vintage), start, vintage)
    )


def on_its_phases(net: Net, phases: int | None, read: Callable[[int], AnyCase]) -> AnyCase:
    """By default, on three phases if the net needs and allows them."""
    require_net(net)
    if phases is not None or not has_unbalance(net):
        return read(phases or 1)
    try:
        return read(3)
    except InputError as error:
        case = read(1)
        case.findings.warnings.append(f"The flow is balanced, because phases=3 fails: {' '.join(error.problems)}")
        return case


def read_grid(net: Net, scenario: Scenario, phases: int, vintage: Vintage = Vintage.CURRENT) -> Grid:
    """Raises only for problems that leave no network to read. The others are in its findings."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario is a {type(scenario).__name__}. Give an adn_dispatch.Scenario.")
    scenario = replace(scenario)  # our own tables, checked again: the caller may edit theirs at any time
    findings, steps = Findings(), len(scenario.price)
    size = steps * sum(len(net[table]) for table in ("load", "sgen", "storage", "gen"))
    if size > MAX_ELEMENT_STEPS:
        raise InputError(
            f"Elements × steps is {size:,}; the limit is {MAX_ELEMENT_STEPS:,}. Take fewer or longer steps."
        )
    check_structure(net, findings)
    if phases == 3:
        check_three_phases(net, findings)
    findings.raise_problems()
    record_omissions(net, phases, findings)

    net = working_copy(net)
    network = read_network(net) if phases == 1 else read_three_phases(net)
    passive = vintage is Vintage.PASSIVE
    network = network if passive else with_controls(as_honoured(net, vintage, Findings()), network, findings)
    asymmetric = read_asymmetric(net, network, None if passive else scenario.profiles, steps, findings)
    other_profiles = np.append(asymmetric.profile, unit_profiles(net))
    elements = read_elements(net, network, scenario.profiles, steps, findings, other_profiles)
    return Grid(net, scenario, network, asymmetric, elements, read_limits(net, network, findings), findings)


def require_no_problems(case: Case) -> None:
    """Also those that show only once the case is whole."""
    with case.findings.collecting():
        case.ambiguity()
        case.dead_band_offsets  # noqa: B018 (for its error)
    case.findings.raise_problems()


def _read_case(grid: Grid, start: StartState | None, vintage: Vintage) -> Case:
    net, scenario, network, asymmetric, elements, limits, findings = grid
    honoured = as_honoured(net, vintage, findings)
    uncertain = read_uncertain(net, network, elements, scenario, findings)
    availability = read_availability(net, network, elements, scenario.profiles, findings)
    actuators = read_actuators(net, network, elements, uncertain, availability, findings)
    actuators = joined([actuators, read_network_actuators(net, network, len(scenario.price), findings)])
    commitment = read_commitment(honoured, elements, actuators, availability, scenario.step_hours, start, findings)
    is_committable = np.isin(np.arange(len(elements.table)), actuators.element[commitment.actuator])
    omit_outages(net, network, elements, is_committable, "while it is off", findings)
    actuators = switched_actuators(actuators, commitment)
    units = read_units(honoured, elements, actuators, commitment, scenario, start, findings)
    cost_curves = read_cost_curves(net, elements, actuators, units, uncertain, findings)
    parts = network, elements, uncertain, actuators, units, cost_curves, limits, Tariff.of(scenario), asymmetric
    case = Case(net, scenario, *parts, availability == 0, findings, start, vintage)
    if scenario.errors is not None and not len(uncertain):
        findings.warnings.append("No sgen or load follows a profile, so nothing is uncertain and errors has no effect.")
    note_connections(net, findings)
    require_no_problems(case)
    return case


def _no_errors(shape: tuple[int, ...], first: int, count: int) -> Floats:
    return np.zeros((*shape, count))
