"""Living through a plan's horizon under given errors."""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.grid.live.runpp import runpp_quantities
from adn_dispatch.grid.live.set_points import write_set_points
from adn_dispatch.grid.working_copy import working_copy
from adn_dispatch.montecarlo.accumulator import Accumulator, Extremes
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.scheduling.plan import Plan


@dataclass(frozen=True, eq=False)
class Simulation:
    plan: Plan
    recourse: str
    engine: str = "native"
    controllers: pd.DataFrame | None = None  # for pandapower to run in place of the case's, which lacks some

    def run(self, error_mw: Floats) -> tuple[Floats, Extremes]:
        """The figures [figure, sample] and the extremes, for errors [step, uncertain, sample]."""
        accumulator = Accumulator(self.plan, error_mw.shape[2])
        automatic = self.plan.case.network.tap_controls.tap
        nets = [self._own_net() for _ in range(error_mw.shape[2])] if self.engine != "native" else []
        for step, errors in enumerate(error_mw):
            values, flows = self.plan.operation.respond(self.recourse, step, errors, accumulator.tap_pos[automatic])
            if nets:
                flows = self._runpp(nets, step, values, errors, flows)
            accumulator.add(step, errors, values, flows)
        return accumulator.figures, accumulator.extremes

    def _own_net(self) -> Net:
        """Each sample needs one, in which its controllers keep their state."""
        net = working_copy(self.plan.case.net)
        if self.controllers is not None:
            net["controller"] = self.controllers.assign(object=copy.deepcopy(list(self.controllers.object)))
        return net

    def _runpp(self, nets: list[Net], step: int, values: Floats, error_mw: Floats, native: Flows) -> Flows:
        """In the order of `run_timeseries`, which leaves the modelled controllers in the same state as `apply`."""
        case, set_points, results = self.plan.case, self.plan.operation.set_points, []
        for flow, net in enumerate(nets):
            for controller in net.controller.object:
                controller.time_step(net, step)
            write_set_points(
                net, case, step, values[:, flow], error_mw[:, flow], set_points, native.quantities[:, flow]
            )
            results.append(runpp_quantities(net, case))
            for controller in net.controller.object:
                controller.finalize_step(net, step)
        quantities, hunting = (np.column_stack(part) for part in zip(*results, strict=True))
        return Flows(quantities, ~np.isnan(quantities[0]), np.empty((0, len(nets)), complex), hunting)
