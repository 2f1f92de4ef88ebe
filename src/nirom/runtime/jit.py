"""Kernels that run as plain Python at first, and as machine code once that has become worth its wait.

Both ways follow the same source, and agree to round-off. Python takes milliseconds for a run, loading
machine code from the cache takes about a second, and compiling it several. So an entry is interpreted until
it has used up its `PATIENCE`. It is then loaded or, if the cache lacks it, compiled by another process
while this one goes on. Only a single call of more than `LONGEST_CALL` waits for the compiler.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nirom._util.checks import Array, Indices, Singles
from nirom.errors import unknown, warn
from nirom.runtime.packed import PLAN, Plan, fields_of

if TYPE_CHECKING:
    import subprocess

    from nirom.runtime.code_cache import CodeCache

PATIENCE = 0.25  # seconds of interpretation, in all calls of an entry
LONGEST_CALL = 4.0  # seconds
LONGEST_IN_ALL = 60.0  # seconds, by which the other process must have failed
SETTING, WHEN = "NIROM_COMPILE", ("auto", "always", "never")

Function = Callable[..., Any]
ENTRIES: dict[tuple[str, str], "Entry"] = {}
_kernels: list[tuple[Function, Function, dict[str, Any]]] = []  # that the compiler has not been told of
_insisting: list[bool] = []
_lock, _thread = threading.RLock(), threading.local()


def inner(function: Function, plain: Function | None = None, **options: Any) -> Any:
    """Declare a kernel that only other kernels call. Python calls `plain` in its place, if that is given."""
    _kernels.append((plain or function, function, {"_nrt": False} | options))
    return plain or function


def inlined(function: Function) -> Any:
    """Declare such a kernel, which is always expanded in its caller."""
    return inner(function, forceinline=True)


def allocating(function: Function) -> Any:
    """Declare such a kernel, which makes arrays."""
    return inner(function, _nrt=True)


def in_numpy(plain: Function, inline: bool = True) -> Callable[[Function], Any]:
    """Declare a kernel of linear algebra, whose loops Python is slow to follow, and its `plain` form."""
    return lambda function: inner(function, plain, forceinline=inline)


def entry(function: Function | None = None, plain: Function | None = None, **axes: int) -> Any:
    """Declare a kernel that Python calls. Its arrays are C-ordered, with one axis or so many `axes`.

    Until it is compiled, `plain` does its work, if that is given.
    """
    if function is None:
        return lambda decorated: entry(decorated, plain, **axes)
    return Entry(function, plain or function, axes)


@contextmanager
def compiling(waits: bool = True) -> Iterator[None]:
    """Within the block each entry takes its machine code at once, so that times and results repeat.

    Unless it `waits`, that holds only for code that the cache has.
    """
    _insisting.append(waits)
    try:
        yield
    finally:
        _insisting.remove(waits)


def interpreted_seconds() -> float:
    """Return the time that this process has spent on kernels as Python."""
    return sum(own.seconds for own in ENTRIES.values())


def heed_clock() -> None:
    """Let the entry that is being interpreted give up a long call. Every loop over steps must reach this."""
    if time.perf_counter() > getattr(_thread, "due", math.inf):
        _thread.overdue()


def compiler() -> Any:
    """Return the module `compiler`, which then knows of all kernels so far."""
    from nirom.runtime import compiler as module

    with _lock:
        while _kernels:
            module.register(*_kernels.pop())
    return module


def may_compile() -> bool:
    return _when() != "never"


def _when() -> str:
    if (setting := os.environ.get(SETTING) or "auto") not in WHEN:
        raise unknown(f"value of {SETTING}", setting, WHEN)
    return "always" if any(_insisting) and setting == "auto" else setting


class _TooSlow(Exception):
    """The call is better begun again in machine code."""


class Entry:
    """A kernel that Python calls. It must be safe to begin a call again, unless it is `compiling`.

    Attributes:
        run: does the work. Calling this attribute spares the fraction of a microsecond that `__call__` takes.
        seconds: how long it has been interpreted.
    """

    def __init__(self, function: Function, plain: Function, axes: dict[str, int]) -> None:
        self.function, self._plain, self._axes, self.run = function, plain, axes, self._begin
        self.is_compiled = self._has_failed = False
        self.seconds, self._is_begun = 0.0, False
        self._helper: subprocess.Popen | None = None
        ENTRIES[function.__module__, function.__name__] = self

    def __call__(self, *arguments: Any) -> Any:
        return self.run(*arguments)

    def compile(self) -> bool:
        """Load or make the machine code now. If this Numba cannot, warn once and return False."""
        with _lock:
            if self._helper:
                self._helper.wait()
            if not (self.is_compiled or self._has_failed):
                try:
                    self.run, self.is_compiled = self._machine_code(), True
                except Exception as error:  # such as a release of Numba that differs too much
                    self._has_failed = True
                    cause = f"{type(error).__name__}: {str(error)[:200]}"
                    warn(f"Numba cannot compile nirom ({cause}), so models run slowly. Reinstall nirom.")
            return self.is_compiled

    def _machine_code(self) -> Any:
        """After a failure the cache is cleared for one more try, as it may be damaged."""

        def made(folder: Any) -> Any:
            return compiler().compiled(self.function, self._specimens(), folder)

        if not (cache := self._cache):
            return made(None)
        try:
            code = made(cache.folder)
        except Exception:
            cache.clear()
            code = made(cache.folder)
        cache.note_ready()
        return code

    def prepare(self) -> None:
        """Have another process put the machine code into the cache, if that lacks it."""
        if not (self.is_compiled or self._is_begun) and may_compile() and self._cache:
            self._is_begun = True
            self._helper = None if self._cache.is_ready else self._cache.begin(self.function)

    @cached_property
    def _cache(self) -> "CodeCache | None":
        from nirom.runtime.code_cache import CodeCache

        return CodeCache.of(self.function)

    @property
    def _is_ready(self) -> bool:
        return bool(self._cache and self._cache.is_ready)

    def _specimens(self) -> list[Any]:
        kinds: dict[Any, Any] = {Array: np.float64, Indices: np.int64, Singles: np.float32, Plan: PLAN}
        return [
            np.empty((0,) * self._axes.get(name, 1), kinds[kind]) if kind in kinds else kind()
            for name, kind in self.function.__annotations__.items()
            if name != "return"
        ]

    def _begin(self, *arguments: Any) -> Any:
        when = _when()
        is_free = when != "never" and not self._has_failed
        if is_free and (when == "always" or self._is_due()) and self.compile():
            return self.run(*arguments)
        if not is_free or self._has_failed:
            return self._interpret(arguments, math.inf)
        # Python refuses some arithmetic, such as int(nan), that machine code does without a word.
        with suppress(_TooSlow, ArithmeticError, ValueError):
            return self._interpret(arguments, max(0.0, PATIENCE - self.seconds))
        self.compile()
        return self.run(*arguments)

    def _is_due(self) -> bool:
        """Once Numba has been started, loading one more entry costs next to nothing."""
        if _insisting or self.seconds > PATIENCE or any(other.is_compiled for other in ENTRIES.values()):
            return self._is_ready or self.seconds > LONGEST_IN_ALL
        return False

    def _interpret(self, arguments: tuple, patience: float) -> Any:
        start = time.perf_counter()

        def overdue() -> None:
            if self._is_ready or time.perf_counter() > start + LONGEST_CALL:
                raise _TooSlow
            self.prepare()
            _thread.due = time.perf_counter() + PATIENCE

        _thread.due, _thread.overdue = start + patience, overdue
        try:
            with np.errstate(all="ignore"):
                return self._plain(*map(_for_python, arguments))
        finally:
            _thread.due, self.seconds = math.inf, self.seconds + time.perf_counter() - start
            if self.seconds > PATIENCE and patience < math.inf:
                self.prepare()


def _for_python(argument: Any) -> Any:
    """Return a plan as Numba shows it, with its fields as attributes."""
    if isinstance(argument, np.ndarray) and argument.dtype.names:
        return [fields_of(argument)]
    return argument
