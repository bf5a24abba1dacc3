"""What `certified=True` costs, in money and in time: python -m validation.proof"""

import time
import warnings
from dataclasses import replace

import adn_dispatch as adn
from validation.real_cases import CASES


def reference(name: str, alpha: float):
    net, scenario = adn.load_study(name)
    return net, replace(scenario, errors=adn.BetaErrors(alpha))


def timed(net, scenario, certified: bool) -> tuple[adn.Schedule, float]:
    start = time.process_time()
    return adn.run_dispatch(net, scenario, certified=certified), time.process_time() - start


def price(net, scenario) -> dict:
    (plain, plain_s), (certified, certified_s) = (timed(net, scenario, each) for each in (False, True))
    return {
        "plain": adn.certify(net, plain).outcome,
        "certified": adn.certify(net, certified).outcome,
        "dearer_percent": round(100 * (certified.cost - plain.cost) / abs(plain.cost), 3),
        "plain_s": round(plain_s, 2),
        "time_ratio": round(certified_s / plain_s, 2),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    adn.run_dispatch(*adn.load_study("ieee33"), certified=True)  # compiles the kernels
    cases = {f"{name} at {alpha}": reference(name, alpha) for name in ("ieee33", "ieee118") for alpha in (0.3, 0.5)}
    for name, case in (cases | {name: make() for name, make in CASES.items()}).items():
        print(name, price(*case), flush=True)
