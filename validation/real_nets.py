"""Schedules published nets, validates them on 5,000 days and replays them with runpp.

python -m validation.real_nets [NAME ...]
"""

import copy
import sys
import time
import warnings

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation.measure import in_fresh_process, peak_mb
from validation.real_cases import CASES


def runpp_difference(net, schedule, report) -> tuple[float, float]:
    """The largest voltage differences in pu: of `Schedule.output`, and of the sample with the most recourse."""
    net, output = copy.deepcopy(net), schedule.output["res_bus.vm_pu"]
    sample = (report.samples.curtailed_mwh + report.samples.shed_mwh).idxmax()

    def voltages(step, error_mw):
        schedule.apply(net, step, error_mw)
        pp.runpp(net, numba=False, tolerance_mva=1e-9)
        return net.res_bus.vm_pu.copy()

    planned = pd.DataFrame([voltages(step, None) for step in output.index], output.index)
    sampled = np.array([voltages(step, report.error_mw(sample, step)) for step in output.index])
    extremes = report.samples.loc[sample, ["min_vm_pu", "max_vm_pu"]] - [np.nanmin(sampled), np.nanmax(sampled)]
    return float((planned - output).abs().max().max()), float(extremes.abs().max())


def examine(net, scenario, samples=5000) -> dict:
    start = time.perf_counter()
    schedule = adn.run_dispatch(net, scenario)
    seconds = time.perf_counter() - start
    report = adn.validate(net, schedule, samples=samples)
    extreme = adn.BetaErrors(scenario.errors.alpha, a=0.3, b=0.3, correlation=0.9)
    naive = adn.validate(net, adn.run_dispatch(net, scenario, "deterministic"), samples=samples, recourse="none")
    output_pu, sample_pu = runpp_difference(net, schedule, report)
    return {
        "buses": len(net.bus),
        "uncertain": sum(map(len, report.error_mw(0, 0).values())),
        "steps": len(scenario.price),
        "cost": schedule.cost,
        "seconds": seconds,
        "violated": report.violation_rate,
        "violated_u_shaped": adn.validate(net, schedule, samples=samples, errors=extreme).violation_rate,
        "violated_deterministic": naive.violation_rate,
        "output_pu": output_pu,
        "sample_pu": sample_pu,
    }


def passes(row) -> bool:
    safe = row["violated"] == row["violated_u_shaped"] == 0 < row["violated_deterministic"]
    return safe and row["output_pu"] <= 1e-5 and row["sample_pu"] <= 1e-6


def _examine_case(name) -> dict:
    warnings.simplefilter("ignore", DeprecationWarning)  # of pandapower's own example nets
    return examine(*CASES[name]()) | {"peak_mb": peak_mb()}


def main() -> int:
    rows = {name: in_fresh_process(_examine_case, name) for name in sys.argv[1:] or CASES}
    print(pd.DataFrame(rows).T.to_string(float_format="{:.6g}".format))
    return 0 if all(map(passes, rows.values())) else 1


if __name__ == "__main__":
    sys.exit(main())
