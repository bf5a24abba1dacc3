"""Many small linear programs at once, by a bounded dual simplex. A call to a general solver takes a millisecond."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.jit import jit

_PIVOT_FLOOR = 1e-9


@jit(error_model="numpy")
def solve_programs(
    cost: Floats,
    upper: Floats,
    base: Floats,
    turned: Floats,
    turn: Floats,
    need: Floats,
    penalty: Floats,
    accuracy: float,
) -> tuple[Floats, Floats, Floats]:
    """Minimise cost · y + penalty · max(need − A y, 0) over 0 ≤ y ≤ upper, once for each program.

    `cost` and `upper` are [program, column], `need` and `penalty` [program, row]. Row r of A is
    cos × base[r] + sin × turned[r], with (cos, sin) = turn[program, r].
    Returns y [program, column], A y [program, row] and the rows' prices [program, row].
    """
    programs, columns = cost.shape
    rows = len(base)
    solution, given, prices = np.zeros((programs, columns)), np.zeros((programs, rows)), np.zeros((programs, rows))
    matrix, working = np.empty((rows, columns)), np.empty(rows, np.int64)
    for program in range(programs):
        y, count = solution[program], 0
        for column in range(columns):
            y[column] = upper[program, column] if cost[program, column] < 0 else 0.0
        while True:  # few rows bind, so they join one by one, the most violated first
            worst, shortfall = -1, accuracy
            for row in range(rows):
                total, cos, sin = 0.0, turn[program, row, 0], turn[program, row, 1]
                for column in range(columns):
                    if y[column] != 0:
                        total += (cos * base[row, column] + sin * turned[row, column]) * y[column]
                given[program, row] = total
                if need[program, row] - total > shortfall and not _holds(working, count, row):
                    worst, shortfall = row, need[program, row] - total
            if worst < 0:
                break
            for column in range(columns):
                cos, sin = turn[program, worst, 0], turn[program, worst, 1]
                matrix[count, column] = cos * base[worst, column] + sin * turned[worst, column]
            working[count] = worst
            count += 1
            row_of = working[:count]
            _solve(
                cost[program],
                upper[program],
                matrix,
                row_of,
                need[program],
                penalty[program],
                accuracy,
                y,
                prices[program],
            )
    return solution, given, prices


@jit()
def _holds(values: Ints, count: int, value: int) -> bool:
    found = False
    for place in range(count):
        found |= values[place] == value
    return found


@jit(error_model="numpy")
def _solve(
    cost: Floats,
    upper: Floats,
    matrix: Floats,
    row_of: Ints,
    need: Floats,
    penalty: Floats,
    accuracy: float,
    y: Floats,
    prices: Floats,
) -> None:
    """The tableau's columns are y, each row's shortfall and each row's surplus: surplus − A y − shortfall = −need."""
    rows, columns = len(row_of), len(cost)
    width = columns + 2 * rows
    tableau, reduced, value, ceiling = np.zeros((rows, width)), np.zeros(width), np.zeros(width), np.full(width, np.inf)
    basis, ratio = np.empty(rows, np.int64), np.empty(width)
    for column in range(columns):
        reduced[column], ceiling[column] = cost[column], upper[column]
        value[column] = upper[column] if cost[column] < 0 else 0.0
    for row in range(rows):
        basis[row] = columns + rows + row
        tableau[row, columns + row], tableau[row, basis[row]] = -1, 1
        reduced[columns + row], value[basis[row]] = penalty[row_of[row]], -need[row_of[row]]
        for column in range(columns):
            tableau[row, column] = -matrix[row, column]
            value[basis[row]] += matrix[row, column] * value[column]

    for _ in range(50 * rows):
        leaving, wrong = -1, accuracy
        for row in range(rows):
            beyond = max(-value[basis[row]], value[basis[row]] - ceiling[basis[row]])
            if beyond > wrong:
                leaving, wrong = row, beyond
        if leaving < 0 or not _pivot(tableau, reduced, value, ceiling, basis, ratio, leaving):
            break
    for column in range(columns):
        y[column] = min(max(value[column], 0.0), upper[column])
    for row in range(rows):
        prices[row_of[row]] = reduced[columns + rows + row]


@jit(error_model="numpy")
def _pivot(
    tableau: Floats, reduced: Floats, value: Floats, ceiling: Floats, basis: Ints, ratio: Floats, row: int
) -> bool:
    """Bring the row's basic variable to its bound, moving the cheapest columns first; the last one enters."""
    rows, width = tableau.shape
    basic = basis[row]
    target = 0.0 if value[basic] < 0 else ceiling[basic]
    direction = 1.0 if value[basic] < 0 else -1.0
    for column in range(width):
        helps = -direction * tableau[row, column] * (-1.0 if value[column] > 0 else 1.0)
        usable = helps > _PIVOT_FLOOR and ceiling[column] > 0 and column != basic
        ratio[column] = abs(reduced[column]) / helps if usable else np.inf
    while True:
        entering = 0
        for column in range(width):
            if ratio[column] < ratio[entering]:
                entering = column
        if ratio[entering] == np.inf:
            return False
        wanted = (value[basic] - target) / tableau[row, entering]
        move = min(max(wanted, -ceiling[entering]), ceiling[entering])
        value[entering] += move
        for other in range(rows):
            value[basis[other]] -= tableau[other, entering] * move
        if move == wanted:
            break
        ratio[entering] = np.inf

    value[basic], basis[row] = target, entering
    pivot = tableau[row, entering]
    for column in range(width):
        tableau[row, column] /= pivot
    for other in range(rows + 1):
        line = reduced if other == rows else tableau[other]
        factor = line[entering]
        if other != row and factor != 0:
            for column in range(width):
                line[column] -= factor * tableau[row, column]
    return True
