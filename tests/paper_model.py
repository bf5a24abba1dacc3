"""The paper's model of a radial feeder as plain matrices, read from the net's tables without the package's code."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag

import adn_dispatch as adn
from tests.cases import add_line, empty_net

CUTOFFS = np.array([-2 / 3, -1 / 3, 0])


class Radial:
    """Buses count from 0, which is the grid's. Voltages are in pu and powers in MW; arrays run [step, ...]."""

    def __init__(self, net, scenario):
        self.net, self.scenario, self.price = net, scenario, scenario.price.to_numpy()
        self.steps, self.hours, self.slack_pu = len(self.price), scenario.step_hours, net.ext_grid.vm_pu.item()
        lines, kv, bus = net.line[net.line.in_service], net.bus.vn_kv[0], np.eye(len(net.bus))
        self.start, self.end = bus[lines.from_bus], bus[lines.to_bus]  # [line, bus]
        self.z = ((lines.r_ohm_per_km + 1j * lines.x_ohm_per_km) * lines.length_km).to_numpy() / kv**2
        self.rating = (np.sqrt(3) * kv * lines.max_i_ka * lines.max_loading_percent / 100).to_numpy()
        self.behind = np.pad(np.linalg.inv((self.end - self.start)[:, 1:]).T, ((0, 0), (1, 0)))  # [line, bus]
        self.impedance = self.behind.T @ (self.z[:, None] * self.behind)  # [bus, bus]

        self.sgens, self.loads = (net[table][net[table].profile.notna()] for table in ("sgen", "load"))
        sources = pd.concat([self.sgens, self.loads])
        is_load = np.arange(len(sources)) >= len(self.sgens)
        self.forecast = scenario.profiles[sources.profile].to_numpy() * sources.p_mw.to_numpy()
        self.demand = np.where(is_load, 1, -1)
        self.by_source = bus[sources.bus].T * -self.demand * (1 + 1j * sources.q_mvar / sources.p_mw).to_numpy()
        self.relief_share = np.where(is_load, 0.1, 1)
        self.penalty = np.where(is_load, 500, np.where(sources.profile == "wind", 600, 800))

    def sweep(self, injection):
        """The AC voltages and line currents for injections [..., bus], by backward and forward sweeps."""
        voltage = np.full(injection.shape, self.slack_pu, complex)
        for _ in range(40):
            voltage = self.slack_pu + (injection / voltage).conj() @ self.impedance
        return voltage, -(injection / voltage).conj() @ self.behind.T

    def errors(self, error_mw):
        """[source] From what `Report.error_mw` gives."""
        return np.concatenate([error_mw["sgen"][self.sgens.index], error_mw["load"][self.loads.index]])


@dataclass
class FirstStage:
    """(3): cost · x with A x ≤ b and E x = e. The units inject `injection[step] @ x` at the buses."""

    cost: np.ndarray
    A: np.ndarray
    b: np.ndarray
    E: np.ndarray
    e: np.ndarray
    injection: np.ndarray  # [step, bus, x]


def first_stage(feeder):
    """(11), (12), storage and flexible loads. Each unit has two variables a step: power in, then power out."""
    net, steps, hours = feeder.net, feeder.steps, feeder.hours
    each, ones, nothing = np.eye(steps), np.ones(steps), np.zeros((steps, steps))
    taken, given = np.hstack([each, nothing]), np.hstack([nothing, each])
    units = []

    def add(unit, cost, most, rows=(), equal=()):
        rows = [(np.eye(2 * steps), np.repeat(most, steps)), (-np.eye(2 * steps), np.zeros(2 * steps)), *rows]
        place = np.eye(len(net.bus))[unit.bus, :, None]
        parts = np.vstack([row for row, _ in rows]), np.concatenate([bound for _, bound in rows])
        equal = np.reshape(equal, (-1, 2 * steps))
        injection = place * (given - taken)[:, None]
        units.append(FirstStage(hours * np.repeat(cost, steps), *parts, equal, np.zeros(len(equal)), injection))

    for index, unit in net.sgen[net.sgen.profile.isna()].iterrows():
        price = net.poly_cost.cp1_eur_per_mw[net.poly_cost.element == index].item()
        rise = np.diff(given, axis=0)
        ramps = [(rise, hours * unit.ramp_up_mw_per_h * ones[1:]), (-rise, hours * unit.ramp_down_mw_per_h * ones[1:])]
        add(unit, [0, price], [0, unit.max_p_mw], [(-given, -unit.min_p_mw * ones), *ramps])
    for _, unit in net.storage.iterrows():
        gained = hours * np.cumsum(unit.charge_efficiency * taken - given / unit.discharge_efficiency, axis=0)
        start = unit.soc_percent / 100 * unit.max_e_mwh
        room = [(gained, (unit.max_e_mwh - start) * ones), (-gained, (start - unit.min_e_mwh) * ones)]
        add(unit, [unit.cycle_cost_per_mwh] * 2, [unit.max_p_mw, -unit.min_p_mw], [*room, (-gained[-1:], [0])])
    for _, unit in flexible_loads(net).iterrows():  # the variables are its deviations from `p_mw`
        most = [unit.max_p_mw - unit.p_mw, unit.p_mw - unit.min_p_mw]
        add(unit, [unit.shift_cost_per_mwh] * 2, most, equal=ones @ (taken - given))

    def joined(name):
        parts = [getattr(unit, name) for unit in units]
        return block_diag(*parts) if name in ("A", "E") else np.concatenate(parts, axis=-1)

    return FirstStage(*map(joined, ("cost", "A", "b", "E", "e", "injection")))


def flexible_loads(net):
    return net.load[net.load.profile.isna()]


def fixed_injection(feeder):
    """[step, bus] Of the forecasts and the flexible loads' baselines, as P + jQ."""
    loads = flexible_loads(feeder.net)
    return feeder.forecast @ feeder.by_source.T - np.bincount(loads.bus, loads.p_mw, len(feeder.net.bus))


@dataclass
class Step:
    """(5), (6) of one step: T x + W y ≤ h0 + hv v, for relief y that costs d · y. The errors cost `settled` · v."""

    T: np.ndarray
    W: np.ndarray
    h0: np.ndarray
    hv: np.ndarray
    d: np.ndarray
    settled: np.ndarray
    reach: np.ndarray  # [source] the errors lie within ± this


class LinearModel:
    """The two stages on the lossless branch flow. A line's limit is on its active power."""

    def __init__(self, net, scenario):
        self.feeder = feeder = Radial(net, scenario)
        self.first, fixed, price = first_stage(feeder), fixed_injection(feeder), feeder.hours * feeder.price
        self.cost = self.first.cost - price @ self.first.injection.sum(axis=1)
        self.constant = -price @ fixed.real.sum(axis=1)

        # Each row is Re(row · injection) ≤ bound; the squared voltages are in units of their strongest gradient.
        grid, squared = net.ext_grid.iloc[0], 2 * feeder.impedance.conj()[1:]
        unit, whole = np.abs(squared).max(), np.ones((1, len(net.bus)))
        rows = np.vstack([squared / unit, -squared / unit, feeder.behind, -feeder.behind, -whole, whole])
        band = [sign * (net.bus[c][1:] ** 2 - feeder.slack_pu**2) for sign, c in ((1, "max_vm_pu"), (-1, "min_vm_pu"))]
        bound = np.hstack([np.hstack(band) / unit, feeder.rating, feeder.rating, grid.max_p_mw, -grid.min_p_mw])
        rows, bound = rows[np.isfinite(bound)], bound[np.isfinite(bound)]
        by_source, own = (rows @ feeder.by_source).real, np.eye(len(feeder.demand))
        self.steps = [
            Step(
                T=np.pad(rows.real @ self.first.injection[step], ((0, 2 * len(own)), (0, 0))),
                W=np.vstack([-by_source, own, -own]),
                h0=np.hstack([bound - (rows @ fixed[step]).real, feeder.relief_share * forecast, 0 * forecast]),
                hv=np.vstack([-by_source, own * feeder.relief_share, 0 * own]),
                d=feeder.hours * feeder.penalty - price[step] * feeder.demand,
                settled=price[step] * feeder.demand,
                reach=scenario.errors.alpha * forecast,
            )
            for step, forecast in enumerate(feeder.forecast)
        ]


def mean_excess(cutoffs=CUTOFFS):
    """σ of (20) for Beta(4, 4) on [−1, 1], by quadrature."""
    error = stats.beta(4, 4, loc=-1, scale=2)
    return np.array([error.expect(lambda v, cutoff=cutoff: v - cutoff, lb=cutoff) for cutoff in cutoffs])


def lossless_feeder(seed, limited):
    """Five buses over two steps, with so little impedance that the AC flow is the linear model.

    `limited` is "power", for binding limits on the exchange and two lines, or "voltage", for a band of ±4e-5 pu.
    """
    rng, net, by_power = np.random.default_rng(seed), empty_net(), limited == "power"
    band = 0.1 if by_power else 4e-5
    pp.create_buses(net, 5, 10, min_vm_pu=1 - band, max_vm_pu=1 + band)
    export_mw, import_mw = rng.uniform([1.3, 1.35], [1.8, 1.55]) if by_power else (100, 100)
    pp.create_ext_grid(net, 0, min_p_mw=-export_mw, max_p_mw=import_mw)
    ratings = [100, 100, *rng.uniform([1.7, 0.45], [2.0, 0.6])] if by_power else [100] * 4
    for (start, end), rating_mw in zip(((0, 1), (1, 2), (2, 3), (1, 4)), ratings, strict=True):
        add_line(net, start, end, *rng.uniform([8e-4, 4e-4], [1.1e-3, 8e-4]), max_i_ka=rating_mw / np.sqrt(3) / 10)
    for bus in (2, 4):
        p_mw = rng.uniform(0.75, 0.85)
        pp.create_load(net, bus, p_mw, 0 if by_power else 0.3 * p_mw, profile="load")
    pp.create_sgen(net, 3, rng.uniform(1.8, 2.2), type="PV", profile="pv")
    pp.create_sgen(net, 2, rng.uniform(0.6, 0.9), type="wind", profile="wind")
    ramps = {"ramp_up_mw_per_h": 0.6, "ramp_down_mw_per_h": 0.6}
    turbine = pp.create_sgen(net, 4, 0, controllable=True, min_p_mw=0, max_p_mw=0.9, **ramps)
    pp.create_poly_cost(net, turbine, "sgen", rng.uniform(150, 250))
    battery = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "cycle_cost_per_mwh": 10, "soc_percent": 50}
    pp.create_storage(net, 3, 0, 0.4, min_e_mwh=0, controllable=True, min_p_mw=-0.1, max_p_mw=0.1, **battery)
    pp.create_load(net, 1, 0.05, controllable=True, min_p_mw=0, max_p_mw=0.1, shift_cost_per_mwh=20)
    profiles = pd.DataFrame({"load": [0.45, 1.0], "pv": [0.95, 0.1], "wind": rng.uniform([0.5, 0.2], [0.9, 0.5])})
    errors = adn.BetaErrors(rng.uniform(0.25, 0.4))
    return net, adn.Scenario(profiles, rng.uniform(50, 140, 2), errors=errors, step_hours=1)
