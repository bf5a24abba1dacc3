"""Schedules the random studies with these seeds, and prints a line for each that is not plainly in order.

python -m validation.sweep grids 0 99
python -m validation.sweep feeders 0 999 --method dro
python -m validation.sweep combined 0 299 --confirm
python -m validation.sweep combined 0 99 --always three_phases
python -m validation.sweep combined 0 99 --envelopes
"""

import argparse
import logging
import sys
import time
import warnings
from collections import Counter

from validation.sweep.combined.features import FEATURES
from validation.sweep.combined.sweep import sweep_combined
from validation.sweep.feeders import feeder_study
from validation.sweep.grids import grid_study
from validation.sweep.promises import METHODS, findings

STUDIES = {"feeders": feeder_study, "grids": grid_study}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(dest="studies", required=True)
    for name in (*STUDIES, "combined"):
        command = commands.add_parser(name)
        command.add_argument("first", type=int)
        command.add_argument("last", type=int)
        if name == "combined":
            either = command.add_mutually_exclusive_group()
            either.add_argument("--envelopes", action="store_true", help="add connections, and judge their envelopes")
            either.add_argument("--confirm", action="store_true", help="check each infeasible study, which is slow")
            names = [feature.change.__name__ for feature in FEATURES]
            command.add_argument("--always", action="append", default=[], choices=names, metavar="FEATURE")
        else:
            command.add_argument("--method", choices=METHODS, action="append", help="by default, all four")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.last + 1)
    if arguments.studies == "combined":
        warnings.simplefilter("ignore")  # many of its features are warned about by design
        logging.disable(logging.ERROR)
        return sweep_combined(seeds, arguments.confirm, arguments.always, arguments.envelopes)
    return sweep_methods(arguments.studies, seeds, arguments.method or list(METHODS))


def sweep_methods(studies: str, seeds: range, methods: list[str]) -> int:
    """Returns the exit code."""
    verdicts = Counter()
    for seed in seeds:
        study = STUDIES[studies](seed)
        for method in methods:
            try:
                found = list(findings(*study, method))
            except Exception as error:  # a crash is a finding, and the sweep goes on
                found = [("ERROR", repr(error)[:200])]
            for verdict, reason in found:
                print(seed, method, verdict, reason, flush=True)
            verdicts[found[0][0] if found else "OK"] += 1
    print(dict(verdicts), f"in {time.process_time():.0f} CPU seconds")
    return int(bool(verdicts.keys() - {"OK", "INFEASIBLE"}))


if __name__ == "__main__":
    sys.exit(main())
