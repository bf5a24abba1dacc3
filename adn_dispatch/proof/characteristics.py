"""The inverters' characteristics in a form that has one state of rest, and covers all that they have.

Q that falls as the voltage rises has one state of rest. But above 1.1 pu the area of VDE-AR-N 4110 allows no Q, so an
inverter that absorbs Q below that voltage can also rest above it, without. An inverter is *ambiguous* while its voltage
may reach such a rise. Its Q is then anywhere between two falling curves. Each state of rest lies on some blend of the
two, which falls as well, so a proof for all blends covers every state.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.network.inverters import UNLIMITED, Curves, Inverters
from adn_dispatch.proof.curves import Polyline

_MORE_Q = {"q_of_vm": 1, "cos_of_vm": -1, "low_of_vm": 1, "high_of_vm": 1}  # the sign of a slope that adds Q
_VM_PU = np.concatenate([[0.01], np.linspace(0.8, 1.2, 81), [2]])
_POWERS = 17
_BETWEEN_POINTS_PU = 0.005  # of the rating: room for what Q does between the points at which it is read


@dataclass(frozen=True, eq=False)
class Characteristics:
    """At one step. Each array is [inverter, 2], the lowest and the highest value."""

    inverters: Inverters
    p_mw: Floats  # that they are given
    q_mvar: Floats
    vm_pu: Floats  # in any state of rest

    @cached_property
    def is_ambiguous(self) -> Mask:
        """[inverter]"""
        return np.any([rise[:, 0] != rise[:, 1] for rise in self._rises.values()], axis=0)

    @property
    def key(self) -> bytes:
        """Equal where the curves are."""
        return np.hstack(list(self._rises.values())).tobytes() + self._powers[self.is_ambiguous].tobytes()

    def polylines(self, name: str, chosen: Ints) -> list[Polyline]:
        """Their curves of that name, unless they are ambiguous. Rises that the voltage cannot reach are left out."""
        curves: Curves = getattr(self.inverters, name)
        if name in _MORE_Q:
            falling = _only(curves, -_MORE_Q[name])
            curves = falling._replace(base=curves.base + self._rises[name][:, 0])
        return [_polyline(curves, inverter) for inverter in chosen]

    def envelopes(self, chosen: Ints) -> list[Polyline]:
        """By the voltage, the range of their Q in pu before saturation."""
        inverters = self.inverters._replace(saturation=np.full(len(self.p_mw), UNLIMITED))
        vm_pu = np.union1d(_VM_PU, np.hstack([_corners(getattr(inverters, name)) for name in _MORE_Q]))
        at_each_voltage = np.tile(vm_pu, (len(self.p_mw), 1))
        q_mvar = [
            inverters.output(p_mw[:, None], q_mvar[:, None], at_each_voltage)[1]
            for p_mw in self._tried_p_mw().T
            for q_mvar in self.q_mvar.T
        ]
        q_pu = np.array(np.broadcast_arrays(*q_mvar, at_each_voltage)[:-1]) / inverters.rating_mva[:, None]
        least = np.minimum.accumulate(q_pu.min(axis=0), axis=1) - _BETWEEN_POINTS_PU
        most = np.maximum.accumulate(q_pu.max(axis=0)[:, ::-1], axis=1)[:, ::-1] + _BETWEEN_POINTS_PU
        return [Polyline(vm_pu, (least[own] + most[own]) / 2, (most[own] - least[own]) / 2) for own in chosen]

    @property
    def _powers(self) -> Floats:
        return np.hstack([self.p_mw, self.q_mvar])

    @cached_property
    def _rises(self) -> dict[str, Floats]:
        """By curve, how far it has risen at the lowest and at the highest voltage."""
        rising = {name: _only(getattr(self.inverters, name), sign) for name, sign in _MORE_Q.items()}
        return {name: np.broadcast_to(curves.at(self.vm_pu), self.vm_pu.shape) for name, curves in rising.items()}

    def _tried_p_mw(self) -> Floats:
        """[inverter, point] Over its range, and at the corners of the curves of P."""
        inverters = self.inverters
        corners = np.unique(
            np.hstack([_corners(getattr(inverters, f"{name}_of_p")) for name in ("cos", "low", "high")])
        )
        at_corners = np.clip(inverters.rating_mva[:, None] * corners, self.p_mw[:, :1], self.p_mw[:, 1:])
        return np.hstack([np.linspace(self.p_mw[:, 0], self.p_mw[:, 1], _POWERS, axis=1), at_corners])


def _only(curves: Curves, sign: int) -> Curves:
    """The ramps whose slope has that sign, from a base of 0."""
    return curves._replace(base=0 * curves.base, slope=np.where(sign * curves.slope > 0, curves.slope, 0))


def _corners(curves: Curves) -> Floats:
    return np.append(curves.start, curves.start + curves.width)


def _polyline(curves: Curves, inverter: int) -> Polyline:
    own = np.arange(curves.first[inverter], curves.first[inverter + 1])
    own = own[curves.slope[own] != 0]
    start, width, slope = curves.start[own], curves.width[own], curves.slope[own]
    x = np.unique([*start, *(start + width)] or [0.0])
    return Polyline.through(x, curves.base[inverter] + np.clip(x[:, None] - start, 0, width) @ slope)
