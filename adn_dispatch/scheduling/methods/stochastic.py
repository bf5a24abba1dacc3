"""The stochastic method: the expected cost over sampled and reduced scenarios, each with its own recourse.

Recourse does not couple the steps, so each step reduces the samples by itself.
"""

import numpy as np
from scipy.cluster.vq import vq

from adn_dispatch.arrays import Floats, Ints, summing
from adn_dispatch.scheduling.methods.scenario_stage import ScenarioStage
from adn_dispatch.scheduling.model.branch_currents import BranchCurrents
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.worst_case.limits import MonitoredLimits

SCENARIOS = 40
_DRAWS, _SAMPLES = 4_000_000, (2_000, 200_000)  # as many samples as make that many draws, within these bounds
_ITERATIONS = 12
_MOST_LIMITS = 12


class Stochastic(ScenarioStage):
    def __init__(self, limits: MonitoredLimits, nominal: Floats, count: int) -> None:
        """`nominal` are the deterministic plan's set-scenarios: they tell which limits the scenarios must resolve."""
        case = limits.case
        samples = case.scheduling_samples(int(np.clip(_DRAWS // max(case.steps * len(case.uncertain), 1), *_SAMPLES)))
        excess = limits.all_excess(np.arange(case.steps), case.forecast_inputs(nominal))[0]
        scenarios = Scenarios.at_forecast(case, weight=0.0)
        currents = BranchCurrents(limits)
        self.loss_within_mw = np.zeros(case.steps)
        for step, errors in enumerate(samples):
            cluster = k_means(_effects(limits, step, errors, excess[:, step]), count)
            members = summing(cluster, cluster.max() + 1)
            size = members.sum(axis=1)
            centre = members @ errors.T / size[:, None]
            scenarios += Scenarios(np.full(len(size), step), centre, size / len(cluster))
            off_centre = errors[:, : _SAMPLES[0]] - centre[cluster[: _SAMPLES[0]]].T
            root = currents.loss_mw(step).matrix(len(case.actuators))[:, case.curtailment]
            self.loss_within_mw[step] = (np.abs(root @ off_centre) ** 2).sum(axis=0).mean()
        super().__init__(limits, scenarios)

    def costs(self, forecast: ForecastFlow) -> dict[str, float]:
        """With the losses of the samples' spread around their scenarios, which no decision changes."""
        costs, tariff = super().costs(forecast), self.case.tariff
        more_mwh = self.case.step_hours * self.loss_within_mw
        costs["grid"] += float(tariff.price(slice(None), forecast.exchange.mw) @ more_mwh)
        costs["losses"] += float(tariff.loss_cost * more_mwh.sum())
        return costs


def _effects(limits: MonitoredLimits, step: int, error_mw: Floats, excess: Floats) -> Floats:
    """[sample, feature] What tells samples apart: their effect on the exchange and on the limits they put at risk."""
    near = np.flatnonzero(excess + limits.typical.largest_effect(step, np.abs(error_mw).max(axis=1)) > 0)
    gradient = limits.typical.by_error(step, near).real
    reach = excess[near] + (gradient @ error_mw[:, : _SAMPLES[0]]).max(axis=1)
    at_risk = np.flatnonzero(reach > 0)
    peaks = at_risk[limits.typical.peaks(np.zeros(len(at_risk), int), near[at_risk], reach[at_risk])][:_MOST_LIMITS]
    case = limits.case
    kinked = case.tariff.imbalance_cost or case.tariff.import_price[step] != case.tariff.export_price[step]
    # Under one price the exchange's cost is linear, and a cluster's mean prices it exactly.
    return (np.vstack([gradient[peaks], case.uncertain.demand_sign * (1.0 if kinked else 0.1)]) @ error_mw).T


def k_means(features: Floats, clusters: int) -> Ints:
    """[sample] Lloyd's algorithm, started from samples that lie far apart, so that the tails get clusters too."""
    features = np.ascontiguousarray(features)
    centres = [features.mean(axis=0)]
    distance = np.full(len(features), np.inf)
    for _ in range(clusters - 1):
        distance = np.minimum(distance, ((features - centres[-1]) ** 2).sum(axis=1))
        centres.append(features[distance.argmax()])
    book = np.array(centres)
    for _ in range(_ITERATIONS):
        nearest = vq(features, book, check_finite=False)[0]
        cluster = (np.cumsum(np.bincount(nearest) > 0) - 1)[nearest]
        book = np.column_stack([np.bincount(cluster, column) for column in features.T]) / np.bincount(cluster)[:, None]
    return cluster
