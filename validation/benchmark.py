"""Every speed figure of the manual, each beside its peer in one run.

python -m validation.benchmark [PART ...] [--against FOLDER]

Without a part it runs all of them, which takes half an hour. FOLDER is a checkout of an earlier commit: the baseline of
the part storages.
"""

import argparse
import copy
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

import joblib
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation import bench_flow
from validation.bench_envelopes import envelopes
from validation.bench_scaling import scaling_table
from validation.bench_substation import substation_table
from validation.bench_three_phases import asymmetric_flows, three_phase_day
from validation.measure import best_seconds
from validation.voltage_control import validation_speed

THREADS = sorted({1, joblib.cpu_count()})
PACKAGES = ("pandapower", "power-grid-model", "lightsim2grid", "rsome", "cvxpy", "clarabel", "numba", "numpy")
MV_NETS = [f"1-MV-{kind}--2-sw" for kind in ("rural", "semiurb", "urban", "comm")]
_STORAGE_DAY = """
import datetime, sys, time
import adn_dispatch as adn
from validation.real_cases import simbench

adn.run_dispatch(*adn.load_study("ieee33"))  # loads the compiled code
study, start = simbench(sys.argv[1], datetime.date(2016, 7, 25)), time.process_time()
cost = adn.run_dispatch(*study).cost
print(time.process_time() - start, cost)
"""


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
        for _ in range(5):  # in turns, and each keeps its best time
            ours = best_seconds(lambda net=net, scenario=scenario: adn.run_dispatch(net, scenario), 1)
            seconds, solved = zip(*(_runopp(net, scenario, step) for step in range(24)), strict=True)
            rows.append({"study": name, "dro_s": ours, "runopp_s": sum(seconds), "runopp_failed": solved.count(False)})
    return pd.DataFrame(rows).groupby("study", sort=False, as_index=False).min().eval("ratio = runopp_s / dro_s")


def real_time() -> pd.DataFrame:
    """Beside the same net with all its units fixed the day before."""
    net, scenario = adn.load_study("ieee33_real_time")
    day_ahead = copy.deepcopy(net)
    day_ahead.sgen["real_time"] = day_ahead.storage["real_time"] = False
    seconds = [best_seconds(partial(adn.run_dispatch, each, scenario, cutoffs="auto"), 2) for each in (net, day_ahead)]
    return pd.DataFrame([seconds], columns=["real_time_s", "day_ahead_s"]).eval("ratio = real_time_s / day_ahead_s")


def commitment() -> pd.DataFrame:
    """`ieee118` with all its microturbines committable, beside the study as it is."""
    net, scenario = adn.load_study("ieee118")
    switched = copy.deepcopy(net)
    turbines = switched.sgen[switched.sgen.controllable.eq(True)]
    columns = {"min_p_mw": 0.4 * turbines.max_p_mw, "start_up_cost": 50 * turbines.max_p_mw}
    columns |= {"committable": True, "min_up_hours": 4.0, "min_down_hours": 3.0}
    for column, value in columns.items():
        switched.sgen.loc[turbines.index, column] = value
    schedule = adn.run_dispatch(switched, scenario)
    seconds = [best_seconds(partial(adn.run_dispatch, each, scenario), 3) for each in (switched, net)]
    table = pd.DataFrame([seconds], columns=["committable_s", "always_on_s"]).eval(
        "ratio = committable_s / always_on_s"
    )
    return table.assign(hours_on=schedule.output["sgen.on"][turbines.index].sum().sum(), notes=" ".join(schedule.notes))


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
    return pd.DataFrame({"command": list(runs), "seconds": seconds, "warm_s": seconds[1]}).eval(
        "ratio = seconds / warm_s"
    )


def storages(earlier: Path | None = None) -> pd.DataFrame:
    """96 steps of SimBench's MV nets with their storages' P and Q, by this checkout and by an earlier one."""
    rows = {code: {"net": code} for code in MV_NETS}
    for code, row in rows.items():
        for name, folder in {"dro": Path(__file__).parents[1], "earlier": earlier}.items():
            if folder:
                options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder.resolve())}, "check": True}
                output = subprocess.run([sys.executable, "-c", _STORAGE_DAY, code], stdout=subprocess.PIPE, **options)
                row[f"{name}_s"], row[f"{name}_cost"] = map(float, output.stdout.split()[-2:])
    table = pd.DataFrame(rows.values())
    return table.eval("ratio = earlier_s / dro_s") if earlier else table


def rsome() -> pd.DataFrame:
    from validation.rsome_check import ieee33_hour

    return pd.DataFrame([ieee33_hour()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    parts = {part.__name__: part for part in (flow, validate, schedule, real_time, asymmetric_flows, three_phase_day)}
    parts |= {"commitment": commitment}
    parts |= {"controllers": validation_speed, "scaling": scaling_table, "substation": substation_table}
    parts |= {"storages": partial(storages, arguments.against), "envelopes": envelopes, "start": start, "rsome": rsome}
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"There is no part {', '.join(unknown)}. Choose from {', '.join(parts)}.")
    warnings.simplefilter("ignore")  # the peers' own
    print(f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{package} {version(package)}" for package in PACKAGES))
    for name in arguments.parts or parts:
        print(f"\n{name}\n{parts[name]().to_string(index=False, float_format='{:.6g}'.format)}", flush=True)


if __name__ == "__main__":
    main()
