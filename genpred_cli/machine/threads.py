"""One pool of threads for all kernels.

Idle workers sleep, where those of OpenMP and OpenBLAS spin and take the cores from each other. For the same reason,
an iteration that alternates kernels with small BLAS calls runs under `serial_blas`.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from genpred_cli.machine.cores import available_cores
from genpred_cli.machine.ranks import neighbours

Part = TypeVar("Part")

_count = available_cores()


def thread_count() -> int:
    return _count


def set_threads(count: int | None) -> None:
    """Limit the kernels and BLAS to `count` threads, or to this process's share of the job's cores."""
    global _count
    _count = count or available_cores(neighbours())
    _libraries().limit(limits=_count)


def serial_blas() -> AbstractContextManager[object]:
    return _libraries().limit(limits=1, user_api="blas")


def run_split(work: Callable[[int, int], Part], size: int, grain: int = 1) -> list[Part]:
    """Run `work(start, stop)` on one share of `range(size)` per thread, and return the results in order.

    Shares start at multiples of `grain`, the least that is worth a thread. They depend on the thread count alone,
    so sums over them are reproducible. `work` must not call `run_split` itself.
    """
    grains = -(-size // grain)
    shares = max(1, min(_count, grains))
    bounds = [min(size, grains * share // shares * grain) for share in range(shares + 1)]
    first, *others = pairwise(bounds)
    futures = [_pool(_count - 1).submit(work, *share) for share in others]
    try:
        first_part = work(*first)
    finally:
        wait(futures)
    return [first_part, *(future.result() for future in futures)]


@cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, thread_name_prefix="genpred")


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be found)

    return ThreadpoolController()
