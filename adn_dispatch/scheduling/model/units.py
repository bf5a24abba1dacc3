"""The first stage's units as variables, constraints and costs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Sparse
from adn_dispatch.convex.program import Cost, Expression, Program, value
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.on_off import OnOff
from adn_dispatch.units.constraints import Store
from adn_dispatch.units.fleet import STORAGE


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Vectors over steps and actuators run step by step: entry `step × count + actuator`."""

    set_points: Expression  # with curtailment as it was
    change: Expression  # of the set-points
    cost: Cost
    charge_mw: Expression  # [step, storage]
    discharge_mw: Expression
    energy_mwh: dict[str, Expression]  # [step, unit] of each store
    kink_distance: Expression  # [step, kink] from each kink of the cost curves
    on_off: OnOff

    def solved_set_points(self, case: Case) -> Floats:
        """[step, actuator] Without the solver's last digits beyond their bounds."""
        actuators = case.actuators
        return np.clip(value(self.set_points).reshape(actuators.low.shape), actuators.low, actuators.high)


def add_units(program: Program, case: Case, start: Floats) -> Dispatch:
    """Around the set-points `start`."""
    move, spread = add_set_points(program, case, start)
    change = spread @ move
    set_points = start.ravel() + change
    values = set_points.reshape(start.shape)
    add_inverter_ratings(program, case, values)
    on_off = OnOff(program, case)
    on_off.keep_bounds(values, values)
    charge, discharge, energy = add_ramps_and_stores(program, case, values, on_off)
    distance = kink_distances(program, case, values, charge)
    cost = case.step_hours * (running_cost(program, case, values, distance) + on_off.cost)
    return Dispatch(set_points, change, cost, charge, discharge, energy, distance, on_off)


def add_set_points(program: Program, case: Case, start: Floats) -> tuple[Expression, Sparse]:
    """(11): min ≤ u ≤ max, except where the storage's or the inverter's constraints say so already."""
    units = case.units
    span = case.span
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


def add_inverter_ratings(program: Program, case: Case, values: Expression) -> None:
    """P² + Q² ≤ sn_mva². That of PV and wind depends on their curtailment, and is the second stage's."""
    inverters = case.units.ratings.dispatched
    p, q = (values[:, own] / inverters.sn_mva for own in (inverters.p_actuator, inverters.q_actuator))
    program.require_circle(np.ones(p.size), p, q)


def add_ramps_and_stores(
    program: Program, case: Case, values: Expression, on_off: OnOff
) -> tuple[Expression, Expression, dict[str, Expression]]:
    """For values [step, actuator]. Returns the storages' charge and discharge, and each store's energy."""
    for ramp in case.units.ramps:
        for excess in on_off.ramp_excess(ramp, values[:, ramp.actuator], values[:, ramp.actuator]):
            program.require_no_excess(excess)
    storage = case.units.storage
    charge, discharge = _split_by_direction(program, case, values[:, storage.actuator])
    stored_mw = {key: values[:, store.actuator] for key, store in case.units.stores.items()}
    stored_mw[STORAGE] = charge * storage.charge_efficiency - discharge / storage.discharge_efficiency
    energy = {key: _add_store(program, store, stored_mw[key]) for key, store in case.units.stores.items()}
    return charge, discharge, energy


def _split_by_direction(program: Program, case: Case, p_mw: Expression) -> tuple[Expression, ...]:
    """P = charge − discharge, which together take at most the whole step."""
    actuator = case.units.storage.actuator
    charge = program.megawatts(*p_mw.shape, nonneg=True)
    discharge = charge - p_mw
    program.require(discharge >= 0)
    shares = []
    for flow, rating in ((charge, case.actuators.high[:, actuator]), (discharge, -case.actuators.low[:, actuator])):
        program.require(flow[rating == 0] == 0)
        shares.append(flow * np.divide(1, rating, out=np.zeros(rating.shape), where=rating > 0))
    program.require(shares[0] + shares[1] <= 1)
    return charge, discharge


def _add_store(program: Program, store: Store, stored_mw: Expression) -> Expression:
    """Returns its energy [step, unit]. The variables count from the baseline, which keeps them small."""
    ahead_mwh = program.running_sum(store.step_hours * (stored_mw - store.baseline_mw), store.retained)
    energy = ahead_mwh + store.energy_mwh(store.baseline_mw)
    below, above = store.excess(energy, energy)
    is_fixed = store.least_e_mwh == store.most_e_mwh
    program.require(below[is_fixed] == 0)
    program.require_no_excess(below[~is_fixed])
    program.require_no_excess(above[~is_fixed])
    return energy


def running_cost(program: Program, case: Case, values: Expression, distance: Expression) -> Cost:
    """(7): the units' cost curves, per hour."""
    curves = case.cost_curves
    linear = np.where(case.actuators.curtails, 0, curves.linear)
    cost = case.steps * curves.constant.sum() + curves.switching.sum() + (values * linear).sum()
    if len(curved := np.flatnonzero(curves.quadratic)):
        cost += program.sum_of_squares(values[:, curved] * np.sqrt(curves.quadratic[curved]))
    return cost + (distance * curves.kink_weight).sum()


def kink_distances(program: Program, case: Case, values: Expression, charge: Expression) -> Expression:
    """[step, kink] |x| = 2 max(x, 0) − x. For a storage's kink at zero, that positive part is its charge."""
    curves, storage = case.cost_curves, case.units.storage.actuator
    beyond = values[:, curves.kink_actuator] - curves.kink_at
    at_charge = np.isin(curves.kink_actuator, storage) & ~curves.kink_at.any(axis=0)
    charged = charge[:, np.searchsorted(storage, curves.kink_actuator[at_charge])]
    above = program.concatenate([charged.T, program.positive_part(beyond[:, ~at_charge]).T])
    return 2 * above.reshape(beyond.shape[::-1]).T[:, np.argsort(np.argsort(~at_charge, kind="stable"))] - beyond
