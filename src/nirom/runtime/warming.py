"""Filling the cache of machine code ahead of need."""

from nirom.runtime import (  # noqa: F401
    adaptive_lanes,
    advancing,
    engine,
    estimates,
    local_lift,
    radial_outputs,
    shooting,
    spline_slopes,
    window_lift,
)
from nirom.runtime.jit import ENTRIES


def warm_up(*modules: str) -> None:
    """Compile the entries of those modules of this package, or of all, or load them from the cache."""
    for (module, _), own in ENTRIES.items():
        if not modules or module.rpartition(".")[2] in modules:
            own.compile()
