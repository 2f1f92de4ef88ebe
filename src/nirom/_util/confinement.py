"""Calling a compiled reader where a damaged file cannot crash, hang or exhaust the user's process."""

import math
import os
import pickle  # through a pipe from our own child; never from a file
import signal
import sys
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from nirom._util.checks import MAX_OUTPUT_BYTES

SECONDS, BYTES_A_SECOND = 2, 10**5  # of processor time: the least, and the slowest that a sound file is read
MEMORY = 2**28  # bytes, beside those for the file's arrays
EXPANSION = 1100  # the most that compression gains
COPIES = 4  # of an array, while it is decoded and sent

Job = tuple[Callable[[], Any], int]  # a reading, and the size of the files behind it


def confined(read: Callable[[Path], Any], file: Path) -> Any:
    """Return `read(file)` from a child process, whose time and memory are bounded by the file's size."""
    (result,) = each_confined([(lambda: read(file), file.stat().st_size)])
    if isinstance(result, ValueError):
        raise result
    return result


def each_confined(jobs: Sequence[Job]) -> Generator[Any, None, None]:
    """Yield the result of each job, or else a `ValueError`. One child does them all, unless it crashes.

    That is on Linux. Elsewhere this process does them.
    """
    if not _can_confine():
        yield from (_outcome(work) for work, _ in jobs)
        return
    done = 0
    while done < len(jobs):
        inlet, outlet = os.pipe()
        with warnings.catch_warnings(
            action="ignore"
        ):  # of other threads, none of whose locks the child needs
            child = os.fork()
        if not child:
            os.close(inlet)
            _serve(jobs[done:], outlet)
        os.close(outlet)
        try:
            with os.fdopen(inlet, "rb") as pipe:
                while done < len(jobs):
                    done += 1
                    yield pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            yield ValueError("its reader crashed or never ended")
        finally:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _can_confine() -> bool:
    """Windows cannot fork, and on macOS the child of a process with threads may crash in system libraries."""
    try:
        import fcntl  # noqa: F401
        import resource  # noqa: F401
    except ImportError:
        return False
    return sys.platform == "linux" and hasattr(os, "fork")


def _outcome(work: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return work()
    except MemoryError:
        return ValueError("it claims more data than it can hold")
    except Exception as error:  # the readers raise almost anything on a broken file
        return ValueError(str(error) or type(error).__name__)


def _serve(jobs: Sequence[Job], outlet: int) -> NoReturn:
    try:
        import faulthandler
        import fcntl
        import resource

        import psutil

        faulthandler.disable()
        with suppress(AttributeError, OSError):  # a wide pipe takes large arrays in fewer turns
            fcntl.fcntl(outlet, fcntl.F_SETPIPE_SZ, 2**20)
        signal.signal(signal.SIGXCPU, signal.SIG_DFL)
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        with os.fdopen(outlet, "wb") as pipe:
            for work, size in jobs:
                memory = (
                    psutil.Process().memory_info().vms
                    + MEMORY
                    + COPIES * min(EXPANSION * size, MAX_OUTPUT_BYTES)
                )
                seconds = math.ceil(time.process_time()) + SECONDS + size // BYTES_A_SECOND
                caps = {resource.RLIMIT_CPU: seconds, resource.RLIMIT_AS: memory, resource.RLIMIT_CORE: 0}
                for kind, cap in caps.items():
                    with suppress(ValueError, OSError):  # a lower limit holds already
                        resource.setrlimit(kind, (cap, resource.getrlimit(kind)[1]))
                pickle.dump(_outcome(work), pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()
    finally:
        os._exit(0)
