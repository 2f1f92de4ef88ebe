"""Letting Ctrl-C and SIGTERM interrupt a command's work, but not the saving of its result."""

import inspect
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self, TypeVar

Result = TypeVar("Result")


class Signals:
    """Within its block, either signal raises `KeyboardInterrupt` in `interruptible`, and is elsewhere noted.

    After SIGTERM the process dies by that signal once the block has ended, as the sender expects.
    """

    def __init__(self) -> None:
        self._terminated = self._pending = False
        self._caller: FrameType | None = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM):
            heeded = signal.getsignal(number) not in (signal.SIG_IGN, None)
            if heeded and threading.current_thread() is threading.main_thread():
                self._handlers[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if self._terminated and not isinstance(error, Exception):  # an error has yet to be shown
            sys.stdout.flush()
            signal.raise_signal(signal.SIGTERM)

    def interruptible(self, work: Callable[[], Result]) -> Result:
        """Return `work()`. A signal that was only noted interrupts it at once."""
        self._caller = inspect.currentframe()
        try:
            if self._pending:
                raise KeyboardInterrupt
            return work()
        finally:
            self._caller = None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._terminated |= number == signal.SIGTERM
        if self._caller is not None and frame is not self._caller:  # back in that frame, the work is done
            raise KeyboardInterrupt
        self._pending = True
