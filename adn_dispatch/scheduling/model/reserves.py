"""Reserve: how far each real-time actuator may stand above and below its set-point, whatever the other steps do.

The units' limits hold for every sequence of values within these bands, so no recourse needs to look ahead or back.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.units import Dispatch


@dataclass(frozen=True, eq=False)
class Reserves:
    """Each [step, actuator]."""

    held: Mask
    set_points: Expression
    up: Expression
    down: Expression

    def largest_size(self, program: Program, step: Ints, actuator: Ints) -> Expression:
        """The most that each of these actuators' absolute value can be, wherever less is better."""
        size, banded = self.set_points[step, actuator], np.flatnonzero(self.held[step, actuator])
        place, bound = (step[banded], actuator[banded]), program.megawatts(len(banded))
        program.require(bound >= self.set_points[place] + self.up[place])
        program.require(bound >= self.down[place] - self.set_points[place])
        return size * ~self.held[step, actuator] + sparse.eye_array(len(step), format="csc")[:, banded] @ bound


def add_reserves(program: Program, case: Case, dispatch: Dispatch, held: Mask) -> Reserves:
    """For the actuators [step, actuator] that are to hold any."""
    spread = sparse.eye_array(held.size, format="csc")[:, np.flatnonzero(held)]
    up, down = ((spread @ program.megawatts(spread.shape[1], nonneg=True)).reshape(held.shape) for _ in range(2))
    reserves = Reserves(held, dispatch.set_points.reshape(held.shape), up, down)
    if held.any():
        _keep_bounds(program, case, reserves)
        _keep_ramps(program, case, reserves)
        _keep_ratings(program, case, reserves)
        _keep_energy(program, case, reserves, dispatch)
    return reserves


def _keep_bounds(program: Program, case: Case, reserves: Reserves) -> None:
    held, far = reserves.held, 2 * case.largest_move_mw
    idle = case.actuators.idle[held]
    program.require(reserves.set_points[held] + reserves.up[held] <= np.minimum(case.actuators.high[held], idle + far))
    program.require(reserves.set_points[held] - reserves.down[held] >= np.maximum(case.actuators.low[held], idle - far))


def _keep_ramps(program: Program, case: Case, reserves: Reserves) -> None:
    """From one step's lowest value to the next one's highest, and the reverse."""
    turbines = case.units.microturbines
    held, power = reserves.held[:, turbines.actuator], reserves.set_points[:, turbines.actuator]
    before = sparse.eye_array(case.steps, k=-1, format="csr")
    previous = np.pad(turbines.previous_mw[None], ((0, case.steps - 1), (0, 0)))
    highest, lowest = power + reserves.up[:, turbines.actuator], power - reserves.down[:, turbines.actuator]
    rise, fall = highest - before @ lowest - previous, before @ highest + previous - lowest
    for change, most in ((rise, turbines.rise_mw), (fall, turbines.fall_mw)):
        limited = np.isfinite(most) & (held | (before @ held > 0))
        program.require(change[limited] <= most[limited])


def _keep_ratings(program: Program, case: Case, reserves: Reserves) -> None:
    """The band's farthest corner lies in the circle. That of PV and wind also depends on their curtailment."""
    ratings = case.units.ratings.dispatched
    step, unit = np.nonzero(reserves.held[:, ratings.p_actuator] | reserves.held[:, ratings.q_actuator])
    p, q = (reserves.largest_size(program, step, own[unit]) for own in (ratings.p_actuator, ratings.q_actuator))
    program.require_circle(np.ones(len(unit)), p / ratings.sn_mva[unit], q / ratings.sn_mva[unit])


def _keep_energy(program: Program, case: Case, reserves: Reserves, dispatch: Dispatch) -> None:
    """Also if the whole reserve is called the same way in every step. So a storage never ends lower than it must."""
    storage, loads = case.units.storage, case.units.flexible_loads
    baseline_mwh = case.step_hours * np.cumsum(loads.baseline_mw, axis=0)
    least_stored, most_stored = storage.least_e_mwh(case.steps), np.tile(storage.max_e_mwh, (case.steps, 1))
    stored = dispatch.gained_mwh.reshape(least_stored.shape) + storage.start_e_mwh
    drawn = dispatch.ahead_mwh.reshape(baseline_mwh.shape) + baseline_mwh
    # A MW more or less changes a storage's energy by at most 1 / η_d.
    for actuator, energy, least, most, per_mw in (
        (storage.actuator, stored, least_stored, most_stored, 1 / storage.discharge_efficiency),
        (loads.actuator, drawn, loads.least_mwh, loads.most_mwh, np.ones(len(loads.actuator))),
    ):
        unit = np.flatnonzero(reserves.held[:, actuator].any(axis=0))
        for sign, reserve, bound in ((1, reserves.up, most[:, unit]), (-1, reserves.down, least[:, unit])):
            called = _summed(program, reserve[:, actuator[unit]] * (case.step_hours * per_mw[unit]))
            bounded = np.isfinite(bound)
            program.require((sign * energy[:, unit] + called)[bounded] <= sign * bound[bounded])


def _summed(program: Program, values: Expression | Floats) -> Expression:
    """[step, unit] Up to each step. A variable for each sum keeps the program sparse."""
    steps = values.shape[0]
    total = program.megawatts(*values.shape)
    program.require((sparse.eye_array(steps) - sparse.eye_array(steps, k=-1)).tocsr() @ total == values)
    return total
