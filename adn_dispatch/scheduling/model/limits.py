"""The limits (15) and (16) in the program: one linear constraint for each cut."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.convex.affine import Constraint
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits


def add_cuts(
    program: Program,
    limits: MonitoredLimits,
    cuts: Cuts,
    change: Expression,
    rise: Expression | Floats,
    turn: Expression | float,
    slack: Expression,
) -> Constraint:
    """Require the cuts up to `slack`, for a `change` of the set-points and the second stage's `rise` and `turn`."""
    steps = limits.case.steps
    excess = cuts.excess + by_step(cuts.step, cuts.by_actuator * ~limits.case.actuators.curtails, steps) @ change + rise
    turning = np.flatnonzero(cuts.across_by_actuator.any(axis=1))
    if not len(turning):
        return program.require(excess <= slack)
    # Reactive power turns a current, which leaves less of its circle for the cut's direction.
    per_radius = (limits.per_mw / np.where(limits.branch >= 0, limits.bound, 1))[cuts.monitored[turning]]
    across = (cuts.across + turn)[turning] + by_step(
        cuts.step[turning], cuts.across_by_actuator[turning], steps
    ) @ change
    lost = program.megawatts(len(turning))
    radius = 1 + slack[turning] * per_radius
    along = 1 - lost * per_radius
    program.require_circle(radius, along, across * per_radius)
    straight = sparse.diags_array(1.0 * ~np.isin(np.arange(len(cuts)), turning))
    return program.require(excess + sparse.eye_array(len(cuts), format="csc")[:, turning] @ lost <= straight @ slack)


def by_step(step: Ints, values: Floats, steps: int) -> Sparse:
    """Rows of values [row, item] as a matrix on a vector that runs step by step."""
    row, item = np.nonzero(values)
    shape = len(step), steps * values.shape[1]
    return sparse.csr_array((values[row, item], (row, step[row] * values.shape[1] + item)), shape=shape)
