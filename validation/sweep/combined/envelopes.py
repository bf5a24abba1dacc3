"""A combined study with flexible connections, and whether pandapower agrees with what is said of their envelopes."""

import copy
from collections.abc import Iterator

import numpy as np
import pandapower as pp
from numpy.random import Generator

import adn_dispatch as adn
from validation.sweep.combined.judge import FALSE_PROOF, flow_findings
from validation.sweep.combined.operation import FLOW_OPTIONS, NoRest, expecting_rest
from validation.sweep.combined.study import Study
from validation.sweep.limits import flow_of
from validation.sweep.promises import Finding

_SAMPLES = 2000


def with_connections(study: Study, rng: Generator) -> Study:
    """Each plant may become one, and vehicles and batteries are added. The other plants are made small."""
    net, phases = study.net, ["a", "b", "c", "abc"] if "single_phase_elements" in study.features else ["abc"]
    for plant in study.plants:
        if rng.random() < 0.7:
            net.sgen.loc[plant, "max_export_mw"] = net.sgen.p_mw[plant] * net.sgen.scaling[plant]
        else:
            net.sgen.loc[plant, "scaling"] *= 0.3
    for _ in range(rng.integers(1, 4)):
        most_mw = rng.uniform(0.5, 4)
        limits = {
            "max_import_mw": most_mw,
            "max_export_mw": rng.choice([0, most_mw]),
            "firm_import_mw": rng.choice([0, 0.02]),
        }
        pp.create_load(net, study.any_bus(rng), 0.1, rng.uniform(0, 0.03), phase=rng.choice(phases), **limits)
    study.options = {"fairness": str(rng.choice(["proportional", "equal", "total"]))}
    study.features.append(study.options["fairness"])
    return study


def make_envelopes(study: Study) -> adn.Envelopes:
    return adn.operating_envelopes(study.net, study.scenario, **study.options)


def envelope_findings(study: Study, envelopes: adn.Envelopes, certificate: adn.Certificate) -> Iterator[Finding]:
    """The sampled days that come closest to the limits go through pandapower."""
    report = adn.validate(study.net, envelopes, samples=_SAMPLES, workers=1)
    samples = report.samples.query("outside_range_steps == 0")  # the proof says nothing of the others
    if samples.violated.any():
        yield FALSE_PROOF if certificate.holds else "UNSAFE", f"{report.violations.iloc[0].to_dict()}"
    if not certificate.holds:
        return
    hardest = samples.max_vm_pu.idxmax(), samples.min_vm_pu.idxmin(), samples.max_loading_percent.idxmax()
    for sample in np.unique(hardest).tolist():
        net, flows = copy.deepcopy(study.net), []
        try:
            for step in range(len(study.profiles)):
                envelopes.apply(net, step, report.error_mw(sample, step))
                with expecting_rest():
                    study.run(net, run_control=True, **FLOW_OPTIONS | study.flow_options)
                flows.append(flow_of(net))
        except NoRest as error:
            yield FALSE_PROOF, f"pandapower finds no rest: {error}"
        yield from flow_findings(study, certificate, flows, f"sample {sample}")
