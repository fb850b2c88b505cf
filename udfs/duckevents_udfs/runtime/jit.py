"""How kernels are compiled: on first use, cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from duckevents_udfs.runtime import numba_internals

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Stop = NDArray[np.uint8]
"""A one-element flag that Ctrl-C raises. Long loops poll it with `stopped`."""

F = TypeVar("F", bound=Callable[..., Any])

# No "nnan" or "ninf": NaN marks an unobserved value, and -inf is a log-probability.
_VECTOR_MATH = {"arcp", "contract", "nsz", "reassoc"}
# With NUMBA_DISABLE_JIT=1 kernels are plain Python, which a debugger can step through.
_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

KERNELS: list[Any] = []
"""Every kernel of the modules imported so far."""


def _compile(function: F, **options: Any) -> F:
    if _INTERPRETED:
        return function
    options |= {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "pipeline_class": numba_internals.SelfContained,
    }
    compiled = numba.njit(**options)(function)
    numba_internals.cache_on_disk(compiled)
    KERNELS.append(compiled)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile with strict floating point. Division by zero gives inf or NaN, as in NumPy."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile with leave to reorder floating-point sums, which reductions need to use SIMD."""
    return _compile(function, fastmath=_VECTOR_MATH)


def inline(function: F) -> F:
    """Compile a small helper into the loops that call it, so that they still vectorise."""
    return _compile(function, forceinline=True, fastmath={"contract"})


def borrowing(function: F) -> F:
    """As `inline`, for a helper that neither makes nor returns an array, and so need not count references.

    numba cannot prune those counts from code with many branches. They are atomic, and threads that share
    an array fight over its count.
    """
    compiled = inline(function)
    numba_internals.skip_reference_counts(compiled)
    return compiled


@inline
def unsigned(index: int) -> int:
    """An index that is known not to be negative, which spares a hot loop numba's test for wrapping around."""
    return np.uint64(index)  # type: ignore[return-value]


@inline
def zero() -> int:
    """0 as an argument. A bare one would have the callee compiled a second time, for that literal."""
    return np.int64(0)  # type: ignore[return-value]


@intrinsic
def _load_afresh(_context: Any, flag: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.load_atomic(array.data, "monotonic", 1)

    return numba.uint8(flag), generate


@inline
def stopped(stop: Stop) -> bool:
    """Whether to give up. The load is atomic, as LLVM would hoist a plain one out of its loop."""
    if _INTERPRETED:
        return bool(stop[0])
    return _load_afresh(stop) != 0  # type: ignore[call-arg]
