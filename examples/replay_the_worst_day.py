"""Take the sampled day with the highest voltage, and check it with pandapower's own power flow."""

import copy

import pandapower as pp

import adn_dispatch as adn

net, day = adn.load_study("ieee33")
noon = adn.Scenario(day.profiles[11:14], day.price[11:14], errors=day.errors, step_hours=1)
schedule = adn.run_dispatch(net, noon)
report = adn.validate(net, schedule, samples=1000)
worst = report.samples.max_vm_pu.idxmax()

replayed = copy.deepcopy(net)  # apply writes into the net
highest = []
for step in range(len(noon.profiles)):
    schedule.apply(replayed, step, report.error_mw(worst, step))
    pp.runpp(replayed, numba=False)
    highest.append(replayed.res_bus.vm_pu.max())

print(f"Sample {worst}: {report.samples.max_vm_pu[worst]:.6f} pu by the validator, {max(highest):.6f} pu by runpp")
assert abs(max(highest) - report.samples.max_vm_pu[worst]) < 1e-6
