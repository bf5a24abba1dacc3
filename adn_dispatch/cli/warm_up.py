"""Filling numba's cache in child processes, while the first run imports pandapower.

python -m adn_dispatch.cli.warm_up PART
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from adn_dispatch.jit import is_uncached
from adn_dispatch.montecarlo import reductions
from adn_dispatch.powerflow import kernel, transposed
from adn_dispatch.recourse import rule
from adn_dispatch.uncertainty import draws

# Empty arguments, which have the types of the real ones.
_VECTOR, _TABLE, _INTS, _MASK = np.zeros(0), np.zeros((0, 0)), np.zeros(0, int), np.zeros(0, bool)
_COMPLEX, _COMPLEX_TABLE = np.zeros(0, complex), np.zeros((0, 0), complex)
_MATRIX = kernel.Matrix(_INTS, _INTS, _COMPLEX)
_MODEL = kernel.Model(
    row_node=_INTS,
    column_node=_INTS,
    first_core=0,
    lower=_MATRIX,
    upper=_MATRIX,
    inverse_diagonal=_COMPLEX,
    offset=_COMPLEX,
    dependent=_MASK,
    voltage_dependence=_TABLE,
    regulator=_INTS,
    regulated=_INTS,
    holding=_VECTOR,
    mvar_per_pu=_TABLE,
    supply_node=np.zeros((0, 0), int),
    supply_admittance=_MATRIX,
    end_admittance=_MATRIX,
    end_node=_INTS,
    end_percent=_VECTOR,
    first_unbalance=0,
)
_FACTORS = transposed.TransposedFactors(_INTS, _INTS, _COMPLEX, _MATRIX, _MATRIX, _INTS, _MATRIX)
_RULE = rule.StepRule(_TABLE, _VECTOR, _INTS, _VECTOR, _INTS, _INTS, _TABLE)
_ROLES = rule.Roles(_INTS, _MASK, _MASK)
_CUBE = np.zeros((0, 0, 0))

# What a run of a net without controllers needs, in two parts that take about equally long.
PARTS: dict[str, dict[Any, tuple[Any, ...]]] = {
    "flow": {
        kernel.solve_blocks: (_MODEL, _TABLE, _COMPLEX, 0, 0, 0.0, 0, _TABLE, _COMPLEX_TABLE, _MASK),
    },
    "others": {
        transposed.substitute: (_FACTORS, _COMPLEX_TABLE, _COMPLEX_TABLE, _COMPLEX_TABLE, _VECTOR, _VECTOR),
        rule.add_actions: (_RULE, _ROLES, _TABLE, _TABLE, _TABLE, _VECTOR, _CUBE),
        rule.choose_breakpoints: (_RULE, _INTS, _TABLE, _TABLE, _TABLE, _VECTOR, _VECTOR, _TABLE),
        draws.fill: (_CUBE, _TABLE, np.zeros(0, np.uint64), _INTS, 0.0, 0.0, _VECTOR, _TABLE, _TABLE, _VECTOR),
        reductions.ranges: (_TABLE, _VECTOR, _VECTOR, _VECTOR, _VECTOR),
        reductions.widen: (_TABLE, _INTS, _VECTOR, _VECTOR),
        reductions.count_violations: (_TABLE, _VECTOR, _VECTOR, _INTS, _VECTOR, _VECTOR, _INTS, _MASK),
        reductions.mark_outside: (_TABLE, _TABLE, 0.0, _MASK),
        reductions.add_curtailment: (_TABLE, _INTS, 0.0, _VECTOR, _VECTOR, _VECTOR),
    },
}


def missing_parts() -> list[str]:
    return [name for name, functions in PARTS.items() if any(map(is_uncached, functions))]


@contextmanager
def compiling(parts: list[str]) -> Iterator[None]:
    """The context ends when the children have. What one of them fails to compile is compiled on its first use."""
    children, ours = [], str(Path(__file__).parents[2])
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), ours]))
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        with suppress(OSError):
            for part in parts:
                command = [sys.executable, "-P", "-m", __name__, part]
                children.append(subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **silent))
        yield
        for child in children:
            child.wait()
    finally:
        for child in children:
            child.kill()
            child.wait()


if __name__ == "__main__":
    from numba import typeof

    for function, arguments in PARTS[sys.argv[1]].items():
        function.compile(tuple(map(typeof, arguments)))
