"""The compiled fixed-point power flow: V ← w + Y⁻¹ conj(S / V), on several flows at once.

Each value holds one lane for each flow, with real and imaginary parts apart. A flow stops changing once it has
converged, so its result does not depend on the others.
"""

from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask, Sparse
from adn_dispatch.jit import jit
from adn_dispatch.powerflow.lanes import LANES, Lanes, at_most, full, lane, load, maximum, prefetch, sqrt, store

BLOCK = 4 * LANES  # batches of a multiple of this leave no lane idle

RUNAWAY_PU = 1e3
compiled = jit(error_model="numpy")
# These allocate nothing, and counting references to the model's arrays would take longer than their arithmetic.
inner = jit(error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)


class Matrix(NamedTuple):
    """Compressed sparse rows."""

    start: Ints
    column: Ints
    value: Complexes

    @classmethod
    def of(cls, matrix: Sparse) -> "Matrix":
        rows = matrix.tocsr().astype(complex)
        rows.eliminate_zeros()
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)


class Model(NamedTuple):
    """The network, with the admittance among its free nodes factored as L U."""

    row_node: Ints  # [free] the node of each row of L
    column_node: Ints  # [free] the node of each column of U
    first_core: int  # the rows before it have no power, as a rule: see `elimination`
    lower: Matrix  # without its unit diagonal
    upper: Matrix  # [free, node] divided by its diagonal, and without it
    inverse_diagonal: Complexes  # [free]
    offset: Complexes  # [free] (1 + upper) w
    dependent: Mask  # [node] whether its power depends on its voltage
    voltage_dependence: Floats
    regulator: Ints  # [node] its place among the regulated nodes, or −1
    regulated: Ints
    holding: Floats  # [regulated] 0 where the gens are out, else 1
    mvar_per_pu: Floats  # [regulated, regulated]
    supply_node: Ints  # [phase, held]
    supply_admittance: Matrix
    end_admittance: Matrix
    end_node: Ints
    end_percent: Floats
    first_unbalance: int  # among the branches


@compiled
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
    given, found = aligned(len(inputs), LANES), aligned(len(quantities), LANES)
    v, x = aligned(len(start), 2 * LANES), aligned(len(model.row_node), 2 * LANES)
    gen_q = aligned(len(model.regulated), LANES)
    for low in range(first, stop, LANES):
        count = min(LANES, stop - low)
        begin_block(inputs, low, count, start, given, v)
        settled = _iterate(model, given, v, x, gen_q, tolerance, iterations)
        measure(model, given, v, found)
        end_block(found, v, settled, low, count, quantities, voltage, converged)


@inner
def begin_block(inputs: Floats, low: int, count: int, start: Complexes, given: Floats, v: Floats) -> None:
    """Take `count` flows from `low` on. Idle lanes repeat the first."""
    _copy(inputs, low, given, 0, count)
    for idle in range(count, LANES):
        for row in range(len(given)):
            given[row, idle] = given[row, 0]
    for node in range(len(start)):
        put(v, node, full(start[node].real), full(start[node].imag))


@inner
def end_block(
    found: Floats,
    v: Floats,
    settled: Lanes,
    low: int,
    count: int,
    quantities: Floats,
    voltage: Complexes,
    converged: Mask,
) -> None:
    _copy(found, 0, quantities, low, count)
    for place in range(count):
        # The losses take in every voltage, so they show a NaN that the largest change may have passed over.
        converged[low + place] = lane(settled, place) == 1 and np.isfinite(found[-1, place])
    for node in range(len(voltage)):
        for place in range(count):
            voltage[node, low + place] = complex(v[node, place], v[node, LANES + place])


@inner
def _iterate(
    model: Model, given: Floats, v: Floats, x: Floats, gen_q: Floats, tolerance: float, iterations: int
) -> Lanes:
    """Update the voltages `v` in place, and return 1 for each flow that converged."""
    for place in range(len(gen_q)):
        store(gen_q, place, 0, full(0))
    moving, settled, first = full(1), full(0), first_with_power(model, given, x)
    for _ in range(iterations):
        forward(model, given, v, x, gen_q, first)
        change = maximum(backward(model, v, x, moving, first, len(x)), regulate(model, given, v, gen_q))
        small = at_most(change, tolerance**2)
        settled += moving * small
        moving *= at_most(change, RUNAWAY_PU**2) - small
        if not total(moving):
            break
    backward(model, v, x, full(1), 0, first if iterations else 0)
    return settled


@inner
def first_with_power(model: Model, given: Floats, x: Floats) -> int:
    """The row from which to iterate. Before it, x is set to 0."""
    size, nodes = full(0), len(model.regulator)
    for row in range(model.first_core):
        p, q = load(given, model.row_node[row], 0), load(given, nodes + model.row_node[row], 0)
        size += p * p + q * q
        put(x, row, full(0), full(0))
    return model.first_core if total(size) == 0 else 0


@inner
def total(lanes: Lanes) -> float:
    found = 0.0
    for place in range(LANES):
        found += lane(lanes, place)
    return found


@inner
def forward(model: Model, given: Floats, v: Floats, x: Floats, gen_q: Floats, first: int) -> None:
    """x = L⁻¹ conj(S / V)"""
    nodes = len(v)
    for row in range(first, len(x)):
        node = model.row_node[row]
        p, q, (re, im) = load(given, node, 0), load(given, nodes + node, 0), get(v, node)
        square = re * re + im * im
        if model.dependent[node]:
            p, q = p * gain(model, node, square), q * gain(model, nodes + node, square)
        if model.regulator[node] >= 0:
            p += load(given, 2 * nodes + model.regulator[node], 0)
            q += load(gen_q, model.regulator[node], 0)
        inverse = 1.0 / square
        known_re, known_im = product(model.lower, row, x)
        put(x, row, (p * re + q * im) * inverse - known_re, (p * im - q * re) * inverse - known_im)


@inner
def backward(model: Model, v: Floats, x: Floats, moving: Lanes, first: int, stop: int) -> Lanes:
    """V = w + U⁻¹ x in some rows, for the flows that are `moving`. Returns the square of the largest change.

    It is solved for V itself, so that no row of x has to be written back.
    """
    change = full(0)
    for row in range(stop - 1, first - 1, -1):
        node, d = model.column_node[row], model.inverse_diagonal[row]
        (re, im), (known_re, known_im) = get(x, row), product(model.upper, row, v)
        w, (v_re, v_im) = model.offset[row], get(v, node)
        move_re = w.real - v_re + d.real * re - d.imag * im - known_re
        move_im = w.imag - v_im + d.real * im + d.imag * re - known_im
        put(v, node, v_re + move_re * moving, v_im + move_im * moving)
        change = maximum(change, move_re * move_re + move_im * move_im)
    return change


@inner
def regulate(model: Model, given: Floats, v: Floats, gen_q: Floats) -> Lanes:
    """Move the gens' Q towards their voltage set-points. Returns the square of the largest distance."""
    distance, regulators = full(0), len(gen_q)
    for place in range(regulators):
        re, im = get(v, model.regulated[place])
        short = load(given, 2 * len(v) + regulators + place, 0) - sqrt(re * re + im * im)
        short *= model.holding[place]
        distance = maximum(distance, short * short)
        for other in range(regulators):
            store(gen_q, other, 0, load(gen_q, other, 0) + model.mvar_per_pu[other, place] * short)
    return distance


@inner
def measure(model: Model, given: Floats, v: Floats, found: Floats) -> None:
    """The quantities, in the order of `Quantities`."""
    nodes, branches, (phases, held) = len(v), len(model.end_node) // 2, model.supply_node.shape
    slacks = held - len(model.regulated)
    for node in range(nodes):
        re, im = get(v, node)
        store(found, node, 0, sqrt(re * re + im * im))
    loss = full(0)
    for branch in range(branches):
        worst = full(0)
        for end in (branch, branches + branch):
            (re, im), (v_re, v_im) = product(model.end_admittance, end, v), get(v, model.end_node[end])
            worst = maximum(worst, model.end_percent[end] ** 2 * (re * re + im * im))
            loss += v_re * re + v_im * im
        if branch >= model.first_unbalance:
            re, im = get(v, model.end_node[branch])
            worst /= re * re + im * im
        store(found, nodes + branch, 0, sqrt(worst))
    for place in range(held):
        p, q = full(0), full(0)
        for phase in range(phases):
            node = model.supply_node[phase, place]
            (re, im), (v_re, v_im) = product(model.supply_admittance, phase * held + place, v), get(v, node)
            p += v_re * re + v_im * im - load(given, node, 0)
            q += v_im * re - v_re * im - load(given, nodes + node, 0)
        row = nodes + branches + place
        if place < slacks:
            store(found, row, 0, p)
        store(found, row + slacks, 0, q * (1.0 if place < slacks else model.holding[place - slacks]))
    store(found, len(found) - 1, 0, loss)


@inner
def gain(model: Model, row: int, square: Lanes) -> Lanes:
    """The factor on a voltage-dependent input."""
    current, impedance = model.voltage_dependence[0, row], model.voltage_dependence[1, row]
    return 1.0 + current * (sqrt(square) - 1.0) + impedance * (square - 1.0)


@inner
def product(matrix: Matrix, row: int, vector: Floats) -> tuple[Lanes, Lanes]:
    re, im = full(0), full(0)
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        value, (other_re, other_im) = matrix.value[entry], get(vector, matrix.column[entry])
        re = re + value.real * other_re - value.imag * other_im
        im = im + value.real * other_im + value.imag * other_re
    return re, im


@inner
def get(vector: Floats, row: int) -> tuple[Lanes, Lanes]:
    """A row of a complex vector holds the real parts, then the imaginary ones."""
    return load(vector, row, 0), load(vector, row, LANES)


@inner
def put(vector: Floats, row: int, re: Lanes, im: Lanes) -> None:
    store(vector, row, 0, re)
    store(vector, row, LANES, im)


@inner
def _copy(source: Floats, source_column: int, target: Floats, target_column: int, count: int) -> None:
    """Columns of a long table lie too far apart for the processor to foresee, so this asks for the next ones."""
    for row in range(len(source)):
        if count == LANES:
            prefetch(source, row, source_column + LANES)
            prefetch(target, row, target_column + LANES)
            store(target, row, target_column, load(source, row, source_column))
        else:
            for place in range(count):
                target[row, target_column + place] = source[row, source_column + place]


@jit(no_cpython_wrapper=True)
def aligned(rows: int, columns: int) -> Floats:
    """An empty table that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(rows * columns + 8)
    skip = 8 - np.int64(memory.ctypes.data) % 64 // 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)
