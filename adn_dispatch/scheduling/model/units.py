"""The first stage's units as variables, constraints and costs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.convex.program import Expression, Program, value
from adn_dispatch.grid.case import Case


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Vectors over steps and units run step by step: entry `step × count + unit`."""

    set_points: Expression  # with curtailment as it was
    change: Expression  # of the set-points
    cost: Expression
    charge_mw: Expression
    discharge_mw: Expression
    gained_mwh: Expression  # by each storage, since the start
    ahead_mwh: Expression  # drawn by each flexible load beyond its baseline
    kink_distance: Expression  # [step, kink] from each kink of the cost curves

    def solved_set_points(self, case: Case) -> Floats:
        """[step, actuator] Without the solver's last digits beyond their bounds."""
        actuators = case.actuators
        return np.clip(value(self.set_points).reshape(actuators.low.shape), actuators.low, actuators.high)


def add_units(program: Program, case: Case, start: Floats, direction: Ints) -> Dispatch:
    """Around the set-points `start`. `direction` [step, storage] is 1 to only charge, −1 to only discharge, else 0."""
    move, spread = add_set_points(program, case, start)
    change = spread @ move
    set_points = start.ravel() + change
    add_ramps(program, case, set_points)
    add_inverter_ratings(program, case, set_points)
    charge, discharge, gained = add_storage(program, case, set_points, direction)
    ahead = add_flexible_loads(program, case, set_points)
    distance = kink_distances(program, case, set_points, charge)
    cost = case.step_hours * running_cost(program, case, set_points, distance)
    return Dispatch(set_points, change, cost, charge, discharge, gained, ahead, distance)


def add_set_points(program: Program, case: Case, start: Floats) -> tuple[Expression, Sparse]:
    """(11): min ≤ u ≤ max, except where the storage's or the inverter's constraints say so already."""
    units = case.units
    span = np.minimum(case.actuators.high - case.actuators.low, case.largest_move_mw)
    free = np.flatnonzero((span > 0) & ~case.actuators.curtails)
    move = program.numbers(len(free))
    ratings, rating = units.ratings.dispatched, np.full(len(case.actuators), np.inf)
    rating[ratings.p_actuator] = rating[ratings.q_actuator] = ratings.sn_mva
    for sign, bound in ((1, case.actuators.high), (-1, case.actuators.low)):
        needed = sign * bound < rating
        needed[:, units.storage.actuator] = False
        row = np.flatnonzero(needed.ravel()[free])
        room = sign * (bound - start).ravel()[free[row]] / span.ravel()[free[row]]
        program.require(sparse.diags_array(sign / np.maximum(room, 1)) @ move[row] <= np.minimum(room, 1))
    return move, sparse.csr_array((span.ravel()[free], (free, np.arange(len(free)))), shape=(span.size, len(free)))


def add_ramps(program: Program, case: Case, set_points: Expression) -> None:
    """(12): −down × Δt ≤ P(t) − P(t−1) ≤ up × Δt. Only in a re-plan has the first step a predecessor."""
    turbines = case.units.microturbines
    count = len(turbines.actuator)
    change = _since_step_before(case, count) @ _pick(case, turbines.actuator)
    previous = np.pad(turbines.previous_mw, (0, (case.steps - 1) * count))
    for sign, most in ((1, turbines.rise_mw.ravel()), (-1, turbines.fall_mw.ravel())):
        if len(limited := np.flatnonzero(np.isfinite(most))):
            program.require(sign * change[limited] @ set_points <= (most + sign * previous)[limited])


def add_inverter_ratings(program: Program, case: Case, set_points: Expression) -> None:
    """P² + Q² ≤ sn_mva². That of PV and wind depends on their curtailment, and is the second stage's."""
    inverters = case.units.ratings.dispatched
    if len(inverters.sn_mva):
        per_rating = sparse.diags_array(np.tile(1 / inverters.sn_mva, case.steps))
        p, q = (
            per_rating @ _pick(case, actuator) @ set_points for actuator in (inverters.p_actuator, inverters.q_actuator)
        )
        program.require_circle(np.ones(per_rating.shape[0]), p, q)


def add_storage(program: Program, case: Case, set_points: Expression, direction: Ints) -> tuple[Expression, ...]:
    """E(t) = E(t−1) + Δt (η_c charge − discharge / η_d), within its limits, and ending no lower than it must."""
    storage, count = case.units.storage, len(case.units.storage.actuator)
    if not count:
        return np.zeros(0), np.zeros(0), program.megawatts(0)

    def each_step(values: Floats) -> Floats:
        return np.tile(values, case.steps)

    power, size = _pick(case, storage.actuator) @ set_points, case.steps * count
    charge = program.megawatts(size, nonneg=True)
    discharge = charge - power
    program.require(discharge >= 0)
    shares = 0.0
    for flow, sign, most in ((charge, 1, case.actuators.high), (discharge, -1, -case.actuators.low)):
        rating = most[:, storage.actuator].ravel()
        program.require(flow[np.flatnonzero((rating == 0) | (direction.ravel() == -sign))] == 0)
        shares += flow * np.divide(1, rating, out=np.zeros(size), where=rating > 0)
    program.require(shares <= 1)

    gained = program.megawatts(size)  # MWh since the start
    stored = charge * each_step(storage.charge_efficiency)
    drawn = discharge * each_step(1 / storage.discharge_efficiency)
    program.require(_since_step_before(case, count) @ gained == case.step_hours * (stored - drawn))
    program.require(gained >= (storage.least_e_mwh(case.steps) - storage.start_e_mwh).ravel())
    program.require(gained <= each_step(storage.max_e_mwh - storage.start_e_mwh))
    return charge, discharge, gained


def add_flexible_loads(program: Program, case: Case, set_points: Expression) -> Expression:
    """least(t) ≤ Δt Σ P(τ ≤ t) ≤ most(t). At the horizon's end, both are the energy that is owed."""
    loads = case.units.flexible_loads
    if not len(loads.actuator):
        return program.megawatts(0)
    shift = _pick(case, loads.actuator) @ set_points - loads.baseline_mw.ravel()
    ahead = program.megawatts(loads.baseline_mw.size)  # MWh drawn beyond the baseline
    program.require(_since_step_before(case, len(loads.actuator)) @ ahead == case.step_hours * shift)
    baseline_mwh = case.step_hours * np.cumsum(loads.baseline_mw, axis=0)
    least, most = (loads.least_mwh - baseline_mwh).ravel(), (loads.most_mwh - baseline_mwh).ravel()
    owed = np.flatnonzero(least == most)
    program.require(ahead[owed] == least[owed])
    for sign, bound in ((1, most), (-1, least)):
        if len(bounded := np.flatnonzero(np.isfinite(bound) & (least < most))):
            program.require(sign * ahead[bounded] <= sign * bound[bounded])
    return ahead


def running_cost(program: Program, case: Case, set_points: Expression, distance: Expression) -> Expression:
    """(7): the units' cost curves, per hour."""
    curves = case.cost_curves
    linear = np.where(case.actuators.curtails, 0, curves.linear)
    cost = case.steps * curves.constant.sum() + np.tile(linear, case.steps) @ set_points
    if curves.quadratic.any():
        curved = np.flatnonzero(curves.quadratic)
        root = sparse.diags_array(np.tile(np.sqrt(curves.quadratic[curved]), case.steps))
        cost += program.sum_of_squares(root @ _pick(case, curved) @ set_points)

    return cost + (distance * curves.kink_weight).sum()


def kink_distances(program: Program, case: Case, set_points: Expression, charge: Expression) -> Expression:
    """[step, kink] |x| = 2 max(x, 0) − x. For a storage's kink at zero, that positive part is its charge."""
    curves, storage = case.cost_curves, case.units.storage.actuator
    beyond = set_points.reshape(case.actuators.low.shape)[:, curves.kink_actuator] - curves.kink_at
    at_charge = np.isin(curves.kink_actuator, storage) & ~curves.kink_at.any(axis=0)
    charged = charge.reshape(case.steps, len(storage))[:, np.searchsorted(storage, curves.kink_actuator[at_charge])]
    above = program.concatenate([charged.T, program.positive_part(beyond[:, ~at_charge]).T])
    return 2 * above.reshape(beyond.shape[::-1]).T[:, np.argsort(np.argsort(~at_charge, kind="stable"))] - beyond


def _since_step_before(case: Case, count: int) -> Sparse:
    """The matrix that takes from each step's `count` entries those of the step before."""
    size = case.steps * count
    return sparse.csr_array(sparse.eye_array(size) - sparse.eye_array(size, k=-count))


def _pick(case: Case, actuator: Ints) -> Expression:
    """The matrix that takes some actuators, at every step, from all."""
    count = len(case.actuators)
    place = (np.arange(case.steps)[:, None] * count + actuator).ravel()
    return sparse.eye_array(case.steps * count, format="csr")[place]
