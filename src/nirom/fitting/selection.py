"""Choosing among candidate models by integrating them at the parameters of the full runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.projection import Projected, surrogate_error
from nirom.fitting.regressors import auto, tuning
from nirom.fitting.sampling.samples import Samples
from nirom.fitting.task import Task
from nirom.model.dynamics import Dynamics
from nirom.model.forms import Operator
from nirom.online.engine import Engine
from nirom.online.path import EXCURSION

BEHIND = 1.8  # the ratio to a rival's misfit, at equal size, at which a series is given up
MOST_STEPS = 5000  # of a trial run; a candidate that needs more is unstable or too slow to be of use


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate, with its worst `error` on the runs (a lower bound where it is far from the best)."""

    candidate: auto.Candidate
    dynamics: Dynamics
    error: float
    cost: float


@dataclass
class Round:
    """The trials on one set of samples."""

    goal: float
    trials: list[Trial] = field(default_factory=list)

    def best(self) -> Trial:
        """The cheapest that meets the goal; or else the most accurate."""
        passing = [trial for trial in self.trials if trial.error <= self.goal]
        if passing:
            return min(passing, key=lambda trial: trial.cost)
        return min(self.trials, key=lambda trial: (trial.error, trial.candidate.misfit))

    def basis_is_limit(self) -> bool:
        """Whether a much better regression gave no better trajectories, or none can be better."""
        finest = min(self.trials, key=lambda trial: trial.candidate.misfit)
        if finest.candidate.misfit < 1e4 * auto.EXACT:
            return True
        coarse = [t.error for t in self.trials if t.candidate.misfit > 2.5 * finest.candidate.misfit]
        best = self.best().error
        if best > 1:  # a good fit of an unstable system
            return finest.candidate.misfit < 1e-4
        return max(min(coarse, default=np.inf), finest.error) < 1.25 * best


def families(task: Task, samples: Samples, sizes: Array) -> Iterator[Iterable[auto.Candidate]]:
    """Series of candidates, each of rising cost. `sizes` (sample,) is the size of the state at each."""
    if task.model != "auto":
        parts = tuning.hold_out(samples)
        for settings in tuning.open_choices(task.model, task.settings):
            scored = tuning.score(task.model, settings, *parts, task.seed)
            yield [auto.Candidate(scored.fitted.operator, scored.validation_error, settings=settings)]
        return
    # An error counts relative to the velocity, but no more where that happens to be small.
    rates = np.linalg.norm(samples.targets, axis=1) / sizes
    weights = 1 / (sizes * (rates + max(np.quantile(rates, 0.25), 1 / task.problem.t_final)))
    weights /= np.median(weights)
    emphasis = auto.damping_emphasis(samples.inputs, samples.targets, weights, task.problem.t_final)
    data = auto.Data(samples.inputs, samples.targets, samples.modes, weights, emphasis)
    for family in auto.FAMILIES:
        yield auto.grow(family, data, task.rng)


@one_thread
def compete(
    series: Iterable[Iterable[auto.Candidate]],
    as_dynamics: Callable[[Operator], Dynamics],
    runs: Sequence[Projected],
    goal: float,
) -> Round:
    """Follow each series until it meets the goal, costs more than one that does, or falls behind."""
    result, cheapest, lowest = Round(goal), np.inf, np.inf
    for candidates in series:
        rivals = [trial.candidate for trial in result.trials]
        if cheapest == np.inf and any(rival.misfit < auto.EXACT for rival in rivals):
            break
        for stage, candidate in enumerate(candidates):
            dynamics = as_dynamics(candidate.operator)
            engine = Engine(dynamics, MOST_STEPS)
            if engine.cost >= cheapest:
                break
            error = surrogate_error(engine, runs, enough=1.5 * max(lowest, goal))
            result.trials.append(Trial(candidate, dynamics, error, engine.cost))
            lowest = min(lowest, error)
            if error <= goal:
                cheapest = engine.cost
                break
            as_large = [rival.misfit for rival in rivals if rival.columns <= candidate.columns]
            if (
                stage >= 4
                and candidate.columns > 100
                and candidate.misfit > BEHIND * min(as_large, default=np.inf)
            ):
                break
    return result


def retried(trial: Trial, factor: float, runs: Sequence[Projected], enough: float) -> Trial:
    """The trial with the integrator's tolerances times `factor`."""
    dynamics = trial.dynamics
    dynamics = replace(dynamics, absolute=factor * dynamics.absolute, relative=factor * dynamics.relative)
    return replace(
        trial, dynamics=dynamics, error=surrogate_error(Engine(dynamics, MOST_STEPS), runs, enough)
    )


def loosened(trial: Trial, runs: Sequence[Projected], goal: float) -> Trial:
    """The trial with the loosest integrator tolerance that still meets the goal, as that is the fastest."""
    for _ in range(3):
        looser = retried(trial, 3, runs, goal)
        if looser.error > min(goal, trial.error + 0.1 * goal):
            break
        trial = looser
    return trial


def covering(trial: Trial, runs: Sequence[Projected]) -> Trial:
    """The trial with its region widened to hold its paths on the runs, which proved accurate.

    A fast excursion between two snapshots would otherwise cost every prediction its trust.
    """
    dynamics, engine = trial.dynamics, Engine(trial.dynamics)
    reports = engine.run(np.array([run.run.mu for run in runs]), engine.schedule("auto", 1, None))[1]
    more = (max(1.0, reports[:, EXCURSION].max()) - 1) * (dynamics.upper - dynamics.lower) / 2
    return replace(
        trial, dynamics=replace(dynamics, lower=dynamics.lower - more, upper=dynamics.upper + more)
    )
