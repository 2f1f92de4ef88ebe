"""The error of a model on runs that it was not made from, and the one rule by which a model is accepted."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from nirom import sampling
from nirom._util import deadline
from nirom._util.checks import Array, Flags
from nirom.basis.projection import project
from nirom.fom.runs import Run
from nirom.models.dynamics import Dynamics
from nirom.policy import SEARCH, VALIDATION
from nirom.reductors.dynamics import reach
from nirom.reductors.from_runs import best_points
from nirom.reductors.reductor import Candidate, Context, Limit
from nirom.runtime.interpolation import runner_for


class Kind(StrEnum):
    """How a validation error was found."""

    HELD_OUT = "held out"  # on new runs
    CROSS_VALIDATED = "cross-validated"  # on the model's own runs, each by a fit that lacked it
    EXACT = "exact"  # on every point of a box that has only a few
    ESTIMATED = "estimated"  # not at all: it is the model's own estimate


@dataclass(frozen=True, eq=False)
class Check:
    """The errors of the `tested` model on one run. In a cross-validation, that is the model of a fold.

    Attributes:
        errors: that of each quantity (quantity,), on the scale of the norm.
        relative, largest: their relative errors, and their largest at any time in their own units.
        is_excused: whether the run lies so near a jump that the model makes no claim there.
    """

    tested: Candidate
    run: Run
    errors: Array
    relative: Array
    largest: Array
    is_excused: bool = False

    @property
    def error(self) -> float:
        return 0.0 if self.is_excused else float(self.errors.max())


@dataclass(frozen=True, eq=False)
class Assessment:
    """A candidate, and all that has been measured of it.

    Attributes:
        reductor: the number of the one that made it.
        stated: whether the user stated a tolerance.
        wanted: the fewest checks that give the coverage which the user asked for.
        kind: that of its validation; None until it has had one.
        is_conclusive: whether that had enough checks to vouch for anything.
        diverges: whether it blows up somewhere in the box.
    """

    candidate: Candidate
    reductor: int
    stated: bool
    wanted: int = 0
    checks: tuple[Check, ...] = ()
    kind: Kind | None = None
    is_conclusive: bool = False
    diverges: bool = False

    @property
    def error(self) -> float:
        """The worst that is to be expected, given its own estimate and its checks."""
        return math.inf if self.diverges else max([self.candidate.error, *(own.error for own in self.checks)])

    @property
    def goal(self) -> float:
        """For `select`. One that has passed meets its goal, and one that has failed does not."""
        return math.inf if self.passed else -math.inf if self.kind else self.candidate.goal

    @property
    def cost(self) -> float:
        return self.candidate.cost

    @property
    def validation_error(self) -> float:
        """The worst error of the checks. Stored runs cannot show what lies between their snapshots, nor the
        noise that they all share, so those two are added to a cross-validation."""
        if self.diverges or not self.checks:
            return self.error
        floors = self.candidate.floors if self.kind is Kind.CROSS_VALIDATED else {}
        unseen = floors.get(Limit.TIMES, 0.0), floors.get(Limit.NOISE, 0.0)
        return math.hypot(max(own.error for own in self.checks), *unseen)

    @property
    def passed(self) -> bool:
        """Whether it is accepted. A few new runs must leave a margin for the parameters that none has tried.
        Left-out runs need none, as they are harder to predict than those."""
        if not (self.kind and self.stated):
            return self.kind is not None
        tolerance = self.candidate.goal / SEARCH.goal
        is_thin = self.kind is Kind.HELD_OUT and len(self.checks) < VALIDATION.many_checks
        allowed = tolerance * (VALIDATION.accepted if is_thin else 1)
        estimate = 0.0 if self.kind is Kind.EXACT else self.candidate.error
        return (
            self.is_conclusive
            and (len(self.checks) >= self.wanted or self.kind is Kind.EXACT)
            and self.validation_error <= allowed
            and estimate <= VALIDATION.accepted * tolerance
        )


def validate(assessed: Assessment, context: Context) -> Assessment:
    """Measure a model's error: on new runs if there can be any, or else by cross-validation.

    Once the fit has been cut short, a second stop ends this with the checks that there are.
    """
    source, model = context.source, assessed.candidate.model
    context.announce("validation")
    if assessed.stated and isinstance(model, Dynamics) and not source.problem.inputs:
        diverges = reach(source, model, VALIDATION.scanned) == math.inf
        if diverges and assessed.error <= assessed.candidate.goal:
            return replace(assessed, diverges=True)
        assessed = replace(assessed, diverges=diverges)
    with suppress(*(deadline.OutOfTime, KeyboardInterrupt) if source.stopped else ()):
        for mus in _new_parameters(assessed, context):
            source.held_out(mus)
            assessed = with_unseen_runs(assessed, context)
            if (
                assessed.checks
                and assessed.validation_error <= _easy_error(assessed)
                and not source.full.failures
            ):
                return replace(assessed, kind=Kind.HELD_OUT, is_conclusive=not source.stopped)
            if assessed.wanted and assessed.validation_error > context.tolerance:  # the rest would be in vain
                break
        if source.is_exhausted:
            checks = _checks(assessed.candidate, source.runs, context)
            return replace(assessed, checks=checks, kind=Kind.EXACT, is_conclusive=True)
        if not assessed.checks and (checks := _cross_validation(assessed.candidate, context)):
            return replace(assessed, checks=checks, kind=Kind.CROSS_VALIDATED, is_conclusive=True)
    with deadline.limited(bool):
        assessed = with_unseen_runs(assessed, context)
    enough = len(assessed.checks) >= min(source.checks, _usual_checks(context)) - len(source.full.failures)
    kind = Kind.HELD_OUT if assessed.checks else Kind.ESTIMATED
    return replace(assessed, kind=kind, is_conclusive=bool(assessed.checks) and enough)


def with_unseen_runs(assessed: Assessment, context: Context) -> Assessment:
    """Check a model on the runs that have been made since it was. If there are none, return it as it is."""
    seen = {run.key for run in (*assessed.candidate.runs, *(own.run for own in assessed.checks))}
    if not (unseen := [run for run in context.source.full.runs if run.key not in seen]):
        return assessed
    return replace(assessed, checks=assessed.checks + _checks(assessed.candidate, unseen, context))


def _checks(tested: Candidate, runs: Sequence[Run], context: Context) -> tuple[Check, ...]:
    runner, basis, found = runner_for(tested.model), tested.basis.truncated(tested.model.modes), []
    for own in project(runs, basis, context.norm, thorough=True):
        deadline.check()
        path = runner.replay(own.run)[0]
        with np.errstate(all="ignore"):
            deviations = own.deviations(path)
            measured = (
                own.errors(path),
                own.mean_ratios(deviations, own.yardsticks),
                own.largest(path, deviations),
            )
        errors, relative, largest = np.nan_to_num(measured, nan=np.inf, posinf=np.inf)
        is_excused = bool(tested.doubted and tested.doubted(own.run.mu[None])[0])
        found.append(Check(tested, own.run, errors, relative, largest, is_excused))
    return tuple(found)


def _usual_checks(context: Context) -> int:
    return VALIDATION.checks_for(context.problem.axes)


def _easy_error(assessed: Assessment) -> float:
    """Return the error within which a few checks are enough. It is -1 unless the problem is easy."""
    candidate, bound = assessed.candidate, VALIDATION.easy * assessed.candidate.goal
    return (
        min(bound, VALIDATION.as_expected * candidate.error)
        if candidate.is_first and candidate.error <= bound and not assessed.wanted
        else -1
    )


def _new_parameters(assessed: Assessment, context: Context) -> list[Array]:
    """Return where to make runs, in stages. For an easy problem, a few far from all runs come first.

    The many runs of a stated coverage come in stages that double, so that a poor model is found out early.
    """
    source, box = context.source, context.problem.box
    has_failed = assessed.error > assessed.candidate.goal
    count = min(
        source.checks - (len(assessed.checks) if has_failed or source.stopped else 0), source.full.left
    )
    if count <= 0:
        return []
    pool = source.untried(source.box_pool())
    if count < min(source.checks, _usual_checks(context)) and assessed.candidate.refit:
        return [best_points(assessed.candidate, source, count)]  # so few must lie where the model is weakest
    mus = source.untried(box.from_unit(sampling.maximin(count, box.axes, context.rng)))
    if len(mus) < count:  # whole parameters have made the design repeat itself
        mus = source.untried(np.vstack([mus, context.rng.permutation(pool)]))[:count]
    if assessed.wanted:
        return [own for own in np.split(mus, _usual_checks(context) * 2 ** np.arange(10)) if len(own)]
    few = max(VALIDATION.fewest_checks, box.axes + 1)
    if _easy_error(assessed) < 0 or few >= len(mus):
        return [mus]
    first = sampling.farthest(box.to_unit(mus), box.to_unit(source.succeeded), few)
    return [mus[first], np.delete(mus, first, axis=0)]


def _cross_validation(candidate: Candidate, context: Context) -> tuple[Check, ...]:
    """Check each run by a fit that lacks it, and return the checks that stand for the box.

    Without a run at its edge, or a whole row of a grid, a fit must extrapolate, which no prediction does. So
    a check that its own fit expected to be far harder than any place in the box is left out, unless it went
    far worse than even that.
    """
    runs, refit = candidate.runs, candidate.refit
    mus = np.array([run.mu for run in runs])
    folds = context.rng.permutation(len(runs)) % VALIDATION.folds[len(runs) > VALIDATION.few_runs]
    counted = list(_checks(*candidate.fold, context)) if candidate.fold else []
    if not refit or len(runs) < 2:
        return tuple(counted)

    def without(out: Flags) -> tuple[Array, Array, Array]:
        """Return the checks of those runs, their errors, and what was expected of each."""
        context.announce("cross-validation")
        tested = refit([run for run, gone in zip(runs, out, strict=True) if not gone])
        # These two closures hold much memory.
        tested = replace(tested, refit=None, left_out=None if tested.estimator else tested.left_out)
        checks = _checks(tested, [runs[k] for k in np.flatnonzero(out).tolist()], context)
        expected = tested.estimator.errors(mus[out]) if tested.estimator else np.full(out.sum(), tested.error)
        return np.array(checks), np.array([own.error for own in checks]), expected

    if not candidate.fold:
        parts = [without(folds == fold) for fold in np.unique(folds)]
        checks, errors, expected = map(np.concatenate, zip(*parts, strict=True))
        least = np.quantile(expected, VALIDATION.least_counted, method="lower")
        fair = max(VALIDATION.harder * candidate.error, least)
        counted = list(checks[(expected <= fair) | (errors > VALIDATION.surprising * expected)])
    for row in _middle_rows(mus[:, context.problem.box.free][:, : VALIDATION.most_rows]):
        checks, errors, expected = without(row)
        counted += list(checks) if np.median(errors - VALIDATION.surprising * expected) > 0 else []
    worst_of_each = {own.run: own for own in sorted(counted, key=lambda own: own.error)}
    return tuple(worst_of_each.values())


def _middle_rows(mus: Array) -> Iterator[Flags]:
    """Flag the middle row of a grid along each axis. A run is foretold by its own row, which says nothing of
    what lies between the rows."""
    for column in mus.T:
        if 4 <= len(levels := np.unique(column)) <= len(mus) / 2:
            yield column == levels[len(levels) // 2]
