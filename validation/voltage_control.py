"""Published nets with tap changers and Q(V), judged by pandapower's own controllers.

python -m validation.voltage_control [replay] [savings]

`replay` schedules each net and runs `runpp(run_control=True)` at the corners of its errors. `savings` compares fixed,
automatic and scheduled taps on the SimBench net.
"""

import copy
import datetime as dt
import itertools
import sys
import time
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, QModelQVCurve

import adn_dispatch as adn
from validation import real_cases

Q_OF_V = {"vm_points_pu": (0.93, 0.97, 1.03, 1.07), "q_points_pu": (0.33, 0, 0, -0.33)}
BAND_PU = 1.02, 1.04


def with_automatic_taps(net, scenario, continuous=False):
    net = copy.deepcopy(net)
    for index in net.trafo.index:
        ContinuousTapControl(net, index, np.mean(BAND_PU)) if continuous else DiscreteTapControl(net, index, *BAND_PU)
    return net, scenario


def with_q_of_v(net, scenario):
    net = copy.deepcopy(net)
    DERController(net, net.sgen.index, q_model=QModelQVCurve(Q_OF_V))
    return net, scenario


def with_scheduled_taps(net, scenario, max_tap_changes):
    net = copy.deepcopy(net)
    net.trafo["controllable"], net.trafo["max_tap_changes"] = True, max_tap_changes
    return net, scenario


def simbench_mv():
    """The day of the year's highest surplus, each hour's first quarter."""
    return real_cases.simbench("1-MV-rural--2-sw", dt.date(2016, 7, 25), slice(0, None, 4))


def corners(schedule, step):
    """Generation and load, each all at one end of its range."""
    plan = schedule._plan
    forecast, points = plan.case.uncertain.forecast, plan.ambiguity.points[step]
    for ends in itertools.product((0, -1), repeat=2):
        yield {
            table: pd.Series(points[forecast.table == table, end], forecast.index[forecast.table == table])
            for table, end in zip(("sgen", "load"), ends, strict=True)
        }


def replay(net, scenario) -> dict:
    """Automatic taps come from two steps below and above the forecast's position, to rest near both edges."""
    start = time.process_time()
    schedule = adn.run_dispatch(net, scenario)
    seconds, report = time.process_time() - start, adn.validate(net, schedule, workers=1)
    offsets = (-2, 2) if isinstance(net.controller.object.iloc[0], DiscreteTapControl) else (0,)
    own, rows = copy.deepcopy(net), []
    for step, tap_pos in schedule.output["trafo.tap_pos"].iterrows():
        for error_mw, offset in itertools.product(corners(schedule, step), offsets):
            schedule.apply(own, step, error_mw)
            own.trafo["tap_pos"] = (tap_pos + offset).clip(own.trafo.tap_min, own.trafo.tap_max)
            pp.runpp(own, run_control=True, numba=False)
            vm_pu, loading = own.res_bus.vm_pu, pd.concat([own.res_line, own.res_trafo]).loading_percent
            excess_pu = max((own.bus.min_vm_pu - vm_pu).max(), (vm_pu - own.bus.max_vm_pu).max())
            rows.append((excess_pu, loading.max()))
    excess_pu, loading = np.array(rows).T
    return {
        "cost": schedule.cost,
        "cpu_s": seconds,
        "violation_rate": report.violation_rate,
        "corners": len(rows),
        "broken": int(((excess_pu > 1e-4) | (loading > 100.1)).sum()),
        "worst_excess_pu": excess_pu.max(),
        "max_loading_percent": loading.max(),
    }


def replays() -> pd.DataFrame:
    cases = {
        "mv_oberrhein, automatic taps": with_automatic_taps(*real_cases.mv_oberrhein()),
        "1-MV-rural--2-sw, Q(V)": with_q_of_v(*simbench_mv()),
    }
    return pd.DataFrame({name: replay(*case) for name, case in cases.items()}).T


def savings() -> pd.DataFrame:
    net, scenario = simbench_mv()
    cases = {"fixed": (net, scenario), "automatic": with_automatic_taps(net, scenario)}
    cases["scheduled"] = with_scheduled_taps(net, scenario, max_tap_changes=4)
    rows = {}
    for name, (own, _) in cases.items():
        start = time.process_time()
        schedule = adn.run_dispatch(own, scenario)
        seconds, report = time.process_time() - start, adn.validate(own, schedule, workers=1)
        rows[name] = {
            "cost": schedule.cost,
            "mean_cost": report.mean_cost,
            "curtailed_mwh": report.samples.curtailed_mwh.mean(),
            "tap_operations": np.mean(report.samples.get("tap_operations", 0)),
            "violation_rate": report.violation_rate,
            "cpu_s": seconds,
        }
    return pd.DataFrame(rows).T


def validation_speed() -> pd.DataFrame:
    """5,000 days of mv_oberrhein on one core, against the same net without controllers."""
    plain = real_cases.mv_oberrhein()
    cases = {
        "none": plain,
        "DiscreteTapControl": with_automatic_taps(*plain),
        "ContinuousTapControl": with_automatic_taps(*plain, continuous=True),
        "Q(V)": with_q_of_v(*plain),
        "Q(V) and DiscreteTapControl": with_automatic_taps(*with_q_of_v(*plain)),
    }
    rows = []
    for name, (net, scenario) in cases.items():
        schedule = adn.run_dispatch(net, scenario)
        for _ in range(3):
            start = time.process_time()
            adn.validate(net, schedule, workers=1)
            rows.append({"controllers": name, "validate_s": time.process_time() - start})
    table = pd.DataFrame(rows).groupby("controllers", sort=False, as_index=False).min()
    return table.assign(ratio=table.validate_s / table.validate_s[0])


def main() -> int:
    warnings.simplefilter("ignore", DeprecationWarning)  # of pandapower's own example nets
    parts, holds = {"replay": replays, "savings": savings}, True
    for name in sys.argv[1:] or parts:
        table = parts[name]()
        print(table.to_string(float_format="{:.6g}".format), flush=True)
        holds &= not table.filter(["violation_rate", "broken"]).any(axis=None)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
