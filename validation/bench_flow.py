"""Batched AC flows with voltages and loadings: our kernel beside power-grid-model, lightsim2grid and runpp.

python -m validation.bench_flow [--flows N] [--threads N] [--repeats N]

Setting up is not timed. The solvers take turns, and each keeps its best time. runpp and the time series of
lightsim2grid cannot use a second thread.
"""

import argparse
import time
from typing import Any

import numpy as np
import pandapower.networks as pn
import pandas as pd

from adn_dispatch.arrays import Floats, Net
from validation import flow_peers as peers

Row = dict[str, Any]

AGREEMENT_PU = 1e-6
AGREEMENT_KA = 1e-5
APPROXIMATE = ("linear", "linear_current")  # one linear solve, whatever the tolerance
_RUNPP_FLOWS = 30


def benchmark_nets() -> dict[str, Net]:
    oberrhein = pn.mv_oberrhein()
    oberrhein.sgen["scaling"] = 0.3  # it comes with its generation switched off
    return {"case33bw": pn.case33bw(), "mv_oberrhein": oberrhein}


def flow_rows(net: Net, flows: int = 10_000, threads: int = 1, repeats: int = 5) -> list[Row]:
    """A row for each solver and method, ours first. `ratio` is its time a flow over ours.

    Raises RuntimeError where a method that iterates to the tolerance disagrees with the others.
    """
    batch = peers.Batch.of(net, flows)
    solvers = [
        peers.kernel(batch, threads),
        *peers.power_grid_model(batch, threads),
        *peers.lightsim2grid(batch, threads),
        peers.runpp(batch.first(_RUNPP_FLOWS)),
    ]
    return _measure(batch, solvers, threads, repeats)


def fastest_peer(rows: list[Row]) -> Row:
    """Of those that solve the AC flow, and not an approximation of it."""
    return min((row for row in rows[1:] if row["agrees"]), key=lambda row: row["us_per_flow"])


def power_grid_model_row(net: Net, flows: int = 120_000, threads: int = 1, repeats: int = 1) -> Row:
    """The time of power-grid-model's fastest exact method, which a trial on a part of the flows picks."""
    batch = peers.Batch.of(net, flows)
    trial = batch.first(3000)
    rows = _measure(trial, [peers.kernel(trial, threads), *peers.power_grid_model(trial, threads)], threads, 3)
    method = fastest_peer(rows)["method"]
    chosen = [solver for solver in peers.power_grid_model(batch, threads) if solver.method == method]
    return _measure(batch, [peers.kernel(batch, threads), *chosen], threads, repeats)[1]


def _measure(batch: peers.Batch, solvers: list[peers.Solver], threads: int, repeats: int) -> list[Row]:
    """Voltages are compared with ours in every flow, and currents with runpp's in the first."""
    judged = {name: peers.runpp(batch.first(_RUNPP_FLOWS), name).run()[1] for name in {s.current for s in solvers}}
    ours = solvers[0].read(solvers[0].run())[0]
    rows = [_checked(solver, ours, judged[solver.current]) for solver in solvers]
    seconds = np.min([[_seconds(solver) for solver in solvers] for _ in range(repeats)], axis=0)
    for row, taken in zip(rows, seconds.tolist(), strict=True):
        row |= {"threads": threads, "seconds": taken, "us_per_flow": 1e6 * taken / row["flows"]}
        row["ratio"] = row["us_per_flow"] / rows[0]["us_per_flow"]
    return rows


def _checked(solver: peers.Solver, vm_pu: Floats, i_ka: Floats) -> Row:
    own_vm_pu, own_i_ka = solver.read(solver.run())
    error_pu = float(np.abs(own_vm_pu - vm_pu[: solver.flows]).max())
    error_ka = float(np.abs(own_i_ka[: len(i_ka)] - i_ka).max())
    agrees = error_pu <= AGREEMENT_PU and error_ka <= AGREEMENT_KA
    if not agrees and solver.method not in APPROXIMATE:
        raise RuntimeError(f"{solver.name} ({solver.method}) is off by {error_pu:.1e} pu and {error_ka:.1e} kA.")
    row = {"solver": solver.name, "method": solver.method, "flows": solver.flows}
    return row | {"error_pu": error_pu, "error_ka": error_ka, "agrees": agrees}


def _seconds(solver: peers.Solver) -> float:
    start = time.perf_counter()
    solver.run()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in (("flows", 10_000), ("threads", 1), ("repeats", 5)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = vars(parser.parse_args())
    for name, net in benchmark_nets().items():
        rows = flow_rows(net, **arguments)
        best = fastest_peer(rows)
        print(f"{name}: {best['ratio']:.1f} times as fast as {best['solver']} ({best['method']})")
        print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format), end="\n\n")


if __name__ == "__main__":
    main()
