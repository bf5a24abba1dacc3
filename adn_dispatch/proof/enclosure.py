"""A box that provably holds a power flow for every input of a set, and bounds on linear functions of that flow."""

from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.proof.input_set import InputSet
from adn_dispatch.proof.linearised import Functions, Linearised, NoEnclosure

_INFLATIONS, _INFLATION = 40, 0.05
_CONTRACTIONS = 2
_PASSES = 2
_SUBSTITUTIONS, _SETTLED = 12, 1e-3


class Peaks(NamedTuple):
    """Each function lies below a linear one, which reaches `bound` at the `worst` breakpoints."""

    bound: Floats  # [function]
    by_input: Floats  # [moving input, function]
    worst: Ints  # [error, function]


class Enclosure:
    """The coordinates lie from `low` to `high`, and the remainders from `least` to `most`, all [item, 1]."""

    def __init__(self, linearised: Linearised, inputs: InputSet) -> None:
        self.linearised, self.inputs = linearised, inputs
        self.coordinates, self.outputs, self._by_kind = linearised.coordinates, linearised.outputs, linearised.by_kind
        self._find_box()

    def _find_box(self) -> None:
        """Widen bounds on the remainders until they imply themselves. By Brouwer's theorem a flow then lies within."""
        linear = self.coordinates.constant + np.array(self.inputs.span(self.coordinates.by_input))
        least = most = np.zeros((len(self.coordinates.by_remainder), 1))
        for _ in range(_INFLATIONS):
            with np.errstate(over="ignore", invalid="ignore"):
                new_least, new_most = self._implied(linear[..., None], least, most)
            if not np.isfinite([new_least, new_most]).all():
                break
            if (new_least >= least).all() and (new_most <= most).all():
                for _ in range(_CONTRACTIONS):
                    new_least, new_most = self._implied(linear[..., None], new_least, new_most)
                self.least, self.most = new_least, new_most
                return
            room = _INFLATION * (new_most - new_least) + 1e-14
            least, most = np.minimum(least, new_least - room), np.maximum(most, new_most + room)
        raise NoEnclosure

    def _implied(self, linear: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Set the box for these remainders and the range [2, coordinate, case] of the rest. Returns its remainders."""
        middle = self.coordinates.by_remainder.T @ ((least + most) / 2)
        spread = self.coordinates.remainder_size.T @ ((most - least) / 2)
        self.low, self.high = linear[0] + middle - spread, linear[1] + middle + spread
        bounds = [expansion.enclose(*box) for expansion, box in self._by_kind(self.low, self.high)]
        lower, upper = np.concatenate(bounds, axis=1)
        return lower, upper

    def rough_span(self, functions: Functions) -> tuple[Floats, Floats]:
        """[function] Lower and upper bounds that let each remainder take its worst value."""
        low, high = self.inputs.span(functions.by_input)
        middle, spread = self._remainder_span(functions.by_remainder)
        return functions.constant + low + middle - spread, functions.constant + high + middle + spread

    def middle(self, functions: Functions) -> Floats:
        """[function] With each input and each remainder in the middle of its range."""
        by_remainders = self._remainder_span(functions.by_remainder)[0]
        return functions.constant + self.inputs.box.start @ functions.by_input + by_remainders

    def highest(self, functions: Functions, quick: bool = False) -> Peaks:
        """Upper bounds from planes that are tight at the worst corner. Each pass places them anew.

        A `quick` bound has one pass and one substitution. It is nearly as close, in a third of the time.
        """
        worst = self.inputs.highest(functions.by_input)[1]
        focus, best = self._at(worst), Peaks(np.full(worst.shape[1], np.inf), functions.by_input.copy(), worst)
        for number in range(1 if quick else _PASSES):
            if number:
                focus += (self._at(worst) - focus) / (number + 1)  # the peak may lie between corners
            linear = self._without_remainders(functions, focus, 1 if quick else _SUBSTITUTIONS)
            high, worst = self.inputs.highest(linear.by_input)
            high += linear.constant + sum(self._remainder_span(linear.by_remainder))
            better = high < best.bound
            for kept, found in zip(best, (high, linear.by_input, worst), strict=True):
                kept[..., better] = found[..., better]
        return best

    def blame(self, functions: Functions) -> Floats:
        """[error] Roughly how much each error's range adds to the functions' remainders."""
        middle, width = (self.low + self.high) / 2, self.high - self.low
        gains = []
        for expansion, (centre, half) in self._by_kind(middle, width / 2):
            # The first case is the whole box. Each other one halves one coordinate.
            half = half * (1 - np.eye(len(half), len(half) + 1, 1)[:, None] / 2)
            spread = np.hstack([np.ptp(expansion.enclose(*box), axis=0) for box in _boxes(centre, half)])
            gains.append((spread[:, :1] - spread[:, 1:]).T)
        spreads = np.maximum(self._remainder_span(functions.by_remainder)[1], 1e-30)
        weights = np.split(np.abs(functions.by_remainder) @ (1 / spreads), np.cumsum([each.shape[1] for each in gains]))
        gain = np.concatenate([(each * weight).ravel() for each, weight in zip(gains, weights, strict=False)])
        return self.inputs.widths(self.coordinates.by_input, gain / np.maximum(width[:, 0], 1e-12))

    def _without_remainders(self, functions: Functions, focus: Floats, substitutions: int) -> Functions:
        """Functions that lie above the given ones, and in which the remainders have next to no weight."""
        constant, by_input, weight = functions.constant, functions.by_input, functions.by_remainder
        small = _SETTLED * self._remainder_span(weight)[1]
        for _ in range(substitutions):
            slopes, first = [], 0
            for expansion, (low, high, near) in self._by_kind(self.low, self.high, focus):
                own = weight[first : first + len(expansion.value)]
                slope, offset = expansion.plane(low, high, near, own > 0)
                constant, first = constant + (own * offset).sum(axis=0), first + len(own)
                slopes.append((slope * own).reshape(-1, own.shape[1]))
            slope = np.vstack(slopes)
            constant = constant + self.coordinates.constant @ slope
            by_input, weight = by_input + self.coordinates.by_input @ slope, self.coordinates.by_remainder @ slope
            if (self._remainder_span(weight)[1] <= small).all():
                break
        return Functions(constant, by_input, weight)

    def _at(self, breakpoint: Ints) -> Floats:
        """[coordinate, case] Close to the flow at these breakpoints [error, case], and inside the box."""
        coordinates = self.coordinates
        linear = coordinates.constant[:, None] + coordinates.by_input.T @ self.inputs.at(breakpoint)
        within = np.clip(linear, self.low, self.high)
        remainder = np.vstack([expansion.remainder(*at) for expansion, at in self._by_kind(within)])
        return np.clip(linear + coordinates.by_remainder.T @ remainder, self.low, self.high)

    def _remainder_span(self, weights: Floats) -> tuple[Floats, Floats]:
        return (self.least + self.most)[:, 0] / 2 @ weights, (self.most - self.least)[:, 0] / 2 @ np.abs(weights)


def _boxes(centre: Floats, half: Floats) -> list[tuple[Floats, Floats]]:
    return [(centre - each, centre + each) for each in np.split(half, half.shape[2], axis=2)]
