"""What the proof does not cover, and says so."""

from adn_dispatch.arrays import Net
from adn_dispatch.checks import listed
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.support import levels_differ, modelled_controllers, unmodelled_controllers
from adn_dispatch.scheduling.worst_case.proof.taps import uncovered_taps

PROVABLE = ("rule", "none")
MAX_NODES, MAX_UNCERTAIN = 1_500, 3_000  # the memory grows with their squares


def unmodelled(case: Case, net: Net) -> list[str]:
    """Why not even a power flow of ours says what `net` does. It may have gained controllers since it was scheduled."""
    reasons = [
        f"Controller {listed(indices)}: {kind} is not modelled, and may change any flow."
        for each in (case.net, net)
        for kind, indices in unmodelled_controllers(each).items()
    ]
    modelled = modelled_controllers(net)
    if case.passive and modelled:
        reasons.append(f"Controller {listed(modelled)}: this schedule was made without controllers. Schedule again.")
    if levels_differ(net, modelled):
        reasons.append(f"Controller {listed(modelled)} act on different levels, so they need not all come to rest.")
    return list(dict.fromkeys(reasons))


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
