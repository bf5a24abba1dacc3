"""Compiled sums and extremes over a batch of flows.

A comparison with NaN is false, so the flows that did not converge drop out. The callers allocate, as numba takes
longer to compile numpy's functions than all of these loops.
"""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.jit import jit

RUNNING = 32  # extremes side by side, which vectorises where a single one does not


@jit()
def ranges(quantities: Floats, lowest: Floats, highest: Floats, low: Floats, high: Floats) -> None:
    """Fill `lowest` and `highest` [quantity]. `low` and `high` [RUNNING] are room to work in."""
    for row in range(len(quantities)):
        for lane in range(RUNNING):
            low[lane], high[lane] = np.inf, -np.inf
        for first in range(0, quantities.shape[1], RUNNING):
            values = quantities[row, first : first + RUNNING]
            for lane in range(len(values)):
                low[lane] = values[lane] if values[lane] < low[lane] else low[lane]
                high[lane] = values[lane] if values[lane] > high[lane] else high[lane]
        least, most = np.inf, -np.inf
        for lane in range(RUNNING):
            least = low[lane] if low[lane] < least else least
            most = high[lane] if high[lane] > most else most
        lowest[row], highest[row] = least, most


@jit()
def widen(quantities: Floats, rows: Ints, low: Floats, high: Floats) -> None:
    """Take these rows into `low` and `high` [flow]."""
    for row in rows:
        values = quantities[row]
        for flow in range(len(values)):
            low[flow] = values[flow] if values[flow] < low[flow] else low[flow]
            high[flow] = values[flow] if values[flow] > high[flow] else high[flow]


@jit()
def count_violations(
    quantities: Floats,
    lowest: Floats,
    highest: Floats,
    quantity: Ints,
    sign: Floats,
    threshold: Floats,
    count: Ints,
    violated: Mask,
) -> None:
    for limit, row in enumerate(quantity):
        if (highest[row] if sign[limit] > 0 else -lowest[row]) > threshold[limit]:
            for flow in range(len(violated)):
                if sign[limit] * quantities[row, flow] > threshold[limit]:
                    count[limit] += 1
                    violated[flow] = True


@jit()
def mark_outside(error_mw: Floats, points: Floats, rounding: float, outside: Mask) -> None:
    for element in range(len(points)):
        errors, low, high = error_mw[element], points[element, 0] - rounding, points[element, -1] + rounding
        for flow in range(len(outside)):
            outside[flow] |= (errors[flow] < low) | (errors[flow] > high)


@jit()
def add_curtailment(values: Floats, actuators: Ints, hours: float, price: Floats, energy: Floats, cost: Floats) -> None:
    for actuator in actuators:
        curtailed, paid = values[actuator], hours * price[actuator]
        for flow in range(len(curtailed)):
            energy[flow] += hours * curtailed[flow]
            cost[flow] += paid * curtailed[flow]
