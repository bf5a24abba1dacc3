"""The kernel for nets with moving taps, inverter characteristics or an adjustable ext_grid.

All three change the power at a few nodes from one iteration to the next, so the one factorisation serves: a tap or a
slack voltage through the current that makes up for its change. Only such nets pay for compiling this.
"""

from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.powerflow import kernel
from adn_dispatch.powerflow.characteristics import Characteristics, inject
from adn_dispatch.powerflow.compiled_taps import Groups, Taps, begin_travel, change_currents, hold, scaled
from adn_dispatch.powerflow.kernel import Model, aligned, compiled, get, inner, put, total
from adn_dispatch.powerflow.lanes import LANES, at_most, full, load, maximum, sqrt, store

_PATIENCE = 30  # iterations, after which Q(V) takes the short steps that are sure to converge


class Compensation(NamedTuple):
    """The currents that make up for changes: at the taps' ends, then along each *link* from a slack to a free node."""

    touched: Ints  # nodes whose power changes, by these or by inverters
    node: Ints  # [current] from which it is drawn
    tap_end: Ints  # [end × tap]
    first_slack_input: int
    adjustable: Ints
    slack_voltage: Complexes  # [adjustable] for which the model was built
    link_slack: Ints  # [link] its place among the adjustable nodes
    link_admittance: Complexes

    @classmethod
    def of(cls, network: Network) -> "Compensation":
        links = network.admittance[network.free][:, network.adjustable].tocoo()
        node = np.concatenate([network.taps.node.ravel(), network.free[links.row]])
        return cls(
            touched=np.union1d(node, network.inverters.terminal),
            node=node,
            tap_end=network.taps.end.ravel(),
            first_slack_input=network.inputs.slack_vm_pu.start,
            adjustable=network.adjustable,
            slack_voltage=network.no_load_voltage[network.adjustable],
            link_slack=links.col.astype(np.int64),
            link_admittance=links.data,
        )


@compiled
def solve_blocks(
    model: Model,
    compensation: Compensation,
    taps: Taps,
    groups: Groups,
    inverters: Characteristics,
    least_share: float,
    inputs: Floats,
    start: Complexes,
    first: int,
    stop: int,
    tolerance: float,
    iterations: int,
    quantities: Floats,
    voltage: Complexes,
    converged: Mask,
) -> None:
    """As the plain kernel's. `least_share` of the way to its characteristic makes the steepest Q(V) converge."""
    given, found = aligned(len(inputs), LANES), aligned(len(quantities), LANES)
    v, x = aligned(len(start), 2 * LANES), aligned(len(model.row_node), 2 * LANES)
    gen_q, last_q = aligned(len(model.regulated), LANES), aligned(len(model.regulated), LANES)
    own_power, current = aligned(len(compensation.touched), 2 * LANES), aligned(len(compensation.node), 2 * LANES)
    travel, tap_start = aligned(len(groups.node), 4 * LANES), aligned(len(groups.of_tap), LANES)
    inverter_state, touched = aligned(len(inverters.node), 2 * LANES), compensation.touched
    for low in range(first, stop, LANES):
        count = min(LANES, stop - low)
        kernel.begin_block(inputs, low, count, start, given, v)
        _set_slacks(compensation, given, v, current)
        begin_travel(groups, given, travel, tap_start)
        for place in range(len(touched)):
            put(own_power, place, load(given, touched[place], 0), load(given, len(v) + touched[place], 0))
        for gen in range(len(gen_q)):
            store(gen_q, gen, 0, full(0))
        for inverter in range(len(inverter_state)):
            put(inverter_state, inverter, full(0), full(0))

        moving, settled, share = full(1), full(0), full(1)
        first_row = kernel.first_with_power(model, given, x)
        for iteration in range(iterations + 1):
            last = iteration == iterations or not total(moving)
            for place in range(len(touched)):
                store(given, touched[place], 0, load(own_power, place, 0))
                store(given, len(v) + touched[place], 0, load(own_power, place, LANES))
            least = 1.0 if last or iteration == 0 else least_share
            share = inject(inverters, given, v, inverter_state, share, least, 1.0 if iteration < _PATIENCE else least)
            change_currents(taps, given, v, current)
            _draw(model, compensation.node, len(compensation.tap_end), current, given, v, last)
            if last:
                break
            for gen in range(len(gen_q)):
                store(last_q, gen, 0, load(gen_q, gen, 0))
            kernel.forward(model, given, v, x, gen_q, first_row)
            change = kernel.backward(model, v, x, moving, first_row, len(x))
            change = maximum(change, kernel.regulate(model, given, v, gen_q))
            change = maximum(change, hold(groups, given, v, travel, tap_start, gen_q, last_q, moving))
            small = at_most(change, tolerance**2)
            settled += moving * small
            moving *= at_most(change, kernel.RUNAWAY_PU**2) - small
        kernel.backward(model, v, x, full(1), 0, first_row if iterations else 0)
        kernel.measure(model, given, v, found)
        _measure_taps(model, compensation.tap_end, taps, given, v, current, found)
        kernel.end_block(found, v, settled, low, count, quantities, voltage, converged)


@inner
def _set_slacks(compensation: Compensation, given: Floats, v: Floats, current: Floats) -> None:
    for place in range(len(compensation.adjustable)):
        built = compensation.slack_voltage[place]
        factor = load(given, compensation.first_slack_input + place, 0) / abs(built)
        put(v, compensation.adjustable[place], built.real * factor, built.imag * factor)
    for link in range(len(compensation.link_slack)):
        place = compensation.link_slack[link]
        (re, im), built = get(v, compensation.adjustable[place]), compensation.slack_voltage[place]
        re, im = scaled(compensation.link_admittance[link], (re - built.real, im - built.imag))
        put(current, len(compensation.tap_end) + link, re, im)


@inner
def _draw(model: Model, at: Ints, tap_ends: int, current: Floats, given: Floats, v: Floats, measuring: bool) -> None:
    """Take the currents from their nodes' power, ahead of the factor that the iteration puts on a dependent one.

    A measurement has no such factor, and meets the true slack voltages.
    """
    for place in range(tap_ends if measuring else len(at)):
        node = at[place]
        (re, im), (drawn_re, drawn_im) = get(v, node), get(current, place)
        p, q = re * drawn_re + im * drawn_im, im * drawn_re - re * drawn_im
        if model.dependent[node] and not measuring:
            square = re * re + im * im
            p, q = p / kernel.gain(model, node, square), q / kernel.gain(model, len(v) + node, square)
        store(given, node, 0, load(given, node, 0) - p)
        store(given, len(v) + node, 0, load(given, len(v) + node, 0) - q)


@inner
def _measure_taps(
    model: Model, tap_end: Ints, taps: Taps, given: Floats, v: Floats, current: Floats, found: Floats
) -> None:
    """Add the positions to the plain kernel's quantities, and correct the transformers' loadings and losses."""
    phases_of_taps, branches, loss = len(tap_end) // 2, len(model.end_node) // 2, len(found) - 1
    for branch in range(phases_of_taps):
        if tap_end[branch] < 0:  # a shunt
            continue
        worst = full(0)
        for place in (branch, phases_of_taps + branch):
            end = tap_end[place]
            (more_re, more_im), (v_re, v_im) = get(current, place), get(v, model.end_node[end])
            re, im = kernel.product(model.end_admittance, end, v)
            re, im = re + more_re, im + more_im
            worst = maximum(worst, model.end_percent[end] ** 2 * (re * re + im * im))
            store(found, loss, 0, load(found, loss, 0) + v_re * more_re + v_im * more_im)
        store(found, len(v) + tap_end[branch] % branches, 0, sqrt(worst))
    count = taps.node.shape[1]
    for tap in range(count):
        store(found, loss - count + tap, 0, load(given, taps.first_input + tap, 0))
