"""A factory with PV, a battery, a gas engine that can switch off and a capacitor bank. It pays a peak charge."""

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn

net = pp.create_empty_network()
grid, site = pp.create_buses(net, 2, vn_kv=20, min_vm_pu=0.97, max_vm_pu=1.03)
pp.create_ext_grid(net, grid, min_p_mw=-0.5)
pp.create_line(net, grid, site, 15, "NA2XS2Y 1x95 RM/25 12/20 kV")
pp.create_load(net, site, p_mw=2.5, q_mvar=1.5, name="factory", profile="factory", max_shed_percent=0)
pp.create_sgen(net, site, p_mw=2, max_p_mw=2, name="roof", type="PV", profile="sun")
pp.create_shunt(net, site, q_mvar=-0.3, step=0, max_step=4, name="bank", controllable=True, max_step_changes=6)

running = {"min_p_mw": 0.4, "max_p_mw": 1, "start_up_cost": 30, "min_up_hours": 3, "min_down_hours": 2}
engine = pp.create_sgen(net, site, p_mw=0, name="engine", controllable=True, committable=True, **running)
pp.create_poly_cost(net, engine, "sgen", cp1_eur_per_mw=125, cp0_eur=10)

power = {"controllable": True, "min_p_mw": -0.5, "max_p_mw": 0.5, "self-discharge_percent_per_day": 2}
losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
pp.create_storage(net, site, p_mw=0, max_e_mwh=1.5, soc_percent=50, name="battery", **power, **losses)

hour = np.arange(24)
factory = np.interp(hour, [0, 5, 8, 18, 21, 23], [0.3, 0.3, 0.9, 1, 0.4, 0.3])
sun = 0.7 * np.sin(np.pi * (hour - 6) / 13).clip(0)
p50 = pd.DataFrame({"factory": factory, "sun": sun}, index=pd.date_range("2025-06-02", periods=24, freq="h"))
errors = adn.QuantileErrors({0.1: p50 * [0.96, 0.75], 0.9: p50 * [1.04, 1.12]})
price = np.interp(hour, [0, 5, 8, 13, 19, 23], [60, 60, 120, 70, 160, 70])
scenario = adn.Scenario(p50, price, errors=errors, peak_cost_per_mw=400, peak_so_far_mw=1)

schedule = adn.run_dispatch(net, scenario)
print(schedule.costs.round())
print("The engine runs in the hours", hour[schedule.output["sgen.on"][engine]])
print("The bank's steps are", schedule.output["shunt.step"][0].to_numpy(int))
print(adn.certify(net, schedule).outcome)

report = adn.validate(net, schedule)
print(f"Mean cost {report.mean_cost:.0f}, of which peak {report.samples.cost_peak.mean():.0f}")
