"""Hyperparameter sweeps and learning curves."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from nirom.fitting.result import assemble
from nirom.models.contents import Contents
from nirom.models.record import Record
from nirom.problem import Problem
from nirom.reductors.parametric import encoding_for
from nirom.reductors.velocity_regression.recipe import plain_dynamics
from nirom.regression import training as regression
from nirom.regression.registry import REGRESSORS, grid
from nirom.regression.training import Samples
from nirom.study.offline import as_basis, region_of
from nirom.study.tidy import described


def sweep(
    model: str, choices: Mapping[str, Any], training: Samples, validation: Samples, folds: int, seed: int
) -> tuple[xr.Dataset, regression.Scored]:
    """Score every combination of `choices`, and pick the best: on `validation`, or by k-fold."""
    candidates, best = grid(model, choices), None
    rows: list[tuple[float, float, float, bool]] = []
    for settings in candidates:
        scored = regression.score(model, settings, training, validation, seed)
        criterion = (
            regression.cross_validate(model, settings, training, folds, seed)
            if folds
            else scored.validation_error
        )
        if best is None or criterion < best[0]:
            best = criterion, len(rows), scored
        rows.append((scored.training_error, scored.validation_error, criterion, scored.fitted.capped))
    assert best is not None
    trained, validated, criteria, capped = map(np.array, zip(*rows, strict=True))
    settings_used = {
        name: ("candidate", [settings[name] for settings in candidates], setting.meaning)
        for name, setting in REGRESSORS[model].settings.items()
    }
    dataset = described(
        "Hyperparameter sweep",
        training_error=("candidate", trained, "relative error on the training samples"),
        validation_error=("candidate", validated, "relative error on the validation samples"),
        criterion=(
            "candidate",
            criteria,
            f"{folds}-fold error" if folds else "validation error, which picks",
        ),
        capped=("candidate", capped, "whether the solver stopped at its cap on iterations"),
        chosen=("", best[1], "position of the chosen candidate"),
        **settings_used,
    )
    return dataset.assign_attrs(model=model, settings=json.dumps(best[2].settings)), best[2]


def as_model(
    problem: Problem, basis: xr.Dataset, model: str, scored: regression.Scored, samples: int, seed: int
) -> Contents:
    """The chosen regression as a surrogate."""
    vectors, map_steps = as_basis(basis), int(basis.map_steps)
    encoding, rng = encoding_for(problem, map_steps), np.random.default_rng(seed)
    velocity = scored.fitted.operator
    dynamics = plain_dynamics(problem, vectors, velocity, region_of(basis), map_steps, encoding, rng)
    return assemble(
        problem, vectors, dynamics, Record(model, "box", dict(scored.settings), seed, samples=samples)
    )


def learning_curve(
    swept: xr.Dataset, training: Samples, validation: Samples, sizes: Sequence[int], seed: int
) -> xr.Dataset:
    """The errors of the chosen settings on the first `sizes` training samples."""
    model, settings = swept.attrs["model"], json.loads(swept.attrs["settings"])
    sizes = sorted({min(size, len(training)) for size in sizes if size >= settings.get("neighbours", 0)})
    whole = swept.isel(candidate=int(swept.chosen))  # the sweep has trained on all samples already
    scores: list[Any] = [
        whole
        if size == len(training)
        else regression.score(model, settings, training[:size], validation, seed)
        for size in sizes
    ]
    return described(
        "Learning curve",
        size=("size", sizes, "number of training samples"),
        training_error=(
            "size",
            [float(s.training_error) for s in scores],
            "relative error on the training samples",
        ),
        validation_error=(
            "size",
            [float(s.validation_error) for s in scores],
            "relative error on the validation samples",
        ),
    ).assign_attrs(model=model)
