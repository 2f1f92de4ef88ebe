"""What the user asks of a fit's accuracy: relative and absolute tolerances, for all fields or by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nirom._util import checks
from nirom.errors import InputError, unknown
from nirom.policy import SEARCH

Given = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Tolerances:
    """Each is a number for every field, numbers by the name of a field or an output, or None."""

    relative: Given = None
    absolute: Given = None

    @classmethod
    def checked(cls, relative: Any, absolute: Any) -> "Tolerances":
        """Return the arguments `tolerance` and `absolute_tolerance` of `fit`, if they can be used."""
        found = cls(_numbers("tolerance", relative), _numbers("absolute_tolerance", absolute))
        if (largest := max(_values(found.relative), default=0)) >= 1:
            raise InputError(
                f"tolerance is a relative error, so it must be below 1; got {largest:g}. "
                "For an error in your own units, give absolute_tolerance."
            )
        return found

    @property
    def stated(self) -> bool:
        return self.relative is not None or self.absolute is not None

    @property
    def scale(self) -> float:
        """The error that stands for all that is allowed. The search measures every error on this scale."""
        return min(
            _values(self.relative), default=SEARCH.tolerance if self.stated else SEARCH.assumed_tolerance
        )

    @property
    def guards(self) -> bool:
        """Whether each field and output is also held to a share of how much it varies."""
        return isinstance(self.relative, float)

    @property
    def is_plain(self) -> bool:
        """Whether all fields are held alike, by a relative tolerance alone."""
        return self.absolute is None and not isinstance(self.relative, Mapping)

    def by_name(
        self, fields: Sequence[str], outputs: Sequence[str], components: Mapping[str, Sequence[str]]
    ) -> tuple[dict[str, float], ...]:
        """Return the relative and the absolute tolerance of each field and output that has one.

        The name "state" stands for all fields, and that of a probe for all its `components`. If nothing is
        stated, the fields get the assumed tolerance.
        """
        found = []
        for given in (self.relative if self.stated else self.scale, self.absolute):
            named = dict(given) if isinstance(given, Mapping) else {"state": given} if given else {}
            named = {each: own for name, own in named.items() for each in components.get(name, [name])}
            for name in named:
                if name not in (*fields, *outputs, "state"):
                    raise unknown("field or output of a tolerance", name, dict.fromkeys((*fields, *outputs)))
            found.append((dict.fromkeys(fields, named.pop("state")) if "state" in named else {}) | named)
        return tuple(found)


def _values(given: Given) -> list[float]:
    return list(given.values()) if isinstance(given, Mapping) else [] if given is None else [given]


def _numbers(what: str, given: Any) -> Given:
    if not isinstance(given, Mapping):
        return None if given is None else checks.positive(what, given)
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError(f"{what} must be a number, or name at least one field or output; got {given!r}.")
    return {name: checks.positive(f"{what} of {name!r}", value) for name, value in given.items()}
