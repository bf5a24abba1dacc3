"""Cuts: monitored limits, each linearised at one AC flow with the exact derivatives. All methods share them."""

from dataclasses import dataclass, fields

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.sensitivity import current_gradient, quantity_gradient
from adn_dispatch.worst_case.limits import MonitoredLimits

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Cuts:
    """excess + by_actuator · Δvalue + by_error · Δerror ≤ 0, each in the MW of its monitored limit."""

    step: Ints  # [cut]
    monitored: Ints
    excess: Floats
    by_actuator: Floats  # [cut, actuator]
    by_error: Floats  # [cut, uncertain]
    across: Floats  # [cut] the part of a current at right angles to the cut's own; 0 for other limits
    across_by_actuator: Floats  # [cut, actuator] 0 for curtailment

    @classmethod
    def idle(cls, case: Case, step: Ints, monitored: Ints) -> "Cuts":
        """That nothing moves."""
        shapes = (), (len(case.actuators),), (len(case.uncertain),), (), (len(case.actuators),)
        return cls(step, monitored, *(np.zeros((len(step), *shape)) for shape in shapes))

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, chosen: Ints | Mask | slice) -> "Cuts":
        return Cuts(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __setitem__(self, chosen: Ints | Mask, other: "Cuts") -> None:
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(other, field.name)


@dataclass(frozen=True, eq=False)
class Check:
    """What the AC flows say of a plan. Cuts keep their places from iteration to iteration; new ones come last."""

    cuts: Cuts
    worst: Floats  # [step, monitored] the largest excess found
    converged: bool  # whether every flow did


def linearise(limits: MonitoredLimits, step: Ints, monitored: Ints, inputs: Floats) -> Cuts:
    """Each limit around its own column of the inputs, moved to its worst corner of the dead bands."""
    case = limits.case
    flow = limits.flow
    limit = limits.limit[monitored]
    every = np.arange(len(monitored))
    if case.dead_band_offsets.any():
        inputs = inputs + case.dead_band_offsets[:, limits.excess(step, monitored, inputs, every).dead_band]
    near, flows = flow.solve_nearby(inputs)
    gradient = np.zeros(inputs.shape)
    sideways = np.zeros((len(monitored), len(case.actuators)))
    quantity = case.limits.quantity[limit]
    level = flows.quantities[quantity, every]
    across = np.zeros(len(monitored))

    cut = np.flatnonzero(limits.branch[monitored] < 0)
    gradient[:, cut] = quantity_gradient(flow, near[:, cut], flows.voltage[:, cut], quantity[cut])

    if len(cut := np.flatnonzero(limits.branch[monitored] >= 0)):
        currents = limits.currents(monitored[cut], flows.voltage, cut)
        has_direction = currents.flows_forward & (currents.percent != 0)
        along = np.where(has_direction, np.exp(1j * np.angle(currents.percent)), currents.forward)
        level[cut] = (currents.percent / along).real
        across[cut] = (currents.percent / along).imag
        state = flow, near[:, cut], flows.voltage[:, cut], currents.end
        percent = case.network.end_percent[currents.end]
        gradient[:, cut] = percent * current_gradient(*state, along)
        if _turns_currents(limits):
            turning = percent * current_gradient(*state, 1j * along) / limits.per_mw[monitored[cut]]
            sideways[cut] = _cleaned(case.by_actuator.gradient(step[cut], turning)) * ~case.actuators.curtails

    level += (gradient * (inputs - near)).sum(axis=0)
    sign = case.limits.sign[limit]
    per_mw = limits.per_mw[monitored]
    by_actuator = _cleaned(case.by_actuator.gradient(step, gradient * (sign / per_mw)))
    return Cuts(
        step,
        monitored,
        excess=(sign * (level - case.limits.bound[limit]) + limits.margin[step, limit]) / per_mw,
        by_actuator=by_actuator,
        by_error=-by_actuator[:, case.curtailment],
        across=across / per_mw,
        across_by_actuator=sideways,
    )


def _turns_currents(limits: MonitoredLimits) -> bool:
    actuators = limits.case.actuators
    active_power = actuators.curtails | (actuators.quantity == "p_mw")
    return bool((~active_power & (actuators.high > actuators.low)).any())


def _cleaned(gradient: Floats) -> Floats:
    return np.where(np.abs(gradient) > _NEGLIGIBLE, gradient, 0)
