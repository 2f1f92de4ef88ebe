"""Setting up what supplies a fit with runs: its workers, its store and its folder for overflow."""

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
from nirom.fitting.driven.ordering import DrivenRuns
from nirom.fitting.policy import POLICY
from nirom.fom.binding import frozen
from nirom.fom.calls import Simulator
from nirom.fom.dispatch import Dispatch
from nirom.fom.runs import FullRuns
from nirom.fom.sharing import SharingSimulator
from nirom.fom.store import Store
from nirom.fom.workers import hired
from nirom.problem import Problem, StoredProblem

MOST_WORKERS = 4096
LATER = object()  # as the executor: make no run, and raise `RunsWanted` for those that the store lacks


@dataclass(frozen=True)
class Means:
    """The arguments of `fit` of these names."""

    workers: int
    executor: Any
    store: Any

    def __post_init__(self) -> None:
        checks.count("workers", self.workers, MOST_WORKERS)
        if self.executor not in (None, LATER) and not hasattr(self.executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, got {type(self.executor).__name__}."
            )
        if self.executor is not None and self.workers > 1:
            raise InputError("An executor has its own workers. Give either `workers` or `executor`.")
        if not isinstance(self.store, str | os.PathLike | None) or self.store == "":
            raise InputError(f"store must be the name of a folder, got {self.store!r}.")


@contextmanager
def supplied(
    problem: Problem,
    tolerance: float | None,
    most: int,
    means: Means,
    settings: str,
    condensing: bool,
    seed: int,
) -> Iterator[FullRuns]:
    """For a fit of at `most` so many runs, whose `settings` tell it from others in the store."""
    aim, store, postponing = tolerance or POLICY.assumed_tolerance, None, means.executor is LATER
    accuracy = float(np.clip(POLICY.run_error * aim, *POLICY.run_error_range))
    executor: Any = None if postponing else means.executor
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    most *= not isinstance(problem, StoredProblem)
    if means.store is not None:
        if isinstance(problem, StoredProblem):
            raise InputError("A store keeps the runs of a simulator, and here is none. Leave it out.")
        store = Store(
            Path(means.store).expanduser().resolve(),
            problem,
            hashlib.sha256(settings.encode()).hexdigest()[:16],
        )
        accuracy = min(accuracy, POLICY.stored_error)
    with scratch_folder() as folder, hired(problem, means.workers, executor) as workers:
        simulator = SharingSimulator(frozen(problem), workers) if workers else Simulator(frozen(problem))
        dispatch = Dispatch(problem, workers, store, Path(folder), postponing)
        arguments = simulator, dispatch, most, accuracy, POLICY.detail * aim if condensing else None
        full = DrivenRuns(*arguments, seed=seed) if problem.inputs else FullRuns(*arguments)
        if store:
            store.open(POLICY.same_run * aim, full.steps)
        ended = False
        try:
            yield full
            ended = True
        except NiromError:
            ended = True
            raise
        finally:
            dispatch.withdraw()
            if store and ended:
                store.close()
