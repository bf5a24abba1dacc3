"""Tap changers whose position is an input of the power flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask, Strings

_AT_END = 1e-7  # in tap steps
POSITION_COLUMN = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}
BUDGET_COLUMN = {"trafo": "max_tap_changes", "trafo3w": "max_tap_changes", "shunt": "max_step_changes"}


@dataclass(frozen=True, eq=False)
class TapChangers:
    """Each is an ideal transformer at one end of a branch, which turns that node's V into an *inner voltage* a V.

    With n = 1 + step × (position − neutral), the ratio a is n₀ / n, or n / n₀ for a tap at a star point. It is 1 at
    the net's own position, for which the admittance matrix was built.

    A shunt with steps is one too. Its admittance sees the inner voltage, with a = (1 + step) / (1 + its own step), and
    the current enters the node unchanged. It is on no branch, so its ends are −1, and its other ends draw nothing.
    """

    table: Strings  # [tap] "trafo", "trafo3w" or "shunt"
    index: Ints
    position: Floats  # the net's own
    low: Floats
    high: Floats
    coefficients: Complexes  # [4, tap] a = (c₀ + c₁ position) / (c₂ + c₃ position)
    end: Ints  # [end, tap] each phase's end with the tap, and then their other ends
    node: Ints  # [end, tap] at these ends
    admittance: Complexes  # [end, end, tap] the current into each of these ends, by the voltage at each

    @classmethod
    def none(cls, phases: int = 1) -> "TapChangers":
        reals, pairs = np.zeros(0), np.zeros((2 * phases, 0), int)
        complexes = np.zeros((4, 0), complex), np.zeros((2 * phases, 2 * phases, 0), complex)
        return cls(np.zeros(0, object), np.zeros(0, int), reals, reals, reals, complexes[0], pairs, pairs, complexes[1])

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def is_transformer(self) -> Mask:
        return self.table != "shunt"

    def ratio(self, position: Floats) -> Complexes:
        """[tap, flow]"""
        c = self.coefficients[:, :, None]
        return (c[0] + c[1] * position) / (c[2] + c[3] * position)

    def with_inner(self, voltage: Complexes, position: Floats) -> Complexes:
        """The nodes' voltages [node, flow], followed by the inner ones."""
        return np.concatenate([voltage, self.ratio(position) * voltage[self.node[0]]])

    def ratio_at(self, voltage: Complexes) -> Complexes:
        """[tap, flow] From voltages that end with the inner ones, as in all that follows."""
        return voltage[len(voltage) - len(self) :] / voltage[self.node[0]]

    def position_at(self, voltage: Complexes) -> Floats:
        """[tap, flow]"""
        c, ratio = self.coefficients[:, :, None], self.ratio_at(voltage)
        return ((ratio * c[2] - c[0]) / (c[1] - ratio * c[3])).real

    def admittance_change(self, voltage: Complexes) -> Complexes:
        """[end, end, tap, flow] What the positions add to `admittance`."""
        ratio = self.ratio_at(voltage)
        return self.admittance[..., None] * (self._on_currents(ratio, 1) * self._by_end(ratio, 1) - 1)

    def current_change(self, voltage: Complexes) -> Complexes:
        """[end, tap, flow] What the positions add to the currents into the branches' ends."""
        return (self.admittance_change(voltage) * voltage[self.node]).sum(axis=1)

    def current_slope(self, voltage: Complexes) -> Complexes:
        """[end, tap, flow] The derivative of those currents by the position."""
        c, ratio = self.coefficients[:, :, None], self.ratio_at(voltage)
        slope = (c[1] - ratio * c[3]) / (c[2] + c[3] * self.position_at(voltage))
        factors = self._on_currents(slope, 0) * self._by_end(ratio, 1)
        factors = factors + self._on_currents(ratio, 1) * self._by_end(slope, 0)
        return (self.admittance[..., None] * factors * voltage[self.node]).sum(axis=1)

    def _on_currents(self, at_tap: Complexes, elsewhere: float) -> Complexes:
        """[end, 1, tap, flow] Only a transformer turns the current too."""
        return self._by_end(np.where(self.is_transformer[:, None], at_tap.conj(), elsewhere), elsewhere)[:, None]

    def _by_end(self, at_tap: Complexes, at_other_end: float) -> Complexes:
        """[end, tap, flow]"""
        return np.repeat([at_tap, np.full_like(at_tap, at_other_end)], len(self.end) // 2, axis=0)


@dataclass(frozen=True, eq=False)
class TapControls:
    """The controllers of the automatic tap changers.

    Those that hold the same node form a *group*. In a flow that gives the group a target voltage, its taps move
    together and continuously, each by `speed` × the group's *travel*, until they hold the target or reach their ends.
    """

    tap: Ints  # [control]
    controller: Ints  # its index in net.controller
    node: Ints  # whose voltage it watches
    discrete: Mask
    vm_lower_pu: Floats  # it rests anywhere between these two
    vm_upper_pu: Floats
    vm_set_pu: Floats
    speed: Floats  # its move for a voltage that is too low: one step, or if continuous, steps per 0.01 pu
    raising: Floats  # the way that it believes to raise the voltage. At that end it rests, if the voltage is too low
    group: Ints  # −1 where the tap has no hold on that voltage
    step_pu: Floats  # how far one step of its group moves that voltage from the band's top, without load

    @classmethod
    def none(cls) -> "TapControls":
        whole, reals = np.zeros(0, int), np.zeros(0)
        return cls(whole, whole, whole, np.zeros(0, bool), reals, reals, reals, reals, reals, whole, reals)

    def __len__(self) -> int:
        return len(self.tap)

    @cached_property
    def group_node(self) -> Ints:
        """[group]"""
        return np.unique(self.node[self.group >= 0])

    @cached_property
    def group_band_pu(self) -> Floats:
        """[2, group] The lowest and the highest voltage at which one of its controllers rests."""
        members = [self.group == group for group in range(len(self.group_node))]
        return np.array([[self.vm_lower_pu[m].min() for m in members], [self.vm_upper_pu[m].max() for m in members]])

    def speeds(self, taps: TapChangers) -> Floats:
        """[tap, group] Each position's derivative by each travel, away from the ends."""
        speeds, held = np.zeros((len(taps), len(self.group_node))), self.group >= 0
        speeds[self.tap[held], self.group[held]] = self.speed[held]
        return speeds


def between_ends(taps: TapChangers, position: Floats) -> Mask:
    """[tap, flow]"""
    return (position > taps.low[:, None] + _AT_END) & (position < taps.high[:, None] - _AT_END)
