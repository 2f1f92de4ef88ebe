"""The record of a fit: what was asked, what was found, and what it cost."""

import math
from dataclasses import dataclass, field
from typing import Any

from nirom.errors import describe
from nirom.models.arrays import require
from nirom.policy import VALIDATION

# The ways to find a validation error, each with the words that follow the number in a summary.
VALIDATION_KINDS = {
    "held out": "held out: the worst of {} that took no part in the fit",
    "cross-validated": "cross-validated on {}",
    "exact": "exact: the worst of {}, which are all the points of the box",
    "estimated": "estimated: no run could check it",
}


@dataclass(frozen=True)
class Record:
    """What a fit chose and what it cost. NaN stands for what was not asked for, or not measured."""

    model: str
    sampling: str
    settings: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    tolerance: float = math.nan  # or, where there are several, the scale of the errors in the history
    validation_error: float = math.nan
    limit: str = ""  # of a missed tolerance: docs/guides/accuracy.md lists them
    full_runs: int = 0  # those for validation included
    validation_runs: int = 0
    samples: int = 0  # calls of the velocity or the step, outside full runs
    dropped_samples: int = 0
    fit_seconds: float = math.nan
    full_seconds: float = math.nan  # of one run
    online_seconds: float = math.nan  # of one run
    timed_uncompiled: bool = False  # whether that was before its machine code was ready
    failures: list[dict[str, Any]] = field(default_factory=list)  # each has `mu` by name, and `cause`
    cross_validated: bool = False  # whether the validation error is from the fit's runs, left out in turn
    stored_runs: int = 0  # that the user gave, or that fits of other settings left in the store
    reused_runs: int = 0  # of the full runs, that were found in the store
    suggested_runs: list[dict[str, float]] = field(default_factory=list)  # where more would help most
    validation_kind: str = "held out"  # one of VALIDATION_KINDS
    tolerances: dict[str, float] = field(default_factory=dict)  # by name, unless one number holds all fields
    absolute_tolerances: dict[str, float] = field(default_factory=dict)
    # By the name of each field and output: its worst `relative` error on the checks, and `share` of what it
    # is allowed; and for an output or under an absolute tolerance, its `largest` error.
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    validation_share: float = math.nan  # the most that any check took of what is allowed
    failed_checks: int = 0  # that took more than all of it
    trusted_share: float = math.nan  # of the box, where the estimated error decides; else NaN
    noisy: list[str] = field(default_factory=list)  # the quantities that the guard holds only to their noise
    checked_on_pieces: bool = False  # whether its checks are pieces of long runs, and no whole ones

    def __post_init__(self) -> None:
        """Make `cross_validated` and the kind agree, whichever of them was given."""
        require(self.validation_kind in list(VALIDATION_KINDS), "the kind of validation is unknown")
        if self.validation_kind == "cross-validated":
            object.__setattr__(self, "cross_validated", True)
        elif self.cross_validated and self.validation_kind == "held out":
            object.__setattr__(self, "validation_kind", "cross-validated")

    @property
    def validation(self) -> str:
        """The validation error with its kind and its count of runs, as text. It is empty if there is none."""
        if not self.validation_runs and math.isnan(self.validation_error):
            return ""
        how = VALIDATION_KINDS[self.validation_kind if self.validation_runs else "estimated"]
        return f"{self.validation_error:.2e}, {how.format(self._checks)}"

    @property
    def _checks(self) -> str:
        return f"{self.validation_runs} {'pieces of the record' if self.checked_on_pieces else 'runs'}"

    @property
    def asked(self) -> str:
        """The tolerances, as text."""
        named = [f"{value:g} in {name}" for name, value in self.tolerances.items()]
        named += [f"{value:g} absolute in {name}" for name, value in self.absolute_tolerances.items()]
        return ", ".join(named) or f"{self.tolerance:g}"

    @property
    def is_missed(self) -> bool:
        """Whether some check was further off than is allowed."""
        return self.validation_share > 1 or (
            math.isnan(self.validation_share) and self.validation_error > self.tolerance
        )

    @property
    def measured(self) -> str:
        """The validation error as a clause and, if that is not what counts most, the quantity that is."""
        kind = "validation" if self.validation_runs else "estimated"
        text = f"the {kind} error is {self.validation_error:.2e}"
        plain = not self.tolerances and not self.absolute_tolerances
        if not self.errors or (
            plain and not self.validation_share > 1.01 * self.validation_error / self.tolerance
        ):
            return text
        name = max(self.errors, key=lambda name: self.errors[name]["share"])
        why = ", which is a share of how much it varies" * plain
        return f"{text}, and {name} is off by {self.errors[name]['share']:.2g} times what it is allowed{why}"

    @property
    def shortfall(self) -> str:
        """Why the surrogate cannot be trusted throughout its box, if that is so."""
        if self.limit:
            verdict = "missed" if self.is_missed else "could not assure"
            return f"the fit {verdict} its tolerance of {self.asked} ({self.measured})"
        return self.measured if self.validation_error >= 1 else ""

    @property
    def trusts_nothing(self) -> bool:
        """Whether no run at all is trusted. After a miss, the estimated errors may vouch for some."""
        return bool(self.shortfall) and not self.trusted_share > 0

    @property
    def trusted_part(self) -> str:
        """The `trusted_share` as text. It is rounded down, so that a thin band of doubt still shows."""
        return f"{math.floor(100 * self.trusted_share)}%" if self.trusted_share > 0 else "0%"

    @property
    def unseen_share(self) -> float:
        """The share of the box that could be wrong, given the checks (Clopper and Pearson, 1934)."""
        runs, failed, risk = self.validation_runs, self.failed_checks, 1 - VALIDATION.confidence
        if self.validation_kind == "exact" and runs:
            return failed / runs
        if not 0 <= failed < runs or (self.is_missed and not failed):
            return 1.0
        if not failed:
            return float(1 - risk ** (1 / runs))
        from scipy.special import betaincinv

        return float(betaincinv(failed + 1, runs - failed, 1 - risk))

    @property
    def evidence(self) -> str:
        """What the checks are worth, as text."""
        if self.validation_kind == "exact":
            return "every point of the box was checked"
        failed = f", of which {self.failed_checks} failed" * bool(self.failed_checks)
        whole = "such pieces" if self.checked_on_pieces else "the box"
        return (
            f"checked on {self._checks}{failed}; "
            f"so up to {math.ceil(1000 * self.unseen_share) / 10:g}% "
            f"of {whole} could be wrong unseen, at {VALIDATION.confidence:.0%} confidence"
        )

    def failed_places(self, most: int = 5) -> str:
        places = "; ".join(describe(failure["mu"]) for failure in self.failures[:most])
        return places + (f"; and {len(self.failures) - most} more" if len(self.failures) > most else "")

    def suggested_places(self) -> str:
        return "; ".join(map(describe, self.suggested_runs))

    @property
    def break_even(self) -> float:
        """The number of queries from which fitting has cost less than running the full model."""
        saved = self.full_seconds - self.online_seconds
        return self.fit_seconds / saved if saved > 0 else math.inf
