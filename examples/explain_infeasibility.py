"""No schedule exists: which limit is in the way, and how large an error could the net take?"""

from dataclasses import replace

import pandapower as pp
import pandas as pd

import adn_dispatch as adn

net = pp.create_empty_network()
grid, town = pp.create_buses(net, 2, vn_kv=20, min_vm_pu=0.95, max_vm_pu=1.05)
pp.create_ext_grid(net, grid)
pp.create_line(net, grid, town, 12, "70-AL1/11-ST1A 20.0")
pp.create_load(net, town, p_mw=3, q_mvar=0.6, profile="demand")
scenario = adn.Scenario(pd.DataFrame({"demand": [0.6, 1.0]}), price=100, errors=adn.BetaErrors(0.4), step_hours=1)

try:
    adn.run_dispatch(net, scenario)
except adn.InfeasibleError as error:
    print(error, error.violations, sep="\n")
    narrower = replace(scenario, errors=adn.BetaErrors(error.max_alpha))
    print(f"At alpha = {error.max_alpha}:", adn.run_dispatch(net, narrower))
