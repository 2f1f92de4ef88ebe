"""Temporary names that tell their process, so that what a killed process left can be removed.

A name holds a digest of the host and the user, the process's number and its start. Only a process of
the same host and user can tell whether that one has ended, so no other touches its files.
"""

import hashlib
import os
import re
import shutil
import socket
import sys
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import psutil

_MARK = r"([0-9a-f]{12})-([0-9]{1,9})-([0-9]{1,12})-[0-9a-f]{8}"
_START_SLACK = 2  # seconds by which two readings of one process's start may differ


def new_mark() -> str:
    """Return a part of a file's name that is unique, and that tells which process made it."""
    try:
        owner = f"{_host_and_user()}-{os.getpid()}-{_start(psutil.Process())}"
    except (psutil.Error, OSError):  # where processes cannot be looked up, none is ever taken for dead
        owner = "unknown"
    return f"{owner}-{uuid4().hex[:8]}"


def remove_leftovers(folder: Path, before: str, after: str = "", spared: str = "") -> None:
    """Remove the files and folders in `folder` whose process has ended.

    Their names are a mark between the regular expressions `before` and `after`. What cannot be listed
    or removed stays, since the work at hand does not depend on it. So does a folder that holds a file
    called `spared`.
    """
    pattern = re.compile(before + _MARK + after, re.DOTALL)
    with suppress(OSError):
        for name in filter(None, map(pattern.fullmatch, os.listdir(folder))):  # noqa: PTH208, for speed
            path = folder / name[0]
            with suppress(psutil.Error, OSError):
                if name[1] != _host_and_user() or _is_running(int(name[2]), int(name[3])):
                    continue
                if spared and (path / spared).exists():
                    continue
                if path.is_dir():
                    shutil.rmtree(path, ignore_errors=True)  # which follows no link
                else:
                    path.unlink()


def _host_and_user() -> str:
    """Return a digest that two processes share only if each can look the other up by its number."""
    facts = [socket.gethostname(), psutil.Process().username()]
    with suppress(OSError):  # hosts can share a name
        facts.append(Path("/etc/machine-id").read_bytes().hex())
    with suppress(OSError):  # a container numbers its processes by itself
        facts.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:12]


def _is_running(pid: int, start: int) -> bool:
    """Tell whether a process lives. One that started at another time has only inherited its number."""
    try:
        process = psutil.Process(pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(_start(process) - start) <= _START_SLACK
    except psutil.NoSuchProcess:
        return False


def _start(process: psutil.Process) -> int:
    """Return when a process started, in seconds that do not change when the clock is set."""
    origin = psutil.boot_time() if sys.platform == "linux" else 0
    return max(0, round(process.create_time() - origin))
