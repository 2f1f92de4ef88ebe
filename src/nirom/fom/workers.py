"""Calling a problem's code in other processes: our own, or those of the user's executor."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

from nirom._util import deadline
from nirom.errors import InputError, NiromError, SimulatorError
from nirom.problem import Problem

ASSUMED_WORKERS = 8  # of an executor, which need not tell
POLL = 0.2  # seconds
THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")

# How to make a problem anew. That serves where its objects cannot be pickled, as a solver's rarely can.
MAKERS: WeakKeyDictionary[Problem, Callable[[], Problem]] = WeakKeyDictionary()
_unpacked = threading.local()


class Parcel:
    """A problem on its way to a worker, which unpacks it once. A thread gets the problem itself."""

    def __init__(self, problem: Problem | None, label: str = "", packed: bytes = b"") -> None:
        self._problem, self._label = problem, label or uuid4().hex
        if packed:
            self.packed = packed

    @cached_property
    def packed(self) -> bytes:
        import cloudpickle

        assert self._problem
        try:
            return cloudpickle.dumps(MAKERS.get(self._problem, self._problem))
        except Exception as error:
            raise InputError(
                f"The problem cannot be sent to another process: {error}. Make that object inside the "
                "function that uses it, or use `nirom fit`, whose workers each call the factory."
            ) from error

    def __reduce__(self) -> tuple:
        return Parcel, (None, self._label, self.packed)

    def opened(self) -> Problem:
        if self._problem is not None:
            return self._problem
        if getattr(_unpacked, "label", None) != self._label:
            content = pickle.loads(self.packed)
            _unpacked.problem, _unpacked.label = content() if callable(content) else content, self._label
        return _unpacked.problem


class _JobFuture(futures.Future):
    """The future of a job that has only `done`, `result` and `cancel`, such as one of submitit's."""

    def __init__(self, job: Any) -> None:
        super().__init__()
        self._job = job
        threading.Thread(target=self._watch, daemon=True).start()

    def cancel(self) -> bool:
        if is_cancelled := not self._job.done() and super().cancel():
            with suppress(Exception):  # it may have ended meanwhile
                self._job.cancel()
        return is_cancelled

    def _watch(self) -> None:
        with suppress(futures.InvalidStateError):  # it was cancelled
            try:
                while not (self.cancelled() or self._job.done()):
                    time.sleep(POLL)
                self.set_result(None if self.cancelled() else self._job.result())
            except Exception as error:
                self.set_exception(error)


def _lenient(set_exception: Callable[[Any], None], error: Any) -> None:
    with suppress(futures.InvalidStateError):
        set_exception(error)


def _call(function: Callable[..., Any], parcel: Parcel, *arguments: Any) -> Any:
    return function(parcel.opened(), *arguments)


class Workers:
    """`count` processes of our own, or else the `executor`."""

    def __init__(self, problem: Problem, count: int, executor: Any, mark: str) -> None:
        self.count, self.own = count, executor is None
        self._parcel, self._executor, self._mark = Parcel(problem), executor, mark

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future:
        """Start `function(problem, *arguments)`."""
        if self._executor is None:
            self._executor = self._pool()
        try:
            started = self._executor.submit(_call, function, self._parcel, *arguments)
        except Exception as error:  # it is closed, or broken
            (failed := futures.Future[Any]()).set_exception(error)
            return failed
        if not isinstance(started, futures.Future):
            return _JobFuture(started)
        if self.own:  # loky also fails the futures that were cancelled, and then dies of the error
            started.set_exception = partial(_lenient, started.set_exception)  # type: ignore[method-assign]
        return started

    def _pool(self) -> Any:
        """The workers share the cores, and leave Ctrl-C to us."""
        import loky

        assert self._parcel.packed
        threads = str(max(1, loky.cpu_count() // self.count))
        variables = {name: threads for name in THREAD_COUNTS if "OMP_NUM_THREADS" not in os.environ}
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        return loky.ProcessPoolExecutor(self.count, env={**variables, self._mark: "1"}, **deaf)

    def stop(self) -> None:
        """End our own processes. The next call starts new ones."""
        if self.own and self._executor:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


def wait_for_any(pending: Any) -> None:
    while not futures.wait(pending, deadline.GLANCE, futures.FIRST_COMPLETED).done:
        deadline.check()


def result_of(future: futures.Future) -> Any:
    """The user's code raises only our errors, so any other is the executor's."""
    try:
        return future.result()
    except NiromError:
        raise
    except Exception as error:
        raise SimulatorError(
            f"A worker failed: {type(error).__name__}: {error}\nCheck that the workers are up, and can "
            "import nirom and the simulator."
        ) from error


@contextmanager
def hired(problem: Problem, count: int, executor: Any) -> Iterator[Workers | None]:
    """None if this process is to do the work. Our own workers end with it, however it dies."""
    if executor is None and count == 1:
        yield None
        return
    from nirom.fom.process_trees import new_mark, watched

    with ExitStack() as stack:
        workers = Workers(problem, ASSUMED_WORKERS if executor else count, executor, mark := new_mark())
        if workers.own:
            stack.enter_context(watched(mark))
            stack.callback(workers.stop)
        yield workers
