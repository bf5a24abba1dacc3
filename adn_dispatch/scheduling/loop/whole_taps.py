"""From a plan whose scheduled taps stand between their positions to one with whole positions."""

from collections.abc import Callable
from dataclasses import replace

from adn_dispatch.scheduling.loop.iterate import Iterate
from adn_dispatch.scheduling.model.tap_positions import TapPositions

_GOOD_ROUNDING, _WORTH_A_NOTE = 1e-3, 5e-3  # shares of the cost's scale that whole positions add
_ROUNDINGS = 4


def with_whole_taps(
    taps: TapPositions, relaxed: Iterate, solve: Callable[[], Iterate], cost_scale: float, any_will_do: bool
) -> Iterate:
    """Round, fix and `solve` again. That adds cuts and variables, with which another rounding may do better."""
    tried: dict[bytes, Iterate] = {}
    for _ in range(_ROUNDINGS):
        taps.round_next()
        iterate = solve()
        positions = iterate.set_points[:, taps.actuator].tobytes()
        is_repeated = positions in tried
        tried[positions] = min(iterate, tried.get(positions, iterate), key=Iterate.merit)
        best = min(tried.values(), key=Iterate.merit)
        added_cost = best.cost - relaxed.cost
        if is_repeated or (best.feasible and (any_will_do or added_cost <= _GOOD_ROUNDING * cost_scale)):
            break
    if added_cost <= _WORTH_A_NOTE * cost_scale or (is_repeated and taps.is_proven):
        return best
    note = (
        "The taps' positions were chosen with a bounded effort, so the cost may be up to "
        f"{added_cost:.3g} above the least."
    )
    return replace(best, notes=(*best.notes, note))
