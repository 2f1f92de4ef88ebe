"""The rules of a comparison: everyone meets the same tolerance, with the fastest settings that do."""

import signal
import time
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import nirom
from benchmarks.common import error, medians, random_parameters, times_as
from nirom.fom.calls import Simulator
from nirom.fom.simulation import run
from nirom.study.tables import duration, shown
from nirom.study.timing import interleaved

PATIENCE = 5  # seconds for one run
TIMED_AGAIN = 8  # contenders at a time, in the order of one noisy timing
HEADER = ["worst error", "to outputs", "over ours", "to the whole state", "over ours"]


@dataclass(frozen=True, eq=False)
class Contender:
    """From parameters to the problem's output (time,), and to its states (time, dof), at 201 times."""

    name: str
    output: Any
    state: Any


class Arena:
    """A problem, the parameters at which rivals tune their steps and kernels, and 20 that nirom never saw."""

    def __init__(self, name, problem, only=None, accuracy=1e-8):
        """With `only`, that one parameter serves for both, which favours whoever is tuned."""
        self.name, self.problem, self._accuracy = name, problem, accuracy
        self.times = np.linspace(0, problem.t_final, 201)
        ((self.output_name, self.weights),) = problem.output_weights.items()
        self.tuning = self.testing = np.array([only])
        if only is None:
            self.tuning = np.array(
                [*random_parameters(problem, 6, 1), *product(*problem.parameters.values())]
            )
            self.testing = random_parameters(problem, 20, 2)
        self._truths, self._results = {}, {}

    def truth(self, mu):
        if tuple(mu) not in self._truths:
            self._truths[tuple(mu)] = run(Simulator(self.problem), np.array(mu), tolerance=self._accuracy)[1]
        return self._truths[tuple(mu)]

    def reduced(self, name, solve, reference, vectors):
        """The contender whose `solve` gives r (time, mode), where x = reference + vectors r."""
        offset, row, rows = self.weights @ reference, self.weights @ vectors, np.ascontiguousarray(vectors.T)

        def state(mu):
            states = solve(mu) @ rows
            states += reference
            return states

        return Contender(name, lambda mu: solve(mu) @ row + offset, state)

    def ours(self, rom):
        """Our surrogate by its usual calls, and by the other two."""
        reference = rom.lift(np.zeros(rom.modes))
        plain = self.reduced("", rom.integrate, reference, (rom.lift(np.eye(rom.modes)) - reference).T)
        direct = rom.info["method"] == "interpolation" and rom.function(self.output_name, self.times)
        return [
            Contender(
                f"**nirom**: {rom.modes} modes, {rom.info['full_runs']} runs",
                (lambda mu: direct(mu)[:, 0]) if direct else plain.output,
                lambda mu: rom.predict(mu).state.values,
            ),
            Contender(
                "the same by `sweep`; by `integrate` and `lift`",
                lambda mu: rom.sweep(mu, self.times)[self.output_name].values[0],
                lambda mu: rom.lift(rom.integrate(mu)),
            ),
        ]

    def error(self, contender, mus, enough=np.inf):
        """The worst over `mus`, or the first above `enough`."""
        worst = 0.0
        for mu in mus:
            if (key := (contender, tuple(mu))) not in self._results:
                self._results[key] = tried(contender, mu, self.truth(mu), self.problem)
            if (worst := max(worst, self._results[key][0])) > enough or worst == np.inf:
                break
        return worst

    def meets(self, contender, tolerance):
        return self.error(contender, self.tuning, tolerance) <= tolerance

    def holds(self, contender, tolerance):
        return self.error(contender, self.testing, tolerance) <= tolerance

    def first_holding(self, contenders, tolerance):
        return next((contender for contender in contenders if self.holds(contender, tolerance)), None)

    def most_accurate(self, contenders):
        best, lowest = contenders[0], np.inf
        for contender in sorted(contenders, key=lambda c: self.error(c, self.tuning[:1])):
            if (found := self.error(contender, self.tuning, lowest)) < lowest:
                best, lowest = contender, found
        return best

    def chosen(self, contenders, tolerance):
        """The fastest that holds at the test parameters, which favours a rival; else the most accurate."""
        mu = self.testing[0]
        hopeful = [c for c in contenders if self.error(c, [mu]) <= tolerance]
        hopeful.sort(key=lambda contender: self._results[contender, tuple(mu)][1])
        for first in range(0, len(hopeful), TIMED_AGAIN):
            seconds = medians({c: partial(c.state, mu) for c in hopeful[first : first + TIMED_AGAIN]}, 3)
            if found := self.first_holding(sorted(seconds, key=seconds.get), tolerance):
                return found
        return self.most_accurate(contenders)

    def race(self, contenders, tolerance, repeats=15):
        """For each: its row, and its ratio to outputs. The first is ours; a miss gets no ratio."""
        mu = self.testing[0]
        for contender in contenders:
            states = contender.state(mu)
            allowed = tolerance * (np.abs(states) @ np.abs(self.weights)).max()
            np.testing.assert_allclose(contender.output(mu), states @ self.weights, atol=3 * allowed)
        calls = {(c, way): partial(getattr(c, way), mu) for c in contenders for way in ("output", "state")}
        seconds, results = interleaved(calls, repeats), {}
        for contender in contenders:
            worst = self.error(contender, self.testing)
            row, ratios = [contender.name, shown(worst) + " (a miss)" * (worst > tolerance)], []
            for way in ("output", "state"):
                own, ours = seconds[contender, way], seconds[contenders[0], way]
                ratios.append(np.median([a / b for a, b in zip(own, ours, strict=False)]))
                row += [duration(np.median(own)), times_as(ratios[-1]) if worst <= tolerance else "–"]
            results[contender] = row, ratios[0] if worst <= tolerance else np.nan
        return results


def tried(contender, mu, truth, problem, patience=PATIENCE):
    """The error and the seconds of one run. An unstable model may fail, or crawl: both are infinite."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, patience * max(1, problem.dof / 2500))
        with np.errstate(all="ignore"):
            start, states = time.perf_counter(), contender.state(mu)
            seconds = time.perf_counter() - start
            return min(np.inf, error(states, truth, problem)), seconds
    except (ValueError, np.linalg.LinAlgError, nirom.DivergenceError):
        return np.inf, np.inf
    except KeyboardInterrupt:
        if signal.getitimer(signal.ITIMER_REAL)[0]:  # it was the user, and not the timer
            raise
        return np.inf, np.inf
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
