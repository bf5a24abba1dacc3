"""What is kept of a batch of samples: a few figures a sample, and extremes by step."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.accounts import COST_ITEMS, UNIT_ITEMS, tariff_costs, unit_costs
from adn_dispatch.montecarlo import reductions
from adn_dispatch.montecarlo.unit_limits import UnitLimits, UnitStates
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.scheduling.plan import Plan

FIGURES = (
    *("min_vm_pu", "max_vm_pu", "max_loading_percent", "violated_steps", "diverged_steps", "outside_range_steps"),
    *("curtailed_mwh", "shed_mwh", "tap_operations", "hunting_steps"),
    *(f"cost_{item}" for item in COST_ITEMS),
)


@dataclass(frozen=True, eq=False)
class Extremes:
    """Over samples. Merging is exact, so the order of batches does not matter."""

    lowest: Floats  # [step, quantity]
    highest: Floats  # [step, quantity]
    violations: Ints  # [step, limit] samples
    diverged: Ints  # [step] samples
    hunting: Ints  # [step, tap controller] samples
    unit_violations: Ints  # [step, unit limit] samples
    unit_excess: Floats  # [step, unit limit] the largest
    stored_mwh: Floats  # [lowest and highest, step, storage] at the step's end

    def __or__(self, other: "Extremes") -> "Extremes":
        return Extremes(
            lowest=np.minimum(self.lowest, other.lowest),
            highest=np.maximum(self.highest, other.highest),
            violations=self.violations + other.violations,
            diverged=self.diverged + other.diverged,
            hunting=self.hunting + other.hunting,
            unit_violations=self.unit_violations + other.unit_violations,
            unit_excess=np.maximum(self.unit_excess, other.unit_excess),
            stored_mwh=np.sort([*self.stored_mwh, *other.stored_mwh], axis=0)[[0, -1]],
        )


class Accumulator:
    """Takes a batch's flows step by step, so that memory does not grow with samples × steps × buses."""

    def __init__(self, plan: Plan, samples: int) -> None:
        self._plan, case = plan, plan.case
        self.figures = np.zeros((len(FIGURES), samples))
        self._figure = dict(zip(FIGURES, self.figures, strict=True))
        self._figure["min_vm_pu"][:] = np.inf
        for item, cost in unit_costs(case, plan.operation.set_points).items():
            self._figure[f"cost_{item}"][:] = cost
        self._unit_limits = UnitLimits(case)
        self._units = UnitStates(self._unit_limits)
        self.extremes = Extremes(
            lowest=np.full((case.steps, case.network.quantities.count), np.inf),
            highest=np.full((case.steps, case.network.quantities.count), -np.inf),
            violations=np.zeros((case.steps, len(case.limits)), int),
            diverged=np.zeros(case.steps, int),
            hunting=np.zeros((case.steps, len(case.network.tap_controls)), int),
            unit_violations=np.zeros(self._unit_limits.bound.shape, int),
            unit_excess=np.full(self._unit_limits.bound.shape, -np.inf),
            stored_mwh=np.array([plan.operation.planned_energy_mwh] * 2),
        )
        self.tap_pos = np.repeat(case.network.taps.position[:, None], samples, axis=1)  # [tap, sample] as last seen
        self._bus_nodes = np.unique(case.network.bus_nodes)
        self._threshold = case.limits.sign * case.limits.bound + case.limits.tolerance

    def add(self, step: int, error_mw: Floats, values: Floats, flows: Flows) -> None:
        """One step's errors [uncertain, sample], the actuators' values [actuator, sample], and their flows."""
        plan, figure, extremes = self._plan, self._figure, self.extremes
        case, quantities = plan.case, flows.quantities
        where, lowest, highest = case.network.quantities, extremes.lowest[step], extremes.highest[step]
        reductions.ranges(quantities, lowest, highest, *np.empty((2, reductions.RUNNING)))
        violated = ~flows.converged | flows.hunting.any(axis=0)
        limits = case.limits.quantity, case.limits.sign, self._threshold
        reductions.count_violations(quantities, lowest, highest, *limits, extremes.violations[step], violated)
        reductions.widen(quantities, self._bus_nodes, figure["min_vm_pu"], figure["max_vm_pu"])
        loadings = where.loading_percent.start + np.flatnonzero(case.network.branch_phase >= 0)
        reductions.widen(quantities, loadings, np.zeros(len(violated)), figure["max_loading_percent"])
        if len(self._unit_limits):
            violated |= self._follow_units(step, values, error_mw)
        extremes.diverged[step] = np.count_nonzero(~flows.converged)
        figure["violated_steps"] += violated
        figure["diverged_steps"] += ~flows.converged
        outside = np.zeros(len(violated), bool)
        reductions.mark_outside(error_mw, plan.ambiguity.points[step], 1e-9 * case.power_scale_mw, outside)
        figure["outside_range_steps"] += outside
        self._price(step, values, quantities)
        if len(self.tap_pos):
            self._follow_taps(step, flows)

    def _follow_units(self, step: int, values: Floats, error_mw: Floats) -> Mask:
        """[sample] Whether a real-time unit breaks a limit of its own."""
        excess, extremes = self._units.advance(step, values, error_mw), self.extremes
        broken = excess > self._unit_limits.tolerance
        extremes.unit_violations[step], extremes.unit_excess[step] = broken.sum(axis=1), excess.max(axis=1)
        extremes.stored_mwh[:, step] = self._units.stored_mwh.min(axis=1), self._units.stored_mwh.max(axis=1)
        return broken.sum(axis=0) > 0

    def _follow_taps(self, step: int, flows: Flows) -> None:
        tap_pos = np.where(flows.converged, flows.quantities[self._plan.case.network.quantities.tap_pos], self.tap_pos)
        self._figure["tap_operations"] += self._plan.case.network.taps.is_transformer @ np.abs(tap_pos - self.tap_pos)
        self._figure["hunting_steps"] += flows.hunting.any(axis=0)
        self.extremes.hunting[step], self.tap_pos = flows.hunting.sum(axis=1), tap_pos

    def _price(self, step: int, values: Floats, quantities: Floats) -> None:
        """As `flow_costs` does, but without an array over all actuators where only curtailment moves."""
        operation, figure, case = self._plan.operation, self._figure, self._plan.case
        uncertain, hours = case.uncertain, case.step_hours
        for item, per_hour in tariff_costs(case, step, quantities, operation.planned_exchange_mw[step]).items():
            own = figure[f"cost_{item}"]
            own[:] = np.maximum(own, hours * per_hour) if item == "peak" else own + hours * per_hour
        if case.actuators.holds_reserve[step].any():  # the units were priced at their set-points
            curves = case.cost_curves
            more = curves.per_hour(step, values) - curves.per_hour(step, operation.set_points[step, :, None])
            for item in UNIT_ITEMS:
                figure[f"cost_{item}"] += hours * more[curves.item == item].sum(axis=0)
        for sign, energy, cost in ((-1, "curtailed_mwh", "cost_curtailment"), (1, "shed_mwh", "cost_shedding")):
            chosen = np.flatnonzero(uncertain.demand_sign == sign)
            reductions.add_curtailment(values, chosen, hours, uncertain.penalty_per_mwh, figure[energy], figure[cost])
