"""Envelopes: a day of the IEEE European feeder beside `runpp_3ph`, and 1,000 connections in a SimBench net."""

import datetime as dt
import time

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import adn_dispatch as adn
from adn_dispatch.grid.phases import P_COLUMNS
from adn_dispatch.readers.nets.simbench import day_of, read_simbench
from validation.measure import in_fresh_process, peak_mb, runpp_3ph_seconds


def european_feeder() -> pp.pandapowerNet:
    """Each of its 55 homes may export up to 10 kW, on the phase of its load."""
    net = pn.ieee_european_lv_asymmetric("on_peak_566")
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.94, 1.1
    homes = net.asymmetric_load
    pp.create_sgens(net, homes.bus.to_numpy(), 0.0, max_export_mw=0.01)
    net.sgen["phase"] = np.array(list("abc"))[homes[list(P_COLUMNS)].to_numpy().argmax(axis=1)]
    return net


def _european_day() -> dict:
    net = european_feeder()
    net.asymmetric_load["profile"] = "load"
    hourly = adn.load_study("european_lv")[1].profiles.load
    profiles = pd.DataFrame({"load": np.interp(np.arange(96) / 4, np.arange(24), hourly)})
    day, first = (adn.Scenario(profiles[:steps], 0, errors=adn.BetaErrors(0.3), step_hours=0.25) for steps in (96, 1))
    adn.operating_envelopes(net, first)  # loads the compiled code
    row = _timed(net, day)
    return {"net": "European feeder", **row, "ratio": row["seconds"] / (96 * runpp_3ph_seconds(net))}


def _simbench_hours() -> dict:
    """A thousand of its homes, drawn at random, may each draw and feed in up to 22 kW."""
    net, year = read_simbench("1-MVLV-rural-all-0-sw", hourly=True, dispatch_storage=False)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    homes = net.load.index[net.bus.vn_kv[net.load.bus].to_numpy() < 1]
    net.load.loc[np.random.default_rng(0).choice(homes, 1000, replace=False), ["max_import_mw", "max_export_mw"]] = (
        0.022
    )
    profiles = day_of(year, dt.date(2016, 7, 25))[11:15]
    return {"net": "SimBench rural", **_timed(net, adn.Scenario(profiles, 0, errors=adn.BetaErrors(0.2)))}


def _timed(net: pp.pandapowerNet, scenario: adn.Scenario) -> dict:
    began = time.perf_counter()
    outcome = adn.certify(net, adn.operating_envelopes(net, scenario, workers=1)).outcome
    seconds = time.perf_counter() - began
    return {"steps": len(scenario.price), "seconds": seconds, "outcome": outcome, "peak_mb": peak_mb()}


def envelopes() -> pd.DataFrame:
    """On one core."""
    return pd.DataFrame([in_fresh_process(_european_day), in_fresh_process(_simbench_hours)])
