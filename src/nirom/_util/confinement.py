"""Calling a compiled reader where a damaged file cannot crash, hang or exhaust the user's process."""

import os
import pickle  # through a pipe from our own child; never from a file
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from nirom._util.checks import MAX_OUTPUT_BYTES

SECONDS, BYTES_A_SECOND = 2, 10**5  # of processor time: the least, and the slowest that a sound file is read
MEMORY = 2**28  # bytes, beside those for the file's arrays
EXPANSION = 1100  # the most that compression gains
COPIES = 4  # of an array, while it is decoded and sent


def confined(read: Callable[[Path], Any], file: Path, size: int = 0) -> Any:
    """`read(file)` in a child process, whose time and memory are bounded by the file's size.

    A file that only lists others comes with their `size`.
    """
    if not hasattr(os, "fork"):
        return read(file)
    import psutil

    size, (inlet, outlet) = size or file.stat().st_size, os.pipe()
    memory = psutil.Process().memory_info().vms + MEMORY + COPIES * min(EXPANSION * size, MAX_OUTPUT_BYTES)
    with warnings.catch_warnings(action="ignore"):  # of other threads, none of whose locks the child needs
        child = os.fork()
    if not child:
        os.close(inlet)
        _answer(lambda: read(file), outlet, SECONDS + size // BYTES_A_SECOND, memory)
    os.close(outlet)
    try:
        with os.fdopen(inlet, "rb") as pipe:
            result, error = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        result, error = None, "its reader crashed or never ended"
    finally:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if error:
        raise ValueError(error)
    return result


def _answer(work: Callable[[], Any], outlet: int, seconds: int, memory: int) -> NoReturn:
    try:
        import faulthandler
        import resource

        faulthandler.disable()
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        caps = {resource.RLIMIT_CPU: seconds, resource.RLIMIT_AS: memory, resource.RLIMIT_CORE: 0}
        for kind, cap in caps.items():
            with suppress(ValueError, OSError):  # a lower limit holds already
                resource.setrlimit(kind, (cap, cap))
        try:
            with warnings.catch_warnings(action="ignore"):
                answer = work(), ""
        except MemoryError:
            answer = None, "it claims more data than it can hold"
        except Exception as error:  # the readers raise almost anything on a broken file
            answer = None, str(error) or type(error).__name__
        with os.fdopen(outlet, "wb") as pipe:
            pickle.dump(answer, pipe, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)
