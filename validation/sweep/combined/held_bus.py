"""A bus that automatic taps hold, with the taps standing between their positions."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandapower as pp
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller

_TOLERANCE_PU = 1e-6


@dataclass
class HeldBus:
    band_pu: tuple[float, float]  # where pandapower's controllers may rest
    table: str
    transformers: list[int] = field(default_factory=list)


def held_buses(net: pp.pandapowerNet) -> dict[int, HeldBus]:
    held = {}
    for each in net.controller.object:
        if isinstance(each, DiscreteTapControl):
            band_pu = each.vm_lower_pu, each.vm_upper_pu
        elif isinstance(each, ContinuousTapControl):
            band_pu = each.vm_set_pu / (1 + each.tol), each.vm_set_pu / (1 - each.tol)
        else:
            continue
        bus = int(net[each.element].at[each.element_index, f"{each.side}_bus"])
        held.setdefault(bus, HeldBus(band_pu, each.element)).transformers.append(each.element_index)
    return held


class ExactTapControl(Controller):
    """It moves a bus's taps together, until the bus is at `vm_set_pu` or they are at their end.

    It measures a step's effect. `ContinuousTapControl` assumes it, and so needs hundreds of moves beside a `gen`.
    """

    def __init__(self, net: pp.pandapowerNet, bus: int, held: HeldBus, run: Callable[..., None]) -> None:
        super().__init__(net)
        self.bus = bus
        self.held = held
        self.vm_set_pu = np.mean(held.band_pu)
        voltages_pu = []
        for position in (1.0, 0.0):
            self._move_to(net, position)
            run(net)
            voltages_pu.append(net.res_bus.vm_pu[bus])
        self.pu_per_step = voltages_pu[0] - voltages_pu[1]

    def is_converged(self, net: pp.pandapowerNet) -> bool:
        return abs((self._wanted(net) - self.position) * self.pu_per_step) < _TOLERANCE_PU

    def control_step(self, net: pp.pandapowerNet) -> None:
        self._move_to(net, self._wanted(net))

    def _wanted(self, net: pp.pandapowerNet) -> float:
        tap = net[self.held.table].loc[self.held.transformers[0]]
        steps = (self.vm_set_pu - net.res_bus.vm_pu[self.bus]) / self.pu_per_step
        return float(np.clip(self.position + steps, tap.tap_min, tap.tap_max))

    def _move_to(self, net: pp.pandapowerNet, position: float) -> None:
        self.position = position
        net[self.held.table].loc[self.held.transformers, "tap_pos"] = position
