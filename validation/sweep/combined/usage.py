"""Features of the scenario, and of how the schedule is made and used."""

import pandas as pd
from numpy.random import Generator

import adn_dispatch as adn
from validation.sweep.combined.study import Study, random_profiles


def quarter_hours(study: Study, rng: Generator) -> None:
    study.step_hours = 0.25
    study.profiles.index = pd.date_range(study.profiles.index[0], periods=len(study.profiles), freq="15min")


def negative_prices(study: Study, rng: Generator) -> None:
    study.price = rng.uniform(-80, 150, len(study.price))


def errors_from_history(study: Study, rng: Generator) -> None:
    step = pd.Timedelta(hours=study.step_hours)
    forecasts = random_profiles(rng, pd.date_range("2024-01-01", "2024-02-01", freq=step, inclusive="left"))
    outcomes = (forecasts + rng.normal(0.01, 0.05, forecasts.shape)).clip(0, 1)
    study.errors = adn.HistoricalErrors(forecasts, outcomes)


def errors_from_quantiles(study: Study, rng: Generator) -> None:
    profiles = study.profiles[["load", "pv", "wind"]]
    spreads = {0.1: -rng.uniform(0, 0.2, profiles.shape), 0.9: rng.uniform(0, 0.2, profiles.shape)}
    study.errors = adn.QuantileErrors({level: profiles * (1 + spread) for level, spread in spreads.items()})


def peak_charge(study: Study, rng: Generator) -> None:
    study.tariff = {"peak_cost_per_mw": rng.uniform(20, 1000), "peak_so_far_mw": max(rng.uniform(-1, 1), 0)}


def deterministic(study: Study, rng: Generator) -> None:
    """Certified, as it would else be refuted."""
    study.options |= {"method": "deterministic", "certified": True}


def certified(study: Study, rng: Generator) -> None:
    study.options["certified"] = True


def cone_formulation(study: Study, rng: Generator) -> None:
    study.options["formulation"] = "cone"


def automatic_cutoffs(study: Study, rng: Generator) -> None:
    study.options["cutoffs"] = "auto"


def chosen_rule(study: Study, rng: Generator) -> None:
    study.options["rule"] = str(rng.choice(["local", "affine", "coupled"]))


def saved(study: Study, rng: Generator) -> None:
    study.is_saved = True


def replanned(study: Study, rng: Generator) -> None:
    study.is_replanned = True


def const_outcomes(study: Study, rng: Generator) -> None:
    study.has_const_outcomes = True
