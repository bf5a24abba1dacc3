"""What real-time units save, and their schedules replayed through `runpp` on the hardest days.

python -m validation.real_time
"""

import datetime as dt
import sys
import warnings

import pandas as pd

import adn_dispatch as adn
from validation.real_cases import simbench
from validation.replay import hard_days, live, network_excess, unit_excess

UNIT_TOLERANCE_MW = 1e-4


def with_levers(net):
    """PV and wind get Q of ±0.33 of their power, and every sgen and storage acts in real time."""
    plant = net.sgen.profile.fillna("").ne("")
    net.sgen.loc[plant, "max_q_mvar"] = 0.33 * net.sgen.p_mw
    net.sgen.loc[plant, "min_q_mvar"] = -0.33 * net.sgen.p_mw
    net.sgen["real_time"] = net.storage["real_time"] = True
    return net


def studies():
    for name in ("ieee33", "ieee118"):
        yield name, *adn.load_study(name), "auto"
    net, scenario = simbench("1-MV-rural--2-sw", dt.date(2016, 7, 25), slice(None, None, 4))
    net.sgen["sn_mva"] = 1.2 * net.sgen.p_mw  # SimBench gives no room beyond the rated power
    yield "1-MV-rural--2-sw, hourly", net, scenario, "local"  # 192 coupled real-time units take the solver too long


def rows():
    for name, net, scenario, rule in studies():
        net = with_levers(net)
        schedule = adn.run_dispatch(net, scenario, cutoffs="auto", rule=rule)
        days = [live(net, schedule, errors) for errors in hard_days(schedule, scenario.errors.alpha).values()]
        row = {"study": name, "real_time": schedule.cost}
        row["net_excess"] = max(max(network_excess(net, day).values()) for day in days)
        row["unit_excess_mw"] = max(max(unit_excess(net, day, scenario.step_hours).values()) for day in days)
        net.sgen["real_time"] = net.storage["real_time"] = False
        row["day_ahead"] = adn.run_dispatch(net, scenario, cutoffs="auto", rule=rule).cost
        yield row | {"deterministic": adn.run_dispatch(net, scenario, "deterministic").cost}


def main() -> int:
    warnings.simplefilter("ignore", adn.AdnWarning)
    table = pd.DataFrame(rows())
    print(table.to_string(index=False, float_format="{:.6g}".format))
    print("net_excess is in the validator's tolerances.")
    return int((table.net_excess > 1).any() or (table.unit_excess_mw > UNIT_TOLERANCE_MW).any())


if __name__ == "__main__":
    sys.exit(main())
