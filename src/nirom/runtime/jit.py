"""How functions are compiled, and where the machine code is cached."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

from nirom._util.sources import source_digest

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
    """Compile a function that Python calls, cached on disk if a folder can be written.

    Numba misses edits to the functions and constants that it takes from other files. So the folder is named
    after the function's module and all that this imports, directly or not.
    """
    folder = cache_folder(source_digest(Path(function.__code__.co_filename))[:16])
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")  # type: ignore[attr-defined]
    try:
        return numba.njit(**_OPTIONS, cache=folder is not None)(function)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


@cache
def cache_folder(digest: str = "") -> Path | None:
    """Return the cache's folder for the sources of this digest, or None if none can be written."""
    here = Path(__file__).parent
    for base in (Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path()), here / "__pycache__"):
        folder = base / "nirom" / digest
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
