"""The errors and warnings that nirom raises on purpose."""

import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from inspect import currentframe


class NiromError(Exception):
    """Base of every error that nirom raises on purpose."""


class InputError(NiromError, ValueError):
    """An argument, a setting or a file cannot be used as given."""


class FailedRunError(InputError):
    """A file is as a failed run leaves it: missing, or without finite numbers. Other runs may be sound."""


class SimulatorError(NiromError):
    """The user's simulator failed, or gave an answer that cannot be used."""


class FailedCallError(SimulatorError):
    """One call raised, ran out of time or gave half an answer. Other calls may still succeed."""


class TooFewSamplesError(SimulatorError):
    """The simulator gave no finite answer on most of the sampled region."""


class DivergenceError(NiromError):
    """A run blew up. `time`, which is None if it is steady, and `parameters` (by name) say where."""

    def __init__(
        self, subject: str, time: float | None, parameters: Mapping[str, float | str], remedy: str
    ) -> None:
        super().__init__(subject, time, parameters, remedy)
        self.time = time
        self.parameters = dict(parameters)

    def __str__(self) -> str:
        subject, _, _, remedy = self.args
        what = "has no finite value" if self.time is None else f"diverged at t = {self.time:.6g}"
        return f"{subject} {what} for {describe(self.parameters)}. {remedy}"


class NiromWarning(UserWarning):
    """A result was produced, but something limits how far it can be trusted."""


def describe(values: Mapping[str, float | str]) -> str:
    """Return named values as text: `a = 1.8, material = steel`."""
    texts = {name: own if isinstance(own, str) else f"{own:.6g}" for name, own in values.items()}
    return ", ".join(f"{name} = {text}" for name, text in texts.items()) or "no parameters"


def unknown(kind: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    valid = list(choices)
    near = get_close_matches(str(given), valid, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {kind} {given!r}.{hint} Valid choices: {', '.join(valid)}.")


def warn(message: str) -> None:
    """Issue a `NiromWarning` that points at the caller's line, not at ours."""
    level, frame = 1, currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("nirom."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, NiromWarning, stacklevel=level)
