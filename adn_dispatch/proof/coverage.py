"""What the proof does not cover, and says so."""

from adn_dispatch.grid.case import Case
from adn_dispatch.proof.taps import uncovered_taps

PROVABLE = ("rule", "none")
MAX_NODES, MAX_UNCERTAIN = 1_500, 3_000  # the memory grows with their squares


def uncovered(case: Case, recourse: str) -> list[str]:
    """Why the flows cannot be bounded."""
    reasons = []
    if recourse not in PROVABLE:
        reasons.append(
            f"The recourse {recourse!r} is decided anew for each error. A proof needs the recourse 'rule', which "
            "the method 'dro' gives, or 'none'."
        )
    inverters = len(case.network.inverters.node)
    nodes = "nodes, counting three for each inverter with a controller" if inverters else "nodes"
    sizes = (case.network.nodes + 3 * inverters, MAX_NODES, nodes), (len(case.uncertain), MAX_UNCERTAIN, "errors")
    for count, most, what in sizes:
        if count > most:
            reasons.append(f"The net has {count:,} {what}, and the proof takes up to {most:,}. Split it by feeder.")
    return reasons + uncovered_taps(case.network)
