"""How many threads a prediction may use."""

import os


def cores() -> int:
    """Return NUMBA_NUM_THREADS if that is set, and else the number of cores that this process may run on."""
    if (stated := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(1, int(stated))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
