"""Between the equations' outputs, which are partly squares, and the flow's quantities and limits."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.network.limits import Limits
from adn_dispatch.grid.network.matrices import Network

# Bounds are widened by this much, for the rounding in them and in any power flow that they are compared with.
_ROUNDING_PU, _ROUNDING_PERCENT, _ROUNDING_MW, _ROUNDING_STEPS = 1e-8, 1e-4, 1e-7, 1e-7


class Sides:
    """A *side* is an output or its negative, so that every bound is an upper one. The negatives come last."""

    def __init__(self, network: Network, limits: Limits) -> None:
        where, self.limits, self.count = network.quantities, limits, network.quantities.count
        kinds = [
            where.vm_pu,
            where.loading_percent,
            where.loading_percent,
            where.exchange_mw,
            where.supply_mvar,
            where.tap_pos,
        ]
        quantity = [np.arange(kind.start, kind.stop) for kind in kinds]
        sizes = [len(each) for each in quantity]
        self.output, self.sign = np.tile(np.arange(sum(sizes)), 2), np.repeat([1, -1], sum(sizes))
        self.quantity = np.concatenate(quantity)[self.output]
        self._is_square = self.quantity < where.loading_percent.stop
        rounding = [_ROUNDING_PU, _ROUNDING_PERCENT, _ROUNDING_PERCENT, _ROUNDING_MW, _ROUNDING_MW, _ROUNDING_STEPS]
        self._rounding = np.repeat(rounding, sizes)[self.output]

    def __len__(self) -> int:
        return len(self.output)

    def of_quantities(self, quantity: Ints) -> Ints:
        return np.flatnonzero(np.isin(self.quantity, quantity))

    def allowed(self, share: float) -> Floats:
        """[side] The highest values that use no more than this share of any limit's tolerance."""
        ends = self.limits.ranges(self.count, share * self.limits.tolerance)
        value = ends[(self.sign > 0).astype(int), self.quantity] - self.sign * self._rounding
        squared = np.where(value > 0, value**2, -np.inf)
        return self.sign * np.where(self._is_square, squared, value)

    def quantities(self, highest: Floats) -> tuple[Floats, Floats]:
        """[quantity] The lowest and highest, from upper bounds on the sides. A loading is that of the worse end."""
        value = self.sign * highest
        value = np.where(self._is_square, np.sqrt(np.maximum(value, 0)), value) + self.sign * self._rounding
        value = np.where(self._is_square, np.maximum(value, 0), value)
        bounds = np.full((2, self.count), -np.inf)
        np.maximum.at(bounds, ((self.sign > 0).astype(int), self.quantity), value)
        bounds[1, -1] = np.inf  # the losses are not bounded
        return bounds[0], bounds[1]

    def excess(self, highest: Floats) -> Floats:
        """[limit] At most, from upper bounds on the sides."""
        limits, (low, high) = self.limits, self.quantities(highest)
        return np.where(limits.sign > 0, high[limits.quantity] - limits.bound, limits.bound - low[limits.quantity])
