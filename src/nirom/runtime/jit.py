"""How functions are compiled, and where the machine code is cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

# `contract` allows fused multiply-adds. The other fast-math flags would hide NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INNER: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return numba.njit(**_OPTIONS, **_INNER)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner`, and always expanded in its caller."""
    return numba.njit(**_OPTIONS, **_INNER, forceinline=True)(function)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, cached on disk if a folder can be written."""
    folder = cache_folder()
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")  # type: ignore[attr-defined]
    try:
        return numba.njit(**_OPTIONS, cache=folder is not None)(function)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


@cache
def cache_folder() -> Path | None:
    """A folder named after the compiled sources, since Numba misses edits to callees in other files."""
    here = Path(__file__).parent
    constants = (
        here.parent / f"models/{name}.py"
        for name in ("controller", "forms", "integrators", "interpolant", "tableaus")
    )
    sources = [*sorted(here.glob("*.py")), *constants, here.parent / "inputs/feeds.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for base in (Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path()), here / "__pycache__"):
        folder = base / "nirom" / digest
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
