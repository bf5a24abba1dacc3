"""The equations solved for their unknowns, with each term as its tangent plus a remainder."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.proof.system import System, stacked
from adn_dispatch.proof.terms import Expansion


class NoEnclosure(Exception):
    """No box was found that the equations map into itself."""


@dataclass(frozen=True, eq=False)
class Functions:
    """Each is constant + by_input · inputs + by_remainder · remainders."""

    constant: Floats  # [function]
    by_input: Floats  # [moving input, function]
    by_remainder: Floats  # [term, function]

    def __getitem__(self, chosen: Ints | slice) -> "Functions":
        return Functions(self.constant[chosen], self.by_input[:, chosen], self.by_remainder[:, chosen])

    def __add__(self, other: "Functions") -> "Functions":
        return Functions(
            self.constant + other.constant, self.by_input + other.by_input, self.by_remainder + other.by_remainder
        )

    def combined(self, weights: Floats) -> "Functions":
        """Their sums by `weights` [sum, function]."""
        return Functions(weights @ self.constant, self.by_input @ weights.T, self.by_remainder @ weights.T)

    def plus(self, constant: Floats) -> "Functions":
        return Functions(self.constant + constant, self.by_input, self.by_remainder)

    def times(self, factor: Floats) -> "Functions":
        return Functions(self.constant * factor, self.by_input * factor, self.by_remainder * factor)

    @cached_property
    def remainder_size(self) -> Floats:
        return np.abs(self.by_remainder)


class Linearised:
    """The terms' `coordinates` and the system's `outputs`. They are exact for every flow, however far away."""

    def __init__(self, system: System, reference: Floats, moving: Ints) -> None:
        """`reference` [variable] is a flow, which need not be exact. Only the `moving` inputs may differ from its."""
        self.expansions: list[Expansion] = []
        for terms in system.terms:
            expansion = terms.expand((terms.arguments @ reference).reshape(-1, terms.value.shape[0], 1))
            if terms.defines is not None:
                reference[terms.defines] = expansion.value[:, 0]
            self.expansions.append(expansion)
        change = self._solve(system, reference, moving)
        coordinates = [
            expansion.coordinates((terms.arguments @ change).reshape(*expansion.gradient.shape[:2], -1))
            for terms, expansion in zip(system.terms, self.expansions, strict=True)
        ]
        table = np.vstack([each.reshape(-1, change.shape[1]) for each in coordinates])
        self.coordinates = _functions(table, reference[moving])
        change[:, 0] += reference
        self.outputs = _functions(system.outputs @ change, reference[moving])

    def by_kind(self, *arrays: Floats) -> Iterator[tuple[Expansion, list[Floats]]]:
        """Each kind of term with its part [coordinate, term, case] of some arrays [coordinate of any term, case]."""
        first = 0
        for expansion in self.expansions:
            shape = expansion.gradient.shape[:2]
            stop = first + shape[0] * shape[1]
            yield expansion, [each[first:stop].reshape(*shape, each.shape[1]) for each in arrays]
            first = stop

    def _solve(self, system: System, reference: Floats, moving: Ints) -> Floats:
        """[variable, 1 + moving input + term] The change from the reference: a constant, and its share of each."""
        rows, mismatch = [system.linear], [system.linear @ reference]
        for terms, expansion in zip(system.terms, self.expansions, strict=True):
            arguments, count, _ = expansion.gradient.shape
            column = np.arange(arguments * count).reshape(arguments, count).T.ravel()
            entries = expansion.gradient.ravel()[column], column, arguments * np.arange(count + 1)
            rows.append(terms.value - sparse.csr_array(entries) @ terms.arguments)
            mismatch.append(terms.value @ reference - expansion.value[:, 0])
        jacobian = stacked(*rows).tocsc()
        equations, linear = jacobian.shape[0], system.linear.shape[0]
        by_remainder = np.eye(equations, equations - linear, -linear)
        causes = np.hstack([-np.concatenate(mismatch)[:, None], -jacobian[:, moving].toarray(), by_remainder])
        change = np.zeros((len(reference), causes.shape[1]))
        try:
            change[system.first_unknown :] = splu(jacobian[:, system.first_unknown :], relax=1).solve(causes)
        except RuntimeError as singular:
            raise NoEnclosure from singular
        change[moving, 1 + np.arange(len(moving))] = 1
        return change


def _functions(table: Floats, reference_inputs: Floats) -> Functions:
    (constant,), by_input, by_remainder = np.split(np.ascontiguousarray(table.T), [1, 1 + len(reference_inputs)])
    return Functions(constant - reference_inputs @ by_input, by_input, by_remainder)
