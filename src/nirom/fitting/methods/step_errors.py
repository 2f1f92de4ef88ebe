"""The errors that a learned model's integrator may make in a step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom.fitting.policy import DynamicsPolicy
from nirom.fitting.projection import Projected, surrogate_error
from nirom.fitting.trials import Trial
from nirom.models.contents import learned
from nirom.runtime.engine import Engine


def allowed(share: float, runs: Sequence[Projected], policy: DynamicsPolicy) -> tuple[float, float]:
    """The absolute and the relative error that are `share` of the state, even where that gets small."""
    sizes = np.concatenate([run.sizes()[run.run.scored] for run in runs])
    norms = np.concatenate([np.linalg.norm(run.reduced[run.run.scored], axis=1) for run in runs])
    absolute, relative = np.quantile([sizes, sizes / np.maximum(norms, sizes)], policy.small_quantile, axis=1)
    return share * absolute, share * relative


def tightened(trial: Trial, runs: Sequence[Projected], policy: DynamicsPolicy) -> Trial | None:
    """The trial with more exact steps, if that helps: over many oscillations their errors add up."""
    wanted = policy.tighter_gain * trial.error
    tighter = _retried(trial, 1 / policy.tighten, runs, wanted, policy)
    return tighter if tighter.error < wanted else None


def loosened(trial: Trial, runs: Sequence[Projected], goal: float, policy: DynamicsPolicy) -> Trial:
    """The trial with the least exact steps that still meet the goal, as that is the fastest."""
    for _ in range(policy.loosenings):
        looser = _retried(trial, policy.loosen, runs, goal, policy)
        if looser.error > min(goal, trial.error + policy.loosen_cost * goal):
            break
        trial = looser
    return trial


def _retried(
    trial: Trial, factor: float, runs: Sequence[Projected], enough: float, policy: DynamicsPolicy
) -> Trial:
    dynamics = learned(trial.dynamics)
    dynamics = replace(dynamics, absolute=factor * dynamics.absolute, relative=factor * dynamics.relative)
    error = surrogate_error(Engine(dynamics, policy.most_steps), runs, enough)
    return replace(trial, dynamics=dynamics, error=error)
