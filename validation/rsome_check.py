"""The paper's model (28), (29) in RSOME, which derives its own dual, against the tests' literal (30) to (32).

python -m validation.rsome_check
python -m validation.rsome_check --ieee33 [--limit SECONDS]

The second form times one hour of ieee33. RSOME is under the GPL, so nothing but this script imports it.
"""

import argparse
import multiprocessing
import sys
import time
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from rsome import E, dro

import adn_dispatch as adn
from tests.literal_models import literal_dual, whole_horizon
from tests.paper_model import CUTOFFS, LinearModel, lossless_feeder, mean_excess

Row = dict[str, Any]

AGREEMENT = 1e-6
TEN_MINUTES = 600.0
NOON = 12


def rsome_model(model: LinearModel) -> Any:
    T, W, h0, hv, d, reach = whole_horizon(model)
    problem, first = dro.Model(), model.first
    v, u = problem.rvar(len(reach)), problem.rvar((len(CUTOFFS), len(reach)))
    cutoff, sigma = np.outer(CUTOFFS, reach), np.outer(mean_excess(), reach)
    ambiguity = problem.ambiguity()
    ambiguity.suppset(v >= -reach, v <= reach, u >= 0, u >= v - cutoff, u <= reach - cutoff)
    ambiguity.exptset(E(v) == 0, E(u) <= sigma)
    x, y = problem.dvar(len(model.cost)), problem.dvar(len(d))
    y.adapt(v)
    y.adapt(u)
    problem.minsup(E(model.constant + model.cost @ x + d @ y), ambiguity)
    problem.st(first.A @ x <= first.b, first.E @ x == first.e, T @ x + W @ y <= h0 + hv @ v)
    return problem


def small_feeder_rows(seeds: int = 3) -> list[Row]:
    """Both optima, on each of the tests' small feeders."""
    rows = []
    for limited in ("power", "voltage"):
        for seed in range(seeds):
            model = LinearModel(*lossless_feeder(seed, limited))
            problem, literal = rsome_model(model), literal_dual(model)
            problem.solve(display=False)
            agrees = abs(problem.get() - literal) <= AGREEMENT * abs(literal)
            rows.append(
                {"limited": limited, "seed": seed, "literal": literal, "rsome": problem.get(), "agrees": agrees}
            )
    return rows


def ieee33_hour(limit_seconds: float = TEN_MINUTES, hour: int = NOON) -> Row:
    """Size and time of one hour in RSOME with its default solver. What it did not reach within the limit is None.

    `seconds` counts building and solving. The line limits never bind, and are left out in RSOME's favour.
    """
    context = multiprocessing.get_context("spawn")  # a solver in compiled code stops only with its process
    answers, sender = context.Pipe(duplex=False)
    process = context.Process(target=_solve_hour, args=(hour, sender))
    process.start()
    sender.close()
    row: Row = dict.fromkeys(["rows", "columns", "build_seconds", "cost"]) | {"finished": False}
    try:
        answers.recv()
        start = time.perf_counter()
        while not row["finished"] and answers.poll(max(start + limit_seconds - time.perf_counter(), 0)):
            row |= answers.recv()
        return row | {"seconds": time.perf_counter() - start}
    except EOFError as error:
        raise RuntimeError("RSOME's process ended without an answer; it may have run out of memory.") from error
    finally:
        process.kill()
        process.join()


def _solve_hour(hour: int, sender: Connection) -> None:
    net, day = adn.load_study("ieee33")
    net.line["max_i_ka"] = np.inf
    one = slice(hour, hour + 1)
    model = LinearModel(net, replace(day, profiles=day.profiles[one], price=day.price[one]))
    sender.send("started")
    start = time.perf_counter()
    problem = rsome_model(model)
    rows, columns = problem.do_math().linear.shape
    sender.send({"rows": rows, "columns": columns, "build_seconds": time.perf_counter() - start})
    problem.solve(display=False)
    sender.send({"cost": problem.get(), "finished": True})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ieee33", action="store_true", help="time one hour of ieee33 instead")
    parser.add_argument("--limit", type=float, default=TEN_MINUTES, help="seconds after which that is stopped")
    arguments = parser.parse_args()
    rows = [ieee33_hour(arguments.limit)] if arguments.ieee33 else small_feeder_rows()
    for row in rows:
        print(", ".join(f"{name} {value}" for name, value in row.items()))
    return 0 if all(row.get("agrees", True) for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
