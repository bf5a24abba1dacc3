"""A system of equations that is linear but for a list of terms, and the means to write one down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse, summing
from adn_dispatch.proof.curves import RAMP, Curve, Polyline, Polylines
from adn_dispatch.proof.terms import Expansion, PlainProduct, SquaredCurrent


@dataclass(frozen=True, eq=False)
class Terms:
    """Equations value = f(arguments) of one kind."""

    value: Sparse  # [term, variable]
    arguments: Sparse  # [argument × term, variable]
    expand: Callable[[Floats], Expansion]
    defines: Ints | None  # the unknowns that are its values, if it brought them


class System:
    """The variables are the inputs, the constant 1, and the unknowns. An *expression* is a matrix [item, variable]."""

    def __init__(self, inputs: int, room: int) -> None:
        """`room` is enough for the unknowns: only `finish` knows how many there are."""
        self.variables, self._columns = 0, inputs + 1 + room
        self.inputs, self._one = self.unknowns(inputs), self.unknowns(1)
        self.first_unknown = self.variables
        self.terms: list[Terms] = []
        self._zeros: list[Sparse] = [self._one[:0]]

    def unknowns(self, count: int) -> Sparse:
        self.variables += count
        assert self.variables <= self._columns
        return sparse.eye_array(count, self._columns, k=self.variables - count, format="csr")

    def constant(self, values: Floats) -> Sparse:
        return scaled(values, self._one[np.zeros(len(values), int)])

    def require_zero(self, expression: Sparse) -> None:
        self._zeros.append(expression)

    def require(self, value: Sparse, expand: Callable[[Floats], Expansion], *arguments: Sparse) -> None:
        if value.shape[0]:
            self.terms.append(Terms(value, stacked(*arguments), expand, None))

    def define(self, expand: Callable[[Floats], Expansion], *arguments: Sparse) -> Sparse:
        value = self.unknowns(arguments[0].shape[0])
        if value.shape[0]:
            self.terms.append(Terms(value, stacked(*arguments), expand, value.indices))
        return value

    def squared(self, value: Sparse) -> Sparse:
        """|value|², which is a squared current at w = 1."""
        return self.define(SquaredCurrent, value.real, value.imag, self.constant(np.ones(value.shape[0])))

    def product(self, one: Sparse, other: Sparse) -> Sparse:
        return self.define(PlainProduct, one, other)

    def curve(self, curves: Sequence[Polyline], argument: Sparse) -> Sparse:
        """Each item's own curve."""
        varies = np.flatnonzero([not each.is_level for each in curves])
        levels = self.constant(np.array([each.y[0] * each.is_level for each in curves], float))
        if not len(varies):
            return levels
        values = self.define(partial(Curve, Polylines([curves[item] for item in varies.tolist()])), argument[varies])
        return levels + summing(varies, len(curves)) @ values

    def maximum(self, one: Sparse, other: Sparse) -> Sparse:
        return one + self.curve([RAMP] * one.shape[0], other - one)

    def minimum(self, one: Sparse, other: Sparse) -> Sparse:
        return -self.maximum(-one, -other)

    def finish(self, outputs: Sparse) -> None:
        """Set `linear`, the expressions that are zero, and `outputs`, those that are to be bounded."""
        used = slice(0, self.variables)
        self.linear, self.outputs = stacked(*self._zeros)[:, used], outputs[:, used]
        self.terms = [replace(t, value=t.value[:, used], arguments=t.arguments[:, used]) for t in self.terms]


def scaled(factors: Floats, expression: Sparse) -> Sparse:
    entries = expression.data * np.repeat(factors, np.diff(expression.indptr))
    return sparse.csr_array((entries, expression.indices, expression.indptr), shape=expression.shape, copy=True)


def replaced(expression: Sparse, places: Ints, items: Sparse) -> Sparse:
    """With `items` at these places."""
    order = np.arange(expression.shape[0])
    order[places] = len(order) + np.arange(len(places))
    return stacked(expression, items)[order]


def stacked(*expressions: Sparse) -> Sparse:
    return sparse.vstack(expressions, format="csr")
