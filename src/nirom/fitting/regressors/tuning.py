"""Scoring a regressor's settings on samples that it was not trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.metrics import regression_error
from nirom.fitting.regressors.registry import REGRESSORS, grid
from nirom.fitting.regressors.training import Fitted, Settings, train
from nirom.fitting.sampling.samples import Samples


@dataclass(frozen=True)
class Scored:
    settings: Settings
    fitted: Fitted
    training_error: float
    validation_error: float


def open_choices(model: str, pinned: Settings) -> list[dict[str, Any]]:
    """The few settings that `fit` tries for whatever the user has not pinned."""
    return grid(model, {**REGRESSORS[model].tried, **pinned})


def score(model: str, settings: Settings, training: Samples, validation: Samples, seed: int) -> Scored:
    fitted = train(model, training, settings, seed)
    errors = [regression_error(fitted.operator.evaluate(s.inputs), s.targets) for s in (training, validation)]
    return Scored(settings, fitted, *errors)


def cross_validate(model: str, settings: Settings, samples: Samples, folds: int, seed: int) -> float:
    """The mean validation error over `folds` equal parts of the samples."""
    fold = np.random.default_rng(seed).permutation(len(samples)) % folds
    scores = [score(model, settings, samples[fold != k], samples[fold == k], seed) for k in range(folds)]
    return float(np.mean([scored.validation_error for scored in scores]))


def hold_out(samples: Samples) -> tuple[Samples, Samples]:
    """Every sixth sample is set aside for validation."""
    aside = np.arange(len(samples)) % 6 == 1
    return samples[~aside], samples[aside]


def tuned(model: str, samples: Samples, pinned: Settings, seed: int) -> tuple[Settings, Fitted]:
    """Pick among `open_choices` on held-out samples, then train on all."""
    choices = open_choices(model, pinned)
    if len(choices) > 1:
        choices.sort(key=lambda settings: score(model, settings, *hold_out(samples), seed).validation_error)
    return choices[0], train(model, samples, choices[0], seed)
