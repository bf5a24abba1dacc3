"""A scenario as plain JSON values and back."""

from typing import Any

from adn_dispatch.json_encoding import decode_frame, decode_profiles, encode_frame, encode_profiles
from adn_dispatch.scenario import COST_FIELDS, Scenario
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.uncertainty.history.errors import HistoricalErrors
from adn_dispatch.uncertainty.quantiles import QuantileErrors

_ERROR_MODELS: dict[str, Any] = {"beta": BetaErrors, "history": HistoricalErrors, "quantiles": QuantileErrors}


def encode_scenario(scenario: Scenario) -> dict[str, Any]:
    prices = scenario.price.to_frame("price")
    if scenario.export_price is not None:
        prices["export_price"] = scenario.export_price
    return {
        "profiles": encode_profiles(scenario.profiles),
        "prices": encode_frame(prices),
        "errors": scenario.errors and scenario.errors._encode(),
        "step_hours": scenario.step_hours,
        **{name: getattr(scenario, name) for name in COST_FIELDS},
    }


def decode_scenario(encoded: dict[str, Any]) -> Scenario:
    errors = encoded["errors"]
    return Scenario(
        decode_profiles(encoded["profiles"]),
        **{name: prices.to_numpy() for name, prices in decode_frame(encoded["prices"]).items()},
        errors=errors and _ERROR_MODELS[errors["model"]]._decode(errors),
        **{key: encoded[key] for key in ("step_hours", *COST_FIELDS) if key in encoded},
    )
