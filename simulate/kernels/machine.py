"""The compiler's settings, and the few operations that Python's syntax cannot express."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir  # type: ignore[import-untyped, unused-ignore]
from numba.core import caching
from numba.extending import intrinsic

types: Any = numba.types
_FunctionCache: Any = caching.FunctionCache
Function = TypeVar("Function", bound=Callable[..., Any])


def _edition() -> str:
    """A digest of all the simulator's source, and of the name under which it was imported.

    Numba renews a cached function when its own file changes, but not when one that it calls does.
    And loading one imports its module, by the name that it had when it was compiled.
    """
    digest = hashlib.sha256(__name__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


_EDITION = _edition()


class _OptionalCache(_FunctionCache):  # type: ignore[misc]
    """Numba's own cache raises if a file is truncated or cannot be written. This one misses."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # it reads the index first, which may still be damaged
            super().save_overload(sig, data)


def _compile(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_EDITION}"  # which names its files in the cache
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder can be written to, so compile in every process
        dispatcher._cache = _OptionalCache(function)  # as cache=True does with Numba's class
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile on first use, keep the code on disk, and run without the interpreter's lock."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile a function of the innermost loop into each of its callers."""
    return _compile(function, forceinline=True)


def _cell(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _shared_read(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]``, read afresh each time because another thread may write it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, signature, arguments), "monotonic", 8)

    return types.int64(array, types.intp), emit


def _shared_add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """``array[index] += amount`` as one indivisible step, returning the value before."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cell = _cell(context, builder, signature, arguments)
        return builder.atomic_rmw("add", cell, arguments[2], "monotonic")

    return types.int64(array, types.intp, types.int64), emit


def _floats_at(typing: Any, address: Any) -> Any:
    """The floats at an address."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.int64), emit


def _call_back(typing: Any, address: Any, first: Any, second: Any, row: Any) -> Any:
    """Call the C function at an address. A plain address lets one cached build serve any model."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64, row), emit


_intrinsic: Any = intrinsic
shared_read: Callable[[Any, int], int] = _intrinsic(_shared_read)
shared_add: Callable[[Any, int, int], int] = _intrinsic(_shared_add)
floats_at: Callable[[int], Any] = _intrinsic(_floats_at)
call_back: Callable[[int, int, int, Any], None] = _intrinsic(_call_back)
