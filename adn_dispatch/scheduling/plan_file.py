"""A plan as versioned JSON. Its arrays are labelled by element, so that a later release may order them otherwise."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from adn_dispatch.arrays import Ints
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.snapshot import decode_net, encode_net
from adn_dispatch.json_encoding import decode_frame, decode_profiles, encode_frame, encode_profiles
from adn_dispatch.powerflow.feeder import Feeder
from adn_dispatch.recourse.policies import Operation
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scenario import Scenario
from adn_dispatch.scheduling.plan import Options, Plan
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.uncertainty.history.errors import HistoricalErrors

FORMAT = "adn_dispatch schedule"
FORMAT_VERSION = 1
_ERROR_MODELS: dict[str, Any] = {"beta": BetaErrors, "history": HistoricalErrors}


def plan_to_text(plan: Plan) -> str:
    case, operation = plan.case, plan.operation
    content = {
        "options": asdict(plan.options),
        "costs": plan.costs,
        "gap": plan.gap,
        "controls": {"labels": _control_labels(case), "values": operation.controls.tolist()},
        "sources": {
            "labels": _source_labels(case),
            "planned_relief_mw": operation.planned_relief_mw.tolist(),
            "points_mw": plan.ambiguity.points.tolist(),
            "sigma_mw": plan.ambiguity.sigma.tolist(),
            "breakpoints": plan.ambiguity.points.shape[-1],
        },
        "rule": None if operation.rule is None else [_encode_rule(rule) for rule in operation.rule],
        "scenario": encode_scenario(case.scenario),
        "net": encode_net(case.net),
    }
    return json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _digest(content), **content})


def plan_from_text(text: str | bytes, name: str) -> Plan:
    """`name` says in messages where the text came from."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut short or not JSON ({error}). Save the schedule again.") from error
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(f"{name} is not a schedule. Name a file that Schedule.save wrote.")
    if (version := content.pop("format_version", None)) != FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version!r}; this release reads version {FORMAT_VERSION}. Upgrade adn_dispatch."
        )
    if content.pop("sha256", None) != _digest(content):
        raise InputError(f"{name} was edited or damaged after it was saved. Restore it, or schedule again.")
    return _decode_plan(content, name)


def encode_scenario(scenario: Scenario) -> dict[str, Any]:
    prices = scenario.price.to_frame("price")
    if scenario.export_price is not None:
        prices["export_price"] = scenario.export_price
    return {
        "profiles": encode_profiles(scenario.profiles),
        "prices": encode_frame(prices),
        "errors": scenario.errors and scenario.errors._encode(),
        "step_hours": scenario.step_hours,
        "loss_cost_per_mwh": scenario.loss_cost_per_mwh,
        "imbalance_cost_per_mwh": scenario.imbalance_cost_per_mwh,
    }


def _decode_scenario(encoded: dict[str, Any]) -> Scenario:
    errors = encoded["errors"]
    return Scenario(
        decode_profiles(encoded["profiles"]),
        **{name: prices.to_numpy() for name, prices in decode_frame(encoded["prices"]).items()},
        errors=errors and _ERROR_MODELS[errors["model"]]._decode(errors),
        **{key: encoded[key] for key in ("step_hours", "loss_cost_per_mwh", "imbalance_cost_per_mwh")},
    )


def _decode_plan(content: dict[str, Any], name: str) -> Plan:
    case = read_case(decode_net(content["net"]), _decode_scenario(content["scenario"]))
    stored, sources = content["options"], content["sources"]
    options = Options(**stored | {"cutoffs": None if stored["cutoffs"] is None else tuple(stored["cutoffs"])})
    control = _places(content["controls"]["labels"], _control_labels(case), name)
    source = _places(sources["labels"], _source_labels(case), name)

    def ordered(values: Any, place: Ints, *rest: int) -> Any:
        return np.ascontiguousarray(np.array(values, dtype=float).reshape(case.steps, len(place), *rest)[:, place])

    ambiguity = Ambiguity(*(ordered(sources[key], source, sources["breakpoints"]) for key in ("points_mw", "sigma_mw")))
    rule = content["rule"] and [
        _decode_rule(encoded, points, source) for encoded, points in zip(content["rule"], ambiguity.points, strict=True)
    ]
    controls, relief = ordered(content["controls"]["values"], control), ordered(sources["planned_relief_mw"], source)
    operation = Operation(Feeder.of(case), controls, relief, options.method == "deterministic", rule)
    return Plan(options, operation, ambiguity, content["costs"], content["gap"])


def _encode_rule(rule: StepRule) -> dict[str, Any]:
    return {key: values.tolist() for key, values in rule._asdict().items() if key != "points"}


def _decode_rule(encoded: dict[str, Any], points: Any, source: Ints) -> StepRule:
    zone, acting, seen = (np.array(encoded[key], dtype=np.int64) for key in ("zone", "acting", "seen"))
    curve = np.array(encoded["curve"], dtype=float).reshape(len(acting), points.shape[1])
    return StepRule(points, zone[source], np.array(encoded["share"], dtype=float)[source], acting, seen, curve)


def _control_labels(case: Case) -> list[list[Any]]:
    controls = case.units.controls
    labels = case.elements.table[controls.element], case.index_of_control.tolist(), controls.column
    return [list(label) for label in zip(*labels, strict=True)]


def _source_labels(case: Case) -> list[list[Any]]:
    forecast = case.sources.forecast
    return [list(label) for label in zip(forecast.table, forecast.index.tolist(), strict=True)]


def _places(stored: list[list[Any]], wanted: list[list[Any]], name: str) -> Ints:
    place = {tuple(label): number for number, label in enumerate(stored)}
    if set(place) != set(map(tuple, wanted)):
        raise InputError(f"{name} holds set-points that do not fit its own net. Schedule again.")
    return np.array([place[tuple(label)] for label in wanted], dtype=int)


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
