"""Bounds on one step's flows, in every state in which its controllers can come to rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.checks import listed
from adn_dispatch.proof.branch_flow import BranchFlowEquations
from adn_dispatch.proof.branching import Box, Branching
from adn_dispatch.proof.characteristics import Characteristics
from adn_dispatch.proof.flow_equations import FlowEquations
from adn_dispatch.proof.hunting import band_in_steps, may_hunt
from adn_dispatch.proof.outputs import Sides
from adn_dispatch.proof.phasors import PhasorEquations
from adn_dispatch.proof.steps import Steps


class Branchings:
    """A `Branching` for each set of equations. Most steps share theirs with the step before."""

    def __init__(self, sides: Sides, steps: Steps, budget: int) -> None:
        self.sides, self.steps, self._budget = sides, steps, budget
        self._recent: dict[bytes, Branching] = {}

    def of(self, step: int, characteristics: Characteristics) -> Branching:
        case = self.steps.case
        key = case.is_holding[step].tobytes() + characteristics.key
        branching = self._recent.pop(key, None)
        if branching is None:
            branching = Branching(self._equations(step, characteristics), self.sides, self.steps, self._budget)
        self._recent = dict(list(self._recent.items())[-1:]) | {key: branching}
        return branching

    def _equations(self, step: int, characteristics: Characteristics) -> FlowEquations:
        case = self.steps.case
        if case.network.phases > 1:
            return PhasorEquations(case.network, case.loaded_nodes, characteristics)
        return BranchFlowEquations(case.network, case.is_holding[step], characteristics)


class StepBounds:
    def __init__(self, branchings: Branchings, step: int, box: Box) -> None:
        self._branchings, self._step, self._box = branchings, step, box
        self._steps, self._network = branchings.steps, branchings.steps.case.network
        self._characteristics = self._at_any_voltage()
        self._narrow_voltages()
        self._restless = self._hunting_taps() or self._swinging_inverters()

    def decide(self, breaks: Callable[[Floats], bool]) -> Floats:
        """[side] As `Branching.decide`. Branching would not dispel a doubt."""
        if self.doubt:
            return self.sharpen()
        return self._branchings.of(self._step, self._characteristics).decide(self._step, self._box, breaks)

    def sharpen(self) -> Floats:
        """[side] As `Branching.sharpen`. Controllers that do not rest leave no state to bound."""
        return self._highest(np.arange(0 if self._restless else len(self._branchings.sides)))

    @property
    def doubt(self) -> str:
        """What the controllers may do that can stand in the way of a proof, or nothing."""
        if len(sgen := self._network.inverters.sgen[self._characteristics.is_ambiguous]):
            return (
                f"sgen {listed(sgen)} may reach a voltage at which its Q rises, as where its operating area ends. Its "
                "controller may then rest in a second state, beyond the limits. Tighten the voltage limits, or give "
                "it an area without that edge."
            )
        return self._restless

    def _hunting_taps(self) -> str:
        controls, flow = self._network.tap_controls, self._steps.operation.flow
        if not controls.discrete.any():
            return ""
        band_steps = band_in_steps(flow, self._extreme_inputs())
        if (band_steps > 1).all():
            return ""
        hunts = may_hunt(self._network, band_steps, *self._span(np.r_[self._network.quantities.tap_pos]))
        if not hunts.any():
            return ""
        names = listed(np.unique(controls.controller[np.isin(controls.group, np.flatnonzero(hunts))]))
        return f"controller {names} may hunt, as one step of its tap can jump over its band there. Widen the band."

    def _swinging_inverters(self) -> str:
        """`apply` starts a Q model where it rests. If a tap disturbs it, each move must be smaller than the last."""
        inverters, flow = self._network.inverters, self._steps.operation.flow
        is_disturbed = (inverters.takes_q > 0) | bool(len(self._network.tap_controls))

        def swings(vm_pu: Floats) -> Mask:
            return is_disturbed & (1 + flow.loop_gains(vm_pu) >= 2 * inverters.damping)

        if not swings(self._characteristics.vm_pu).any():
            return ""
        if not len(sgen := inverters.sgen[swings(np.column_stack(self._span(inverters.node)))]):
            return ""
        return f"the controller of sgen {listed(sgen)} may swing for ever, as its curve is steep. Raise damping_coef."

    def _at_any_voltage(self) -> Characteristics:
        inverters, where = self._network.inverters, self._network.inputs
        ranges = np.zeros((len(self._network.idle_inputs), 2))
        if len(inverters.node):
            ranges = self._steps.input_ranges(self._step, self._box.low, self._box.high)
        given = ranges[where.inverter_p_mw], ranges[where.inverter_q_mvar]
        return Characteristics(inverters, *given, inverters.any_voltage)

    def _narrow_voltages(self) -> None:
        """An inverter that is no longer ambiguous narrows the bounds on the others' voltages."""
        while ambiguous := self._characteristics.is_ambiguous.sum():
            known = self._characteristics.vm_pu
            vm_pu = np.clip(np.column_stack(self._span(self._network.inverters.node)), known[:, :1], known[:, 1:])
            self._characteristics = replace(self._characteristics, vm_pu=vm_pu)
            if self._characteristics.is_ambiguous.sum() == ambiguous:
                return

    def _span(self, quantity: Ints) -> tuple[Floats, Floats]:
        sides = self._branchings.sides
        lowest, highest = sides.quantities(self._highest(sides.of_quantities(quantity)))
        return lowest[quantity], highest[quantity]

    def _highest(self, sides: Ints) -> Floats:
        """[side] Infinite for the other sides."""
        highest = np.full(len(self._branchings.sides), np.inf)
        if len(sides):
            branching = self._branchings.of(self._step, self._characteristics)
            highest[sides] = branching.sharpen(self._step, self._box, sides)
        return highest

    def _extreme_inputs(self) -> Floats:
        """[input, flow] At the greatest surplus and the greatest shortage."""
        case, operation = self._steps.case, self._steps.operation
        error_mw = np.ascontiguousarray(self._steps.extremes(self._box.low, self._box.high)[: len(case.uncertain)])
        return case.inputs(self._step, operation.respond(self._steps.recourse, self._step, error_mw)[0], error_mw)
