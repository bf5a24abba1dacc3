"""What a study would dispatch, what is uncertain in it and which limits apply, in words."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Strings
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.connections import DIRECTIONS, read_connections
from adn_dispatch.grid.phases import PHASES, single_phase_buses
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.controller_words import controller_listing, scheduled_tap_rows
from adn_dispatch.reporting.summary import Listing, Summary
from adn_dispatch.units.fleet import FLEXIBLE_LOADS

_MOST_INDICES = 4


def inventory(name: str, case: Case, method: str) -> Summary:
    price, net = case.tariff.import_price, case.net
    sizes = [say.counted(len(net[table]), table) for table in ("line", "trafo", "trafo3w") if len(net[table])]
    dispatched, uncertain = _dispatched(case), _uncertain(case)
    listings = [
        dispatched,
        _real_time(case),
        uncertain,
        _connections(case),
        controller_listing(case),
        _limits(case),
    ]
    nothing = [f"Nothing is {each.title.lower()}." for each in (dispatched, uncertain) if not each.rows]
    return Summary(
        title=f"{name}: {say.horizon_words(case.scenario)}",
        verdict="The input can be scheduled." if case.findings.omissions else "The input has no problem.",
        tone="good",
        detail=" ".join([*nothing, "Only a run shows whether the limits can be kept."]),
        facts=[
            ("Net", ", ".join([say.counted(len(case.network.node_of_bus), "supplied bus", "supplied buses"), *sizes])),
            ("Flow", _flow_words(case)),
            ("Method", say.method_words(method)),
            ("Errors", say.errors_words(case.scenario.errors)),
            ("Price per MWh", _span(say.money(price.min()), say.money(price.max()))),
            *_peak_facts(case),
            *_operating_facts(case),
        ],
        listings=[listing for listing in listings if listing.rows],
        notes=list(dict.fromkeys(case.findings.notes)),
    )


def _flow_words(case: Case) -> str:
    if case.network.phases == 1:
        return "balanced"
    on_phase = single_phase_buses(case.net)
    return "on three phases; elements on one phase: " + ", ".join(
        f"{len(on_phase[each]):,} on {each}" for each in PHASES
    )


def _peak_facts(case: Case) -> list[tuple[str, str]]:
    tariff = case.tariff
    words = f"{say.money(tariff.peak_cost)} per MW beyond {say.amount(tariff.peak_so_far_mw, 'MW')}"
    return [("Peak charge", words)] if tariff.peak_cost else []


def _operating_facts(case: Case) -> list[tuple[str, str]]:
    actuators = case.actuators
    varies = (np.ptp(actuators.low, axis=0) > 0) | (np.ptp(actuators.high, axis=0) > 0)
    groups = {"Availability varies": actuators.element[varies & (actuators.quantity == "p_mw")]}
    for declared in case.units.declared.values():
        for label, applies in declared.declaration.facts.items():
            groups[label] = np.append(groups.get(label, []), actuators.element[declared.actuator[applies]]).astype(int)
    groups["Committable"] = actuators.element[case.units.commitment.actuator]
    groups["Not measured"] = case.uncertain.element[~case.uncertain.measured]
    return [(label, _named(case, element)) for label, element in groups.items() if len(element)]


def _dispatched(case: Case) -> Listing:
    units, actuators = case.units, case.actuators
    reactive = np.flatnonzero((actuators.quantity == "q_mvar") & (actuators.high > actuators.low).any(axis=0))
    # An element of a marked kind is not listed under its table's plain kind too.
    title = np.full(len(actuators), "", dtype=object)
    for declared in sorted(units.declared.values(), key=lambda each: bool(each.kind.marked_by)):
        title[declared.actuator] = declared.kind.title
    groups = [(each, np.flatnonzero(title == each), "MW") for each in dict.fromkeys(title) if each]
    groups.append(("Reactive power", reactive, "Mvar"))
    rows = [
        [
            label,
            _named(case, actuators.element[own]),
            f"{len(own):,}",
            _total(actuators.low[:, own], actuators.high[:, own], unit),
        ]
        for label, own, unit in groups
        if len(own)
    ]
    if len(own := np.flatnonzero(actuators.quantity == "vm_pu")):
        span = _span(say.amount(actuators.low[:, own].min()), say.amount(actuators.high[:, own].max()))
        names = _by_table(actuators.table[own], actuators.index[own])
        rows.append(["Voltage set-points", names, f"{len(own):,}", f"{span} pu"])
    rows += scheduled_tap_rows(case)
    return Listing("Dispatched", ["Kind", "Elements", "Count", "Range"], rows, 2)


def _real_time(case: Case) -> Listing:
    """The units that answer errors, and those that could if they had `real_time`."""
    actuators, loads, rows = case.actuators, case.units.stores[FLEXIBLE_LOADS], []
    can_move = (actuators.high > actuators.low).any(axis=0) & ~actuators.curtails & (actuators.element >= 0)
    fixed_energy = loads.actuator[(loads.least_e_mwh[-1] == loads.most_e_mwh[-1]) & ~loads.serves_demand]
    needs_room = np.isin(np.arange(len(actuators)), fixed_energy)
    for state, chosen in (
        ("Act", actuators.real_time),
        ("Could, with real_time", ~actuators.real_time & ~needs_room),
        ("Could, with max_extra_mwh too", needs_room),
    ):
        for quantity, name in (("p_mw", "P"), ("q_mvar", "Q"), ("vm_pu", "Voltage")):
            if (own := can_move & chosen & (actuators.quantity == quantity)).any():
                rows.append([state, name, _named(case, actuators.element[own]), f"{own.sum():,}"])
    return Listing("In real time", ["Units that", "By", "Elements", "Count"], rows, 3)


def _uncertain(case: Case) -> Listing:
    forecast = case.uncertain.forecast
    ambiguity = case.ambiguity()
    rows = []
    for kind, label in (("pv", "PV"), ("wind", "Wind"), ("load", "Load")):
        if (own := (forecast.kind == kind) & ambiguity.uncertain.any(axis=0)).any():
            peak = say.amount(forecast.p_mw[:, own].sum(axis=1).max(), "MW")
            errors = _total(ambiguity.low[:, own], ambiguity.high[:, own], "MW")
            rows.append([label, _named(case, case.uncertain.element[own]), f"{own.sum():,}", peak, errors])
    return Listing("Uncertain", ["Kind", "Elements", "Count", "Peak", "Widest error"], rows, 2)


def _connections(case: Case) -> Listing:
    connections = read_connections(case.net, case.network, case.elements, Findings())
    rows = [
        [direction.capitalize(), _named(case, connections.element[most > 0]), f"{(most > 0).sum():,}"]
        + [say.amount(mw.sum(), "MW") for mw in (firm, most)]
        for direction, firm, most in zip(DIRECTIONS, connections.firm_mw, connections.most_mw, strict=True)
        if most.any()
    ]
    return Listing(
        "Flexible connections, for envelopes", ["Direction", "Elements", "Count", "Firm", "Maximum"], rows, 2
    )


def _limits(case: Case) -> Listing:
    groups = case.limits.describe(np.arange(len(case.limits))).groupby(["table", "limit"], sort=False).bound
    rows = [
        [table, limit, f"{len(bound):,}", _span(say.amount(bound.min()), say.amount(bound.max()))]
        for (table, limit), bound in groups
    ]
    return Listing("Limits", ["Table", "Limit", "Count", "Value"], rows, 2)


def _named(case: Case, element: Ints) -> str:
    return _by_table(case.elements.table[element], case.elements.index[element])


def _by_table(table: Strings, index: Ints) -> str:
    return "; ".join(f"{name} {listed(np.unique(index[table == name]), _MOST_INDICES)}" for name in np.unique(table))


def _total(low: Floats, high: Floats, unit: str) -> str:
    return f"{_span(say.amount(low.sum(axis=1).min()), say.amount(high.sum(axis=1).max()))} {unit}"


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
