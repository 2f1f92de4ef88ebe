"""Opening the snapshot source of a fit, with its workers, its store and its folder for overflow."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.files import scratch_folder
from nirom.errors import InputError, NiromError
from nirom.fom.binding import frozen
from nirom.fom.calls import Simulator
from nirom.fom.dispatch import Dispatch
from nirom.fom.pilots import settle
from nirom.fom.runs import FullRuns
from nirom.fom.sharing import SharingSimulator
from nirom.fom.store import Store
from nirom.fom.workers import hired
from nirom.policy import RUNS
from nirom.problem import Problem, StoredProblem
from nirom.sources.driven import DrivenRuns
from nirom.tolerances import Tolerances

LATER = object()  # as the executor: make no run, and raise `RunsWanted` for those that the store lacks


@dataclass(frozen=True)
class Resources:
    """The arguments of `fit` of these names."""

    workers: int
    executor: Any
    store: Any

    def __post_init__(self) -> None:
        checks.count("workers", self.workers, RUNS.most_workers)
        if self.executor not in (None, LATER) and not hasattr(self.executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, got {type(self.executor).__name__}."
            )
        if self.executor is not None and self.workers > 1:
            raise InputError("An executor has its own workers. Give either `workers` or `executor`.")
        if not isinstance(self.store, str | os.PathLike | None) or self.store == "":
            raise InputError(f"store must be the name of a folder, got {self.store!r}.")


@contextmanager
def full_runs(
    problem: Problem,
    tolerances: Tolerances,
    most: int,
    resources: Resources,
    settings: str,
    seed: int,
) -> Iterator[FullRuns]:
    """Yield the maker of at `most` so many runs. The `settings` tell this fit from others in the store."""
    store, postponing, stored = None, resources.executor is LATER, isinstance(problem, StoredProblem)
    accuracy = float(np.clip(RUNS.step_error * tolerances.scale, *RUNS.step_error_range))
    accuracy = accuracy if tolerances.absolute is None else min(accuracy, RUNS.stored_step_error)
    executor: Any = None if postponing else resources.executor
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if resources.store is not None:
        if stored:
            raise InputError("A store keeps the runs of a simulator, and here is none. Leave it out.")
        digest = hashlib.sha256(settings.encode()).hexdigest()[:16]
        store = Store(Path(resources.store).expanduser().resolve(), problem, digest)
        accuracy = min(accuracy, RUNS.stored_step_error)
    with scratch_folder() as folder, hired(problem, resources.workers, executor) as workers:
        simulator = SharingSimulator(frozen(problem), workers) if workers else Simulator(frozen(problem))
        dispatch = Dispatch(problem, workers, store, folder, postponing)
        ended = False
        try:
            if problem.tells_times:  # its first runs tell what the maker of runs must know
                if store:
                    store.open(RUNS.same_run * tolerances.scale, None)
                settle(problem, dispatch.preview)
            arguments = simulator, dispatch, 0 if stored else most, accuracy, tolerances
            full = DrivenRuns(*arguments, seed=seed) if problem.inputs else FullRuns(*arguments)
            if store and not problem.tells_times:
                store.open(RUNS.same_run * tolerances.scale, full.steps)
            yield full
            ended = True
        except NiromError:
            ended = True
            raise
        finally:
            dispatch.withdraw(is_final=True)
            if store and ended:
                store.close()
