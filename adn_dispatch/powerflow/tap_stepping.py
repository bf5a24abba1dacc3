"""Tap controllers as `runpp(run_control=True)` runs them: solve the flow, move the taps that must, and solve again."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Mask
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow.flow import TOLERANCE_PU, Flows, PowerFlow

MAX_MOVES = 30  # in one step; pandapower gives up after as many


def solve_stepping(
    flow: PowerFlow,
    inputs: Floats,
    tap_pos: Floats | None,
    start: Complexes | None = None,
    *,
    with_voltage: bool = False,
    tolerance_pu: float = TOLERANCE_PU,
) -> Flows:
    """The flows in which the controllers come to rest, from the positions `tap_pos` [control, flow].

    With None for these, the taps move continuously to hold the inputs' targets, as in `PowerFlow.solve`. `inputs`
    [input, flow] is overwritten where it concerns the automatic taps.
    """
    network, controls = flow.network, flow.network.tap_controls
    if tap_pos is None or not len(controls):
        return flow.solve(inputs, start, with_voltage=with_voltage, tolerance_pu=tolerance_pu)
    rows = network.inputs.tap_pos.start + controls.tap
    inputs[rows], inputs[network.inputs.tap_target_pu] = tap_pos, 0
    flows = flow.solve(inputs, start, with_voltage=with_voltage, tolerance_pu=tolerance_pu)

    hunting = np.zeros((len(controls), inputs.shape[1]), bool)
    open_, vm_pu, before = np.arange(inputs.shape[1]), flows.quantities[controls.node], np.full(hunting.shape, np.nan)
    for move in range(MAX_MOVES + 1):
        position = inputs[rows[:, None], open_]
        following, restless = _next_positions(network, position, vm_pu)
        ended = (following == before).all(axis=0) | (move == MAX_MOVES)
        hunting[:, open_[ended]] = restless[:, ended]
        moved = restless.any(axis=0) & ~ended
        open_, before = open_[moved], position[:, moved]
        if not len(open_):
            break
        inputs[rows[:, None], open_] = following[:, moved]
        if 2 * len(open_) > inputs.shape[1]:  # solving all again is quicker than picking these out
            flows = flow.solve(inputs, start, with_voltage=with_voltage, tolerance_pu=tolerance_pu)
        else:
            flows[open_] = flow.solve(
                inputs.take(open_, axis=1), start, with_voltage=with_voltage, tolerance_pu=tolerance_pu
            )
        vm_pu = flows.quantities[controls.node[:, None], open_]
    return replace(flows, hunting=hunting)


def resting_positions(network: Network, flows: Flows, before: Floats) -> Floats:
    """[control, flow] Where the flows leave the automatic taps; as `before` where one did not converge."""
    return np.where(flows.converged, flows.quantities[network.quantities.tap_pos][network.tap_controls.tap], before)


def _next_positions(network: Network, position: Floats, vm_pu: Floats) -> tuple[Floats, Mask]:
    """[control, flow] Where each controller moves its tap, and whether it is not at rest."""
    controls, taps = network.tap_controls, network.taps
    low, high, speed = taps.low[controls.tap, None], taps.high[controls.tap, None], controls.speed[:, None]
    short = controls.vm_set_pu[:, None] - vm_pu
    outside = (vm_pu < controls.vm_lower_pu[:, None]) | (vm_pu > controls.vm_upper_pu[:, None])
    restless = outside & np.where(short * controls.raising[:, None] > 0, position < high, position > low)
    # A continuous controller of several transformers moves them all while one is not at rest.
    acting = (controls.controller[:, None] == controls.controller) @ restless
    move = np.where(controls.discrete[:, None], np.sign(short) * restless, 100 * short * acting) * speed
    return np.clip(position + move, low, high), restless
