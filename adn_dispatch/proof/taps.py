"""Moving taps as equations, and all the states in which their controllers can come to rest."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse
from adn_dispatch.checks import listed
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.proof.curves import Polyline
from adn_dispatch.proof.rings import is_bridge
from adn_dispatch.proof.system import System, replaced, scaled


class TapEquations:
    """A group of controllers holds a target, which may be anywhere in its band.

    Its first tap stands at the *wanted* position, or at the end nearest to that. The voltage misses the target by as
    much as the wanted position lies beyond that end. The group's other taps keep the offsets that the inputs give.
    """

    def __init__(self, system: System, network: Network, vm_pu: Sparse) -> None:
        """`vm_pu` are the groups' voltages."""
        taps, controls, self._network = network.taps, network.tap_controls, network
        self._leader = leaders(network)
        self._pu_per_step = _pu_per_step(network)
        self._wanted = system.unknowns(len(self._leader))
        stops = [Polyline.clipping(taps.low[tap], taps.high[tap]) for tap in self._leader]
        leading, given = system.curve(stops, self._wanted), system.inputs[network.inputs.tap_pos]
        missed = scaled(self._pu_per_step, self._wanted - leading)
        system.require_zero(vm_pu + missed - system.inputs[network.inputs.tap_target_pu])

        tap, group = controls.tap[controls.group >= 0], controls.group[controls.group >= 0]
        self.position = replaced(given, tap, leading[group] + given[tap] - given[self._leader[group]])

    def inner_w(self, system: System, outer_w: Sparse) -> Sparse:
        """Unknowns that are tied to the w at the taps' nodes. The ratio's numerator moves, or else its denominator.

        A shunt's is a w and not a² w, so that its power is proportional to it.
        """
        c, shunt = self._network.taps.coefficients, np.flatnonzero(~self._network.taps.is_transformer)
        inner_w = system.unknowns(c.shape[1])
        at_star = np.flatnonzero(c[1] != 0)
        base, slope = np.where(c[1] != 0, c[:2] / np.where(c[1] != 0, c[2], 1), c[2:] / np.where(c[1] != 0, 1, c[0]))
        turns = system.constant(base) + scaled(slope, self.position)
        factor = replaced(system.squared(turns), shunt, turns[shunt].real)
        smaller, larger = (
            replaced(inner_w, at_star, outer_w[at_star]),
            replaced(outer_w, at_star, inner_w[at_star]),
        )
        system.require_zero(larger - system.product(factor, smaller))
        return inner_w

    def fill(self, reference: Floats, inputs: Floats, voltage: Floats) -> None:
        """Write the unknowns at a flow into `reference`."""
        network = self._network
        position = network.taps.position_at(voltage[:, None])[self._leader, 0]
        missed = inputs[network.inputs.tap_target_pu] - np.abs(voltage[network.tap_controls.group_node])
        reference[self._wanted.indices] = position + missed / self._pu_per_step


@dataclass(frozen=True, eq=False)
class RestingStates:
    """The inputs that the controllers' past decides. The proof takes each for one more error."""

    input: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, network: Network) -> "RestingStates":
        taps, controls, where = network.taps, network.tap_controls, network.inputs
        low, high, own = taps.low[controls.tap], taps.high[controls.tap], taps.position[controls.tap]
        # Taps in parallel keep their offset until one meets its end, which brings them closer.
        leading = np.append(taps.position[leaders(network)], 0)[controls.group]
        low, high = np.where(controls.group >= 0, np.sort([own, leading], axis=0), [low, high])
        low, high = np.where(np.isfinite(controls.vm_upper_pu), [low, high], own)
        rows = np.append(where.tap_pos.start + controls.tap, np.r_[where.tap_target_pu])
        band = controls.group_band_pu
        return cls(rows.astype(int), np.append(low, band[0]), np.append(high, band[1]))


def uncovered_taps(network: Network) -> list[str]:
    """Why the equations do not cover some controllers."""
    taps, controls, reasons = network.taps, network.tap_controls, []
    for group in range(len(controls.group_node)):
        member = np.flatnonzero(controls.group == group)
        tap, name = controls.tap[member], f"Controller {listed(np.unique(controls.controller[member]))}"
        settings = controls.vm_lower_pu, controls.vm_upper_pu, controls.vm_set_pu, controls.speed, controls.discrete
        if np.ptp([*(each[member] for each in settings), taps.low[tap], taps.high[tap]], axis=1).max() > 1e-9:
            reasons.append(f"{name}: taps that hold one bus with different bands, steps or ranges can drift apart.")
        elif controls.discrete[member[0]] and controls.step_pu[member[0]] > np.ptp(controls.group_band_pu[:, group]):
            step_pu = controls.step_pu[member[0]]
            reasons.append(f"{name} may hunt, as one step can move the voltage by {step_pu:.4f} pu. Widen the band.")
    is_lost = (controls.group < 0) & np.isfinite(controls.vm_upper_pu) | (controls.speed * controls.raising < 0)
    if len(restless := np.unique(controls.controller[is_lost & ~controls.discrete])):
        reasons.append(
            f"Controller {listed(restless)} may never come to rest, as its moves do not bring the voltage to its "
            "target. Check side, tap_side and the sign of tap_step_percent."
        )
    for tap in controls.tap[shifts_phase(network)[controls.tap]]:
        if not is_bridge(network, taps.end[0, tap] % network.branches):
            reasons.append(f"The automatic tap of {taps.table[tap]} {taps.index[tap]} shifts the phase in a ring.")
    return reasons


def shifts_phase(network: Network) -> Mask:
    """[tap] Whether its position moves the angle, which the rings' equations take to be the reference's."""
    coefficients = network.taps.coefficients
    return np.abs((coefficients[[1, 3]] * coefficients[[0, 2]].conj()).imag).sum(axis=0) > 1e-12


def leaders(network: Network) -> Ints:
    """[group] Its first tap."""
    controls = network.tap_controls
    groups, first = np.unique(controls.group, return_index=True)
    return controls.tap[first[groups >= 0]]


def _pu_per_step(network: Network) -> Floats:
    """[group] What one step of all its taps does to its voltage without load."""
    controls = network.tap_controls
    return (network.vm_by_tap[controls.group_node] * (controls.speeds(network.taps).T != 0)).sum(axis=1)
