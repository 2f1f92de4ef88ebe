"""The paper's SINDy model on the paper's basis, refined on the paths of ever more full runs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from nirom import sampling
from nirom.basis.projection import model_error, project, projection_error
from nirom.errors import NiromError, warn
from nirom.fom import simulation
from nirom.fom.calls import Simulator
from nirom.fom.error_norm import ErrorNorm
from nirom.fom.runs import Run
from nirom.models.contents import Contents, learned
from nirom.problem import Problem
from nirom.reductors.refinement import refined
from nirom.regression import training as regression
from nirom.regression.training import Samples
from nirom.runtime.interpolation import runner_for
from nirom.study.accuracy import read_unseen
from nirom.study.offline import as_basis
from nirom.study.sweeps import as_model
from nirom.study.tidy import described
from nirom.study.trajectories import REFINED
from nirom.tolerances import Tolerances

REGRESSOR = "sindy"


def refinement(
    problem: Problem,
    basis: xr.Dataset,
    samples: Samples,
    unseen: Sequence[str],
    sizes: Sequence[int],
    seed: int,
) -> tuple[Contents, xr.Dataset]:
    """Return the model that was refined on the most runs, and the learning curve over those `sizes`.

    The `unseen` runs only measure: they take no part in any choice.
    """
    settings = regression.tuned(REGRESSOR, samples, {}, seed)[0]
    scored = regression.score(REGRESSOR, settings, samples, samples, seed)
    contents = as_model(problem, basis, REGRESSOR, scored, len(samples), seed)
    rng = np.random.default_rng(seed)
    plain = problem.in_form(problem.dof, problem.packing, outputs=False)
    vectors, norm = as_basis(basis), ErrorNorm(plain, Tolerances(), None)
    runs = project(_runs(problem, max(sizes), rng), vectors, norm)
    tests = [own for run in read_unseen(unseen) for own in project([run], vectors, norm)]
    first = latest = learned(contents.dynamics)
    sizes, errors = sorted({min(size, len(runs)) for size in sizes} - {0, 1}), []
    for size in sizes:
        latest = refined(problem, first, runs[:size], 0.0, rng)[0]
        errors.append([model_error(runner_for(latest), some) for some in (runs[:size], tests)])
    trained, validated = np.reshape(errors, (-1, 2)).T
    curve = described(
        "Learning curve",
        size=("size", np.array(sizes, int), "number of full runs"),
        training_error=("size", trained, "worst error on those runs"),
        validation_error=("size", validated, "worst error at the unseen parameters"),
        regression_error=("", model_error(runner_for(first), tests), "the same before any refinement"),
        projection_error=("", projection_error(tests, vectors.modes), "the same for the projection itself"),
    )
    record = replace(contents.record, model=REFINED, full_runs=len(runs))
    return replace(contents, dynamics=latest, record=record), curve.assign_attrs(model=REFINED)


def _runs(problem: Problem, count: int, rng: np.random.Generator) -> list[Run]:
    """Return runs in such an order that the first few span the box too."""
    unit, runs = sampling.maximin(count, problem.box.axes, rng), []
    for mu in problem.box.from_unit(unit[sampling.farthest(unit, unit[:0], count)]):
        with suppress(NiromError):
            runs.append(Run.of(mu, *simulation.run(Simulator(problem), mu)))
    if len(runs) < count:
        warn(f"{count - len(runs)} of the {count} runs to refine on have failed, and are left out.")
    return runs
