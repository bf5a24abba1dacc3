"""What is a battery worth beside a solar park that its grid connection cannot carry?"""

import pandapower as pp
import pandas as pd

import adn_dispatch as adn

net = pp.create_empty_network()
grid, park = pp.create_buses(net, 2, vn_kv=20)
pp.create_ext_grid(net, grid, min_p_mw=-2)  # at most 2 MW may be exported
pp.create_line(net, grid, park, 5, "NA2XS2Y 1x95 RM/25 12/20 kV")
pp.create_sgen(net, park, p_mw=3, type="PV", profile="sun")
battery = pp.create_storage(net, park, p_mw=0, max_e_mwh=1, soc_percent=0, controllable=True, min_p_mw=-1, max_p_mw=1)

profiles = pd.DataFrame({"sun": [0, 0.3, 0.8, 0.7, 0.2, 0]})
scenario = adn.Scenario(profiles, price=[60, 90, 50, 60, 150, 110], errors=adn.BetaErrors(0.2), step_hours=4)

for capacity_mwh in (1, 2, 4, 8):
    net.storage.loc[battery, "max_e_mwh"] = capacity_mwh
    schedule = adn.run_dispatch(net, scenario)
    print(f"{capacity_mwh} MWh: cost {schedule.cost:6.0f}, of which curtailment {schedule.costs['curtailment']:5.0f}")
