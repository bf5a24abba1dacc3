"""The sweep of the combined studies: a line for each seed that is not plainly in order, and the counts."""

import textwrap
import time
from collections import Counter

import numpy as np

from validation.sweep.combined.confirmation import confirm
from validation.sweep.combined.envelopes import envelope_findings, make_envelopes, with_connections
from validation.sweep.combined.features import combined_study
from validation.sweep.combined.judge import FAULTS, judge

_OUTCOMES = "proven", "undecided", "refuted", "infeasible", "refused", "failed"
_SLOW_SECONDS = 30
_WIDTH = 300


def sweep_combined(seeds: range, confirms: bool, always: list[str], envelopes: bool = False) -> int:
    """Returns the exit code."""
    outcomes = Counter(dict.fromkeys(_OUTCOMES, 0))
    seeds_with = Counter(dict.fromkeys(FAULTS, 0))
    for seed in seeds:
        began = time.process_time()
        study = combined_study(seed, always=always)
        if envelopes:
            verdict = judge(with_connections(study, np.random.default_rng(seed)), make_envelopes, envelope_findings)
        else:
            verdict = judge(study)
        found = dict(reversed(verdict.findings))  # the first of each kind
        if (seconds := time.process_time() - began) > _SLOW_SECONDS:
            found["SLOW"] = f"{seconds:.0f} CPU seconds"
        if confirms and verdict.outcome == "infeasible":
            confirmation = confirm(study, verdict.violations)
            found["CONFIRMED" if confirmation else "UNCONFIRMED"] = str(confirmation or "no relaxation shows it")
        outcomes[verdict.outcome] += 1
        seeds_with.update(found.keys())
        if found or verdict.outcome != "proven":
            parts = [f"{verdict.outcome} {verdict.reason}", *(f"{kind} {reason}" for kind, reason in found.items())]
            shortened = [textwrap.shorten(part, _WIDTH) for part in parts]
            print(seed, " | ".join([*shortened, " ".join(study.features)]), flush=True)
    print(dict(outcomes), dict(seeds_with), f"in {time.process_time():.0f} CPU seconds", sep="\n")
    return int(any(seeds_with[fault] for fault in FAULTS))
