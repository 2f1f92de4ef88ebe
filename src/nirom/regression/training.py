"""Samples of a velocity, and training and scoring the paper's regressors on them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom._util.metrics import regression_error
from nirom._util.threads import one_thread
from nirom.models.encoding import Encoding
from nirom.models.forms import Form, Operator
from nirom.regression.registry import REGRESSORS, full_settings, grid

Settings = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Samples:
    """`inputs` (sample, input): the reduced state, the time if `timed`, and mu. `targets` (sample, mode)."""

    inputs: Array
    targets: Array
    timed: bool

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(self.inputs[rows], self.targets[rows], self.timed)

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(
            np.vstack([self.inputs, other.inputs]), np.vstack([self.targets, other.targets]), self.timed
        )

    @property
    def modes(self) -> int:
        return self.targets.shape[1]

    def encoded(self, encoding: Encoding) -> "Samples":
        """Return them with the inputs that a regression takes in the place of the time and mu."""
        reduced, times, mus = np.split(self.inputs, [self.modes, self.modes + self.timed], axis=1)
        inputs = encoding.inputs(reduced, times[:, 0] if self.timed else None, mus)
        return Samples(inputs, self.targets, self.timed)

    def finite(self) -> "Samples":
        return self[np.isfinite(self.targets).all(axis=1)]


@dataclass(frozen=True)
class Trained:
    """What a regressor returns: its form, its library's own `predict`, and whether a cap stopped it."""

    form: Form
    predict: Callable[[Array], Array]
    capped: bool = False


@dataclass(frozen=True)
class Fitted:
    """What a regressor has learned, for inputs and outputs in the user's units."""

    operator: Operator
    predict: Callable[[Array], Array]
    capped: bool


@one_thread
def train(model: str, samples: Samples, settings: Settings | None = None, seed: int = 0) -> Fitted:
    """Fit `model`. It sees scaled inputs and standardised targets, so no setting depends on units."""
    settings = full_settings(model, settings)
    regressor = REGRESSORS[model]
    shift, gain = unit_scaling(samples.inputs)
    if settings.get("scaling") == "energy":  # one scale for all modes, so that distance means energy
        gain[: samples.modes] = gain[: samples.modes].min()
        gain[samples.modes + samples.timed :] *= settings["parameter_weight"]
    offset, scale = samples.targets.mean(axis=0), samples.targets.std(axis=0)
    scale = np.where(scale > 0, scale, scale.max() or 1.0)
    if regressor.shared_scale:
        scale[:] = scale.max()
    module, function = regressor.trainer.split(":")
    trainer = getattr(import_module(f"nirom.regression.{module}"), function)
    trained = trainer((samples.inputs - shift) * gain, (samples.targets - offset) / scale, settings, seed)
    return Fitted(
        Operator(trained.form.rescaled(scale, offset), shift, gain),
        lambda inputs: trained.predict((inputs - shift) * gain) * scale + offset,
        trained.capped,
    )


def unit_scaling(inputs: Array) -> tuple[Array, Array]:
    """Return the shift and gain that take each column to -1...1."""
    lower, upper = inputs.min(axis=0), inputs.max(axis=0)
    return (lower + upper) / 2, 2 / np.where(upper > lower, upper - lower, 2)


@dataclass(frozen=True)
class Scored:
    settings: Settings
    fitted: Fitted
    training_error: float
    validation_error: float


def open_choices(model: str, pinned: Settings) -> list[dict[str, Any]]:
    """Return the few settings that `fit` tries for whatever the user has not pinned."""
    return grid(model, {**REGRESSORS[model].tried, **pinned})


def score(model: str, settings: Settings, training: Samples, validation: Samples, seed: int) -> Scored:
    fitted = train(model, training, settings, seed)
    errors = [regression_error(fitted.operator.evaluate(s.inputs), s.targets) for s in (training, validation)]
    return Scored(settings, fitted, *errors)


def cross_validate(model: str, settings: Settings, samples: Samples, folds: int, seed: int) -> float:
    """Return the mean validation error over `folds` equal parts of the samples."""
    fold = np.random.default_rng(seed).permutation(len(samples)) % folds
    scores = [score(model, settings, samples[fold != k], samples[fold == k], seed) for k in range(folds)]
    return float(np.mean([scored.validation_error for scored in scores]))


def hold_out(samples: Samples) -> tuple[Samples, Samples]:
    """Split the samples for training and for validation, which gets every sixth."""
    aside = np.arange(len(samples)) % 6 == 1
    return samples[~aside], samples[aside]


def tuned(model: str, samples: Samples, pinned: Settings, seed: int) -> tuple[Settings, Fitted]:
    """Pick among `open_choices` on held-out samples, then train on all."""
    choices = open_choices(model, pinned)
    if len(choices) > 1:
        choices.sort(key=lambda settings: score(model, settings, *hold_out(samples), seed).validation_error)
    return choices[0], train(model, samples, choices[0], seed)
