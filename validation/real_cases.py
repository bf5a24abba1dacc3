"""Published nets, each on a day when its limits bind."""

import datetime as dt

import numpy as np
import pandapower as pp
import pandapower.networks as pn

import adn_dispatch as adn
from adn_dispatch.grid.elements import is_followed
from adn_dispatch.grid.units import followed_profiles
from adn_dispatch.readers.nets.simbench import day_of, read_simbench

ALL = slice(None)


def reference_day(hours):
    """The bundled day's profiles and prices."""
    scenario = adn.load_study("ieee33")[1]
    return scenario.profiles[hours], scenario.price[hours]


def cigre_mv(rings_closed=False, hours=ALL):
    """With all its DER. At the nominal load, errors overload the first transformer."""
    net = pn.create_cigre_network_mv("all")
    net.switch["closed"] |= rings_closed
    net.load["profile"] = "load"
    net.sgen["profile"] = net.sgen.type.map({"PV": "pv", "WP": "wind"})
    turbines = net.sgen.profile.isna()
    net.sgen["controllable"] = turbines
    net.sgen.loc[turbines, "min_p_mw"], net.sgen.loc[turbines, "max_p_mw"] = 0.0, net.sgen.p_mw
    for index in net.sgen.index[turbines]:
        pp.create_poly_cost(net, index, "sgen", 180, cp2_eur_per_mw2=50)
    net.storage = net.storage.assign(
        controllable=True, max_e_mwh=2 * net.storage.max_p_mw, soc_percent=50.0, cycle_cost_per_mwh=10.0
    ).assign(charge_efficiency=0.95, discharge_efficiency=0.95)
    return net, adn.Scenario(*reference_day(hours), errors=adn.BetaErrors(0.15, correlation=0.8), step_hours=1)


def mv_oberrhein(hours=ALL):
    """Its load case with the PV switched on. At dusk, errors break its limits."""
    net = pn.mv_oberrhein()
    net.sgen["scaling"], net.sgen["profile"], net.load["profile"] = 1.0, "pv", "load"
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    return net, adn.Scenario(*reference_day(hours), errors=adn.BetaErrors(0.25, correlation=0.8), step_hours=1)


def simbench(code, date, rows=ALL):
    """With its own profiles, every 15 minutes, and its storage made dispatchable."""
    net, year = read_simbench(code, hourly=False, dispatch_storage=True)
    net.storage["cycle_cost_per_mwh"] = 10.0
    profiles = day_of(year.loc[:, is_followed(year, followed_profiles(net))], date)[rows]
    price = np.asarray(reference_day(ALL)[1])[profiles.index.hour]
    return net, adn.Scenario(profiles, price, errors=adn.BetaErrors(0.3, correlation=0.8), loss_cost_per_mwh=300)


# The SimBench days are those of the year's highest surplus.
CASES = {
    "cigre_mv": cigre_mv,
    "cigre_mv_rings": lambda **size: cigre_mv(True, **size),
    "mv_oberrhein": mv_oberrhein,
    "1-LV-rural1--2-sw": lambda **size: simbench("1-LV-rural1--2-sw", dt.date(2016, 5, 20), **size),
    "1-MV-rural--2-sw": lambda **size: simbench("1-MV-rural--2-sw", dt.date(2016, 7, 25), **size),
}
