"""The first stage's units as variables, constraints and costs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.program import Expression, Program, scaled


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Vectors over steps and units run step by step: entry `step × count + unit`."""

    controls: Expression
    move: Expression  # the variable behind the controls: each one's change, as a share of its range
    spread: Sparse  # [control, move]
    cost: Expression
    charge_mw: Expression
    discharge_mw: Expression


def add_units(program: Program, case: Case, start: Floats, direction: Ints) -> Dispatch:
    """Around the controls `start`. `direction` [step, storage] is 1 to only charge, −1 to only discharge, else 0."""
    move, spread = add_set_points(program, case, start)
    controls = start.ravel() + spread @ move
    add_ramps(program, case, controls)
    add_converter_ratings(program, case, controls)
    charge, discharge = add_storage(program, case, controls, direction)
    cycling = np.tile(case.units.storage.cycle_cost_per_mwh, case.steps) @ (charge + discharge)
    per_hour = running_cost(program, case, controls) + cycling + add_flexible_loads(program, case, controls)
    return Dispatch(controls, move, spread, case.step_hours * per_hour, charge, discharge)


def add_set_points(program: Program, case: Case, start: Floats) -> tuple[Expression, Sparse]:
    """(11): min ≤ u ≤ max, except where the storage's or the converter's constraints say so already."""
    units = case.units
    span = np.minimum(units.controls.high - units.controls.low, 10 * case.power_scale_mw)  # a limit may mean "none"
    free = np.flatnonzero(span > 0)
    move = program.numbers(len(free))
    rating = np.full(len(units.controls), np.inf)
    rating[units.converters.p_control] = rating[units.converters.q_control] = units.converters.sn_mva
    for sign, bound in ((1, units.controls.high), (-1, units.controls.low)):
        needed = sign * bound < rating
        needed[:, units.storage.control] = False
        row = np.flatnonzero(needed.ravel()[free])
        room = sign * (bound - start).ravel()[free[row]] / span.ravel()[free[row]]
        program.require(sparse.diags_array(sign / np.maximum(room, 1)) @ move[row] <= np.minimum(room, 1))
    return move, sparse.csr_array((span.ravel()[free], (free, np.arange(len(free)))), shape=(span.size, len(free)))


def add_ramps(program: Program, case: Case, controls: Expression) -> None:
    """(12): −down × Δt ≤ P(t) − P(t−1) ≤ up × Δt. The first step has no predecessor."""
    turbines = case.units.microturbines
    for sign, ramp in ((1, turbines.ramp_up_mw_per_h), (-1, turbines.ramp_down_mw_per_h)):
        limited = np.isfinite(ramp)
        if limited.any() and case.steps > 1:
            power, count = _pick(case, turbines.control[limited]), limited.sum()
            most = np.tile(ramp[limited], case.steps - 1) * case.step_hours
            program.require(sign * (power[count:] - power[:-count]) @ controls <= most)


def add_converter_ratings(program: Program, case: Case, controls: Expression) -> None:
    """P² + Q² ≤ sn_mva²."""
    converters = case.units.converters
    if len(converters.sn_mva):
        per_rating = sparse.diags_array(np.tile(1 / converters.sn_mva, case.steps))
        p, q = (
            per_rating @ _pick(case, control) @ controls for control in (converters.p_control, converters.q_control)
        )
        program.require_circle(np.ones(per_rating.shape[0]), p, q)


def add_storage(program: Program, case: Case, controls: Expression, direction: Ints) -> tuple[Expression, Expression]:
    """E(t) = E(t−1) + Δt (η_c charge − discharge / η_d), within its limits, and ending no lower than it starts."""
    storage, count = case.units.storage, len(case.units.storage.control)
    if not count:
        return np.zeros(0), np.zeros(0)

    def each_step(values: Floats) -> Floats:
        return np.tile(values, case.steps)

    power, size = _pick(case, storage.control) @ controls, case.steps * count
    charge = program.megawatts(size, nonneg=True)
    discharge = charge - power
    program.require(discharge >= 0)
    shares = 0.0
    for flow, sign, most in ((charge, 1, case.units.controls.high), (discharge, -1, -case.units.controls.low)):
        rating = most[:, storage.control].ravel()
        program.require(flow[np.flatnonzero((rating == 0) | (direction.ravel() == -sign))] == 0)
        shares += scaled(flow, np.divide(1, rating, out=np.zeros(size), where=rating > 0))
    program.require(shares <= 1)

    gained = program.megawatts(size)  # MWh since the start
    stored = scaled(charge, each_step(storage.charge_efficiency))
    drawn = scaled(discharge, each_step(1 / storage.discharge_efficiency))
    difference = sparse.eye_array(size) - sparse.eye_array(size, k=-count)
    program.require(difference @ gained == case.step_hours * (stored - drawn))
    least = each_step(storage.min_e_mwh - storage.start_e_mwh)
    least[-count:] = storage.end_e_mwh - storage.start_e_mwh
    program.require(gained >= least)
    program.require(gained <= each_step(storage.max_e_mwh - storage.start_e_mwh))
    return charge, discharge


def add_flexible_loads(program: Program, case: Case, controls: Expression) -> Expression:
    """Σ P(t) = Σ baseline(t). Returns the cost of |P − baseline|, per hour."""
    loads = case.units.flexible_loads
    if not len(loads.control):
        return 0.0
    shift = _pick(case, loads.control) @ controls - loads.baseline_mw.ravel()
    program.require(sparse.hstack([sparse.eye_array(len(loads.control))] * case.steps) @ shift == 0)
    cost = np.tile(loads.shift_cost_per_mwh, case.steps)
    paid = np.flatnonzero(cost)
    # The energy is kept, so what is added equals what is taken away.
    return 2 * cost[paid] @ program.positive_part(shift[paid]) if len(paid) else 0.0


def running_cost(program: Program, case: Case, controls: Expression) -> Expression:
    """`poly_cost` and `pwl_cost`, per hour."""
    curves = case.cost_curves
    constant, linear, quadratic = curves.polynomial
    cost = case.steps * constant.sum() + np.tile(linear, case.steps) @ controls
    if quadratic.any():
        curved = np.flatnonzero(quadratic)
        root = sparse.diags_array(np.tile(np.sqrt(quadratic[curved]), case.steps))
        cost += program.sum_of_squares(root @ _pick(case, curved) @ controls)
    if len(curves.segment_control):
        priced, curve = np.unique(curves.segment_control, return_inverse=True)
        highest = program.costs(case.steps * len(priced))
        slope = sparse.diags_array(np.tile(curves.segment_slope, case.steps))
        lines = slope @ _pick(case, curves.segment_control) @ controls + np.tile(curves.segment_intercept, case.steps)
        program.require(highest[(np.arange(case.steps)[:, None] * len(priced) + curve).ravel()] >= lines)
        cost += highest.sum()
    return cost


def _pick(case: Case, control: Ints) -> Expression:
    """The matrix that takes some controls, at every step, from all."""
    count = len(case.units.controls)
    place = (np.arange(case.steps)[:, None] * count + control).ravel()
    return sparse.eye_array(case.steps * count, format="csr")[place]
