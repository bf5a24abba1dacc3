"""What the proof does not cover, and says so."""

from adn_dispatch.grid.case import Case
from adn_dispatch.grid.controllers.settings import active_controllers, is_modelled, kind_of
from adn_dispatch.scheduling.worst_case.proof.taps import uncovered_taps

MAX_NODES, MAX_UNCERTAIN = 1_500, 3_000  # the memory grows with their squares


def unmodelled(case: Case) -> list[str]:
    """Why not even a power flow of ours says what this net does."""
    return [
        f"Controller {index}, a {kind_of(controller)}, is not modelled, and may change any flow."
        for index, controller in active_controllers(case.net).items()
        if not is_modelled(controller) and kind_of(controller) != "ConstControl"
    ]


def uncovered(case: Case, recourse: str) -> list[str]:
    """Why the flows cannot be bounded."""
    reasons = []
    if recourse not in ("rule", "none"):
        reasons.append(
            f"The recourse {recourse!r} is decided anew for each error. A proof needs the recourse 'rule', which "
            "the method 'dro' gives, or 'none'."
        )
    for count, most, what in ((case.network.nodes, MAX_NODES, "nodes"), (len(case.uncertain), MAX_UNCERTAIN, "errors")):
        if count > most:
            reasons.append(f"The net has {count:,} {what}, and the proof takes up to {most:,}. Split it by feeder.")
    return reasons + uncovered_taps(case.network)
