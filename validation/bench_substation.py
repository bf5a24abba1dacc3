"""One and two whole substations, SimBench's urban MV grid with all its LV grids, against one `runpp` a step."""

import copy
import datetime as dt
from contextlib import suppress

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.toolbox import merge_nets

import adn_dispatch as adn
from adn_dispatch.grid.elements import is_followed
from adn_dispatch.grid.units import followed_profiles
from adn_dispatch.readers.nets.simbench import day_of, read_simbench
from validation.measure import best_seconds, in_fresh_process, peak_mb
from validation.real_cases import ALL, reference_day

CODE, SUNNY_DAY = "1-MVLV-urban-all-0-sw", dt.date(2016, 5, 29)


def substation(pv_factor: float = 5.0):
    """As published, with 100 LV buses limited to 1.01 pu, but with enough PV that errors overload transformers."""
    net, year = read_simbench(CODE, hourly=True, dispatch_storage=False)
    net.sgen.loc[net.sgen.profile.str.startswith("PV"), ["p_mw", "sn_mva"]] *= pv_factor
    profiles, price = (
        day_of(year.loc[:, is_followed(year, followed_profiles(net))], SUNNY_DAY),
        np.asarray(reference_day(ALL)[1]),
    )
    return net, adn.Scenario(profiles, price, errors=adn.BetaErrors(0.3, correlation=0.8), loss_cost_per_mwh=300)


def _measure(doubled: bool) -> list[dict]:
    net, scenario = substation()
    if doubled:  # the largest net that is accepted
        del net["loadcases"]  # SimBench's own table, whose index of names cannot be merged
        net = merge_nets(net, net, validate=False, merge_results=False, net2_reindex_log_level=None)
    solved, made = copy.deepcopy(net), []
    baseline_s = len(scenario.price) * best_seconds(lambda: pp.runpp(solved), 5)

    def refuse() -> None:
        with suppress(adn.InfeasibleError):
            made.append(adn.run_dispatch(net, scenario))

    rows = [{"work": "refusing max_vm_pu = 1.01", "seconds": best_seconds(refuse, 1)}]
    if made:
        raise RuntimeError("A limit that fails without any generation was called kept.")
    net.bus.loc[net.bus.max_vm_pu == 1.01, "max_vm_pu"] = 1.1
    for work, run in {
        "the DRO day": lambda: made.append(adn.run_dispatch(net, scenario)),
        "validating 1,000 days": lambda: made.append(adn.validate(net, made[0], samples=1000)),
    }.items():
        rows.append({"work": work, "seconds": best_seconds(run, 1), "peak_mb": peak_mb()})
    if made[1].violation_rate or not made[0].costs["curtailment"]:
        raise RuntimeError(f"The limits should bind and hold: {made[1]}")
    return [
        {"buses": len(net.bus)} | row | {"runpp_a_step_s": baseline_s, "ratio": row["seconds"] / baseline_s}
        for row in rows
    ]


def substation_table() -> pd.DataFrame:
    return pd.DataFrame([row for doubled in (False, True) for row in in_fresh_process(_measure, doubled)])
