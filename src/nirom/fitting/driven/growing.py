"""Choosing among regressions on driven runs. They are grown term by term, as few terms generalise best:
a run shows one set of parameters, so a full library has many terms that only tell the runs apart."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.regressors import auto
from nirom.fitting.sampling.samples import Samples
from nirom.fitting.task import Task
from nirom.fitting.trials import Trial
from nirom.models.forms import Operator, Polynomial, monomials

Refit = Callable[[Samples, Array], Operator]  # the same model again, from other samples and their weights
FAMILIES = tuple(family for family in auto.FAMILIES if family.degree == 1)


def best_grown(
    task: Task,
    data: auto.Data,
    tried: Callable[..., Trial],
    goal: float,
    is_steady: Callable[[Trial], bool] = bool,
    families: Iterable[auto.Family] = FAMILIES,
) -> Trial:
    """The first that is well within the goal and steady, or else about the most accurate.

    `tried` takes an operator, its settings, and the error from which it need not look further.
    """
    policy, trials = task.policy.driven, list[Trial]()
    for family in families:
        for trial in _while_gaining(task, auto.grow(family, data, task.rng), tried, goal):
            trials.append(trial)
            if trial.error <= policy.ample * goal and is_steady(trial):
                return trial
        good = sorted((trial for trial in trials if trial.error <= goal), key=lambda trial: trial.error)
        if good:
            return next(filter(is_steady, good), good[0])
    least = min(trial.error for trial in trials)
    return next(trial for trial in trials if trial.error <= policy.as_good * least)


def _while_gaining(
    task: Task, candidates: Iterable[auto.Candidate], tried: Callable[..., Trial], goal: float
) -> Iterator[Trial]:
    policy, lowest, idle = task.policy.driven, np.inf, 0
    for candidate in candidates:
        yield (trial := tried(candidate.operator, {**candidate.settings}, max(lowest, goal)))
        gained = trial.error < task.policy.progress * lowest or candidate.columns < policy.small_model
        lowest, idle = min(lowest, trial.error), 0 if gained else idle + 1
        if idle >= policy.patience or candidate.columns > policy.most_columns:
            return


def refit_of(operator: Operator) -> Refit | None:
    """With the terms that were chosen."""
    if not isinstance(form := operator.form, Polynomial):
        return None

    def refit(samples: Samples, weights: Array) -> Operator:
        columns = monomials((samples.inputs - operator.shift) * operator.gain, form.exponents)
        columns *= weights[:, None]
        sizes = np.linalg.norm(columns, axis=0).clip(1e-300)
        found = np.linalg.lstsq(columns / sizes, samples.targets * weights[:, None], 1e-10)[0]
        return replace(operator, form=Polynomial(form.exponents, found / sizes[:, None]))

    return refit
