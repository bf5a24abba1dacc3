"""How actuators and errors enter the power flow's inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse, Strings
from adn_dispatch.grid.actuators import CURTAILMENT
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.network.matrices import Network


@dataclass(frozen=True, eq=False)
class Coupling:
    """A linear map from some values to the inputs, where P may carry Q along at a power factor."""

    direct: Sparse  # [input, value]
    carried: Sparse  # [input, value] per unit of `q_per_p`
    q_per_p: Floats  # [step, value]

    @classmethod
    def of(cls, network: Network, elements: Elements, element: Ints, quantity: Strings, q_per_p: Floats) -> "Coupling":
        by_p, by_q = _power_inputs(network, elements)
        by_vm = sparse.eye_array(by_p.shape[0], k=-len(network.regulated)) @ by_p  # a gen's voltage follows its P
        column = element + by_p.shape[1] * ((quantity == "q_mvar") + 2 * (quantity == "vm_pu"))
        sign = elements.sign[element] * np.where(np.isin(quantity, list(CURTAILMENT.values())), -1, 1)
        direct = sparse.hstack([by_p, by_q, by_vm], format="csc")[:, column]
        return cls(sparse.csr_array(direct * sign), sparse.csr_array(by_q[:, element] * sign), q_per_p)

    def followed_by(self, place: Ints) -> "Coupling":
        """With further values, each of which is the input at its `place`."""
        columns = sparse.eye_array(self.direct.shape[0], format="csr")[:, place]
        return Coupling(
            sparse.hstack([self.direct, columns], format="csr"),
            sparse.hstack([self.carried, sparse.csr_array(columns.shape)], format="csr"),
            np.pad(self.q_per_p, ((0, 0), (0, len(place)))),
        )

    @property
    def reached(self) -> Mask:
        """[input] Those that some value changes."""
        return abs(self.direct).sum(axis=1) + abs(self.carried) @ self.q_per_p.any(axis=0) > 0

    def at(self, step: int) -> Sparse:
        """[input, value] Steps that are alike share one matrix."""
        return self._by_step[step]

    def inputs(self, step: int | Ints, values: Floats) -> Floats:
        """[input, flow] From values [value, flow], at one step or each flow at its own."""
        if np.ndim(step) == 0:
            return self.at(int(step)) @ values
        return self.direct @ values + self.carried @ (self.q_per_p[step].T * values)

    def gradient(self, step: int | Ints, by_input: Floats) -> Floats:
        """[row, value] A gradient [input, row] as one with respect to the values."""
        direct, carried = self._transposed
        return (direct @ by_input).T + (carried @ by_input).T * self.q_per_p[step]

    @cached_property
    def _transposed(self) -> tuple[Sparse, Sparse]:
        return self.direct.T.tocsr(), self.carried.T.tocsr()

    @cached_property
    def _by_step(self) -> list[Sparse]:
        ratios, of_step = np.unique(self.q_per_p.round(14), axis=0, return_inverse=True)  # most steps are alike
        maps = [self.direct + sparse.csr_array(self.carried * ratio) for ratio in ratios]
        return [maps[number] for number in of_step.ravel()]


def _power_inputs(network: Network, elements: Elements) -> list[Sparse]:
    """[input, element] The shares in which the inputs take each one's P, and those of its Q."""
    node, where = elements.terminal, network.inputs
    place = np.array([np.where(elements.table == "gen", network.gen_input(node), node), network.nodes + node])
    inverter = elements.of_inverters(network)
    place[..., inverter] = np.arange(where.inverter_p_mw.start, where.inverter_q_mvar.stop).reshape(2, 1, -1)
    matrices = []
    for own, share in zip(place, elements.shares, strict=True):
        phase, element = np.nonzero(share)
        entries = share[phase, element], (own[phase, element], element)
        matrices.append(sparse.csc_array(entries, shape=(len(network.idle_inputs), node.shape[1])))
    return matrices
