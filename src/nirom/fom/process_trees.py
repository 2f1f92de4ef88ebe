"""Ending all that a simulator has started, wherever it went: MPI ranks leave its group and its session.

Each such process inherits a mark in its environment. Run as a script, this file ends those of a mark.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

import psutil

PREFIX = "NIROM_TREE_"
GRACE = 2.0  # seconds after SIGTERM, in which a launcher may end its ranks on other hosts
SWEEPS = 10  # at most, for processes that start others while they are being ended

# The options of `Popen` that keep the terminal's Ctrl-C from a process.
if sys.platform == "win32":
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    APART: dict[str, Any] = {"start_new_session": True}
_WATCHDOG = "import sys; sys.stdin.read(); import subprocess; subprocess.call(sys.argv[1:])"


def new_mark() -> str:
    """The name of an environment variable."""
    return PREFIX + uuid4().hex


@contextmanager
def watched(mark: str, session: int = 0) -> Iterator[None]:
    """End the processes of `mark` and `session` if the block fails, or this process dies within it.

    A small process waits on a pipe from us, which closes however we die. So no signal handler is needed,
    which would have to wait for compiled code, and would miss SIGKILL.

    Args:
        session: the number of a process that was started `APART`, or 0.
    """
    ending = [sys.executable, "-P", __file__, mark, str(session)]
    with subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _WATCHDOG, *ending],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={name: value for name, value in os.environ.items() if not name.startswith(PREFIX)},
        **APART,
    ) as watchdog:
        try:
            yield
        except BaseException:
            end_tree(mark, session)
            watchdog.kill()
            raise
        watchdog.kill()


@contextmanager
def children_watched() -> Iterator[None]:
    """The same for every program that is started within the block, by whatever code."""
    os.environ[mark := new_mark()] = "1"
    try:
        with watched(mark):
            yield
    finally:
        del os.environ[mark]


def end_tree(mark: str, session: int) -> None:
    members = _members(mark, session)
    for process in members:
        with suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + GRACE
    while any(map(_is_alive, members)) and time.monotonic() < deadline:
        time.sleep(0.02)
    for _ in range(SWEEPS):
        if not (members := set(filter(_is_alive, members)) | _members(mark, session)):
            return
        for process in members:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)


def _members(mark: str, session: int) -> set[psutil.Process]:
    """Where there are no sessions, the leader's descendants stand for its session."""
    found, leader_of = set(), getattr(os, "getsid", int)
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            in_session = session and leader_of(process.pid) == session
            if process.pid != os.getpid() and (in_session or mark in process.environ()):
                found |= {process, *process.children(recursive=True)}
    return set(filter(_is_alive, found))


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


if __name__ == "__main__":
    end_tree(sys.argv[1], int(sys.argv[2]))
