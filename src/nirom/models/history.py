"""The history of a search: what each round measured, what it did next, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nirom.models.arrays import require

# The measurements that are shown, each with its heading.
_SHOWN = {
    "method": "method",
    "runs": "runs",
    "modes": "modes",
    "samples": "samples",
    "projection_error": "projection",
    "error": "error",
    "best_error": "best",  # only in files of earlier releases
    "validation_error": "validation",
}


@dataclass(frozen=True)
class Round:
    """`measured` is by name, so that a later search may measure other things in the same file format."""

    measured: Mapping[str, Any]
    action: str
    reason: str

    def __post_init__(self) -> None:
        require(
            isinstance(self.action, str)
            and isinstance(self.reason, str)
            and isinstance(self.measured, Mapping)
            and all(isinstance(value, int | float | str | None) for value in self.measured.values()),
            "a round of its history is not measurements, an action and a reason",
        )

    def shown(self) -> dict[str, str]:
        values = {heading: self.measured.get(name) for name, heading in _SHOWN.items()}
        return {k: f"{v:.1e}" if isinstance(v, float) else str(v) for k, v in values.items() if v is not None}

    def __str__(self) -> str:
        measured = ", ".join(f"{heading} {text}" for heading, text in self.shown().items())
        return f"{measured} -> {self.action}: {self.reason}"


def tabulated(history: Sequence[Round]) -> list[str]:
    """Lines of text: the headings, then each round."""
    headings = [name for name in _SHOWN.values() if any(name in entry.shown() for entry in history)]
    rows = [["round", *headings, "next"]]
    for number, entry in enumerate(history, 1):
        cells = (entry.shown().get(heading, "-") for heading in headings)
        rows.append([str(number), *cells, f"{entry.action}: {entry.reason}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]) for row in rows]
