"""A plan as versioned JSON. Its arrays are labelled by element, so that a later release may order them otherwise."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.convex.bound_history import decode_bounds, encode_bounds
from adn_dispatch.exceptions import InputError
from adn_dispatch.files import SealedFormat
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.live.snapshot import decode_net, encode_net
from adn_dispatch.grid.vintage import Vintage
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scenario_encoding import decode_scenario, encode_scenario
from adn_dispatch.schedule.plan_migrations import MIGRATIONS
from adn_dispatch.schedule.shadow_prices import decode_prices, encode_prices
from adn_dispatch.scheduling.plan import Options, Plan
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.units.start_state import StartState

SCHEDULE_FILE = SealedFormat("schedule", version=4, what="a schedule", writer="Schedule.save")


def plan_to_text(plan: Plan) -> str:
    case, operation = plan.case, plan.operation
    content = {
        "options": asdict(plan.options),
        "costs": plan.costs,
        "gap": plan.gap,
        "bounds": encode_bounds(plan.bounds),
        "notes": plan.notes,
        "shadow_prices": None if plan.limit_prices is None else encode_prices(case.limits, plan.limit_prices),
        "actuators": {"labels": case.actuators.labels, "set_points": operation.set_points.tolist()},
        "uncertain": {
            "labels": _uncertain_labels(case),
            "points_mw": plan.ambiguity.points.tolist(),
            "sigma_mw": plan.ambiguity.sigma.tolist(),
            "breakpoints": plan.ambiguity.points.shape[-1],
            "is_capped": None if operation.is_capped is None else operation.is_capped.tolist(),
        },
        "on": _encode_on(case),
        "peak_mw": operation.peak_mw,
        "reserve": _encode_reserve(operation),
        "rule": None if operation.rule is None else [_encode_rule(rule) for rule in operation.rule],
        "scenario": encode_scenario(case.scenario),
        "net": encode_net(case.net),
        "start": case.start and case.start.encode(),
        "vintage": int(case.vintage),
        "phases": case.network.phases,
    }
    return SCHEDULE_FILE.sealed(content)


def plan_from_text(text: str | bytes, name: str) -> Plan:
    """`name` says in messages where the text came from."""
    version, content = SCHEDULE_FILE.opened(text, name)
    for old in range(version, SCHEDULE_FILE.version):
        content = MIGRATIONS[old](content)
    return _decode_plan(content, name)


def _decode_plan(content: dict[str, Any], name: str) -> Plan:
    start = StartState.decode(content["start"]) if content.get("start") else None
    net, scenario = decode_net(content["net"]), decode_scenario(content["scenario"])
    case = read_case(net, scenario, start, Vintage(content["vintage"]), content["phases"])
    if on := content["on"]:
        unit = _places(on["labels"], [case.actuators.labels[row] for row in case.units.commitment.actuator], name)
        case = case.committed(np.array(on["states"], bool)[:, unit])
    stored, errors = content["options"], content["uncertain"]
    cutoffs = stored["cutoffs"]
    options = Options(**stored | {"cutoffs": tuple(cutoffs) if isinstance(cutoffs, list) else cutoffs})
    actuator = _places(content["actuators"]["labels"], case.actuators.labels, name)
    element = _places(errors["labels"], _uncertain_labels(case), name)

    def ordered(values: Any, place: Ints, *rest: int) -> Floats:
        return np.ascontiguousarray(np.array(values, dtype=float).reshape(case.steps, len(place), *rest)[:, place])

    ambiguity = Ambiguity(*(ordered(errors[key], element, errors["breakpoints"]) for key in ("points_mw", "sigma_mw")))
    set_points = ordered(content["actuators"]["set_points"], actuator)
    rule = content["rule"] and [
        _decode_rule(*parts, actuator) for parts in zip(content["rule"], ambiguity.points, set_points, strict=True)
    ]
    band = content.get("reserve")
    reserve = band and Band(ordered(band["down"], actuator), ordered(band["up"], actuator))
    is_capped = errors["is_capped"] and ordered(errors["is_capped"], element) > 0
    decisions = set_points, options.method == "deterministic", rule, reserve, is_capped, content["peak_mw"]
    operation = Operation(case, PowerFlow(case.network), *decisions)
    _omit_q_during_outages(case, set_points, reserve)
    priced = content.get("shadow_prices")
    prices = None if priced is None else decode_prices(case.limits, case.steps, priced)
    notes, bounds = tuple(content.get("notes", ())), decode_bounds(content.get("bounds", []))
    return Plan(options, operation, ambiguity, content["costs"], content["gap"], notes, prices, bounds)


def _omit_q_during_outages(case: Case, set_points: Floats, reserve: Band | None) -> None:
    """A file may count on Q from a unit at availability 0, which earlier releases allowed."""
    actuators = case.actuators
    size = np.abs(set_points) + (reserve.down + reserve.up if reserve else 0)
    for row in np.flatnonzero(actuators.quantity == "q_mvar"):
        if (size[:, row] * case.is_out[:, actuators.element[row]] > 1e-7 * case.power_scale_mw).any():
            unit = f"{actuators.table[row]} {actuators.index[row]}"
            case.findings.omit(f"{unit}: this schedule counts on its Q at availability 0. Schedule again.")


def _encode_on(case: Case) -> dict[str, Any] | None:
    commitment = case.units.commitment
    if commitment.on is None:
        return None
    return {"labels": [case.actuators.labels[row] for row in commitment.actuator], "states": commitment.on.tolist()}


def _encode_reserve(operation: Operation) -> dict[str, Any] | None:
    if operation.reserve is None or not operation.case.actuators.holds_reserve.any():
        return None
    return {"down": operation.reserve.down.tolist(), "up": operation.reserve.up.tolist()}


def _encode_rule(rule: StepRule) -> dict[str, Any]:
    return {key: getattr(rule, key).tolist() for key in ("group", "share", "acting", "seen", "curve")}


def _decode_rule(encoded: dict[str, Any], points: Floats, set_point: Floats, actuator: Ints) -> StepRule:
    group, acting, seen = (np.array(encoded[key], dtype=np.int64) for key in ("group", "acting", "seen"))
    share = np.array(encoded["share"], dtype=float)
    curve = np.array(encoded["curve"], dtype=float).reshape(len(acting), points.shape[1])
    return StepRule(points, set_point, group[actuator], share[actuator], acting, seen, curve)


def _uncertain_labels(case: Case) -> list[tuple[str, int]]:
    return [(table, index) for table, index, _ in case.actuators.labels[case.curtailment]]


def _places(stored: list[list[Any]], wanted: Sequence[tuple[Any, ...]], name: str) -> Ints:
    place = {tuple(label): number for number, label in enumerate(stored)}
    if set(place) != set(wanted):
        raise InputError(f"{name} holds set-points that do not fit its own net. Schedule again.")
    return np.array([place[label] for label in wanted], dtype=int)
