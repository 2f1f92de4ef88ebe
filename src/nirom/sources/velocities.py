"""Samples of the reduced velocity, from the simulator's `velocity` or `step` at states of our choosing."""

import math
from collections.abc import Sequence

import numpy as np

from nirom._util.checks import Array
from nirom.errors import FailedCallError, TooFewSamplesError
from nirom.fom import events
from nirom.fom.calls import Simulator
from nirom.fom.runs import Run
from nirom.fom.step_counts import own_steps
from nirom.models.basis import Basis
from nirom.models.dynamics import stack_inputs
from nirom.models.trust import Failures
from nirom.policy import SAMPLES
from nirom.regression.training import Samples

Points = tuple[Array, Array, Array]  # reduced states (m, mode), times (m,) and parameters (m, p)


class VelocitySampler:
    """Calls the simulator outside full runs, and counts the calls.

    Attributes:
        map_steps: 0 if the samples are of x'. Else the problem has only a `step`, and they are the
            increments (step(x) - x) / dt of a map that takes so many steps.
        calls: how many states the simulator has been asked at.
        dropped: how many samples failed, or were not finite.
        first_failure: the first error that a dropped sample raised, if any did.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.problem = simulator, simulator.problem
        self.map_steps = 0 if self.problem.velocity else own_steps(simulator)
        self.calls = self.dropped = 0
        self.first_failure: Exception | None = None
        self._suspects: list[Array] = []  # the parameters of the samples that were dropped

    @property
    def duration(self) -> float:
        """The time from t_initial to the latest at which there can be a sample."""
        return self.problem.span * (1 - 1 / self.map_steps if self.map_steps else 1)

    def ask(self, states: Array, times: Array, mus: Array) -> Array:
        """Return M x', or a map's increments, at `states` (m, dof). A failed call's row is not finite."""
        self.calls += len(states)
        if not self.map_steps:
            return self.simulator.velocities(states, times, mus)
        dt = self.problem.span / self.map_steps
        return (self.simulator.steps(states, times, dt, mus) - states) / dt

    def as_rates(self, columns: Array) -> Array:
        """Return x' for `columns` (dof, m) such as `ask` gives."""
        return columns if self.map_steps else self.simulator.solve_mass(columns)

    def sample(self, basis: Basis, wanted: Points, timed: bool) -> Samples:
        """Return W' x' at x = reference + V r, for the `wanted` points. A row is NaN if its call failed."""
        reduced, times, mus = wanted
        test, start = self.as_rates(basis.dual), self.problem.t_initial
        times = np.clip(times, start, start + self.duration)
        if self.map_steps:  # a map is run at these times only, and a jump between two would mislead
            dt = self.problem.span / self.map_steps
            times = start + np.round((times - start) / dt) * dt
        targets = np.empty((len(reduced), basis.modes))
        size = max(1, SAMPLES.batch_bytes // (8 * self.problem.dof))
        with np.errstate(all="ignore"):
            for first in range(0, len(reduced), size):
                part = slice(first, first + size)
                targets[part] = self.ask(basis.lift(reduced[part]), times[part], mus[part]) @ test
        failed = ~np.isfinite(targets).all(axis=1)
        targets[failed] = np.nan
        self.dropped += int(failed.sum())
        self._suspects += list(mus[failed])
        self.first_failure = self.first_failure or self.simulator.batches.failure
        return Samples(stack_inputs(reduced, times if timed else None, mus), targets, timed)

    def require_enough(self, kept: int, drawn: int) -> None:
        """Stop if so few samples are finite that the sampled region makes no sense to the simulator."""
        failure = self.simulator.batches.failure
        if kept < max(2, drawn // 10):
            raise TooFewSamplesError(
                f"The simulator failed, or gave NaN or infinity at {drawn - kept} of {drawn} sampled states, "
                "which leaves too few to learn from. Sample nearer the solutions (sampling='trajectory'), "
                f"use more modes, or make it accept slightly unphysical states. {failure or ''}".rstrip()
            ) from (failure and (failure.__cause__ or failure))

    def is_affine(self, run: Run) -> bool:
        """Return whether x' is affine in the state, halfway between the run's second state and its last."""
        ends = np.asarray(run.scored_states()[[1, -1]], np.float64)
        times = np.full(3, self.problem.t_initial + self.duration / 3)
        first, last, middle = self.ask(np.vstack([ends, ends.mean(axis=0)]), times, np.tile(run.mu, (3, 1)))
        bend = np.linalg.norm(first + last - 2 * middle)
        return bool(bend < SAMPLES.straight * np.linalg.norm(first - last))

    def failing_parameters(self, known: Failures, most_calls: int) -> list[tuple[Array, str]]:
        """Return parameters, away from the `known` failures, at which no sample can be had, with the cause.

        A sample may fail as its state is unphysical. If the initial state fails too, mu is at fault.
        """
        box, batches, found = self.problem.box, self.simulator.batches, []
        suspects = np.reshape(self._suspects, (-1, box.size))
        for _ in range(min(SAMPLES.most_suspects, most_calls)):
            suspects = suspects[~known.doubted(box, suspects)]
            if not len(suspects):
                break
            mu, suspects, batches.failure = suspects[0], suspects[1:], None
            try:
                answer = self.ask(self.problem.start(mu)[None], np.full(1, self.problem.t_initial), mu[None])
                cause = str(batches.failure or "The simulator gives NaN at the initial state.")
            except FailedCallError as error:
                answer, cause = np.array([np.nan]), str(error)
            if not np.isfinite(answer).all():
                found.append((mu, cause))
                known = Failures(np.vstack([*known.failed, mu]), known.succeeded)
        return found

    def depends_on_time(self, runs: Sequence[Run], most_calls: float = math.inf) -> bool:
        """Return whether x' changes with t alone. A forcing may vanish in part of the box, and may be short.

        So the mean state of each run is tried at a few times, and where that run bends most suddenly. Then
        one is tried at times too close for an event to hide between, at parameters that are nothing special.
        """
        problem, spread = self.problem, SAMPLES.probe_times
        if callable(problem.breaks) or problem.breaks_at(problem.box.centre).size:
            return True
        end = self.calls + max(2, most_calls)
        affordable = SAMPLES.probed_share * most_calls / (spread + 3)
        runs = runs[: int(min(SAMPLES.probed_runs, affordable))] or runs[:1]
        repeats = SAMPLES.probe_repeats if most_calls > 10 * SAMPLES.probe_repeats else 1
        states, times = [], []
        for number, run in enumerate(runs):
            path, even = np.asarray(run.scored_states(), dtype=np.float64), run.times[run.scored]
            scattered = events.scan_shares(spread * len(runs))[number :: len(runs)] * self.duration
            around = even[events.onset(path) - 1 :][:3] - problem.t_initial
            states.append(path.mean(axis=0))
            del path  # let go of one run before the next is read
            wanted = np.concatenate([np.zeros(repeats * (not number)), scattered, around])
            times.append(wanted[: int(min(end - self.calls, len(wanted)))])
        answers = self._ask_in_time(states, times, [run.mu for run in runs])
        jitter = np.nan_to_num(np.abs(answers[0][:repeats] - answers[0][0])).max(), answers[0][0]
        if any(self._varies(*pair, *jitter) for pair in zip(states, answers, strict=True)):
            return True
        for mu in (problem.box.unremarkable(1)[0], runs[-1].mu):  # the second, should the first fail
            scan = events.scan_shares(int(min(round(1 / events.SIGHT), end - self.calls))) * self.duration
            known = np.empty((0, problem.dof))
            for part in np.array_split(scan, 1 + 8 * scan.size * problem.dof // SAMPLES.batch_bytes):
                found = np.vstack([known, *self._ask_in_time(states[-1:], [part], [mu])])
                if self._varies(states[-1], found, *jitter):
                    return True
                known = found[np.isfinite(found).all(axis=1)][:1]
            if len(known):
                break
        return False

    def _ask_in_time(self, states: list[Array], times: list[Array], mus: list[Array]) -> list[Array]:
        """Return the answers (time, dof) for each state at its own elapsed times, from one batch."""
        counts = [len(own) for own in times]
        when = self.problem.t_initial + np.minimum(np.concatenate(times), self.duration)
        answers = self.ask(np.repeat(states, counts, 0), when, np.repeat(mus, counts, 0))
        return np.split(answers, np.cumsum(counts)[:-1])

    def _varies(self, x: Array, answers: Array, jitter: float, jittering: Array) -> bool:
        """Return whether the answers at `x` differ by more than round-off, and than repeated calls do.

        Those differed by `jitter` about the answer `jittering`.
        """
        answers = answers[np.isfinite(answers).all(axis=1)]
        if not len(answers):
            return False
        sizes = np.abs(answers[0]) + np.abs(x) * self.map_steps / self.problem.span
        allowed = 100 * self.simulator.precision * sizes
        if jitter:
            allowed += 10 * jitter * max(1, np.abs(answers[0]).max() / (np.abs(jittering).max() or np.inf))
        return bool((np.abs(answers - answers[0]) > allowed).any())
