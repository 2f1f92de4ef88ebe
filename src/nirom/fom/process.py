"""Running a program in a folder, with its logs there and a time limit."""

import os
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nirom._util import deadline
from nirom.errors import InputError
from nirom.fom.process_trees import APART, new_mark, watched

STDERR_LINES = 12


def run_process(arguments: Sequence[str], folder: Path, time_limit: float) -> None:
    """Wait for it to end. The `InputError` of a failure holds the cause alone, for the caller to explain."""
    mark = new_mark()
    try:
        with (folder / "stdout.log").open("ab") as out, (folder / "stderr.log").open("ab") as err:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env=os.environ | {mark: "1", "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                **APART,
            )
    except OSError as error:
        raise InputError(f"it could not be started ({error.strerror})") from None
    try:
        with watched(mark, process.pid):
            if code := _exit_status(process, time_limit):
                how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
                raise InputError(f"it {how}")
    except subprocess.TimeoutExpired:
        raise InputError(f"it passed its time_limit of {time_limit:g} s") from None
    finally:
        process.poll()  # so that no zombie stays


def _exit_status(process: subprocess.Popen, time_limit: float) -> int:
    """It also heeds the fit's own deadline. A thread waits, as `wait(timeout)` would sleep past the end."""
    end, waiter = time.monotonic() + time_limit, threading.Thread(target=process.wait, daemon=True)
    waiter.start()
    while (left := end - time.monotonic()) > 0:
        waiter.join(min(left, deadline.GLANCE))
        if not waiter.is_alive():
            break
        deadline.check()
    return process.wait(0)


def last_words(folder: Path, name: str = "stderr.log") -> str:
    """Return the end of a log of the program that ran in `folder`, indented."""
    with suppress(OSError), (folder / name).open("rb") as log:
        log.seek(max(0, log.seek(0, os.SEEK_END) - 2000))
        return "\n    ".join(log.read().decode(errors="replace").strip().splitlines()[-STDERR_LINES:])
    return ""
