"""Which of a network's nodes stand for a bus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Ints, Mask

_TURN = np.exp(2j * np.pi / 3)
PHASES_OF_SEQUENCES = np.array([[1, 1, 1], [1, _TURN**2, _TURN], [1, _TURN, _TURN**2]])
"""[phase, sequence] The phases' voltages, for 1 pu of the zero, the positive and the negative sequence."""
SEQUENCES_OF_PHASES = PHASES_OF_SEQUENCES.conj().T / 3
BETWEEN_PHASES = (np.eye(3) - np.roll(np.eye(3), 1, axis=1)) / np.sqrt(3)
"""[terminal in delta, phase]"""


@dataclass(frozen=True, eq=False)
class Terminals:
    """A *site* is a node of the one-line diagram, and a *terminal* is a node at which a site is fed or measured.

    On a balanced net each site is one node, and its own terminal of every kind. On three phases, a site has only those
    terminals in delta and of the positive sequence that something uses. The others are −1.
    """

    wye: Ints  # [phase, site] between the phase and earth. The first phase has the site's own number
    delta: Ints  # [phase, site] between the phase and the next one, in pu of the voltage between phases
    positive: Ints  # [site] its positive-sequence voltage, which controllers watch
    site: Ints  # [node]

    @classmethod
    def balanced(cls, sites: int) -> "Terminals":
        every = np.arange(sites)
        return cls(every[None], every[None], every, every)

    def at(self, site: Ints, in_delta: Mask) -> Ints:
        """[phase, element]"""
        return np.where(in_delta, self.delta[:, site], self.wye[:, site])

    @cached_property
    def by_phase(self) -> Mask:
        """[group, node] The terminals of each phase and connection. Their powers move a voltage the same way."""
        groups = np.unique(np.vstack([self.wye, self.delta]), axis=0)
        return np.array([np.isin(np.arange(len(self.site)), nodes) for nodes in groups if nodes.max() >= 0])

    def sequences(self, voltage: Complexes) -> Complexes:
        """[positive and negative sequence, site, flow] From voltages [node, flow]."""
        if len(self.wye) == 1:
            return np.array([voltage[self.wye[0]], 0 * voltage[self.wye[0]]])
        return np.tensordot(SEQUENCES_OF_PHASES[1:], voltage[self.wye], axes=1)
