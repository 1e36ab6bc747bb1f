"""Internal. How functions are compiled and cached.

No fast-math: a replay on another machine must round the same way.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent


def kernel(function: Function) -> Function:
    """Compile a function that other compiled functions call. It may not allocate arrays.

    That lets it skip reference counting, which costs more than most of these functions do.
    """
    return cast(Function, njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba checks only the function's own file for edits, but caches its callees with it.
    function.__qualname__ += "_" + _source_digest(function.__module__.split(".")[1])
    options = {"error_model": "numpy", "nogil": True}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, njit(**options)(function))


@cache
def _source_digest(subpackage: str) -> str:
    folders = ["solver", "detection"] if subpackage == "detection" else [subpackage]
    paths = [path for folder in folders for path in sorted((_PACKAGE / folder).glob("*.py"))]
    sources = [path.read_bytes() for path in [Path(__file__), *paths]]
    compiled = [source for source in sources if b"compiled" in source]
    return hashlib.blake2b(b"".join(compiled), digest_size=6).hexdigest()
