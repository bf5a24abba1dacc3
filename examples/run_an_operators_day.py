"""An operator's day: plan, ask what the limits cost, export the plan, and plan again at noon."""

from dataclasses import replace

import pandas as pd

import adn_dispatch as adn

# The evening before. Few loads have a meter that reports to the control room.
net, day = adn.load_study("ieee33")
net.load["measured"] = net.load.p_mw >= 0.2
plan = adn.run_dispatch(net, day)
print(plan, "\n\nThe dearest limits, per pu:\n", plan.shadow_prices.head(3))

# The control system needs only these two tables.
plan.set_points.to_csv("set_points.csv", index=False)
plan.rule_table.to_csv("rule_table.csv", index=False)
print("\nStorage at step 11:\n", plan.set_points.query("step == 11 and table == 'storage'").iloc[:, :6])

# At noon, storage 0 holds less than planned, and clouds are coming.
planned_percent = plan.output["storage.soc_percent"].loc[11, 0]
cloudy = replace(day, profiles=day.profiles.assign(pv=0.6 * day.profiles.pv))
afternoon = adn.replan(net, plan, 12, soc_percent=pd.Series({0: planned_percent - 15}), scenario=cloudy)

charge = pd.DataFrame({"plan": plan.output["storage.soc_percent"][0]})
charge["re-plan"] = afternoon.output["storage.soc_percent"][0].rename(lambda step: step + afternoon.first_step)
print("\nThe charge of storage 0, in %:\n", charge.loc[11::3].round(1))
print("\n", adn.validate(net, afternoon, samples=1000))
assert charge["re-plan"].iloc[-1] > net.storage.soc_percent[0] - 1e-3
