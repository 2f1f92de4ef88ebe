"""Keeping nirom's own linear algebra on one thread."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def one_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """NumPy and SciPy each bring a pool of spinning threads. On matrices of our sizes the two compete, and
    can be ten times slower than one thread. One thread also makes results independent of the core count."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with threadpool_limits(1):
            return function(*arguments, **options)

    return limited
