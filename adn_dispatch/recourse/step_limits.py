"""What the optimal recourse must keep in one step: the net's limits, followed by the inverters' circles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.currents import branch_current, limit_gradient
from adn_dispatch.powerflow.flow import PowerFlow

_RATING_TOLERANCE = 1e-4  # of sn_mva; what is left goes when the values are held physical


@dataclass(frozen=True, eq=False)
class StepLimits:
    case: Case
    flow: PowerFlow
    step: int

    @cached_property
    def tolerance(self) -> Floats:
        return np.append(self.case.limits.tolerance, _RATING_TOLERANCE * self.case.units.ratings.sn_mva + 1e-12)

    @cached_property
    def radius(self) -> Floats:
        limits = self.case.limits
        return np.append(np.where(limits.branch >= 0, limits.bound, 0), self.case.units.ratings.sn_mva)

    def shares(self, quantities: Floats, values: Floats, error_mw: Floats) -> Floats:
        """[limit, flow] The excess, in tolerances."""
        excess, ratings = self.case.limits.excess(quantities), self.case.units.ratings
        if len(ratings):
            excess = np.vstack([excess, np.abs(self._inverter_power(values, error_mw)) - ratings.sn_mva[:, None]])
        return excess / self.tolerance[:, None]

    def largest_share(self, quantities: Floats, values: Floats, error_mw: Floats) -> Floats:
        """[flow] Infinite where it did not converge."""
        return np.nan_to_num(self.shares(quantities, values, error_mw).max(axis=0, initial=-1), nan=np.inf)

    def angles(self, limit: Ints, voltage: Complexes, values: Floats, error_mw: Floats) -> Floats:
        """[limit, flow] At which each stands in its circle."""
        limits, angle = self.case.limits, np.zeros((len(limit), values.shape[1]))
        inverter = limit >= len(limits)
        current = ~inverter & (self.radius[limit] > 0)
        angle[current] = np.angle(branch_current(self.case.network, limits.branch[limit[current]], voltage))
        angle[inverter] = np.angle(self._inverter_power(values, error_mw)[limit[inverter] - len(limits)])
        return angle

    def gradient(self, limit: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
        """[limit, actuator] At flows [..., limit], which may be one for all."""
        case, ratings = self.case, self.case.units.ratings
        by_actuator, of_net = np.zeros((len(limit), len(case.actuators)), complex), limit < len(case.limits)
        if of_net.any():
            own = of_net if voltage.shape[1] > 1 else slice(None)
            by_input = limit_gradient(self.flow, case.limits, limit[of_net], inputs[:, own], voltage[:, own])
            by_actuator[of_net] = case.by_actuator.gradient(self.step, by_input)
        row, inverter = np.flatnonzero(~of_net), limit[~of_net] - len(case.limits)
        by_actuator[row, ratings.p_actuator[inverter]] = np.where(ratings.is_curtailed[inverter], -1, 1)
        by_actuator[row, ratings.q_actuator[inverter]] = 1j
        return by_actuator

    def _inverter_power(self, values: Floats, error_mw: Floats) -> Complexes:
        ratings = self.case.units.ratings
        return ratings.p_mw(self.step, values, error_mw) + 1j * values[ratings.q_actuator]
