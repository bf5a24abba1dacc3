"""The robust method by the paper's algorithm: the master problem has Benders cuts in place of the recourse."""

import numpy as np

from adn_dispatch.convex.benders import BendersProgram
from adn_dispatch.convex.program import Program
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.methods.robust import Robust
from adn_dispatch.scheduling.model.stage import FirstStage, Recourse
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits

_WITHIN_POLYGON = 0.9999  # of a circle's radius


def require_no_real_time(case: Case) -> None:
    """Their reserves tie the steps' subproblems together."""
    actuators = case.actuators
    if len(moving := np.flatnonzero(actuators.holds_reserve.any(axis=0))):
        raise InputError(
            "decomposition='benders' takes curtailment and shedding as the only recourse, but "
            f"{actuators.table[moving[0]]} {actuators.index[moving[0]]} is real_time. Leave decomposition at its "
            "default, or set real_time to False."
        )


class RobustByBenders(Robust):
    """A cut is valid for one linearisation of the AC flow, so each linearisation is decomposed anew."""

    program_type = BendersProgram

    def __init__(self, limits: MonitoredLimits, ambiguity: Ambiguity) -> None:
        require_no_real_time(limits.case)
        super().__init__(limits, ambiguity)

    def add_recourse(self, program: Program, first: FirstStage, cuts: Cuts) -> Recourse:
        # With its Q inside its circle, a plant can always be curtailed into it: the subproblem has a solution.
        plants = self.case.units.ratings.plants
        q_mvar = first.dispatch.set_points.reshape(self.set_points.shape)[:, plants.q_actuator]
        for sign in (1, -1):
            program.require(sign * q_mvar <= _WITHIN_POLYGON * plants.sn_mva)
        return super().add_recourse(program, first, cuts)
