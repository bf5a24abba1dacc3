"""Every speed figure of the manual, each beside its peer in one run.

python -m validation.benchmark [PART ...]

The parts are flow, validate, schedule, scaling, start and rsome. The last takes ten minutes, the others seven together.
"""

import copy
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from importlib.metadata import version

import joblib
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation import bench_flow
from validation.bench_scaling import scaling_table
from validation.measure import best_seconds

THREADS = sorted({1, joblib.cpu_count()})
PACKAGES = ("pandapower", "power-grid-model", "lightsim2grid", "rsome", "cvxpy", "clarabel", "numba", "numpy")


def flow() -> pd.DataFrame:
    rows = []
    for name, net in bench_flow.benchmark_nets().items():
        for threads in THREADS:
            measured = bench_flow.flow_rows(net, flows=1_600_000 // len(net.bus), threads=threads)
            exact = pd.DataFrame(measured).query("agrees")
            rows.append(exact.loc[exact.groupby("solver", sort=False).us_per_flow.idxmin()].assign(net=name))
    return pd.concat(rows)[["net", "threads", "solver", "method", "flows", "us_per_flow", "ratio"]]


def validate() -> pd.DataFrame:
    net, scenario = adn.load_study("ieee33")
    schedule, rows = adn.run_dispatch(net, scenario), []
    for threads in THREADS:
        ours = best_seconds(lambda threads=threads: adn.validate(net, schedule, workers=threads), 5)
        peer = bench_flow.power_grid_model_row(bench_flow.benchmark_nets()["case33bw"], threads=threads, repeats=3)
        rows.append({"threads": threads, "validate_s": ours, "power_grid_model_s": peer["seconds"]})
    return pd.DataFrame(rows).eval("ratio = power_grid_model_s / validate_s")


def schedule() -> pd.DataFrame:
    rows = []
    for name in ("ieee33", "ieee118"):
        net, scenario = adn.load_study(name)
        for _ in range(3):  # in turns, and each keeps its best time
            ours = best_seconds(lambda net=net, scenario=scenario: adn.run_dispatch(net, scenario), 1)
            seconds, solved = zip(*(_runopp(net, scenario, step) for step in range(24)), strict=True)
            rows.append({"study": name, "dro_s": ours, "runopp_s": sum(seconds), "runopp_failed": solved.count(False)})
    return pd.DataFrame(rows).groupby("study", sort=False, as_index=False).min().eval("ratio = runopp_s / dro_s")


def _runopp(net, scenario, step) -> tuple[float, bool]:
    """One uncoupled step at the forecast, with the same units, limits and price."""
    net = copy.deepcopy(net)
    for table in ("load", "sgen", "storage"):
        elements = net[table]
        elements["controllable"] = elements.controllable.eq(True)
        elements[["min_q_mvar", "max_q_mvar"]] = 0.0
        if table != "storage":
            factor = elements.profile.map(scenario.profiles.iloc[step]).fillna(1.0)
            elements[["p_mw", "q_mvar"]] = elements[["p_mw", "q_mvar"]].mul(factor, axis=0)
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", scenario.price.iloc[step])
    start = time.perf_counter()
    with suppress(pp.OPFNotConverged):
        pp.runopp(net)
    return time.perf_counter() - start, bool(net.OPF_converged)


def start() -> pd.DataFrame:
    """A cold start has no compiled code yet, as on the first run after installing."""
    command = [sys.executable, "-m", "adn_dispatch"]
    runs = {
        "run ieee33, cold": [*command, "run", "ieee33"],
        "run ieee33, warm": [*command, "run", "ieee33"],
        "--help": [*command, "--help"],
        "importing pandapower and cvxpy alone": [sys.executable, "-c", "import pandapower.networks, cvxpy"],
    }
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True, "check": True}
        seconds = [best_seconds(lambda run=run: subprocess.run(run, **options), 1) for run in runs.values()]
    return pd.DataFrame({"command": list(runs), "seconds": seconds})


def rsome() -> pd.DataFrame:
    from validation.rsome_check import ieee33_hour

    return pd.DataFrame([ieee33_hour()])


PARTS = {part.__name__: part for part in (flow, validate, schedule, start, rsome)} | {"scaling": scaling_table}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    warnings.simplefilter("ignore")  # the peers' own
    print(f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{package} {version(package)}" for package in PACKAGES))
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}\n{PARTS[name]().to_string(index=False, float_format='{:.4g}'.format)}", flush=True)


if __name__ == "__main__":
    main()
