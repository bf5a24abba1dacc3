"""A case in which each connection's power is one more error, whose range is its envelope."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Net, joined
from adn_dispatch.checks import Findings
from adn_dispatch.envelopes.uses import draw_uses
from adn_dispatch.grid.actuators import Actuators, curtailment_actuators
from adn_dispatch.grid.availability import read_availability
from adn_dispatch.grid.case import Case, Grid, on_its_phases, read_grid, require_no_problems
from adn_dispatch.grid.commitment import read_commitment
from adn_dispatch.grid.connections import Connections, read_connections
from adn_dispatch.grid.costs.curves import read_cost_curves
from adn_dispatch.grid.costs.tariff import Tariff
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.network_actuators import read_network_actuators
from adn_dispatch.grid.uncertain import UncertainElements, read_uncertain
from adn_dispatch.grid.units import read_units
from adn_dispatch.grid.vintage import Vintage
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.model import ErrorModel, Forecast, Sampler


@dataclass(frozen=True, eq=False)
class EnvelopeCase(Case):
    """Nothing is dispatched. The connections are the last of the uncertain elements, and their forecast is 0."""

    OUTCOMES: ClassVar[str] = "uses of the envelopes and errors in the range"

    connections: Connections
    granted_mw: Floats  # [step, direction, connection]
    modelled: Forecast  # as the error model sees it in a schedule, with the connections that follow a profile
    others: Ints  # the places in it of the uncertain elements that are no connections

    @property
    def of_connections(self) -> slice:
        """Among the uncertain elements."""
        return slice(len(self.others), None)

    @property
    def connection_keys(self) -> list[tuple[str, int]]:
        """Their tables and indices."""
        element = self.connections.element
        return list(zip(self.elements.table[element], self.elements.index[element].tolist(), strict=True))

    @cached_property
    def power_scale_mw(self) -> float:
        return float(np.abs(self.elements.p_mw).sum(axis=1).max() + self.connections.most_mw.max(axis=0).sum()) or 1.0

    def ambiguity(self, cutoffs: Any = None) -> Ambiguity:
        """Only its range has a meaning."""
        points = np.array([self.error_range(step, granted) for step, granted in enumerate(self.granted_mw)])
        return Ambiguity(points, np.ptp(points, axis=-1, keepdims=True) * [0.5, 0])

    def error_range(self, step: int, granted_mw: Floats) -> Floats:
        """[uncertain, low and high end] For any grants [direction, connection]."""
        drawn = granted_mw[::-1].T * [-1, 1]
        is_load = self.uncertain.is_load[self.of_connections, None]
        return np.vstack([self._forecast_range[step], np.where(is_load, drawn, -drawn[:, ::-1])])

    def by_grant(self, by_error: Floats) -> Floats:
        """[row, direction, connection] How the peak of a linear function of the errors rises with each grant."""
        by_import = (by_error * self.uncertain.demand_sign)[:, self.of_connections]
        return np.maximum(np.stack([by_import, -by_import], axis=1), 0)

    def is_certain(self, errors: ErrorModel | None) -> bool:
        return False

    def sampler(self, errors: ErrorModel | None, seed: int) -> Sampler:
        phase = self.elements.shares[0, :, self.connections.element].argmax(axis=1)
        sign = self.uncertain.demand_sign[self.of_connections]
        of_errors = errors._sampler(self.modelled, seed) if errors is not None and len(self.others) else None
        return partial(_draw, of_errors, self.others, sign, partial(draw_uses, seed, self.granted_mw, phase))

    @cached_property
    def _forecast_range(self) -> Floats:
        """[step, other uncertain element, low and high end]"""
        if self.scenario.errors is None or not len(self.others):
            return np.zeros((self.steps, len(self.others), 2))
        return self.scenario.errors._ambiguity(self.modelled, None).points[:, self.others][..., [0, -1]]


def read_envelope_case(net: Net, scenario: Scenario, phases: int | None) -> EnvelopeCase:
    """With every maximum granted. Raises one InputError with every problem found."""
    return on_its_phases(net, phases, lambda phases: _read(read_grid(net, scenario, phases)))


def _read(grid: Grid) -> EnvelopeCase:
    net, scenario, network, asymmetric, elements, limits, findings = grid
    connections = read_connections(net, network, elements, findings)
    if not len(connections):
        findings.problems.append(
            "The net has no flexible connection. Give max_import_mw or max_export_mw to a load, sgen or storage "
            "that is in service."
        )
    modelled = read_uncertain(net, network, elements, scenario, findings)
    others = np.flatnonzero(~np.isin(modelled.element, connections.element))
    availability = read_availability(net, network, elements, scenario.profiles, findings)
    is_out = availability == 0
    elements = _without_decisions(elements, connections, is_out)
    uncertain = _with_connections(modelled, others, elements, connections.element)
    actuators = joined([curtailment_actuators(elements, uncertain), _held_settings(grid)])
    unused = Findings()  # what is wrong with units and costs does not matter here
    commitment = read_commitment(net, elements, actuators, availability, scenario.step_hours, None, unused)
    units = read_units(net, elements, actuators, commitment, scenario, None, unused)
    cost_curves = read_cost_curves(net, elements, actuators, units, uncertain, unused)
    parts = network, elements, uncertain, actuators, units, cost_curves, limits, Tariff.of(scenario), asymmetric
    granted_mw = np.tile(connections.most_mw, (len(scenario.price), 1, 1))
    own = connections, granted_mw, modelled.forecast, others
    case = EnvelopeCase(net, scenario, *parts, is_out, findings, None, Vintage.CURRENT, *own)
    require_no_problems(case)
    return case


def _without_decisions(elements: Elements, connections: Connections, is_out: Floats) -> Elements:
    """A unit keeps its value or its profile, except while it is out."""
    role = np.where(elements.role == "dispatched", "fixed", elements.role)
    p_mw, q_mvar, q_per_p = elements.p_mw * ~is_out, elements.q_mvar * ~is_out, elements.q_per_p.copy()
    own = connections.element
    role[own], p_mw[:, own], q_per_p[:, own] = "uncertain", 0, np.nan_to_num(connections.q_per_p)
    q_mvar[:, own] *= np.isnan(connections.q_per_p)
    follows = elements.follows_profile | is_out.any(axis=0)
    return replace(elements, role=role, follows_profile=follows, p_mw=p_mw, q_mvar=q_mvar, q_per_p=q_per_p)


def _with_connections(modelled: UncertainElements, others: Ints, elements: Elements, own: Ints) -> UncertainElements:
    """Nothing can be curtailed."""
    element, forecast = np.append(modelled.element[others], own), modelled.forecast
    forecast = replace(
        forecast,
        **{
            name: getattr(elements, name)[..., element] for name in ("table", "index", "profile", "p_mw", "mw_per_unit")
        },
        kind=np.append(forecast.kind[others], ["connection"] * len(own)),
        max_p_mw=np.append(forecast.max_p_mw[others], np.full(len(own), np.inf)),
    )
    nothing = np.zeros(len(element))
    return UncertainElements(element, forecast, -elements.sign[element], nothing, nothing, np.ones(len(element), bool))


def _held_settings(grid: Grid) -> Actuators:
    """The taps and the ext_grids' voltages that a schedule would decide, at the net's own values."""
    settings = read_network_actuators(grid.net, grid.network, len(grid.scenario.price), Findings())
    values = [grid.net[table].at[index, quantity] for table, index, quantity in settings.labels]
    held = np.zeros(settings.idle.shape) + np.array(values, float)
    return replace(settings, low=held, high=held, idle=held)


def _draw(of_errors: Sampler | None, others: Ints, sign: Floats, of_uses: Sampler, first: int, count: int) -> Floats:
    uses = sign[:, None] * of_uses(first, count)
    errors = of_errors(first, count)[:, others] if of_errors else np.zeros((len(uses), len(others), count))
    return np.concatenate([errors, uses], axis=1)
