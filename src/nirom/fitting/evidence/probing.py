"""Finding out whether a simulator's answers change with the time alone."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nirom._util.checks import Array
from nirom.fom import events
from nirom.fom.runs import Run

if TYPE_CHECKING:
    from nirom.fitting.evidence.oracle import Oracle

MOST_RUNS = 16  # that are probed
SPREAD = 4  # times at which each is, beside those around its onset
REPEATS = 4  # of one call, which show how much random answers differ
RUN_SHARE = 0.4  # of a tight budget; the rest goes to the scan
SCAN_BYTES = 128 * 2**20  # of full states asked for at once


def depends_on_time(oracle: "Oracle", runs: Sequence[Run], most_calls: float) -> bool:
    """A forcing may vanish in part of the box, and may be short.

    So the mean state of each run is tried at a few times, and where that run bends most suddenly. Then one
    is tried at times too close for an event to hide between, at parameters that are nothing special.
    """
    problem = oracle.problem
    if callable(problem.breaks) or problem.breaks_at(problem.box.centre).size:
        return True
    end = oracle.calls + max(2, most_calls)
    runs = runs[: int(min(MOST_RUNS, RUN_SHARE * most_calls / (SPREAD + 3)))] or runs[:1]
    repeats = REPEATS if most_calls > 10 * REPEATS else 1
    states, times = [], []
    for number, run in enumerate(runs):
        path, even = np.asarray(run.scored_states(), dtype=np.float64), run.times[run.scored]
        spread = events.scan_shares(SPREAD * len(runs))[number :: len(runs)] * oracle.duration
        around = even[events.onset(path) - 1 :][:3] - problem.t_initial
        states.append(path.mean(axis=0))
        del path  # let go of one run before the next is read
        wanted = np.concatenate([np.zeros(repeats * (not number)), spread, around])
        times.append(wanted[: int(min(end - oracle.calls, len(wanted)))])
    answers = _ask(oracle, states, times, [run.mu for run in runs])
    jitter = np.nan_to_num(np.abs(answers[0][:repeats] - answers[0][0])).max()
    if any(_varies(oracle, *pair, jitter, answers[0][0]) for pair in zip(states, answers, strict=True)):
        return True
    for mu in (problem.box.unremarkable(1)[0], runs[-1].mu):  # the second, should the first fail
        scan = events.scan_shares(int(min(round(1 / events.SIGHT), end - oracle.calls))) * oracle.duration
        known = np.empty((0, problem.dof))
        for part in np.array_split(scan, 1 + 8 * scan.size * problem.dof // SCAN_BYTES):
            found = np.vstack([known, *_ask(oracle, states[-1:], [part], [mu])])
            if _varies(oracle, states[-1], found, jitter, answers[0][0]):
                return True
            known = found[np.isfinite(found).all(axis=1)][:1]
        if len(known):
            break
    return False


def _ask(oracle: "Oracle", states: list[Array], times: list[Array], mus: list[Array]) -> list[Array]:
    """The answers (time, dof) for each state at its own elapsed times, all in one batch."""
    counts, elapsed = [len(own) for own in times], np.minimum(np.concatenate(times), oracle.duration)
    answers = oracle.ask(
        np.repeat(states, counts, 0), oracle.problem.t_initial + elapsed, np.repeat(mus, counts, 0)
    )
    return np.split(answers, np.cumsum(counts)[:-1])


def _varies(oracle: "Oracle", x: Array, answers: Array, jitter: float, jittering: Array) -> bool:
    """By more than round-off, and than the `jitter` seen on the answer `jittering`, scaled up if need be."""
    answers = answers[np.isfinite(answers).all(axis=1)]
    if not len(answers):
        return False
    sizes = np.abs(answers[0]) + np.abs(x) * oracle.map_steps / oracle.problem.span
    allowed = 100 * oracle.simulator.precision * sizes
    if jitter:
        allowed += 10 * jitter * max(1, np.abs(answers[0]).max() / (np.abs(jittering).max() or np.inf))
    return bool((np.abs(answers - answers[0]) > allowed).any())
