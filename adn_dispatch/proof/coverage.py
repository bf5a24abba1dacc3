"""What the proof does not cover, and says so."""

from adn_dispatch.grid.case import Case
from adn_dispatch.proof.taps import uncovered_taps

PROVABLE = ("rule", "none")
MAX_NODES, MAX_UNCERTAIN = 1_500, 3_000  # the memory grows with their squares
MAX_PAIRS = 5_000_000


def uncovered(case: Case, recourse: str) -> list[str]:
    """Why the flows cannot be bounded."""
    reasons = []
    if recourse not in PROVABLE:
        reasons.append(
            f"The recourse {recourse!r} is decided anew for each error. A proof needs the recourse 'rule', which "
            "the method 'dro' gives, or 'none'."
        )
    inverters = len(case.network.inverters.node)
    nodes = "nodes" if case.network.phases == 1 else "phases of buses with an element"
    nodes += ", counting three for each inverter with a controller" if inverters else ""
    sizes = [(proof_nodes(case) + 3 * inverters, MAX_NODES, nodes), (len(case.uncertain), MAX_UNCERTAIN, "errors")]
    if case.network.phases > 1:
        sizes.append((proof_nodes(case) * case.network.nodes, MAX_PAIRS, f"pairs of a node and one of the {nodes}"))
    for count, most, what in sizes:
        if count > most:
            reasons.append(f"The net has {count:,} {what}, and the proof takes up to {most:,}. Split it by feeder.")
    return reasons + uncovered_taps(case.network)


def proof_nodes(case: Case) -> int:
    """Those that have equations of their own."""
    return case.network.nodes if case.network.phases == 1 else max(len(case.loaded_nodes), 1)
