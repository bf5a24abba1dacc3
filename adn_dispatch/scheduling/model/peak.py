"""The peak charge. The peak is a limit on the import whose bound is decided, so it has cuts and rule terms like any.

The expected daily maximum does not split by step. The highest import under a method's errors does, and bounds it.
"""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, joined
from adn_dispatch.convex.program import Cost, Expression, Program, value
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.limits import Limits
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits

PEAK_LIMIT = "peak_mw"
_FAR = 1e3  # of the power scale: the limit's own bound, which only its margin brings within reach
_TOLERANCE = 2e-4  # of the power scale
_STAYING = 1e-4  # of the usual price: it keeps the ext_grids' parts of the peak where nothing moves them


def with_peak_limits(case: Case) -> Case:
    """One for each ext_grid, after the net's own limits."""
    if not case.tariff.peak_cost:
        return case
    quantity, scale = np.r_[case.network.quantities.exchange_mw], case.power_scale_mw
    texts = {"table": "ext_grid", "column": PEAK_LIMIT, "phase": ""}
    numbers = {"index": -1, "sign": 1.0, "bound": _FAR * scale, "tolerance": _TOLERANCE * scale, "branch": -1}
    columns = {
        name: np.full(len(quantity), each, object if name in texts else None)
        for name, each in (texts | numbers).items()
    }
    return replace(case, limits=joined([case.limits, Limits(quantity=quantity, **columns)]))


class Peak:
    """Of the present plan. Each ext_grid has a part of it at each step, which is its limit there."""

    def __init__(self, limits: MonitoredLimits) -> None:
        self._limits, case = limits, limits.case
        self._limit = np.flatnonzero(case.limits.column == PEAK_LIMIT)
        self.mw = case.tariff.peak_so_far_mw
        if len(self._limit):
            flows = limits.flow.solve_nearby(case.forecast_inputs(case.actuators.idle))[1]
            imported = flows.quantities[case.network.quantities.exchange_mw].T
            self.mw = max(self.mw, float(imported.sum(axis=1).max()))
            self._keep(imported + (self.mw - imported.sum(axis=1, keepdims=True)) / len(self._limit))

    @property
    def cost(self) -> float:
        return float(self._limits.case.tariff.peak_charge(self.mw))

    def add(self, program: Program, exchange: Expression, cuts: Cuts) -> tuple[Cost, Expression | float]:
        """Returns its cost, and how it moves each cut."""
        if not len(self._limit):
            return 0.0, 0.0
        limits, case = self._limits, self._limits.case
        self._beyond, self._change = program.megawatts(1, nonneg=True), program.megawatts(*self._parts.shape)
        peak = case.tariff.peak_so_far_mw + self._beyond
        program.require((self._parts + self._change).sum(axis=1) == peak)
        program.require(exchange <= peak)
        grid = limits.limit[cuts.monitored] - self._limit[0]
        rise = self._change[cuts.step, np.maximum(grid, 0)] * (-1.0 * (grid >= 0) / limits.per_mw[cuts.monitored])
        weight = _STAYING * price_scales(case)[0] * case.step_hours / case.power_scale_mw * (len(self._limit) > 1)
        staying = program.weighted_squares(self._change, np.full(self._parts.shape, weight))
        return case.tariff.peak_cost * self._beyond.sum() + staying, rise

    def read(self) -> None:
        if len(self._limit):
            self.mw = self._limits.case.tariff.peak_so_far_mw + max(float(value(self._beyond)[0]), 0)
            self._keep(self._parts + value(self._change))

    def _keep(self, parts: Floats) -> None:
        self._parts = parts  # [step, ext_grid]
        self._limits.margin[:, self._limit] = self._limits.case.limits.bound[self._limit] - parts
