"""The methods on ieee33, day by day, with its two wind units following the wind of RTS-GMLC.

    python -m validation.rts_backtest FOLDER [--study NAME] [--method LABEL ...] [--start DAY] [--end DAY] [--store DIR]

FOLDER holds forecast.csv and actual.csv: a time column, then wind_1 and wind_2 in per unit of their rating. Load, PV
and prices repeat the study's own day, without error.
"""

import argparse
import itertools
import sys
import time
from pathlib import Path

import pandas as pd

import adn_dispatch as adn

PLANTS = ["wind_1", "wind_2"]
BETA = adn.BetaErrors(dict.fromkeys(PLANTS, 0.3) | {"load": 0, "pv": 0})
METHODS = {
    "DRO from history": "dro",
    "DRO from history, by its rule": {"method": "dro", "recourse": "rule"},
    "DRO with β, α = 0.3, by its rule": {"method": "dro", "errors": BETA, "recourse": "rule"},
    "Stochastic": "stochastic",
    "Robust": "robust",
    "Deterministic": "deterministic",
    "Deterministic, no recourse": {"method": "deterministic", "recourse": "none"},
    "Perfect foresight": "perfect",
}
BLOCK_DAYS = 7  # the weather joins neighbouring days, so the interval of a difference counts weeks


def inputs(folder: Path, study: str) -> dict:
    net, scenario = adn.load_study(study)
    wind = net.sgen.index[net.sgen.profile == "wind"]
    net.sgen.loc[wind, "profile"] = PLANTS
    net.sgen.loc[wind, "max_p_mw"] = net.sgen.p_mw[wind]
    tables = {name: adn.read_profiles(folder / f"{name}.csv")[PLANTS] for name in ("forecast", "actual")}
    for table in tables.values():
        table[["load", "pv"]] = scenario.profiles[["load", "pv"]].to_numpy()[table.index.hour]
    return {"net": net, **tables, "price": scenario.price.to_list(), "loss_cost_per_mwh": scenario.loss_cost_per_mwh}


def summary(days: pd.DataFrame) -> pd.DataFrame:
    by_method = days.groupby("method", sort=False)
    total, mean = by_method.sum(numeric_only=True), by_method.mean(numeric_only=True)
    return pd.DataFrame(
        {
            "cost a day": mean.cost.map("{:,.1f}".format),
            "planned": mean.planned_cost.map("{:,.1f}".format),
            "hours violated": total.violated_steps,
            "share": (total.violated_steps / total.steps).map("{:.2%}".format),
            "hours outside range": total.outside_range_steps,
            "curtailed MWh": total.curtailed_mwh.round(1),
            "shed MWh": total.shed_mwh.round(1),
            "min pu": by_method.min_vm_pu.min().round(4),
            "max pu": by_method.max_vm_pu.max().round(4),
            "days without schedule": by_method.status.agg(lambda status: (status != "scheduled").sum()),
        }
    )


def verdicts(days: pd.DataFrame) -> list[str]:
    cost = days.pivot(index="day", columns="method", values="cost")
    lines = []
    for label, other in itertools.product(list(METHODS)[:2], ("Stochastic", "Robust", "Deterministic")):
        if label not in cost or other not in cost:
            continue
        extra = cost[label] - cost[other]
        reach = 2 * extra.resample(f"{BLOCK_DAYS}D").mean().sem()
        lines.append(f"{label}: {extra.mean():+.1f} ± {reach:.1f} a day (two standard errors) against {other}.")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--study", default="ieee33", choices=["ieee33", "ieee33_real_time"])
    parser.add_argument("--method", action="append", choices=list(METHODS), help="Repeat it. By default all.")
    parser.add_argument("--start", default="2020-09-03")
    parser.add_argument("--end", default="2020-12-31")
    parser.add_argument("--store", type=Path)
    parser.add_argument("--workers", type=int)
    options = vars(parser.parse_args())
    began = time.perf_counter()

    def progress(done: int, total: int) -> None:
        print(f"{done} of {total} after {time.perf_counter() - began:.1f} s", file=sys.stderr)

    methods = {label: METHODS[label] for label in options.pop("method") or METHODS}
    days = adn.backtest(
        **inputs(options.pop("folder"), options.pop("study")), methods=methods, progress=progress, **options
    )
    print(f"{days.day.nunique()} days from {options['start']} to {options['end']}")
    print(summary(days).to_string(), *verdicts(days), sep="\n")


if __name__ == "__main__":
    main()
