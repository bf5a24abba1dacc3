"""The table of features, and the study that a seed draws from it.

To add a feature, write a function that changes a `Study`, and give it a row. Its random numbers depend on the seed and
on its name alone. So a new row leaves the other features' draws as they are, and a new name draws anew.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from validation.sweep.combined import controllers, network, phases, units, usage
from validation.sweep.combined.study import Study, plain_study

Change = Callable[[Study, np.random.Generator], None]


@dataclass(frozen=True)
class Feature:
    change: Change
    odds: float  # among the studies that it fits
    needs: Sequence[Change] = ()  # one of these earlier features
    unless: Sequence[Change] = ()  # none of these

    def fits(self, study: Study) -> bool:
        def has_any(changes: Sequence[Change]) -> bool:
            return any(change.__name__ in study.features for change in changes)

        return (not self.needs or has_any(self.needs)) and not has_any(self.unless)


_NO_PROOF = 0.015  # the odds of a feature that rules out a proof, and so leaves little to judge
_AUTOMATIC_TAP = controllers.discrete_tap, controllers.band_from_tap_step, controllers.continuous_tap
_Q_MODEL = controllers.q_of_voltage, controllers.cos_phi
_INVERTER = *_Q_MODEL, controllers.area_without_q_model
_UNIT = units.storage, units.microturbine
_THREE_PHASES = [phases.three_phases]
_NO_CONES = (
    *_THREE_PHASES,
    *_AUTOMATIC_TAP,
    *_INVERTER,
    controllers.scheduled_tap,
    controllers.scheduled_shunt,
    network.twin_transformers,
    network.low_voltage_station,
    network.ring,
    network.second_grid,
    network.impedance,
    units.voltage_dependent_loads,
)

# They are applied in this order, and one that changes a whole table reaches only what stands above it.
FEATURES = (
    Feature(phases.three_phases, 0.2),
    Feature(network.three_windings, 0.2, unless=_THREE_PHASES),
    Feature(network.twin_transformers, 0.15, unless=[network.three_windings]),
    Feature(network.parallel_transformers, 0.12, unless=[network.three_windings]),
    Feature(network.second_tap_changer, 0.12, unless=[network.three_windings]),
    Feature(network.tap_with_angle, 0.1),
    Feature(network.negative_tap_step, 0.06),
    Feature(network.tap_at_its_end, 0.12),
    Feature(network.off_nominal_ratio, 0.12),
    Feature(controllers.discrete_tap, 0.22),
    Feature(controllers.band_from_tap_step, 0.2, unless=_AUTOMATIC_TAP),
    Feature(controllers.continuous_tap, 0.17, unless=_AUTOMATIC_TAP),
    Feature(controllers.scheduled_tap, 0.25, unless=_AUTOMATIC_TAP),
    Feature(network.exchange_limits, 0.3),
    Feature(network.ring, 0.3),
    Feature(network.second_grid, 0.15),
    Feature(network.scheduled_grid_voltage, 0.12),
    Feature(network.low_voltage_station, 0.12),
    Feature(network.parallel_lines, 0.3),
    Feature(network.derating, 0.3),
    Feature(network.shunt, 0.25),
    Feature(controllers.scheduled_shunt, 0.2),
    Feature(network.ward, 0.2),
    Feature(network.extended_ward, 0.12, unless=_THREE_PHASES),
    Feature(network.motor, 0.12),
    Feature(network.impedance, 0.12),
    Feature(network.fused_bus, 0.25),
    Feature(network.switch_with_impedance, 0.12, unless=_THREE_PHASES),
    Feature(network.open_line, 0.25),
    Feature(network.bus_out_of_service, 0.12),
    Feature(network.line_without_reactance, 0.08),
    Feature(network.other_power_base, 0.15),
    Feature(network.pi_model, 0.12),
    Feature(network.line_with_availability, _NO_PROOF),
    Feature(units.capped_plants, 0.15),
    Feature(units.plants_at_their_rating, 0.2),
    Feature(controllers.q_of_voltage, 0.25),
    Feature(controllers.cos_phi, 0.15),
    Feature(controllers.area, 0.35, needs=_Q_MODEL),
    Feature(controllers.area_without_q_model, 0.08),
    Feature(controllers.saturation, 0.35, needs=_INVERTER),
    Feature(controllers.inverters_at_another_level, 0.1, needs=_INVERTER),
    Feature(controllers.inverters_with_wide_tolerance, 0.05, needs=_INVERTER),
    Feature(network.high_voltage_limit, 0.4, needs=[controllers.area, controllers.area_without_q_model]),
    Feature(units.plants_with_dispatched_q, 0.4),
    Feature(units.heavy_loads, 0.3),
    Feature(units.voltage_dependent_loads, 0.35, unless=_THREE_PHASES),
    Feature(units.load_at_grid, 0.12, unless=_THREE_PHASES),
    Feature(units.unbalanced_load, _NO_PROOF, unless=_THREE_PHASES),
    Feature(units.unmeasured, 0.3),
    Feature(units.storage, 0.6),
    Feature(units.storage_below_reserve, 0.2, needs=[units.storage]),
    Feature(units.self_discharge, 0.3, needs=[units.storage]),
    Feature(units.microturbine, 0.5),
    Feature(units.units_with_fixed_q, 0.25, needs=_UNIT),
    Feature(units.gen, 0.22, unless=_THREE_PHASES),
    Feature(units.gens_at_one_bus, 0.4, needs=[units.gen]),
    Feature(units.load_at_gen, 0.2, needs=[units.gen]),
    Feature(units.availability, 0.4, needs=[*_UNIT, units.gen]),
    Feature(units.committable, 0.4, needs=[units.microturbine, units.gen]),
    Feature(units.flexible_load, 0.25),
    Feature(units.real_time, 0.6),
    Feature(units.scaling, 0.35, unless=[units.plants_at_their_rating]),
    Feature(controllers.load_series, _NO_PROOF),
    Feature(controllers.shunt_controller, _NO_PROOF),
    Feature(phases.zero_sequence, 1, needs=_THREE_PHASES),
    Feature(phases.single_phase_elements, 0.9, needs=_THREE_PHASES),
    Feature(phases.loads_in_delta, 0.3, needs=_THREE_PHASES),
    Feature(phases.asymmetric_elements, 0.3, needs=_THREE_PHASES),
    Feature(phases.unbalance_limit, 0.4, needs=_THREE_PHASES),
    Feature(usage.quarter_hours, 0.3),
    Feature(usage.negative_prices, 0.3),
    Feature(usage.errors_from_history, 0.2),
    Feature(usage.errors_from_quantiles, 0.2, unless=[usage.errors_from_history]),
    Feature(usage.peak_charge, 0.25),
    Feature(usage.deterministic, 0.1),
    Feature(usage.certified, 0.3, unless=[usage.deterministic]),
    Feature(usage.cone_formulation, 0.5, unless=_NO_CONES),
    Feature(usage.automatic_cutoffs, 0.3, unless=[usage.deterministic]),
    Feature(usage.chosen_rule, 0.2, unless=[usage.deterministic]),
    Feature(usage.saved, 0.3),
    Feature(usage.replanned, 0.25),
    Feature(usage.const_outcomes, 0.3),
)


def features_without(*names: str) -> list[Feature]:
    return [feature for feature in FEATURES if feature.change.__name__ not in names]


def combined_study(seed: int, features: Sequence[Feature] = FEATURES, always: Sequence[str] = ()) -> Study:
    """The features that are named in `always` are added wherever they fit."""
    study = plain_study(np.random.default_rng(seed))
    for feature in features:
        name = feature.change.__name__
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        if (rng.random() < feature.odds or name in always) and feature.fits(study):
            feature.change(study, rng)
            study.features.append(name)
    return study
