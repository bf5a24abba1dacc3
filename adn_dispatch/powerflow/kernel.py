"""The compiled fixed-point power flow: V ← w + Y⁻¹ conj(S / V), on blocks of flows.

The flow is the innermost axis, and real and imaginary parts lie apart, so that every loop vectorises. A flow stops
changing once it has converged, so its result does not depend on the others in its block.
"""

from typing import NamedTuple

import numba
import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask

BLOCK = 64

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "arcp"})


class Matrix(NamedTuple):
    """Compressed sparse rows."""

    start: Ints
    column: Ints
    value: Complexes


class Model(NamedTuple):
    """The network, with the admittance among its free nodes factored as L U."""

    row_node: Ints  # [free] the node of each row of L
    column_node: Ints  # [free] the node of each column of U
    lower: Matrix  # without its unit diagonal
    upper: Matrix  # without its diagonal
    inverse_diagonal: Complexes  # [free]
    no_load: Complexes  # [node] w
    dependent: Mask  # [node] whether its power depends on its voltage
    voltage_dependence: Floats
    regulator: Ints  # [node] its place among the regulated nodes, or −1
    regulated: Ints
    mvar_per_pu: Floats  # [regulated, regulated]
    held: Ints
    held_admittance: Matrix  # [held, node]
    end_admittance: Matrix
    end_node: Ints
    end_percent: Floats


@_compiled
def solve_blocks(
    model: Model,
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
    """Solve flows `first` to `stop` of inputs [input, flow]. `voltage` [node, flow] is filled unless it is empty."""
    nodes = len(start)
    for low in range(first, stop, BLOCK):
        count = min(BLOCK, stop - low)
        width = (count + 15) // 16 * 16  # whole vectors: the last flow is repeated
        given = np.empty((len(inputs), width))
        for row in range(len(inputs)):
            source, target = inputs[row, low : low + count], given[row]
            for lane in range(count):
                target[lane] = source[lane]
            target[count:] = source[count - 1]
        real, imag = np.empty((nodes, width)), np.empty((nodes, width))
        for node in range(nodes):
            real[node], imag[node] = start[node].real, start[node].imag
        moving = _iterate(model, given, real, imag, tolerance, iterations)
        measure(model, given, real, imag, quantities, low, count)
        for lane in range(count):
            # The losses take in every voltage, so they show a NaN that the largest change may have passed over.
            converged[low + lane] = moving[lane] == 0 and np.isfinite(quantities[-1, low + lane])
        for node in range(len(voltage)):
            for lane in range(count):
                voltage[node, low + lane] = complex(real[node, lane], imag[node, lane])


@_compiled
def _iterate(model: Model, given: Floats, real: Floats, imag: Floats, tolerance: float, iterations: int) -> Floats:
    """Update the voltages in place, and return for each flow 0 if it converged, else 1."""
    nodes, width = real.shape
    free, regulators = len(model.row_node), len(model.regulated)
    x_real, x_imag = np.empty((free, width)), np.empty((free, width))
    gen_q, scaled = np.zeros((regulators, width)), np.empty((2, width))
    moving, change = np.ones(width), np.empty(width)
    for _ in range(iterations):
        for row in range(free):
            node = model.row_node[row]
            p, q = given[node], given[nodes + node]
            if model.dependent[node] or model.regulator[node] >= 0:
                _full_power(model, node, given, gen_q, real[node], imag[node], scaled)
                p, q = scaled[0], scaled[1]
            v_re, v_im, x_re, x_im = real[node], imag[node], x_real[row], x_imag[row]
            for lane in range(width):
                inverse = 1 / (v_re[lane] * v_re[lane] + v_im[lane] * v_im[lane])
                x_re[lane] = (p[lane] * v_re[lane] + q[lane] * v_im[lane]) * inverse
                x_im[lane] = (p[lane] * v_im[lane] - q[lane] * v_re[lane]) * inverse
            _add_product(model.lower, row, -1.0, x_real, x_imag, x_re, x_im)

        change[:] = 0
        for row in range(free - 1, -1, -1):
            node = model.column_node[row]
            v_re, v_im, x_re, x_im = real[node], imag[node], x_real[row], x_imag[row]
            _add_product(model.upper, row, -1.0, x_real, x_imag, x_re, x_im)
            d, w = model.inverse_diagonal[row], model.no_load[node]
            for lane in range(width):
                re = d.real * x_re[lane] - d.imag * x_im[lane]
                im = d.real * x_im[lane] + d.imag * x_re[lane]
                x_re[lane], x_im[lane] = re, im
            for lane in range(width):
                move_re = (w.real + x_re[lane] - v_re[lane]) * moving[lane]
                move_im = (w.imag + x_im[lane] - v_im[lane]) * moving[lane]
                v_re[lane] += move_re
                v_im[lane] += move_im
                size = move_re * move_re + move_im * move_im
                change[lane] = change[lane] if change[lane] > size else size
        if regulators:
            _regulate(model, given, real, imag, gen_q, change)

        unsettled = 0
        for lane in range(width):
            if change[lane] <= tolerance * tolerance:
                moving[lane] = 0
            elif moving[lane] and change[lane] < 1e6:
                unsettled += 1
        if not unsettled:
            break
    return moving


@numba.njit(cache=True, nogil=True, inline="always")
def _add_product(matrix: Matrix, row: int, sign: float, real: Floats, imag: Floats, re: Floats, im: Floats) -> None:
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        a, b = sign * matrix.value[entry].real, sign * matrix.value[entry].imag
        other_re, other_im = real[matrix.column[entry]], imag[matrix.column[entry]]
        for lane in range(len(re)):
            x, y = other_re[lane], other_im[lane]
            re[lane] += a * x - b * y
            im[lane] += a * y + b * x


@_compiled
def _full_power(model: Model, node: int, given: Floats, gen_q: Floats, re: Floats, im: Floats, power: Floats) -> None:
    """P and Q at a node with voltage-dependent loads or a gen."""
    nodes, regulator = len(model.no_load), model.regulator[node]
    for part in range(2):
        row = part * nodes + node
        current, impedance = model.voltage_dependence[0, row], model.voltage_dependence[1, row]
        for lane in range(len(re)):
            square = re[lane] * re[lane] + im[lane] * im[lane]
            power[part, lane] = given[row, lane] * (1 + current * (np.sqrt(square) - 1) + impedance * (square - 1))
    if regulator >= 0:
        for lane in range(len(re)):
            power[0, lane] += given[2 * nodes + regulator, lane]
            power[1, lane] += gen_q[regulator, lane]


@_compiled
def _regulate(model: Model, given: Floats, real: Floats, imag: Floats, gen_q: Floats, change: Floats) -> None:
    """Move the gens' Q towards their voltage set-points."""
    regulators = len(model.regulated)
    for place, node in enumerate(model.regulated):
        for lane in range(len(change)):
            short = given[len(given) - regulators + place, lane] - np.sqrt(
                real[node, lane] ** 2 + imag[node, lane] ** 2
            )
            change[lane] = change[lane] if change[lane] > short * short else short * short
            for other in range(regulators):
                gen_q[other, lane] += model.mvar_per_pu[other, place] * short


@_compiled
def measure(model: Model, given: Floats, real: Floats, imag: Floats, quantities: Floats, low: int, count: int) -> None:
    """Write the quantities of the first `count` lanes into the columns from `low`."""
    nodes, width = real.shape
    branches, slacks = len(model.end_node) // 2, len(model.held) - len(model.regulated)
    for node in range(nodes):
        v_re, v_im, vm_pu = real[node], imag[node], quantities[node, low : low + count]
        for lane in range(count):
            vm_pu[lane] = np.sqrt(v_re[lane] * v_re[lane] + v_im[lane] * v_im[lane])

    re, im, worst, loss = np.empty(width), np.empty(width), np.empty(width), np.zeros(width)
    for branch in range(branches):
        worst[:] = 0
        for end in (branch, branches + branch):
            re[:], im[:] = 0, 0
            _add_product(model.end_admittance, end, 1.0, real, imag, re, im)
            v_re, v_im, weight = real[model.end_node[end]], imag[model.end_node[end]], model.end_percent[end] ** 2
            for lane in range(width):
                square = weight * (re[lane] * re[lane] + im[lane] * im[lane])
                worst[lane] = worst[lane] if worst[lane] > square else square
                loss[lane] += v_re[lane] * re[lane] + v_im[lane] * im[lane]
        loading = quantities[nodes + branch, low : low + count]
        for lane in range(count):
            loading[lane] = np.sqrt(worst[lane])

    for place, node in enumerate(model.held):
        re[:], im[:] = 0, 0
        _add_product(model.held_admittance, place, 1.0, real, imag, re, im)
        for lane in range(count):
            v_real, v_imag = real[node, lane], imag[node, lane]
            if place < slacks:
                quantities[nodes + branches + place, low + lane] = (
                    v_real * re[lane] + v_imag * im[lane] - given[node, lane]
                )
            supply = v_imag * re[lane] - v_real * im[lane] - given[nodes + node, lane]
            quantities[nodes + branches + slacks + place, low + lane] = supply
    for lane in range(count):
        quantities[-1, low + lane] = loss[lane]
