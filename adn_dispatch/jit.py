"""Compiling with numba, also where it cannot keep a cache or is switched off."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

IS_COMPILED = not numba.config.DISABLE_JIT


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the global lock, and with a cache on disk where there is a writable place for one."""

    def decorate(function: Callable[..., Any]) -> Any:
        if not IS_COMPILED:
            return np.errstate(all="ignore")(function)  # compiled code overflows and divides by zero without a word
        try:
            return numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **options)(function)
        except RuntimeError:  # no place for the cache, as in a read-only install
            return numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)

    return decorate


def is_uncached(function: Any) -> bool:
    """Whether a compiled function has a place on disk, but nothing there that is as new as its source."""
    if not IS_COMPILED or function.stats.cache_path is None:
        return False
    source, python = Path(function.py_func.__code__.co_filename), "{}{}".format(*sys.version_info)
    indexes = Path(function.stats.cache_path).glob(f"{source.stem}.{function.__name__}-*.py{python}*.nbi")
    return not any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)
