"""Checks of the arguments that several analyses share."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import InputError, warn
from nirom.policy import ANSWERS
from nirom.surrogate import Surrogate


def one_time(time: Any) -> list[float] | None:
    return None if time is None else [checks.finite("time", time)]


def ranges_of(given: Any, what: str, numbers: bool) -> dict[str, tuple[float, float]]:
    """Return (lower, upper) by name, with infinity for None. Any `numbers` allowed are upper ends."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise InputError(f"{what} must be a mapping such as {{'peak': (None, 350)}}; got {given!r:.80}.")
    found = {}
    for name, own in given.items():
        pair = (None, own) if numbers and isinstance(own, Real) else own
        if not (
            isinstance(pair, list | tuple)
            and len(pair) == 2
            and all(isinstance(end, Real | None) for end in pair)
        ):
            raise InputError(
                f"{what}[{name!r}] must be (lower, upper), of which one may be None; got {own!r}."
            )
        lower, upper = (
            far if end is None else float(end) for end, far in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if not lower < upper or np.isinf([lower, upper]).all():
            raise InputError(
                f"{what}[{name!r}] must have an end, and its lower end below its upper one; got {own!r}."
            )
        found[name] = lower, upper
    return found


def sample_count(rom: Surrogate, samples: Any) -> int:
    """Return the runs of the surrogate in one sample. Learned dynamics are slower, and get fewer."""
    if samples is None:
        return ANSWERS.samples // (8 if rom.info["method"] == "dynamics" else 1)
    return checks.count("samples", samples, 2**22, least=1024)


def without_gaps(values: Array, names: Sequence[str]) -> None:
    """Say so if the surrogate has no value in some of its runs (m, quantity)."""
    for name, share in zip(names, np.mean(~np.isfinite(values), axis=0), strict=True):
        if share == 1:
            raise InputError(
                f"The surrogate has no value of {name!r} at these parameters. Leave that output out."
            )
        if share:
            warn(f"{name!r} has no value in {share:.2%} of the runs. Those pass any limit, or are left out.")
