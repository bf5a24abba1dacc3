"""The dispatch as one nonlinear program for Ipopt. It shares no code with the package."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation.sweep.errors import column, forecast_mw, uncertain_elements
from validation.sweep.exact_network import add_flows

IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 400, "tol": 1e-7, "mu_strategy": "adaptive"}


@dataclass(frozen=True)
class Decision:
    by_flow: ca.MX
    lowest: ca.MX  # [step]
    highest: ca.MX


class ExactDispatch:
    """Free recourse for each of some outcomes [element, step], with set-points that all of them share.

    A real-time unit may answer each outcome, as long as every sequence of its answers keeps its ramps and energy.
    It minimises the cost of a single outcome or, with `soft_limits`, the largest excess over the net's limits.
    """

    def __init__(
        self, net: pp.pandapowerNet, scenario: adn.Scenario, outcomes_mw: list[np.ndarray], soft_limits: bool = False
    ) -> None:
        self.net, self.hours, self.steps = net, scenario.step_hours, len(scenario.profiles)
        self.opti, self.repeats = ca.Opti(), len(outcomes_mw)
        self._p_mw, self._q_mvar = (ca.MX(len(net.bus), self.steps * self.repeats) for _ in range(2))
        self._per_hour, self._bounded, self._storage = 0, [], []
        excess = 100 * self.opti.variable() if soft_limits else 0.0
        self._add_uncertain(np.hstack(outcomes_mw))
        for table in ("sgen", "gen", "storage", "load"):
            for _, unit in net[table][column(net[table], "controllable", 0) > 0].iterrows():
                self._add_unit(table, unit.dropna())

        flows = add_flows(self.opti, net, self._p_mw, self._q_mvar, excess)
        for place, real_time in enumerate(column(net.gen, "real_time", 0)):
            self.opti.subject_to(flows.gen_vm_pu[place, :] == self._decide(0.5, 1.5, real_time).by_flow)
        self.opti.minimize(excess if soft_limits else self._cost(scenario, flows.exchange_mw, flows.loss_mw))
        self.opti.solver("ipopt", {"expand": True, "print_time": False}, IPOPT)

    def least(self, rng: np.random.Generator | None = None) -> float:
        """The local minimum from the middle of the bounds, or from a random start. NaN where Ipopt finds none."""
        for variable, low, high in self._bounded:
            self.opti.set_initial(variable, low + (high - low) * (rng.random() if rng else 0.5))
        try:
            return float(self.opti.solve().value(self.opti.f))
        except RuntimeError:
            return np.nan

    def forbid_waste(self) -> bool:
        """Hold each storage to the directions of the last solution, if that charged and discharged at once."""
        solved = [[np.atleast_1d(self.opti.debug.value(flow)) for flow in flows] for flows in self._storage]
        if not any(np.minimum(*flows).max() > 1e-4 * np.max(flows) for flows in solved):
            return False
        for (charge, discharge), (charged, discharged) in zip(self._storage, solved, strict=True):
            for step in range(self.steps):
                self.opti.subject_to((discharge if charged[step] > discharged[step] else charge)[step] <= 0)
        return True

    def _variable(self, low: float, high: float, count: int) -> ca.MX:
        variable = self.opti.variable(1, count)
        self.opti.subject_to(self.opti.bounded(low, variable, high))
        self._bounded.append((variable, low, high))
        return variable

    def _decide(self, low: float, high: float, real_time: bool) -> Decision:
        lowest = self._variable(low, high, self.steps)
        if not real_time or self.repeats == 1:
            return Decision(ca.repmat(lowest, 1, self.repeats), lowest, lowest)
        highest, by_flow = self._variable(low, high, self.steps), self._variable(low, high, self.steps * self.repeats)
        self.opti.subject_to(by_flow >= ca.repmat(lowest, 1, self.repeats))
        self.opti.subject_to(by_flow <= ca.repmat(highest, 1, self.repeats))
        return Decision(by_flow, lowest, highest)

    def _inject(self, table: str, row: pd.Series, p_mw: ca.MX) -> None:
        """With the Q that is decided, or else at the element's power factor."""
        if table == "gen":
            q_mvar = 0
        elif "max_q_mvar" in row:
            q_mvar = self._decide(row.min_q_mvar, row.max_q_mvar, row.get("real_time", False)).by_flow
            if "sn_mva" in row:
                self.opti.subject_to((p_mw**2 + q_mvar**2) / row.sn_mva**2 <= 1)
        else:
            q_mvar = p_mw * (row.q_mvar / row.p_mw if row.p_mw else 0)
        sign = 1 if table in ("sgen", "gen") else -1
        self._p_mw[int(row.bus), :] += sign * p_mw
        self._q_mvar[int(row.bus), :] += sign * q_mvar

    def _add_uncertain(self, outcomes_mw: np.ndarray) -> None:
        for ((table, _), row), outcome in zip(uncertain_elements(self.net).iterrows(), outcomes_mw, strict=True):
            row, outcome = row.dropna(), ca.DM(outcome).T
            if table == "sgen":
                share, price = 1, row.get("curtail_cost_per_mwh", 800)
            else:
                share, price = row.get("max_shed_percent", 10) / 100, row.get("shed_cost_per_mwh", 500)
            given_up = self._variable(0, share, outcome.numel()) * outcome
            self._inject(table, row, outcome - given_up)
            self._per_hour += price * ca.sum2(given_up)

    def _add_unit(self, table: str, unit: pd.Series) -> None:
        power = self._decide(unit.min_p_mw, unit.max_p_mw, unit.get("real_time", False))
        self._inject(table, unit, power.by_flow)
        if table == "storage":
            self._keep_charge(unit, power)
        elif table == "load":
            self._keep_energy(unit, power)
        else:
            self._keep_ramps(unit, power)
            cost = self.net.poly_cost.set_index(["et", "element"]).loc[table, unit.name]
            self._per_hour += ca.sum2(cost.cp1_eur_per_mw * power.lowest + cost.cp2_eur_per_mw2 * power.lowest**2)

    def _keep_ramps(self, unit: pd.Series, power: Decision) -> None:
        self.opti.subject_to(power.highest[1:] - power.lowest[:-1] <= unit.ramp_up_mw_per_h * self.hours)
        self.opti.subject_to(power.highest[:-1] - power.lowest[1:] <= unit.ramp_down_mw_per_h * self.hours)

    def _keep_charge(self, unit: pd.Series, power: Decision) -> None:
        start_mwh = unit.soc_percent / 100 * unit.max_e_mwh
        for p_mw in [power.lowest] + [power.highest] * (power.highest is not power.lowest):
            charge, discharge = (self._variable(0, most, self.steps) for most in (unit.max_p_mw, -unit.min_p_mw))
            self.opti.subject_to(p_mw == charge - discharge)
            gain_mw = unit.charge_efficiency * charge - discharge / unit.discharge_efficiency
            energy = start_mwh + self.hours * ca.cumsum(gain_mw, 1)
            self.opti.subject_to(self.opti.bounded(unit.min_e_mwh, energy, unit.max_e_mwh))
            self.opti.subject_to(energy[-1] >= start_mwh)
            self._storage.append((charge, discharge))
        self._per_hour += unit.cycle_cost_per_mwh * ca.sum2(charge + discharge)

    def _keep_energy(self, unit: pd.Series, power: Decision) -> None:
        self.opti.subject_to(ca.sum2(power.lowest - unit.p_mw) >= 0)
        self.opti.subject_to(self.hours * ca.sum2(power.highest - unit.p_mw) <= unit.max_extra_mwh)
        shift = self._variable(0, unit.max_p_mw, self.steps)
        self.opti.subject_to(shift >= power.lowest - unit.p_mw)
        self.opti.subject_to(shift >= unit.p_mw - power.lowest)
        self._per_hour += unit.shift_cost_per_mwh * ca.sum2(shift)

    def _cost(self, scenario: adn.Scenario, exchange_mw: ca.MX, loss_mw: ca.MX) -> ca.MX:
        """For exports that earn no more than imports cost."""
        bill = self.opti.variable(1, self.steps)
        for price in [scenario.price] + [scenario.export_price] * (scenario.export_price is not None):
            self.opti.subject_to(bill >= ca.DM(price.to_numpy()).T * exchange_mw)
        return self.hours * (self._per_hour + ca.sum2(bill + scenario.loss_cost_per_mwh * loss_mw))


def exact_cost(net: pp.pandapowerNet, scenario: adn.Scenario) -> tuple[float, float]:
    """The deterministic optimum lies between these: with storage that may waste energy, and with none that does."""
    dispatch = ExactDispatch(net, scenario, [forecast_mw(net, scenario)])
    relaxed = dispatch.least()
    return relaxed, dispatch.least() if dispatch.forbid_waste() else relaxed
