"""Scaling samples, calling a regressor, and putting the scales back into what it learned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.regressors.registry import REGRESSORS, full_settings
from nirom.fitting.sampling.samples import Samples
from nirom.models.forms import Form, Operator

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Trained:
    """What a regressor returns: its form, its library's own `predict`, and whether a cap stopped it."""

    form: Form
    predict: Callable[[Array], Array]
    capped: bool = False


@dataclass(frozen=True)
class Fitted:
    """The same for inputs and outputs in the user's units."""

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
    trainer = getattr(import_module(f"nirom.fitting.regressors.{module}"), function)
    trained = trainer((samples.inputs - shift) * gain, (samples.targets - offset) / scale, settings, seed)
    return Fitted(
        Operator(trained.form.rescaled(scale, offset), shift, gain),
        lambda inputs: trained.predict((inputs - shift) * gain) * scale + offset,
        trained.capped,
    )


def unit_scaling(inputs: Array) -> tuple[Array, Array]:
    """The shift and gain that take each column to -1...1."""
    lower, upper = inputs.min(axis=0), inputs.max(axis=0)
    return (lower + upper) / 2, 2 / np.where(upper > lower, upper - lower, 2)


def by_column(estimators: list[Any]) -> Callable[[Array], Array]:
    """`predict` for one scikit-learn estimator per output."""
    return lambda z: np.column_stack([estimator.predict(z) for estimator in estimators])
