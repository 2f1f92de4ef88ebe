"""Keeping nirom's own linear algebra on one thread."""

import sys
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


@lru_cache(1)
def _pools(modules: int) -> ThreadpoolController:
    """Return the thread pools. They are slow to find, and only a change in the `modules` brings new ones."""
    return ThreadpoolController()


def one_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """NumPy and SciPy each bring a pool of spinning threads. On matrices of our sizes the two compete, and
    can be ten times slower than one thread. One thread also makes results independent of the core count."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with _pools(len(sys.modules)).limit(limits=1):
            return function(*arguments, **options)

    return limited
