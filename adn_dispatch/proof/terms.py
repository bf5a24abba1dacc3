"""The few nonlinear terms of the AC equations, each as its tangent plus a remainder that can be bounded.

A term is expanded around a reference flow. Its remainder is a function of some *coordinates*, which are linear in
the term's arguments and 0 at the reference. Arrays run [coordinate, term, case], or [term, case].
"""

from abc import ABC, abstractmethod

import numpy as np

from adn_dispatch.arrays import Floats, Mask


class Expansion(ABC):
    """Terms of one kind, around their arguments' reference values."""

    value: Floats  # [term, 1] at the reference
    gradient: Floats  # [argument, term, 1]

    def coordinates(self, change: Floats) -> Floats:
        """For a change of the arguments."""
        return change

    @abstractmethod
    def remainder(self, at: Floats) -> Floats:
        """Close to the remainder at a point. It guides the choice of planes, and no bound rests on it."""

    @abstractmethod
    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bounds on the remainder in a box of coordinates; not finite where the term is not defined in all of it."""

    @abstractmethod
    def plane(self, low: Floats, high: Floats, focus: Floats, above: Mask) -> tuple[Floats, Floats]:
        """Slopes and offset of a plane that lies `above` the remainder in the box, or else below, close at `focus`."""


class Smooth(Expansion):
    """Terms for which the remainder's derivatives can be bounded too."""

    @abstractmethod
    def slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The middle and the radius of the remainder's derivatives by each coordinate, in a box."""


class SquaredCurrent(Smooth):
    """(P² + Q²) / w. The remainder is exactly (a² + b²) / w, with a = P − w P₀ / w₀ and b = Q − w Q₀ / w₀."""

    def __init__(self, reference: Floats) -> None:
        p, q, self.w = reference
        self.per_w = np.array([p, q]) / self.w
        self.value = (p**2 + q**2) / self.w
        self.gradient = np.array([*(2 * self.per_w), -self.value / self.w])

    def coordinates(self, change: Floats) -> Floats:
        return np.concatenate([change[:2] - self.per_w * change[2], change[2:]])

    def remainder(self, at: Floats) -> Floats:
        return (at[0] ** 2 + at[1] ** 2) / (self.w + at[2])

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        least = (np.clip(0, low[:2], high[:2]) ** 2).sum(axis=0)
        most = np.maximum(low[:2] ** 2, high[:2] ** 2).sum(axis=0)
        return least / (self.w + high[2]), most / _positive(self.w + low[2])

    def plane(self, low: Floats, high: Floats, focus: Floats, above: Mask) -> tuple[Floats, Floats]:
        upper, lower = self._secant(low, high, focus), self._tangent(focus)
        return np.where(above, upper[0], lower[0]), np.where(above, upper[1], lower[1])

    def slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        ratios = np.array([part[:2] / (self.w + end[2]) for part in (low, high) for end in (low, high)])
        least, most = ratios.min(axis=0), ratios.max(axis=0)
        by_w_least = -np.maximum(least**2, most**2).sum(axis=0)
        by_w_most = -(np.clip(0, least, most) ** 2).sum(axis=0)
        return _middle_and_radius(np.array([*(2 * least), by_w_least]), np.array([*(2 * most), by_w_most]))

    def _tangent(self, focus: Floats) -> tuple[Floats, Floats]:
        """The remainder is convex, so it lies above any tangent."""
        a, b = focus[:2] / (self.w + focus[2])
        by_w = -(a**2 + b**2)
        return np.array([2 * a, 2 * b, by_w]), by_w * self.w

    def _secant(self, low: Floats, high: Floats, focus: Floats) -> tuple[Floats, Floats]:
        """a² + b² lies below its secant s, and 1 / w below its own; McCormick's planes bound their product."""
        slope, offset = low[:2] + high[:2], -(low[:2] * high[:2]).sum(axis=0)
        squares = low[:2] ** 2, high[:2] ** 2
        w_low, w_high = self.w + low[2], self.w + high[2]
        sagging = 2 * focus[2] < low[2] + high[2]
        w_exact = np.where(sagging, w_low, w_high)
        s_exact = np.where(sagging, np.minimum(*squares).sum(axis=0), np.maximum(*squares).sum(axis=0))
        by_w = -s_exact / (w_low * w_high)
        return np.array([*(slope / w_exact), by_w]), offset / w_exact + by_w * (self.w - w_exact)


class Product(Expansion):
    """A remainder that is `factor` times the product of the first two coordinates, plus a small rest."""

    factor: Floats  # [term, 1]

    @abstractmethod
    def rest(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bounds on the rest in a box."""

    def remainder(self, at: Floats) -> Floats:
        return self.factor * at[0] * at[1]

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        corners = self.factor * np.array([x[0] * y[1] for x in (low, high) for y in (low, high)])
        least, most = self.rest(low, high)
        return corners.min(axis=0) + least, corners.max(axis=0) + most

    def plane(self, low: Floats, high: Floats, focus: Floats, above: Mask) -> tuple[Floats, Floats]:
        """x y = x₀ y + y₀ x − x₀ y₀ + (x − x₀)(y − y₀), and at a corner (x₀, y₀) the last part has a known sign."""
        opposite = above == (self.factor > 0)
        y_with_low, y_with_high = np.where(opposite, high[1], low[1]), np.where(opposite, low[1], high[1])
        miss_low = np.abs((focus[0] - low[0]) * (focus[1] - y_with_low))
        miss_high = np.abs((focus[0] - high[0]) * (focus[1] - y_with_high))
        x = np.where(miss_low < miss_high, low[0], high[0])
        y = np.where(miss_low < miss_high, y_with_low, y_with_high)
        slope = np.zeros_like(focus)
        slope[0], slope[1] = self.factor * y, self.factor * x
        least, most = self.rest(low, high)
        return slope, np.where(above, most, least) - self.factor * x * y


class PlainProduct(Product, Smooth):
    """x y"""

    def __init__(self, reference: Floats) -> None:
        self.value, self.gradient, self.factor = reference.prod(axis=0), reference[::-1], np.ones_like(reference[0])

    def rest(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return 0 * self.factor, 0 * self.factor

    def slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return _middle_and_radius(low[::-1], high[::-1])


class DotProduct(Smooth):
    """x₁ y₁ + x₂ y₂, for the arguments in that order."""

    def __init__(self, reference: Floats) -> None:
        self._parts = [(PlainProduct(reference[own]), own) for own in np.s_[:2, 2:]]
        self.value = np.sum([part.value for part, _ in self._parts], axis=0)
        self.gradient = np.concatenate([part.gradient for part, _ in self._parts])

    def remainder(self, at: Floats) -> Floats:
        return at[0] * at[1] + at[2] * at[3]

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        first, second = (part.enclose(low[own], high[own]) for part, own in self._parts)
        return first[0] + second[0], first[1] + second[1]

    def plane(self, low: Floats, high: Floats, focus: Floats, above: Mask) -> tuple[Floats, Floats]:
        first, second = (part.plane(low[own], high[own], focus[own], above) for part, own in self._parts)
        return np.concatenate([first[0], second[0]]), first[1] + second[1]

    def slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        partner = [1, 0, 3, 2]
        return _middle_and_radius(low[partner], high[partner])


class AngleAcross(Product):
    """How far the angle of W = V_to conj(V_from) has turned from the reference, times the scale D / D₀.

    Angles sum to zero around a ring at any common scale. With the ring's mean w as D, most of the remainder
    cancels. The arguments are Re W, Im W and D. With W / W₀ = d + j m, the coordinates are m, D / D₀ − d and d − 1.
    """

    def __init__(self, reference: Floats) -> None:
        self.inverse, self.scale = 1 / (reference[0] + 1j * reference[1]), reference[2]
        self.value, self.factor = np.zeros_like(self.scale), np.ones_like(self.scale)
        self.gradient = np.array([self.inverse.imag, self.inverse.real, self.value])

    def coordinates(self, change: Floats) -> Floats:
        relative = (change[0] + 1j * change[1]) * self.inverse
        return np.array([relative.imag, change[2] / self.scale - relative.real, relative.real])

    def rest(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """With e = D / D₀ − d and t = m / d, it is m e (1 / d − 1) + (d + e)(atan t − t)."""
        m, e, stretch = np.maximum(-low, high)
        d = _positive(1 + low[2])
        size = m * e * stretch / d + (1 + stretch + e) * (m / d) ** 3 / 3
        return -size, size


class DependentPower(Product):
    """p (1 + c_I (√w − 1) + c_Z (w − 1)): a power with shares of constant current and of constant impedance."""

    def __init__(self, current: Floats, impedance: Floats, reference: Floats) -> None:
        self.p, self.w = reference
        self.current, self.vm_pu = current[:, None], np.sqrt(self.w)
        gain = 1 + self.current * (self.vm_pu - 1) + impedance[:, None] * (self.w - 1)
        self.factor = self.current / (2 * self.vm_pu) + impedance[:, None]
        self.value, self.gradient = self.p * gain, np.array([gain, self.p * self.factor])

    def rest(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """It is −c_I p (√w − √w₀)² / (2 √w₀)."""
        moved = np.sqrt(_positive(self.w + np.array([low[1], high[1]]))) - self.vm_pu
        ends = -self.current * (self.p + np.array([low[0], high[0]])) * (moved**2).max(axis=0) / (2 * self.vm_pu)
        return np.minimum(ends.min(axis=0), 0), np.maximum(ends.max(axis=0), 0)


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _middle_and_radius(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return (low + high) / 2, (high - low) / 2
