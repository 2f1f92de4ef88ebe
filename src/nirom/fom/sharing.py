"""Samples that are shared out among workers."""

import time
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom._util.masks import Mask
from nirom.fom.binding import frozen
from nirom.fom.calls import Findings, Simulator
from nirom.fom.workers import Workers, result_of, wait_for_any
from nirom.problem import Problem

WORTH_SECONDS = 0.2  # of work, at least, to be sent out
SENDING = 2e-8  # seconds for each unknown, there and back; a call must take longer


class SharingSimulator(Simulator):
    """It answers for the first state itself, and for the others too if that was quick."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        super().__init__(problem)
        self._workers = workers

    def velocities(self, states: Array, times: Array, mus: Array) -> Array:
        return self._shared(states, times, None, mus)

    def steps(self, states: Array, times: Array, dt: float, mus: Array) -> Array:
        return self._shared(states, times, dt, mus)

    def _shared(self, states: Array, times: Array, dt: float | None, mus: Array) -> Array:
        def here(rows: Any) -> Array:
            return _answers(self, states[rows], times[rows], dt, mus[rows])

        workers = self._workers
        if not self.batches.has_worked or len(states) < 2 * workers.count:
            return here(slice(None))
        start, first = time.perf_counter(), here(slice(1))
        each = time.perf_counter() - start
        if each * len(states) < WORTH_SECONDS or each < SENDING * self.problem.dof:
            return np.vstack([first, here(slice(1, None))])
        state, parts = (
            (self.findings, self.problem.mask),
            np.array_split(np.arange(1, len(states)), workers.count),
        )
        sent = [workers.submit(_remotely, *state, states[rows], times[rows], dt, mus[rows]) for rows in parts]
        answers = [first]
        for future in sent:
            wait_for_any([future])
            if isinstance(future.exception(), BrokenExecutor):
                workers.stop()
            values, found, failure = result_of(future)
            self.adopt(found)
            self.batches.failure = self.batches.failure or failure
            answers.append(values)
        return np.vstack(answers)


def _answers(simulator: Simulator, states: Array, times: Array, dt: float | None, mus: Array) -> Array:
    if dt is None:
        return Simulator.velocities(simulator, states, times, mus)
    return Simulator.steps(simulator, states, times, dt, mus)


def _remotely(problem: Problem, known: Findings, mask: Mask, *asked: Any) -> tuple:
    simulator = Simulator(frozen(problem), known)
    vars(simulator.problem)["mask"] = mask
    simulator.batches.has_worked = True
    return _answers(simulator, *asked), simulator.findings, simulator.batches.failure
