"""Internal. How functions are compiled and cached.

No fast-math: a replay on another machine must round the same way.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import config, njit, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent


def kernel(function: Function) -> Function:
    """Compile a function that other compiled functions call. It may not allocate arrays.

    That lets it skip reference counting, which costs more than most of these functions do.
    """
    return _compile(function, forceinline=False)


def inline_kernel(function: Function) -> Function:
    """A kernel on the path of every reading, where even a call costs too much."""
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    if config.DISABLE_JIT:
        return function
    lean = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
    dispatcher = njit(error_model="numpy", **lean, **options)(function)
    # Left alone, numba compiles a function again for each constant that it is called with.
    look_up = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, names: look_up(
        tuple(map(types.unliteral, args)), names
    )
    return cast(Function, dispatcher)


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba checks only the function's own file for edits, but caches its callees with it.
    function.__qualname__ += "_" + _source_digest(function.__module__.split(".")[1])
    options = {"error_model": "numpy", "nogil": True}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, njit(**options)(function))


def _prefetch(_: Any, address: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        pointer, word = ir.PointerType(ir.IntType(8)), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        for_writing, keep_close, as_data = word(1), word(3), word(1)
        target = builder.inttoptr(arguments[0], pointer)
        builder.call(function, [target, for_writing, keep_close, as_data])

    return types.void(types.intp), emit


# Asks the processor to bring an address into its cache. Only compiled code can call it.
prefetch: Callable[[int], None] = intrinsic(_prefetch)


@cache
def _source_digest(subpackage: str) -> str:
    folders = ["solver", "detection"] if subpackage == "detection" else [subpackage]
    paths = [path for folder in folders for path in sorted((_PACKAGE / folder).glob("*.py"))]
    sources = [path.read_bytes() for path in [Path(__file__), *paths]]
    compiled = [source for source in sources if b"compiled" in source]
    return hashlib.blake2b(b"".join(compiled), digest_size=6).hexdigest()
