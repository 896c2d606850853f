"""The numba settings of every kernel.

numba compiles for the processor at hand and keys its cache by that processor's name and features.
Kernels do not use `prange`: `threads.run_split` runs them side by side, as they release the GIL.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic in the order written."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def summing_kernel(function: Function) -> Function:
    """Compile with sums reordered and fused, so that reductions use vector instructions. NaN keeps its meaning."""
    flags = {"reassoc", "contract"}
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=flags)(function))
