"""Living through a plan's horizon under given errors."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.network import working_copy
from adn_dispatch.grid.runpp import runpp_quantities
from adn_dispatch.grid.set_points import write_set_points
from adn_dispatch.montecarlo.accumulator import Accumulator, Extremes
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.scheduling.plan import Plan

ENGINES = ("native", "pandapower")


@dataclass(frozen=True, eq=False)
class Simulation:
    plan: Plan
    recourse: str
    engine: str = "native"

    def run(self, error_mw: Floats) -> tuple[Floats, Extremes]:
        """The figures [figure, sample] and the extremes, for errors [step, uncertain, sample]."""
        accumulator = Accumulator(self.plan, error_mw.shape[2])
        for step, errors in enumerate(error_mw):
            values, flows = self.plan.operation.respond(self.recourse, step, errors)
            if self.engine != "native":
                flows = self._runpp(step, values, errors)
            accumulator.add(step, errors, values, flows)
        return accumulator.figures, accumulator.extremes

    def _runpp(self, step: int, values: Floats, error_mw: Floats) -> Flows:
        case, energy_mwh = self.plan.case, self.plan.operation.planned_energy_mwh[step]
        net, quantities = working_copy(case.net), np.empty((case.network.quantities.count, error_mw.shape[1]))
        for flow in range(error_mw.shape[1]):
            write_set_points(net, case, step, values[:, flow], error_mw[:, flow], energy_mwh)
            quantities[:, flow] = runpp_quantities(net, case)
        return Flows(quantities, ~np.isnan(quantities[0]), np.empty((0, quantities.shape[1]), complex))
