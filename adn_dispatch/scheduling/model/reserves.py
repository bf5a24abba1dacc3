"""Reserve: how far each real-time actuator may stand above and below its set-point, whatever the other steps do.

The units' limits hold for every sequence of values within these bands, so no recourse needs to look ahead or back.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Ints, Mask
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

    def ends(self, actuator: Ints) -> tuple[Expression, Expression]:
        """[step, unit] The lowest and the highest values."""
        return (self.set_points - self.down)[:, actuator], (self.set_points + self.up)[:, actuator]

    def largest_size(self, program: Program, step: Ints, actuator: Ints) -> Expression:
        """The most that each of these actuators' absolute value can be, wherever less is better."""
        size = self.set_points[step, actuator]
        banded = np.flatnonzero(self.held[step, actuator])
        place = (step[banded], actuator[banded])
        bound = program.megawatts(len(banded))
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
        dispatch.on_off.keep_bounds(*reserves.ends(np.arange(held.shape[1])), held)
        _keep_ramps(program, case, reserves, dispatch)
        _keep_ratings(program, case, reserves)
        _keep_energy(program, case, reserves, dispatch)
    return reserves


def _keep_bounds(program: Program, case: Case, reserves: Reserves) -> None:
    for bounds in case.unit_bounds:
        idle = case.actuators.idle[:, bounds.actuator]
        far = 2 * case.largest_move_mw
        finite = replace(bounds, low=np.maximum(bounds.low, idle - far), high=np.minimum(bounds.high, idle + far))
        for excess in finite.excess(*reserves.ends(bounds.actuator)):
            program.require_no_excess(excess[reserves.held[:, bounds.actuator]])


def _keep_ramps(program: Program, case: Case, reserves: Reserves, dispatch: Dispatch) -> None:
    for ramp in case.units.ramps:
        near_reserve = reserves.held[:, ramp.actuator]  # the plan itself keeps the ramps of the other steps
        near_reserve[1:] |= reserves.held[:-1, ramp.actuator]
        for excess in dispatch.on_off.ramp_excess(ramp, *reserves.ends(ramp.actuator)):
            program.require_no_excess(excess[near_reserve])


def _keep_ratings(program: Program, case: Case, reserves: Reserves) -> None:
    """The band's farthest corner lies in the circle. That of PV and wind also depends on their curtailment."""
    ratings = case.units.ratings.dispatched
    step, unit = np.nonzero(reserves.held[:, ratings.p_actuator] | reserves.held[:, ratings.q_actuator])
    p, q = (reserves.largest_size(program, step, own[unit]) for own in (ratings.p_actuator, ratings.q_actuator))
    program.require_circle(np.ones(len(unit)), p / ratings.sn_mva[unit], q / ratings.sn_mva[unit])


def _keep_energy(program: Program, case: Case, reserves: Reserves, dispatch: Dispatch) -> None:
    """Also if the whole reserve is called the same way in every step. So a storage never ends lower than it must."""
    for key, store in case.units.stores.items():
        unit = np.flatnonzero(reserves.held[:, store.actuator].any(axis=0))
        spread = sparse.eye_array(len(store.actuator), format="csr")[unit]
        retained = np.broadcast_to(store.retained, len(store.actuator))[unit]
        less, more = (
            program.running_sum(reserve[:, store.actuator[unit]] * store.most_mwh_per_mw[unit], retained) @ spread
            for reserve in (reserves.down, reserves.up)
        )
        for excess in store.excess(dispatch.energy_mwh[key] - less, dispatch.energy_mwh[key] + more):
            program.require_no_excess(excess[:, unit])
