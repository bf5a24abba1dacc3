"""Time and memory, for the scripts beside this file."""

import copy
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandapower as pp


def best_seconds(work, repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def peak_mb() -> float:
    """This process's largest resident size so far."""
    if sys.platform == "linux":  # where ru_maxrss starts at the parent's size
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def in_fresh_process(work, *arguments):
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def runpp_3ph_seconds(net: pp.pandapowerNet) -> float:
    """Of pandapower's own function, which is quicker than ours as it leaves elements out."""
    return best_seconds(partial(pp.runpp_3ph, copy.deepcopy(net)), 5)
