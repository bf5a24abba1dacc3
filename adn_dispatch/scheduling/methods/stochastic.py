"""The stochastic method: the expected cost over sampled and reduced scenarios, each with its own recourse.

Recourse does not couple the steps, so each step reduces the samples by itself.
"""

import numpy as np
from scipy.cluster.vq import vq

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.scheduling.methods.scenarios import Points, PointStage
from adn_dispatch.scheduling.model.losses import ForecastFlow
from adn_dispatch.scheduling.model.program import summing
from adn_dispatch.scheduling.worst_case.limits import Probes

SCENARIOS = 40
_DRAWS, _SAMPLES = 4_000_000, (2_000, 200_000)  # as many samples as make that many draws, within these bounds
_ITERATIONS = 12
_MOST_LIMITS = 12


class Stochastic(PointStage):
    def __init__(self, probes: Probes, nominal: ForecastFlow, scenarios: int) -> None:
        """`nominal` is the deterministic plan's flow: it tells which limits the scenarios must resolve."""
        case = probes.feeder.case
        shape = case.steps, len(case.sources)
        samples = case.scheduling_samples(int(np.clip(_DRAWS // max(shape[0] * shape[1], 1), *_SAMPLES)))
        excess = probes.all_excess(nominal.flows)
        points = Points.at_forecast(*shape, weight=0.0)
        for step, errors in enumerate(samples):
            cluster = k_means(_effects(probes, step, errors, excess[:, step]), scenarios)
            members = summing(cluster, cluster.max() + 1)
            count = members.sum(axis=1)
            points += Points(np.full(len(count), step), members @ errors.T / count[:, None], count / len(cluster))
        super().__init__(probes, points)


def _effects(probes: Probes, step: int, error_mw: Floats, excess: Floats) -> Floats:
    """[sample, feature] What tells samples apart: their effect on the exchange and on the limits they put at risk."""
    near = np.flatnonzero(excess + probes.largest_effect(step, np.abs(error_mw).max(axis=1)) > 0)
    gradient = probes.typical_by_source(step, near).real
    reach = excess[near] + (gradient @ error_mw[:, : _SAMPLES[0]]).max(axis=1)
    at_risk = np.flatnonzero(reach > 0)
    peaks = at_risk[probes.peaks(np.zeros(len(at_risk), int), near[at_risk], reach[at_risk])][:_MOST_LIMITS]
    case = probes.feeder.case
    kinked = case.tariff.imbalance_cost or case.tariff.import_price[step] != case.tariff.export_price[step]
    # Under one price the exchange's cost is linear, and a cluster's mean prices it exactly.
    return (np.vstack([gradient[peaks], case.sources.demand_sign * (1.0 if kinked else 0.1)]) @ error_mw).T


def k_means(features: Floats, clusters: int) -> Ints:
    """[sample] Lloyd's algorithm, started from samples that lie far apart, so that the tails get clusters too."""
    features = np.ascontiguousarray(features)
    centres, distance = [features.mean(axis=0)], np.full(len(features), np.inf)
    for _ in range(clusters - 1):
        distance = np.minimum(distance, ((features - centres[-1]) ** 2).sum(axis=1))
        centres.append(features[distance.argmax()])
    book = np.array(centres)
    for _ in range(_ITERATIONS):
        nearest = vq(features, book, check_finite=False)[0]
        cluster = (np.cumsum(np.bincount(nearest) > 0) - 1)[nearest]
        book = np.column_stack([np.bincount(cluster, column) for column in features.T]) / np.bincount(cluster)[:, None]
    return cluster
