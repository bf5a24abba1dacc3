"""A discrete tap hunts where two neighbouring positions leave its voltage on either side of the band."""

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.proof.taps import leaders

_ROOM = 0.005  # of a step: for errors and bands between those that are tried


def band_in_steps(flow: PowerFlow, inputs: Floats) -> Floats:
    """[group] The band's least width in tap steps, at some extreme inputs [input, flow]. Below 1, a step can jump it.

    A step is larger under load and towards the end with the fewest turns, so it is measured in AC: from where the taps
    hold either edge of the band, one step inwards. Continuous controllers get infinity.
    """
    network, controls, where = flow.network, flow.network.tap_controls, flow.network.inputs
    steps = np.full(len(controls.group_node), np.inf)
    for edge_pu, inwards in zip(controls.group_band_pu, (1, -1), strict=True):
        held = inputs.copy()
        held[where.tap_target_pu] = edge_pu[:, None]
        at_edge = flow.solve(held).quantities
        held[where.tap_pos], held[where.tap_target_pu] = at_edge[network.quantities.tap_pos], 0
        for group in np.unique(controls.group[controls.discrete & (controls.group >= 0)]):
            moved = held.copy()
            position = held[where.tap_pos] + inwards * controls.speeds(network.taps)[:, [group]]
            moved[where.tap_pos] = np.clip(position, network.taps.low[:, None], network.taps.high[:, None])
            node = controls.group_node[group]
            jump_pu = np.nanmax(np.abs(flow.solve(moved).quantities[node] - at_edge[node]), initial=1e-12)
            steps[group] = min(steps[group], np.ptp(controls.group_band_pu[:, group]) / jump_pu - _ROOM)
    return steps


def may_hunt(network: Network, band_steps: Floats, lowest: Floats, highest: Floats) -> Mask:
    """[group] Whether its whole band fits between two whole positions, within these bounds [tap] on the positions."""
    low, high = np.clip([lowest, highest], network.taps.low, network.taps.high)[:, leaders(network)]
    next_position = np.floor(low) + 1
    before, after = np.minimum(high, next_position) - low, np.minimum(high - next_position, 1)
    return np.maximum(before, after) >= band_steps
