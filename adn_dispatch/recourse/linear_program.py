"""One iteration of the optimal recourse: a small linear program for each flow."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.recourse.moves import Moves
from adn_dispatch.recourse.simplex import solve_programs

_VIOLATION_WEIGHT = 1e3
_TANGENTS = np.deg2rad([0, -1, 1, -3, 3, -9, 9, -27, 27, -60, 60])


@dataclass(frozen=True, eq=False)
class Rows:
    """Limits, as the flows stand. A current's and an inverter's is a circle of that `radius`; the others have 0."""

    gradient: Complexes  # [limit, move]
    radius: Floats  # [limit]
    tolerance: Floats
    excess: Floats  # [limit, flow] −inf where a flow does not mind it
    angle: Floats  # [limit, flow] at which it stands in its circle


@dataclass(frozen=True, eq=False)
class Answer:
    moved: Floats  # [move, flow]
    shadow: Floats  # [move, flow] what a move saves on the limits and the tariff's kinks
    predicted: Floats  # [limit, flow] the excess
    binding: Mask  # [limit, flow]


def cheapest_moves(
    moves: Moves, rows: Rows, moved: Floats, room: Floats, surcharge: Floats, exchange: Floats, planned: float
) -> Answer:
    """From the moves [move, flow] that gave these rows and this `exchange` [flow], which was `planned` otherwise."""
    case, tariff = moves.case, moves.case.tariff
    base_price, premium = tariff.convex_form(moves.step, exchange)
    cost = moves.own_cost + base_price[:, None] * moves.by_exchange + surcharge.T

    # Rows are scaled to MW of the most effective move.
    least = rows.tolerance / case.power_scale_mw  # for a limit that the moves hardly reach
    place, turn, excess = _facets(rows)
    scale, count = np.maximum(np.abs(rows.gradient).max(axis=1, initial=0), least)[place, None], len(place)
    # The tariff's kinks are more rows, which may be broken at their own price.
    kinks: list[tuple[int, Floats | float, Floats | float]] = [(1, 0.0, premium)]  # direction, place and price
    kinks += [(direction, planned, tariff.imbalance_cost) for direction in (1, -1)]
    kinks += [(1, tariff.peak_so_far_mw, tariff.peak_price)] * bool(tariff.peak_cost)
    turn = np.vstack([turn, np.ones((len(kinks), len(exchange)))])
    relief = -np.vstack([rows.gradient[place] / scale, *(sign * moves.by_exchange for sign, _, _ in kinks)])
    over = np.vstack([excess / scale, *(sign * (exchange - at) for sign, at, _ in kinks)])
    penalty = np.full(over.shape, violation_price(moves))
    penalty[count:] = [np.broadcast_to(price, exchange.shape) for _, _, price in kinks]
    need = np.where(penalty > 0, over + (turn.conj() * (relief @ moved)).real, -np.inf)

    arrays = cost, room.T, relief.real, relief.imag, np.stack([turn.real.T, turn.imag.T], axis=-1), need.T, penalty.T
    solved = solve_programs(*map(np.ascontiguousarray, arrays), 1e-10 * case.power_scale_mw)
    moved, given, price = (array.T for array in solved)
    left, first = (need - given)[:count], np.searchsorted(place, np.arange(len(rows.radius)))
    return Answer(
        moved,
        shadow=(relief.T @ (price * turn.conj())).real,
        predicted=np.maximum.reduceat(left * scale, first),
        binding=np.maximum.reduceat(price[:count], first) > 0,
    )


def cheapest_moves_each(
    moves: Moves, rows: Rows, moved: Floats, room: Floats, surcharge: Floats, exchange: Floats, planned: float
) -> Answer:
    """As `cheapest_moves`, with a gradient for each flow and limit that it minds, flow after flow."""
    minded = np.isfinite(rows.excess)
    answer = Answer(moved.copy(), np.zeros(moved.shape), np.full(minded.shape, -np.inf), np.zeros_like(minded))
    for flow, gradient in enumerate(np.split(rows.gradient, np.cumsum(minded.sum(axis=0))[:-1])):
        own = minded[:, flow]
        excess, angle = rows.excess[own, flow, None], rows.angle[own, flow, None]
        own_rows = Rows(gradient, rows.radius[own], rows.tolerance[own], excess, angle)
        of_moves = moved[:, [flow]], room[:, [flow]], surcharge[:, [flow]]
        found = cheapest_moves(moves, own_rows, *of_moves, exchange[[flow]], planned)
        answer.moved[:, flow], answer.shadow[:, flow] = found.moved[:, 0], found.shadow[:, 0]
        answer.predicted[own, flow], answer.binding[own, flow] = found.predicted[:, 0], found.binding[:, 0]
    return answer


def violation_price(moves: Moves) -> float:
    """Per MWh that the moves fall short of a limit."""
    tariff = moves.case.tariff
    grid_price = max(abs(tariff.import_price[moves.step]), abs(tariff.export_price[moves.step])) + tariff.peak_price
    return float(_VIOLATION_WEIGHT * (np.abs(moves.own_cost).max(initial=1) + grid_price + tariff.imbalance_cost))


def _facets(rows: Rows) -> tuple[Ints, Complexes, Floats]:
    """Each facet's place among the limits, and its direction and excess [facet, flow].

    A circle gets tangents around the present point, since one alone would swing.
    """
    place, tangent = np.nonzero((rows.radius[:, None] > 0) | (_TANGENTS == 0))
    offset = _TANGENTS[tangent, None]
    along = rows.excess[place] * np.cos(offset) + rows.radius[place, None] * (np.cos(offset) - 1)
    return place, np.exp(1j * (rows.angle[place] + offset)), along
