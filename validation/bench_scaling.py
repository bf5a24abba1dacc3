"""How time and memory grow with the buses, the steps and the samples. Each size runs in a process of its own."""

import copy
from dataclasses import replace

import pandas as pd

import adn_dispatch as adn
from validation.measure import best_seconds, in_fresh_process, peak_mb


def side_by_side(net, copies: int):
    """The feeder that many times, with all its units, on one slack bus."""
    net, slack = copy.deepcopy(net), net.ext_grid.bus.iloc[0]
    stride = {table: net[table].index.max() + 1 for table in ("bus", "line", "load", "sgen", "storage", "poly_cost")}
    for table in stride:
        parts = []
        for number in range(copies):
            part = net[table].set_axis(net[table].index + number * stride[table])
            for column in part.columns.intersection(["bus", "from_bus", "to_bus"]):
                part[column] = part[column].where(part[column] == slack, part[column] + number * stride["bus"])
            if table == "poly_cost":
                part["element"] += number * stride["sgen"]
            parts.append(part.drop(slack + number * stride["bus"]) if table == "bus" and number else part)
        net[table] = pd.concat(parts)
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] *= copies
    return net


def subdivided(net, parts: int):
    """The feeder with each line cut into that many, and each load spread over the new buses before it."""
    net = copy.deepcopy(net)
    lines, loads = net.line[net.line.in_service], net.load[net.load.profile == "load"]
    net.line, net.load = net.line.drop(lines.index), net.load.drop(loads.index)
    start, stride = lines.from_bus.to_numpy(), net.bus.index.max() + 1
    for part in range(parts - 1, -1, -1):
        end = lines.to_bus.to_numpy() + part * stride
        if part:
            net.bus = pd.concat([net.bus, net.bus.loc[lines.to_bus].set_axis(end)])
        piece = lines.assign(from_bus=start, to_bus=end, length_km=lines.length_km / parts)
        share = loads.assign(bus=loads.bus + part * stride, p_mw=loads.p_mw / parts, q_mvar=loads.q_mvar / parts)
        net.line, net.load = (pd.concat(pair, ignore_index=True) for pair in ([net.line, piece], [net.load, share]))
        start = end
    return net


def _measure(study: str, enlarge, days: int, samples: int) -> dict:
    net, day = adn.load_study(study)
    warm = replace(day, profiles=day.profiles[12:14], price=day.price[12:14])
    adn.validate(net, adn.run_dispatch(net, warm), samples=64)  # loads the compiled code
    net = enlarge(net, 10) if enlarge else net
    profiles, price = (pd.concat([part] * days, ignore_index=True) for part in (day.profiles, day.price))
    scenario, made = replace(day, profiles=profiles, price=price), []
    schedule_s = best_seconds(lambda: made.append(adn.run_dispatch(net, scenario)), 2)
    validate_s = best_seconds(lambda: made.append(adn.validate(net, made[0], samples=samples)), 1)
    if made[-1].violation_rate:
        raise RuntimeError(f"{made[-1]} on {len(net.bus)} buses")
    size = {
        "study": study,
        "net": enlarge.__name__ if enlarge else "",
        "buses": len(net.bus),
        "steps": len(price),
        "samples": samples,
    }
    return size | {"schedule_s": schedule_s, "validate_s": validate_s, "peak_mb": peak_mb()}


def scaling_table() -> pd.DataFrame:
    """A base case, then its larger versions with their ratios to it."""
    rows = []
    for study, sizes in {
        "ieee118": [(None, 1, 5000), (subdivided, 1, 5000), (side_by_side, 1, 5000)],
        "ieee33": [(None, 1, 5000), (None, 10, 5000), (None, 1, 50_000), (None, 1, 1_000_000)],
    }.items():
        measured = [in_fresh_process(_measure, study, *size) for size in sizes]
        figures = ("schedule_s", "validate_s", "peak_mb")
        rows += [row | {f"×{name}": row[name] / measured[0][name] for name in figures} for row in measured]
    return pd.DataFrame(rows)
