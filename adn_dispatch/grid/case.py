"""A net and a scenario as arrays: all that the scheduler and the validator work on."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.costs import CostCurves, read_cost_curves
from adn_dispatch.grid.coupling import Coupling
from adn_dispatch.grid.elements import Elements, read_elements
from adn_dispatch.grid.limits import Limits, read_limits
from adn_dispatch.grid.network import Network, read_network, working_copy
from adn_dispatch.grid.snapshot import require_net
from adn_dispatch.grid.sources import Sources, read_sources
from adn_dispatch.grid.support import check_structure, warn_of_simplifications
from adn_dispatch.grid.tables import Rows
from adn_dispatch.grid.tariff import Tariff
from adn_dispatch.grid.units import Units, read_units
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.model import ErrorModel, Sampler

MAX_ELEMENT_STEPS = 1_000_000
MAX_SEED = 2**63 - 2


@dataclass(frozen=True, eq=False)
class Case:
    net: Net  # our own copy
    scenario: Scenario
    network: Network
    elements: Elements
    units: Units
    cost_curves: CostCurves
    sources: Sources
    limits: Limits
    tariff: Tariff
    findings: Findings

    @property
    def steps(self) -> int:
        return len(self.elements.p_mw)

    @property
    def step_hours(self) -> float:
        return float(self.scenario.step_hours)

    @cached_property
    def power_scale_mw(self) -> float:
        """The size of the net's business, to which numerical tolerances refer."""
        controls = self.units.controls
        reach = np.maximum(-controls.low, controls.high)[:, controls.column == "p_mw"]
        handled = np.abs(self.elements.p_mw).sum(axis=1).max()
        return float(handled or reach.max(initial=0) or 1.0)

    @cached_property
    def index_of_control(self) -> Ints:
        """[control] Its element's index in the net."""
        return self.elements.index[self.units.controls.element]

    @cached_property
    def by_control(self) -> Coupling:
        controls = self.units.controls
        carries_q = (controls.column == "p_mw") & (self.elements.table[controls.element] == "load")
        ratio = self._q_per_p[:, controls.element] * carries_q
        return Coupling.of(self.network, self.elements, controls.element, controls.column, ratio)

    @cached_property
    def by_source(self) -> Coupling:
        element = self.sources.element
        column = np.full(len(element), "p_mw")
        return Coupling.of(self.network, self.elements, element, column, self._q_per_p[:, element])

    def inputs(self, controls: Floats) -> Floats:
        """[input, step] At the forecast and without relief, for controls [step, control]."""
        return self._undecided_inputs + self.by_control.inputs(np.arange(self.steps), controls.T)

    def powers(self, step: int | Ints, controls: Floats, change_mw: Floats) -> tuple[Floats, Floats]:
        """P and Q [..., element] for controls [..., control] and the sources' errors less relief [..., source]."""
        decided, source = self.units.controls, self.sources.element
        p_mw, q_mvar = (power[step].copy() for power in self._undecided_powers)
        active, reactive = decided.column == "p_mw", decided.column == "q_mvar"
        p_mw[..., decided.element[active]] += controls[..., active]
        q_mvar[..., decided.element[active]] += (controls * self.by_control.q_per_p[step])[..., active]
        q_mvar[..., decided.element[reactive]] += controls[..., reactive]
        p_mw[..., source] += change_mw
        q_mvar[..., source] += change_mw * self.by_source.q_per_p[step]
        return p_mw, q_mvar

    def ambiguity(self, cutoffs: Sequence[float] | None = None) -> Ambiguity:
        if self.scenario.errors is None or not len(self.sources):
            return Ambiguity.certain(self.steps, len(self.sources))
        return self.scenario.errors._ambiguity(self.sources.forecast, cutoffs)

    def sampler(self, errors: ErrorModel | None, seed: int) -> Sampler:
        if errors is None or not len(self.sources):
            return partial(_no_errors, self.sources.forecast.p_mw.shape)
        return errors._sampler(self.sources.forecast, seed)

    def scheduling_samples(self, count: int) -> Floats:
        """[step, source, sample] From a seed that no validation can have, so that it never meets the same samples."""
        return self.sampler(self.scenario.errors, MAX_SEED + 1)(0, count)

    def issue_warnings(self) -> None:
        for message in dict.fromkeys(self.findings.warnings):
            warnings.warn(message, AdnWarning, stacklevel=3)

    @cached_property
    def _q_per_p(self) -> Floats:
        controls = self.units.controls
        ratio = self.elements.q_per_p.copy()
        ratio[:, controls.element[controls.column == "q_mvar"]] = 0
        return ratio

    @cached_property
    def _undecided_powers(self) -> tuple[Floats, Floats]:
        """P and Q [step, element] with all that is decided at zero."""
        controls, p_mw, q_mvar = self.units.controls, self.elements.p_mw.copy(), self.elements.q_mvar.copy()
        q_mvar[:, controls.element] -= self.by_control.q_per_p * p_mw[:, controls.element]
        p_mw[:, controls.element[controls.column == "p_mw"]] = 0
        q_mvar[:, controls.element[controls.column == "q_mvar"]] = 0
        return p_mw, q_mvar

    @cached_property
    def _undecided_inputs(self) -> Floats:
        p_mw, q_mvar = self._undecided_powers
        every = np.arange(len(self.elements.index))
        coupling = Coupling.of(self.network, self.elements, every, np.full(len(every), "p_mw"), self._q_per_p)
        idle = self.network.idle_inputs.copy()
        idle[self.by_control.direct @ (self.units.controls.column == "vm_pu") != 0] = 0
        return idle[:, None] + coupling.direct @ p_mw.T + coupling.carried @ q_mvar.T


def read_case(net: Net, scenario: Scenario) -> Case:
    """Raises one InputError with every problem found."""
    require_net(net)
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
    findings.raise_problems()
    warn_of_simplifications(net, findings)

    net = working_copy(net)
    network = read_network(net)
    elements = read_elements(net, network, scenario.profiles, steps, findings)
    limits = read_limits(net, network, findings)
    units = read_units(net, elements, scenario.step_hours, findings)
    cost_curves = read_cost_curves(net, elements, units, findings)
    sources = read_sources(net, network, elements, scenario, findings)
    case = Case(net, scenario, network, elements, units, cost_curves, sources, limits, Tariff.of(scenario), findings)
    if scenario.errors is not None and not len(sources):
        findings.warnings.append("No sgen or load follows a profile, so nothing is uncertain and errors has no effect.")
    with findings.collecting():
        case = _with_inverter_ratings(case, case.ambiguity())
    findings.raise_problems()
    return case


def _no_errors(shape: tuple[int, ...], first: int, count: int) -> Floats:
    return np.zeros((*shape, count))


def _with_inverter_ratings(case: Case, ambiguity: Ambiguity) -> Case:
    """Narrow the Q of PV and wind to what `sn_mva` leaves beside the highest outcome."""
    controls, forecast = case.units.controls, case.sources.forecast
    control = controls.find(case.sources.element, "q_mvar")
    has_q = control >= 0
    rows = Rows.of(case.net, "sgen", case.findings).at(forecast.index[has_q])
    highest = (forecast.p_mw + ambiguity.high)[:, has_q]
    room = np.sqrt(np.maximum(rows.numbers("sn_mva", np.inf, low=0) ** 2 - highest**2, 0))
    low, high = controls.low.copy(), controls.high.copy()
    low[:, control[has_q]] = np.maximum(low[:, control[has_q]], -room)
    high[:, control[has_q]] = np.minimum(high[:, control[has_q]], room)
    empty = np.any((low > high)[:, control[has_q]], axis=0)
    rows.reject(empty, "sn_mva leaves no Q within its limits. Let them include 0.")
    return replace(case, units=replace(case.units, controls=replace(controls, low=low, high=high)))
