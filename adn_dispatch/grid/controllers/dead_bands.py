"""The states in which automatic taps may rest, as the corners at which a schedule must hold.

A controller rests at any position that leaves its voltage inside the band, and which one depends on the past. Every
such state is a flow in which the tap holds some voltage of the band, or is at its end.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.network.matrices import Network

_EXACT_GROUPS = 3  # up to so many behind one ext_grid get every combination of their bands' edges
_WEAK = 0.05  # of a tap's effect on its own voltage
_MOST_COLOURS = 6


def dead_band_offsets(network: Network) -> Floats:
    """[input, corner] From the middle of the bands, and from the net's positions."""
    taps, controls, where = network.taps, network.tap_controls, network.inputs
    loose = controls.tap[(controls.group < 0) & np.isfinite(controls.vm_upper_pu)]
    colour = _colours(network)
    colours = colour.max(initial=-1) + 1
    if colours + len(loose) > _MOST_COLOURS:
        raise InputError(
            f"{colours + len(loose)} tap controllers act on each other's voltages; the limit is {_MOST_COLOURS}. "
            "Split the net, or take some out of service."
        )
    upper = np.arange(2 ** (colours + len(loose))) >> np.arange(colours + len(loose))[:, None] & 1
    edges = np.zeros((len(network.idle_inputs), upper.shape[1]))
    edges[where.tap_target_pu] = np.ptp(controls.group_band_pu, axis=0)[:, None] * (upper[colour] - 0.5)
    ends = np.where(upper[colours:], taps.high[loose, None], taps.low[loose, None])
    edges[where.tap_pos.start + loose] = ends - taps.position[loose, None]

    distances = _distances(network)
    offsets = np.repeat(edges, distances.shape[1], axis=1)
    offsets[where.tap_pos] += np.tile(distances, edges.shape[1])
    return offsets


def _colours(network: Network) -> Ints:
    """[group] Groups of one colour take the same edge of their bands, as they hardly act on each other."""
    controls = network.tap_controls
    if not len(controls.group_node):
        return np.zeros(0, int)
    effect = np.abs(network.vm_by_tap[controls.group_node] @ controls.speeds(network.taps))
    coupling = np.maximum(effect / effect.diagonal(), (effect / effect.diagonal()).T)
    islands = connected_components(abs(network.admittance[network.free][:, network.free]), directed=False)[1]
    island = islands[np.searchsorted(network.free, controls.group_node)]
    few = np.bincount(island)[island] <= _EXACT_GROUPS
    apart = (island[:, None] == island) & ((coupling > _WEAK) | few)
    colour = np.full(len(island), -1)
    for group in np.argsort(-apart.sum(axis=1), kind="stable"):
        colour[group] = np.setdiff1d(np.arange(len(island)), colour[apart[group]])[0]
    return colour


def _distances(network: Network) -> Floats:
    """[tap, variant] Offsets of the positions that change the distance between parallel transformers' taps.

    They move together, so that changes only where one reaches its end, or where their bands differ.
    """
    taps, controls = network.taps, network.tap_controls
    offsets = np.zeros((len(taps), 3 + len(taps)))
    for group in range(len(controls.group_node)):
        members = controls.group == group
        tap, speed = controls.tap[members], controls.speed[members]
        low, high, position = taps.low[tap], taps.high[tap], taps.position[tap]
        variants = [np.where(speed > 0, high, low) - position, np.where(speed > 0, low, high) - position]
        if np.ptp([controls.vm_lower_pu[members], controls.vm_upper_pu[members]], axis=1).max() > 1e-9:
            variants += list(np.diag(np.sign(speed)))
        distinct = {tuple(np.round(each / speed - each[0] / speed[0], 6) + 0.0): each for each in variants}
        distinct.pop((0.0,) * len(tap), None)
        for variant, each in enumerate(distinct.values(), 1):
            offsets[tap, variant] = each
    return offsets[:, offsets.any(axis=0) | (np.arange(offsets.shape[1]) == 0)]
