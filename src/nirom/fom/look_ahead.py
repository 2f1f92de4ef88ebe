"""Keeping one solver busy: its next run goes on in a thread, while nirom reads and maps the last."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from threading import Event

from nirom._util import deadline
from nirom._util.checks import Array
from nirom.fom.workers import wait_for_any


class LookAhead:
    """Calls `prepare(mu)` for one run after another, and never for two at once."""

    def __init__(self, prepare: Callable[[Array], None]) -> None:
        self._prepare, self._cancelled = prepare, Event()
        self._running: tuple[bytes, Future] | None = None

    def finish(self, mu: Array, following: Array | None) -> None:
        """Wait until `mu` is prepared, or raise its error. Then start on the `following` run, if any."""
        is_started = self._running and self._running[0] == mu.tobytes()
        future = self._running[1] if self._running and is_started else self._start(mu)
        try:
            wait_for_any([future])
        finally:
            self.cancel()
        future.result()
        if following is not None:
            self._start(following)

    def cancel(self) -> None:
        """End whatever is being prepared, with all its processes."""
        if self._running:
            self._cancelled.set()
            wait([self._running[1]])
        self._running = None

    def _start(self, mu: Array) -> Future:
        self.cancel()
        self._cancelled.clear()
        thread = ThreadPoolExecutor(1)
        self._running = mu.tobytes(), thread.submit(self._work, mu.copy())
        thread.shutdown(wait=False)
        return self._running[1]

    def _work(self, mu: Array) -> None:
        with deadline.limited(self._cancelled.is_set):
            self._prepare(mu)
