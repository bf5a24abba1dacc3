"""What `Schedule.apply` writes, worked out from the exported CSV files alone, as docs/operation.md describes it.

It stands for a control system: it may import nothing but the standard library and numpy.
"""

import csv
from collections import defaultdict

import numpy as np

CURTAILMENT = {"sgen": "curtailed_mw", "load": "shed_mw"}


def read(path, step):
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.DictReader(file) if int(row["step"]) == step]


def held(value, row):
    return min(max(value, float(row["min"] or "-inf")), float(row["max"] or "inf"))


def along(curve, error_mw):
    """Straight between the points, and straight on beyond the outermost."""
    x, y = np.transpose(curve)
    k = np.clip(np.searchsorted(x, error_mw), 1, len(x) - 1)
    return y[k - 1] + (y[k] - y[k - 1]) * (error_mw - x[k - 1]) / (x[k] - x[k - 1])


def rebuild(folder, step, error_mw):
    """Values by (table, element, quantity), for errors by (table, element)."""
    rows = {(row["table"], int(row["element"]), row["quantity"]): row for row in read(folder / "set_points.csv", step)}
    planned = {key: float(row["value"]) for key, row in rows.items()}
    values, members, curves = dict(planned), defaultdict(list), defaultdict(list)
    outcome = {
        key[:2]: held(planned[key] + error_mw.get(key[:2], 0), row)
        for key, row in rows.items()
        if key[2] == "forecast_mw"
    }
    for key, row in rows.items():
        if row["group"]:
            members[row["group"]].append((key, float(row["share"])))
    for row in read(folder / "rule_table.csv", step):
        curves[row["group"], row["error_group"]].append((float(row["error_mw"]), float(row["action"])))

    for (group, error_group), curve in curves.items():
        parts = {
            key: share * along(curve, (outcome[key[:2]] - planned[*key[:2], "forecast_mw"]) / share)
            for key, share in members[error_group]
        }
        total = sum(parts.values())
        for key, share in members[group]:
            values[key] += parts[key] if group == error_group else share * total

    for key, row in rows.items():
        if row["group"]:
            values[key] = held(values[key], row)
    for (table, element), available in outcome.items():
        key = table, element, CURTAILMENT[table]
        values[key] = min(values[key], float(rows[key]["max_share"]) * max(available, 0))
        values[table, element, "p_mw"] = available - values[key]
    for (table, element, quantity), sn_mva in planned.items():
        if quantity == "sn_mva":
            most = np.sqrt(max((1.000001 * sn_mva) ** 2 - values[table, element, "p_mw"] ** 2, 0))
            values[table, element, "q_mvar"] = np.clip(values[table, element, "q_mvar"], -most, most)
            if (table, element) in outcome and (above := values[table, element, "p_mw"] - sn_mva) > 0:
                values[table, element, CURTAILMENT[table]] += above
                values[table, element, "p_mw"] = sn_mva
    for (table, element, quantity), row in rows.items():
        if row["q_per_p"]:
            change = values[table, element, "p_mw"] - planned[table, element, "p_mw"]
            values[table, element, quantity] += float(row["q_per_p"]) * change
    return values
