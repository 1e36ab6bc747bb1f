"""Internal. How functions are compiled and cached.

No fast-math: a replay on another machine must round the same way.
"""

import gc
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from llvmlite.binding import Linkage
from numba import config, njit, typeof, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_OBJECTS_PER_COLLECTION = 50_000
_IMPORT = re.compile(r"^from (streamcp[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

# numba spells out a function's argument types for each pass over it, and ours run to pages.
types.Record.__repr__ = cache(types.Record.__repr__)


def kernel(function: Function) -> Function:
    """Compile a function into those that call it. It may not allocate arrays.

    That lets it skip reference counting, which costs more than most of these functions do.
    Called from Python, it is interpreted.
    """
    return _register(function, inline=False)


def inline_kernel(function: Function) -> Function:
    """A kernel on the path of every reading, where even a call costs too much."""
    return _register(function, inline=True)


def view_kernel(function: Function) -> Function:
    """A kernel that returns a view of an array, which numba allows only when pasted in."""
    return cast(Function, njit(inline="always")(function))


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Leaves linking, optimisation and machine code to the entry point.

    `njit` does all three for each function with all its callees, which takes three times as long.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.needs: dict[Any, None] = {}  # in order, so that every compilation links alike

    def add_linking_library(self, library: Any) -> None:
        self.needs[library] = None

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """An entry point with its kernels, which nothing outside it calls.

    Told so, LLVM pastes in those with one caller, and drops the arguments that others do not use.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _WholeCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: Any, *arguments: Any) -> None:
        library = _Whole(target.codegen(), "streamcp")
        library.enable_object_caching()
        super().__init__(typing, target, library, *arguments)


def _register(function: Function, *, inline: bool) -> Function:
    @cache
    def compiled_for(arguments: tuple[Any, ...]) -> Any:
        flags = Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.no_rewrites, flags.forceinline, flags.error_model = True, inline, "numpy"
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unfinished(target.codegen(), function.__qualname__)
        with _few_collections():
            return compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class _Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return compiled_for(tuple(map(_widened, arguments))).signature

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = compiled_for(signature.args)
        context.add_linking_libs([callee.library, *callee.library.needs])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    infer_global(function, types.Function(_Typing))
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return function


@contextmanager
def _few_collections() -> Iterator[None]:
    """The compiler keeps most of its many objects, so looking for garbage often only slows it."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _widened(argument: Any) -> Any:
    """One type for constants and narrow integers, so that a kernel is compiled only once."""
    argument = types.unliteral(argument)
    is_narrow = isinstance(argument, types.Integer) and argument.bitwidth < 64
    return types.int64 if is_narrow else argument


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    if config.DISABLE_JIT:
        return _interpreted(function)
    # numba checks only the function's own file for edits, but caches its callees with it.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename))
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    options["pipeline_class"] = _WholeCompiler
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, njit(**options)(function))


def specialised(function: Function, *example: Any) -> Function:
    """An entry point for arguments of exactly the example's types, which it does not check."""
    if config.DISABLE_JIT:
        return function
    return cast(Function, cast(Any, function).compile(tuple(map(typeof, example))))


def _prefetch(_: Any, address: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        pointer, word = ir.PointerType(ir.IntType(8)), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        # For tens of lines at a time, the second level is far quicker than the first.
        for_reading, to_second_level, as_data = word(0), word(2), word(1)
        target = builder.inttoptr(arguments[0], pointer)
        builder.call(function, [target, for_reading, to_second_level, as_data])

    return types.void(types.intp), emit


# Asks the processor to bring an address into its cache. Only compiled code can call it.
prefetch: Callable[[int], None] = (lambda _: None) if config.DISABLE_JIT else intrinsic(_prefetch)


def source_digest(path: Path, package: Path = _PACKAGE) -> str:
    """Of a module and of all that it imports from the package, since any constant is frozen in."""
    sources: dict[Path, bytes] = {}
    waiting = [path]
    while waiting:
        if (path := waiting.pop()) not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for name in _imports(sources[path]):
                waiting.append(package.parent / f"{name.replace('.', '/')}.py")
    return hashlib.blake2b(b"".join(sorted(sources.values())), digest_size=6).hexdigest()


def _imports(source: bytes) -> Iterator[str]:
    """The dotted names that may be modules. Parsing the whole file would slow every start."""
    for module, names in _IMPORT.findall(source.decode()):
        yield module
        yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))


def _interpreted(function: Function) -> Function:
    """For `NUMBA_DISABLE_JIT=1`: arguments and arithmetic behave as they do when compiled."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(as_compiled, arguments))

    return cast(Function, call)


def as_compiled(item: Any) -> Any:
    """An argument with which Python can call a kernel."""
    if isinstance(item, tuple):
        return tuple(map(as_compiled, item))
    if isinstance(item, np.ndarray | np.void) and item.dtype.names:
        return _Records(item)
    if isinstance(item, np.float32):
        return np.float64(item)
    return int(item) if isinstance(item, np.integer) and item.dtype != np.uint64 else item


class _Records:
    """Gives numpy records the attributes that they have in compiled code."""

    def __init__(self, records: Any) -> None:
        self.__dict__["_array"] = records

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, key: Any) -> Any:
        return as_compiled(self._array[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self._array[key] = value._array if isinstance(value, _Records) else value

    def __getattr__(self, name: str) -> Any:
        return self[name] if name in self._array.dtype.names else getattr(self._array, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value
