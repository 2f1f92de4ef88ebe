"""The folder in which an external solver works: its calls while they run, and what is kept of them."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

CALLS = "nirom-calls"
LOGS = ("stdout.log", "stderr.log")

_is_stored = ContextVar("is_stored", default=False)


@contextmanager
def stored_elsewhere(is_stored: bool) -> Iterator[None]:
    """Within the block, say whether a run store takes each result, so that no second copy is needed."""
    token = _is_stored.set(is_stored)
    try:
        yield
    finally:
        _is_stored.reset(token)


def keeps_results() -> bool:
    return not _is_stored.get()


def clear(folder: Path) -> None:
    """Remove all that a finished call has left, but for its logs."""
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        elif path.name not in LOGS:
            with suppress(OSError):
                path.unlink()
