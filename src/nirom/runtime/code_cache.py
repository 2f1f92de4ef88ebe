"""Where machine code is kept from one process to the next, and how it is made in the background."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from nirom._util.sources import source_digest

STALE = 300.0  # seconds, after which a compilation that another process began counts as abandoned

_PROGRAM = """import importlib, os, sys
getattr(os, "nice", int)(10)
sys.path[:] = sys.argv[3:]
importlib.import_module(sys.argv[1])
sys.modules["nirom.runtime.jit"].ENTRIES[sys.argv[1], sys.argv[2]].compile()
"""


@dataclass(frozen=True)
class CodeCache:
    """The folder for the machine code of one function.

    Numba misses edits to the functions and constants that it takes from other files. So the folder is named
    after the function's module and all that this imports, directly or not.

    Attributes:
        receipt: a file that says, without the import of Numba, that the code for this machine is there.
    """

    folder: Path
    receipt: Path

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "CodeCache | None":
        """Return the cache of `function`, or None if no folder can be written."""
        source, here = Path(function.__code__.co_filename), Path(__file__).parent
        facts: list[Any] = [platform.node(), sys.version, str(source), source.stat().st_mtime]
        with suppress(PackageNotFoundError):
            facts += [version("numba"), os.environ.get("NUMBA_CPU_NAME")]
        digest = source_digest(source, here / "compiler.py")[:16]
        for base in (Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path()), here / "__pycache__"):
            folder = base / "nirom" / digest / function.__name__.strip("<>")
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return cls(folder, folder / f"{hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]}.ready")
        return None

    @property
    def is_ready(self) -> bool:
        return self.receipt.exists() and any(self.folder.glob("*/*.nbc"))

    def note_ready(self) -> None:
        with suppress(OSError):
            self.receipt.touch()
            self.receipt.with_suffix(".begun").unlink(missing_ok=True)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def begin(self, function: Callable[..., Any]) -> subprocess.Popen | None:
        """Start a process that fills the cache, unless another is at it. It may outlive this one."""
        claim, silent = self.receipt.with_suffix(".begun"), subprocess.DEVNULL
        with suppress(OSError):
            if time.time() - claim.stat().st_mtime > STALE:
                claim.unlink()
        if not sys.executable or getattr(sys, "frozen", False):  # that program is not Python
            return None
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            claim.touch(exist_ok=False)
            places = [os.path.realpath(place) for place in sys.path]
            return subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, function.__module__, function.__name__, *places],
                stdin=silent,
                stdout=silent,
                stderr=silent,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError:
            return None
