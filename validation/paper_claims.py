"""The paper's claims, judged on the table that `adn-dispatch compare STUDY --out DIR` wrote.

python -m validation.paper_claims DIR/compare.csv
"""

import sys

import pandas as pd

SLIGHTLY = 3  # times as long, at most


def claims(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Whether each claim holds at each α, for the rows of one kind of test errors."""
    table = rows.set_index(["method", "recourse", "alpha"]).sort_index()
    dro, stochastic, robust, naive = (table.loc[m, "optimal"] for m in ("dro", "stochastic", "robust", "deterministic"))
    by_rule, unaided = table.loc["dro", "rule"], table.loc["deterministic", "none"]
    costs = pd.concat([each.mean_cost for each in (dro, by_rule, stochastic, robust, naive)], axis=1)
    return {
        "Objective: stochastic ≤ DRO ≤ robust": dro.objective.between(stochastic.objective, robust.objective),
        "Mean cost: stochastic ≤ DRO": stochastic.mean_cost <= dro.mean_cost,
        "Mean cost: DRO ≤ robust": dro.mean_cost <= robust.mean_cost,
        "Mean cost: DRO by its rule ≤ robust": by_rule.mean_cost <= robust.mean_cost,
        "Deterministic dearer than DRO": naive.mean_cost > dro.mean_cost,
        "Deterministic dearer than DRO by its rule": naive.mean_cost > by_rule.mean_cost,
        "Deterministic less safe than DRO": naive.violation_rate_low > dro.violation_rate_high,
        "Deterministic without recourse less safe than DRO by its rule": (
            unaided.violation_rate_low > by_rule.violation_rate_high
        ),
        "Every method's mean cost rises with α": (costs.diff() > 0).all(axis=1).iloc[1:],
        "DRO slightly slower than robust": (dro.solve_seconds / robust.solve_seconds).between(1, SLIGHTLY),
    }


def verdict(holds: pd.Series) -> str:
    if holds.all() or not holds.any():
        return "found" if holds.all() else "not found"
    return "α " + ", ".join(f"{alpha:g}" for alpha in holds.index[holds])


def markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def main() -> None:
    table = pd.read_csv(sys.argv[1])
    assumed = table.query("errors == 'assumed'")
    cell = assumed.apply(lambda row: f"{row.mean_cost:,.0f} ({100 * row.violation_rate:.3g} %)", axis=1)
    means = assumed.assign(cell=cell).pivot_table("cell", ["method", "recourse"], "alpha", "first", sort=False)
    print(markdown(means.reset_index()), end="\n\n")
    for figure in ("objective", "solve_seconds"):
        print(markdown(assumed.pivot_table(figure, "method", "alpha", sort=False).round(1).reset_index()), end="\n\n")
    rates = table.query("alpha == 0.3").pivot_table("violation_rate", ["method", "recourse"], "errors", sort=False)
    print(markdown((100 * rates).round(2).reset_index()), end="\n\n")
    verdicts = {
        errors: {claim: verdict(holds) for claim, holds in claims(rows).items()}
        for errors, rows in table.groupby("errors", sort=False)
    }
    print(markdown(pd.DataFrame(verdicts).reset_index(names="Claim")))


if __name__ == "__main__":
    main()
