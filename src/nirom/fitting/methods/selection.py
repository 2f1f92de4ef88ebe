"""Choosing among candidate models by integrating them at the parameters of the full runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.course import Offer
from nirom.fitting.methods.method import Brief
from nirom.fitting.policy import DynamicsPolicy
from nirom.fitting.projection import surrogate_error
from nirom.fitting.regressors import auto, tuning
from nirom.fitting.sampling.samples import Samples
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator
from nirom.runtime.engine import Engine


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
    slow = max(np.quantile(rates, task.policy.dynamics.slow_quantile), 1 / task.problem.span)
    weights = 1 / (sizes * (rates + slow))
    weights /= np.median(weights)
    emphasis = auto.damping_emphasis(samples.inputs, samples.targets, weights, task.problem.span)
    data = auto.Data(samples.inputs, samples.targets, samples.modes, weights, emphasis)
    for family in auto.FAMILIES:
        yield auto.grow(family, data, task.rng)


@one_thread
def compete(
    series: Iterable[Iterable[auto.Candidate]],
    as_dynamics: Callable[[Operator], Dynamics],
    brief: Brief,
    goal: float,
    policy: DynamicsPolicy,
    offer: Callable[[Offer], None],
) -> list[Trial]:
    """Follow each series until it meets the goal, costs more than one that does, or falls behind."""
    trials: list[Trial] = []
    tried: list[auto.Candidate] = []
    cheapest, lowest, reduction = np.inf, np.inf, brief.reduction
    for candidates in series:
        rivals = tried.copy()
        if cheapest == np.inf and any(rival.misfit < auto.EXACT for rival in rivals):
            break
        for stage, candidate in enumerate(candidates):
            dynamics = as_dynamics(candidate.operator)
            engine = Engine(dynamics, policy.most_steps)
            if trials and engine.cost >= min(cheapest, brief.dearest):
                break
            error = surrogate_error(engine, reduction.runs, enough=policy.hopeless * max(lowest, goal))
            tried.append(candidate)
            trials.append(
                Trial(reduction.basis, dynamics, error, engine.cost, candidate.misfit, candidate.settings)
            )
            if error < lowest:
                offer(Offer(reduction.basis, dynamics, candidate.settings, error, reduction.runs[0].run))
            lowest = min(lowest, error)
            if error <= goal:
                cheapest = engine.cost
                break
            as_large = [rival.misfit for rival in rivals if rival.columns <= candidate.columns]
            grown = stage >= policy.grace_stages and candidate.columns > policy.grace_columns
            if grown and candidate.misfit > policy.behind * min(as_large, default=np.inf):
                break
    return trials


def is_plateau(trials: Sequence[Trial], best_error: float, policy: DynamicsPolicy) -> bool:
    """Whether a much better regression gave no better paths, or none can be better."""
    finest = min(trials, key=lambda trial: trial.misfit)
    if finest.misfit < policy.exact_misfit:
        return True
    if best_error > 1:
        return finest.misfit < policy.good_misfit
    coarse = [trial.error for trial in trials if trial.misfit > policy.finer * finest.misfit]
    return max(min(coarse, default=np.inf), finest.error) < policy.no_better * best_error
