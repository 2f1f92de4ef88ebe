"""Ending work when its time is up. The limit belongs to the context, so long loops need only ask."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

GLANCE = 0.1  # seconds between two checks, while waiting
_IS_UP: ContextVar[Callable[[], bool]] = ContextVar("is_up", default=lambda: False)


class OutOfTime(BaseException):
    """Like Ctrl-C, it passes every handler of errors."""


@contextmanager
def limited(is_up: Callable[[], bool]) -> Iterator[None]:
    token = _IS_UP.set(is_up)
    try:
        yield
    finally:
        _IS_UP.reset(token)


def check() -> None:
    if _IS_UP.get()():
        raise OutOfTime
