"""How many threads a prediction may use, and how its work is shared among them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


def cores() -> int:
    """Return NUMBA_NUM_THREADS if that is set, and else the number of cores that this process may run on."""
    if (stated := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(1, int(stated))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_shares(work: Callable[[slice], object], count: int, size: int) -> None:
    """Call `work` on slices of range(count), each of at most that `size` and on a thread of its own.

    The caller takes the first, as every hand-over between threads costs a wake-up.
    """
    if count <= size:
        work(slice(0, count))
        return
    first, *others = (slice(start, min(start + size, count)) for start in range(0, count, size))
    with ThreadPoolExecutor(len(others)) as pool:
        results = pool.map(work, others)
        work(first)
        list(results)
