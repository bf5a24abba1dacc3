"""Schedules the random studies with these seeds, and prints a line for each that is not plainly in order.

python -m validation.sweep grids 0 99
python -m validation.sweep feeders 0 999 --method dro
"""

import argparse
import sys
import time
from collections import Counter

from validation.sweep.feeders import feeder_study
from validation.sweep.grids import grid_study
from validation.sweep.promises import METHODS, findings

STUDIES = {"feeders": feeder_study, "grids": grid_study}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", choices=STUDIES)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--method", choices=METHODS, action="append", help="by default, all four")
    arguments, verdicts = parser.parse_args(), Counter()
    for seed in range(arguments.first, arguments.last + 1):
        study = STUDIES[arguments.studies](seed)
        for method in arguments.method or METHODS:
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
