"""Damping for recourse that swings from one iteration to the next.

A linear program jumps between its vertices where the optimum lies between them, on a limit that is curved.
"""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.grid.case import Case

_FIRST_PRICE = 0.02  # of the usual one: what the first damping asks for repeating a swing
_GROWTH = 4
_NOISE = 1e-4  # of the power scale


class Swings:
    """A price on the square of each action's change. It rises whenever the action comes most of the way back."""

    def __init__(self, case: Case, scenarios: int) -> None:
        self._stiffness, self._change = np.zeros((2, scenarios, len(case.actuators)))
        self._price, self._noise_mw = _FIRST_PRICE * price_scales(case)[0], _NOISE * case.power_scale_mw
        self._is_power = case.actuators.quantity != "vm_pu"

    def add_scenarios(self, count: int) -> None:
        self._stiffness, self._change = (np.pad(each, ((0, count), (0, 0))) for each in (self._stiffness, self._change))

    def record(self, change: Floats) -> None:
        """Of the actions [scenario, actuator] in the last iteration."""
        size = np.abs(change)
        swung = (change * self._change < 0) & (size > np.maximum(np.abs(self._change) / 2, self._noise_mw))
        swung &= self._is_power
        self._stiffness[swung] = np.maximum(_GROWTH * self._stiffness[swung], self._price / size[swung])
        self._change = change

    def cost(self, program: Program, change: Expression, may_act: Mask, weight: Floats) -> Expression:
        """Per hour, of the `change` of the actions that may act, in scenarios of that `weight`."""
        stiffness = (weight[:, None] * self._stiffness)[may_act]
        damped = np.flatnonzero(stiffness)
        return program.quadratic(change[damped], sparse.diags_array(stiffness[damped])) if len(damped) else 0.0
