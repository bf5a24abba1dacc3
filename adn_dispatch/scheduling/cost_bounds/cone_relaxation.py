"""The two-stage problem over some scenarios as one convex program, with a branch flow (9), (17), (18) for each."""

import logging

import numpy as np

from adn_dispatch.convex.backends import CLARABEL
from adn_dispatch.convex.program import Expression, value
from adn_dispatch.exceptions import SolverError
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.grid.network.radial import RadialNet
from adn_dispatch.scheduling.cost_bounds.duality import BoundingProgram
from adn_dispatch.scheduling.cost_bounds.free_recourse import FreeValues, above
from adn_dispatch.scheduling.cost_bounds.ranges import Ranges
from adn_dispatch.scheduling.cost_bounds.upper_planes import UpperPlanes
from adn_dispatch.scheduling.model.branch_flow import BranchFlow, inputs_of
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.worst_case.limits import MonitoredLimits

logger = logging.getLogger("adn_dispatch")

ROUNDS = 6  # of upper planes, at most
_WORTH_A_ROUND = 2e-4  # of the cost
_MOST_ENTRIES = 1_000_000  # in all planes: no further round begins beyond


class ConeRelaxation:
    """Its cost is the scenarios' mean or, with `at_worst`, that of each step's dearest."""

    def __init__(self, limits: MonitoredLimits, scenarios: Scenarios, at_worst: bool = False) -> None:
        self.case = case = limits.case
        self.scenarios = scenarios
        self.net = RadialNet.of(case.network)
        unit_mw = case.power_scale_mw / 10
        step = scenarios.step
        self.ranges = Ranges.of(limits, self.net, scenarios)
        self.program = program = BoundingProgram(unit_mw, price_scales(case)[0] * unit_mw * case.step_hours)
        self.free = FreeValues(program, case, scenarios, self.ranges.values)
        # Along the chord of its range, a decided voltage gives every square that it can have.
        inputs, (low, high) = inputs_of(case, step, self.free.values, scenarios.error_mw), self.ranges.inputs
        self.flow = BranchFlow(program, case, self.net, inputs, (low, high))
        program.known(self.flow.state, self.ranges.state)
        self._keep_limits()

        per_hour = self.free.cost() + self._exchange_cost() + case.tariff.loss_cost * self.flow.loss_mw  # (8)
        if at_worst:
            worst = program.costs(case.steps)
            program.require(worst[step] >= per_hour)
        self.cost = (
            self.free.first_stage_cost
            + self._peak_cost()
            + case.step_hours * (worst.sum() if at_worst else scenarios.weight @ per_hour)
        )

    def lower_bound(self, rounds: int = ROUNDS) -> float:
        """Solve, add upper planes to the flows with loose cones, and solve again. Each solve gives a true bound."""
        program, planes = self.program, UpperPlanes(self.case, self.net, self.scenarios, self.ranges)
        program.minimise(self.cost, CLARABEL)
        entries = 0
        for _ in range(rounds):
            before = float(value(self.cost))
            loose = np.flatnonzero(self.flow.invented_mva() > self.flow.noticeable_mva)
            logger.debug("relaxed cost %.4f, proven %.4f, %d loose flows", before, program.proven, len(loose))
            if not len(loose) or entries > _MOST_ENTRIES:
                break
            new = planes.touching(loose, value(self.flow.state), value(self.free.values))
            program.require(
                new.by_state @ self.flow.state.ravel() + new.by_value @ self.free.values.ravel() <= new.bound
            )
            entries += new.by_value.nnz
            try:
                program.minimise(self.cost, CLARABEL)
            except SolverError:
                break
            if value(self.cost) - before <= _WORTH_A_ROUND * abs(before):
                break
        return program.proven

    def _keep_limits(self) -> None:
        """(15), (16)"""
        network, flows = self.case.network, len(self.scenarios)
        where, (low, high) = network.quantities, self.ranges.quantities
        is_voltage = np.arange(where.count) < where.vm_pu.stop
        is_loading = ~is_voltage & (np.arange(where.count) < where.loading_percent.stop)
        for sign, bound in ((-1, low), (1, high)):
            bound = np.where(is_voltage, np.maximum(bound, 0) ** 2, bound)
            flow, quantity = np.nonzero(np.tile(np.isfinite(bound) & ~is_loading, (flows, 1)))
            self.program.require(sign * self.flow.figure(flow, quantity) <= sign * bound[quantity])
        rated = np.tile(high[where.loading_percent], 2)
        flow, end = np.nonzero(np.tile(np.isfinite(rated) & (network.end_percent > 0), (flows, 1)))
        self.program.require(self.flow.squared_loading(flow, end) <= rated[end] ** 2)

    def _peak_cost(self) -> Expression | float:
        tariff = self.case.tariff
        if not tariff.peak_cost:
            return 0.0
        beyond = above(self.program, [], np.maximum(self.ranges.exchange_mw(self.net)[1].max(keepdims=True), 0))
        self.program.require(self.flow.exchange_mw - tariff.peak_so_far_mw <= beyond)
        return tariff.peak_cost * beyond.sum()

    def _exchange_cost(self) -> Expression:
        """[scenario] Per hour. Where exports earn more than imports cost, the chord lies below the tariff."""
        tariff, step, exchange = self.case.tariff, self.scenarios.step, self.flow.exchange_mw
        low, high = self.ranges.exchange_mw(self.net)
        spread = (tariff.import_price - tariff.export_price)[step]
        chord = (np.maximum(high, 0) - np.maximum(low, 0)) / np.maximum(high - low, 1e-12)
        cost = exchange * tariff.export_price[step]
        cost += ((exchange - low) * chord + np.maximum(low, 0)) * np.minimum(spread, 0)
        if (spread > 0).any():
            cost += above(self.program, [exchange], np.maximum(high, 0)) * np.maximum(spread, 0)
        if tariff.imbalance_cost:  # from any plan that the schedule may have
            deviation = exchange - self.program.megawatts(self.case.steps)[step]
            most = np.full(len(step), high.max() - low.min())
            cost += tariff.imbalance_cost * above(self.program, [deviation, -deviation], most)
        return cost
