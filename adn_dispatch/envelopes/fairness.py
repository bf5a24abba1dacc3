"""Sharing the net's room among the grants, in three ways.

No grant gives another one room, because a customer need not use it. So each way solves a packing problem.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.backends import CLARABEL
from adn_dispatch.convex.program import Expression, Program, value

_NOTHING = 1e-7  # of what a grant wants
_FULL = 0.9999  # of a cut's room
_LEAST_WEIGHT = 0.02  # of the highest price: a cut that one grant fills alone has no price of its own


class Packing(NamedTuple):
    """Find grants from 0 to `cap` with use @ grants ≤ room. No entry is negative."""

    use: Floats  # [cut, grant]
    room: Floats  # [cut]
    cap: Floats  # [grant]
    wanted: Floats  # [grant] above 0


class Shares(NamedTuple):
    grants: Floats
    weight: Floats  # [cut] how much it holds the grants back; 0 if it does not bind


class Fairness(NamedTuple):
    share: Callable[[Packing], Shares]
    worth: Callable[[Floats, Floats], Floats]  # of grants and what they want: figures, of which more is better


def _equal(packing: Packing) -> Shares:
    """Progressive filling: all shares rise together, and each stops at its cap or at a full cut that it uses."""
    use, room, cap, wanted = packing
    grants, weight = np.zeros(len(cap)), np.zeros(len(room))
    rises = cap > 0
    while rises.any():
        speed = np.where(rises, wanted, 0)
        rate = use @ speed
        to_cuts = np.divide(np.maximum(room - use @ grants, 0), rate, out=np.full(len(room), np.inf), where=rate > 0)
        to_caps = np.where(rises, (cap - grants) / wanted, np.inf)
        rise = min(to_cuts.min(initial=np.inf), to_caps.min())
        grants += rise * speed
        is_full = to_cuts <= rise
        weight[is_full] = rises.sum()
        rises &= (to_caps > rise + _NOTHING) & ~use[is_full].any(axis=0)
    return Shares(grants, weight)


def _proportional(packing: Packing) -> Shares:
    return _maximised(packing, lambda program, share, _: share.size * program.geometric_mean(share).sum())


def _total(packing: Packing) -> Shares:
    return _maximised(packing, lambda _, share, most: (share * (most / most.mean())).sum())


def _maximised(packing: Packing, objective: Callable[[Program, Expression, Floats], Expression]) -> Shares:
    """`objective` takes each grant as a share of the most that it could get by itself, and that most."""
    use, room, cap, wanted = packing
    alone = np.divide(room[:, None], use, out=np.full(use.shape, np.inf), where=use > 0).min(axis=0, initial=np.inf)
    most = np.minimum(cap, alone)
    grants, price = most * (most > _NOTHING * wanted), np.zeros(len(room))
    if len(cut := np.flatnonzero(use @ grants > (1 + _NOTHING) * room)):
        contested = (grants > 0) & use[cut].any(axis=0)
        program = Program(power_mw=1, cost=1)
        share = program.numbers(int(contested.sum()))
        program.require(share >= 0)
        program.require(share <= 1)
        rows = program.require((use[np.ix_(cut, contested)] * most[contested] / room[cut, None]) @ share <= 1)
        program.minimise(-objective(program, share, most[contested]), CLARABEL)
        grants[contested] *= np.clip(value(share), 0, 1)
        price[cut] = program.price(rows) / max(program.price(rows).max(), _NOTHING)
    is_full = (use @ grants >= _FULL * room) & use.any(axis=1)
    return Shares(grants, is_full * np.maximum(price, _LEAST_WEIGHT))


def _geometric_mean(grants: Floats, wanted: Floats) -> Floats:
    return np.exp(np.log(np.maximum(grants, _NOTHING * wanted)).mean(keepdims=True))


FAIRNESS = {
    "proportional": Fairness(_proportional, _geometric_mean),
    "equal": Fairness(_equal, lambda grants, wanted: np.sort(grants / wanted)),
    "total": Fairness(_total, lambda grants, _: grants.sum(keepdims=True)),
}
