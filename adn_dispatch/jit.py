"""Compiling with numba, also where it cannot keep a cache or is switched off."""

from collections.abc import Callable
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
    """Whether a compiled function has a place on disk, but nothing there from its present source."""
    try:
        return not function._cache._cache_file._load_index()  # numba has no public way to ask
    except AttributeError:  # no place, or not compiled
        return False
