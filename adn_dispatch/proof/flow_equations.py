"""What the proof needs of the power flow's equations, in either of their two forms."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.proof.enclosure import Enclosure
from adn_dispatch.proof.linearised import Functions
from adn_dispatch.proof.system import System


class Aims(NamedTuple):
    """Some sides, each with the direction in which its phasor points at its peak. A side may have several, or none."""

    place: Ints  # [aim] among the sides
    heading: Complexes


class Gradients(NamedTuple):
    """Up to a positive factor, a gradient is that of `middle`, plus from −1 to 1 times that of each deviation."""

    middle: Functions
    deviations: list[Functions]


class FlowEquations(System, ABC):
    """The *outputs* are squared voltages by node, squared loadings by end, the supplies of P and Q, and the taps."""

    @abstractmethod
    def reference(self, inputs: Floats, voltage: Complexes) -> Floats:
        """[variable] At a flow, the inputs and the unknowns from which the terms' arguments follow."""

    def stand_ins(self) -> Ints:
        """[2, first outputs] For each, two outputs of which one is always at least as high."""
        return np.zeros((2, 0), int)

    def rough_span(self, enclosure: Enclosure, outputs: Ints | slice) -> tuple[Floats, Floats]:
        """Lower and upper bounds that are quick to find."""
        return enclosure.rough_span(enclosure.outputs[outputs])

    def above(self, enclosure: Enclosure, outputs: Ints, sign: Ints) -> Functions:
        """Functions that lie above `sign` times each output, in the whole enclosure."""
        return enclosure.outputs[outputs].times(np.asarray(sign, float))

    def aims(self, enclosure: Enclosure, outputs: Ints, sign: Ints, level: Floats) -> Aims:
        """If a side's peak passes its `level`, it is the peak of one of its aims."""
        return Aims(np.arange(len(outputs)), np.ones(len(outputs), complex))

    def gradients(self, enclosure: Enclosure, outputs: Ints, sign: Ints, heading: Complexes) -> Gradients:
        """Of functions that peak where these aims do."""
        return Gradients(self.above(enclosure, outputs, sign), [])
