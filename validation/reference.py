"""The reference studies at every α: cost, lower bound, time, and violations under three kinds of errors.

python -m validation.reference
"""

import sys
import time
from dataclasses import replace

import pandas as pd

import adn_dispatch as adn

ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5)
STUDIES = {"ieee33": None, "ieee33_real_time": "auto", "ieee118": None}  # and their cut-offs
SHAPES = {"assumed": {}, "correlated": {"correlation": 1, "autocorrelation": 1}, "u_shaped": {"a": 0.3, "b": 0.3}}


def rows():
    for name, cutoffs in STUDIES.items():
        net, day = adn.load_study(name)
        naive = adn.run_dispatch(net, day, "deterministic")
        for alpha in ALPHAS:
            errors, start = adn.BetaErrors(alpha), time.perf_counter()
            schedule = adn.run_dispatch(net, replace(day, errors=errors), cutoffs=cutoffs)
            row = {"study": name, "alpha": alpha, "seconds": time.perf_counter() - start}
            row |= {"cost": schedule.cost, "bound": schedule.lower_bound()}
            for label, shape in SHAPES.items():
                row[label] = adn.validate(net, schedule, errors=replace(errors, **shape)).violation_rate
            naive_rate = adn.validate(net, naive, errors=errors, recourse="none").violation_rate
            yield row | {"deterministic_cost": naive.cost, "deterministic_violated": naive_rate}


def main() -> int:
    table = pd.DataFrame(rows())
    print(table.round(3).to_string(index=False))
    matches = table.cost >= table.bound
    return 0 if matches.all() and not table[list(SHAPES)].any(axis=None) else 1


if __name__ == "__main__":
    sys.exit(main())
