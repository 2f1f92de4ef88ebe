"""Where a search stands between two rounds, and what is measured of that."""

from collections.abc import Sequence
from dataclasses import dataclass

from nirom._util.checks import Indices
from nirom.fitting.chaos import parts_ways
from nirom.fitting.decide import Measured, wanted_projection
from nirom.fitting.methods.method import Attempt, Method
from nirom.fitting.projection import projection_error
from nirom.fitting.reduction import Reduction, quantities
from nirom.fitting.task import Task
from nirom.fom.runs import Run


@dataclass(frozen=True, eq=False)
class Standing:
    """The fields that `Measured` has too are explained there.

    Attributes:
        checks: how many runs a validation takes.
        dearest: see `Brief`.
        latest, best: the best model of the last round, and of all.
        validation: the error of `best` on new runs, and those runs; None once there are newer models.
    """

    methods: Sequence[Method]
    reduction: Reduction
    checks: int
    dearest: float
    tolerance: float = 0.0
    modes: int = 0
    explored: bool = False
    latest: Attempt | None = None
    best: Attempt | None = None
    idle: int = 0
    gain: float = 0.0
    validation: tuple[float, Sequence[Run]] | None = None


def measure(task: Task, standing: Standing, rival: bool) -> Measured:
    latest, best, reduction = standing.latest, standing.best, standing.reduction
    assert latest and best
    validation_error = standing.validation[0] if standing.validation else None
    floor = projection_error(reduction.runs, standing.modes)
    error = latest.trial.error if validation_error is None else validation_error
    wanted = wanted_projection(floor, error, standing.tolerance, task.policy)
    # What a better basis could do takes time to find out, and matters only after a miss.
    missed = best.trial.error > task.policy.goal * standing.tolerance
    return Measured(
        tolerance=standing.tolerance,
        stated=task.tolerance is not None,
        runs=task.full.count,
        spare_runs=task.full.left - standing.checks,
        explored=standing.explored,
        modes=standing.modes,
        pinned=task.modes is not None,
        rank=reduction.basis.modes,
        unknowns=task.problem.dof,
        projection_error=floor,
        enough_modes=reduction.modes_for(wanted) if missed else None,
        runs_help=missed and reduction.can_improve(wanted),
        separable=missed and bool(joined_quantities(task, reduction)),
        samples=task.source.calls,
        samples_left=latest.samples_left,
        method=latest.method.name,
        error=latest.trial.error,
        misfit=latest.trial.misfit,
        plateau=latest.plateau,
        best_error=best.trial.error,
        idle=standing.idle,
        validation_error=validation_error,
        gain=standing.gain,
        rival=rival and task.full.left > standing.checks,
        parting=best.trial.error > task.policy.runs.resolved and parts_ways(task),
    )


def joined_quantities(task: Task, reduction: Reduction) -> list[Indices]:
    """The unknowns of each quantity, if there are several and they share their modes."""
    return [] if reduction.apart else quantities(task.problem, reduction.runs[0].run.load())
