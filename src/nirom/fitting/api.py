"""`nirom.fit` and its arguments."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.files import PathLike
from nirom._util.progress import progress_bar
from nirom.errors import InputError, unknown
from nirom.fitting.assembly import assemble
from nirom.fitting.auditing import audit_of
from nirom.fitting.course import Progress
from nirom.fitting.dips import dips_of
from nirom.fitting.driven.exercise import fenced
from nirom.fitting.policy import POLICY
from nirom.fitting.recipe import follow_recipe
from nirom.fitting.regressors.registry import REGRESSORS, full_settings
from nirom.fitting.search import search
from nirom.fitting.supply import Means, supplied
from nirom.fitting.task import Task
from nirom.fitting.verdict import conclude
from nirom.fom.runs import Run
from nirom.fom.simulation import require_problem
from nirom.models.basis import require_modes
from nirom.models.contents import learned
from nirom.models.terms import require_terms
from nirom.problem import Problem, StoredProblem
from nirom.surrogate import Surrogate

DEFAULT_TOLERANCE = 1e-3
DEFAULT_MAX_RUNS = 200
DEFAULT_MAX_SAMPLES = 12_000
METHOD_NAMES = ("auto", "dynamics", "interpolation")
SAMPLINGS = ("trajectory", "box")


def fit(
    problem: Problem | None = None,
    tolerance: float | None = None,
    *,
    method: str = "auto",
    modes: int | None = None,
    model: str = "auto",
    settings: Mapping[str, Any] | None = None,
    sampling: str | None = None,
    samples: int | None = None,
    snapshots: Any = None,
    max_runs: int = DEFAULT_MAX_RUNS,
    max_samples: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    parameters: Mapping[str, Any] | None = None,
    fields: Mapping[str, Any] | None = None,
    outputs: Mapping[str, Any] | None = None,
    max_seconds: float | None = None,
    workers: int = 1,
    executor: Any = None,
    store: PathLike | None = None,
    inputs: Mapping[str, Any] | None = None,
    coordinates: Mapping[str, Any] | None = None,
    mesh: Any = None,
    units: Mapping[str, str] | None = None,
) -> Surrogate:
    """Build a surrogate of `problem`, or of stored runs alone.

    With `modes` and a named `model`, and no tolerance, this is the paper's recipe. Otherwise it searches
    for whatever is not given: until `tolerance` is met or, with `modes` alone, as far as they allow.
    A run or a sample at which the simulator fails is left out, with a warning, unless all fail.

    Args:
        problem: the simulator; None if `snapshots` are all there is.
        tolerance: the time-averaged relative error against the full model that no parameter and no field
            may exceed. Defaults to 1e-3 unless `modes` is given. A miss is a `NiromWarning` with the cause.
        method: `dynamics` learns a reduced velocity, and `interpolation` interpolates whole runs in mu.
            `auto` takes whichever meets the tolerance and is the cheaper online.
        modes: the size of the basis.
        model: `auto`, `svr2`, `svr3`, `svr_rbf`, `random_forest`, `boosting`, `knn`, `vkoga` or `sindy`.
        settings: hyperparameters of a named model; the main ones left out are picked on held-out samples.
        sampling: `trajectory` or `box`; by default `box` in the recipe and `trajectory` in a search.
        samples: how many velocity samples to train on: 1000 in the recipe, and at most this in a search.
        snapshots: full runs that exist already, in place of the first ones: a list of datasets such as
            `simulate` returns, or of mappings with `mu`, either `file` or `state`, and any `inputs`.
        max_runs: the budget of full runs, those for validation included.
        max_samples: the budget of calls to `velocity` or `step` outside full runs (default 12,000).
        seed: makes every random choice repeatable.
        progress: whether to show progress; by default only on a terminal.
        parameters, inputs, fields, outputs, coordinates, mesh, units: as in `Problem`, where there is none.
            By default the snapshots tell them.
        max_seconds: after so long, a search returns its best model so far. So it does on Ctrl-C.
        workers: how many processes call the simulator side by side. The model does not depend on it.
        executor: a `concurrent.futures.Executor` in their place, or a Dask client.
        store: a folder that keeps each full run as it ends, for any later fit of this problem.
    """
    start = time.perf_counter()
    described = {"parameters": parameters, "inputs": inputs, "fields": fields, "outputs": outputs}
    described |= {"coordinates": coordinates, "mesh": mesh, "units": units}
    problem = _problem_of(problem, snapshots, described)
    method = _method_of(
        method, problem, model != "auto" or sampling is not None or samples is not None, sampling
    )
    if tolerance is not None or modes is None:
        tolerance = checks.positive("tolerance", DEFAULT_TOLERANCE if tolerance is None else tolerance)
        if tolerance >= 1:
            raise InputError(f"tolerance is a relative error, so it must be below 1; got {tolerance:g}.")
    if modes is not None:
        modes = checks.count("modes", modes, checks.MAX_MODES)
        require_modes(modes, problem.dof if problem.sized else modes)
    pinned = _pinned(model, settings, (modes or 1) + problem.box.size + problem.input_box.size)
    recipe = tolerance is None and model != "auto" and not (problem.runs_only or problem.inputs)
    sampling = ("box" if recipe else "trajectory") if sampling is None else sampling
    if sampling not in SAMPLINGS:
        raise unknown("sampling", sampling, SAMPLINGS)
    samples = None if samples is None else checks.count("samples", samples, checks.MAX_SAMPLES, least=10)
    if max_samples is None:
        max_samples = max(DEFAULT_MAX_SAMPLES, (samples or 0) + 200)
    else:
        max_samples = checks.count("max_samples", max_samples, checks.MAX_SAMPLES, least=20)
    seed = checks.count("seed", seed, 2**32 - 1, least=0)
    given = []
    if isinstance(problem, StoredProblem):
        given = [Run.of(*run) for run in problem.runs]
    elif snapshots is not None:
        from nirom.io.snapshots import read_runs

        given = [Run.of(*run) for run in read_runs(problem, snapshots)]
    max_runs = checks.count("max_runs", max_runs, checks.MAX_RUNS, least=1 if given else 3)
    seconds = math.inf if max_seconds is None else checks.positive("max_seconds", max_seconds)
    choices = tolerance, method, modes, model, pinned, sampling, samples, max_samples
    ranges = problem.box.joined(problem.input_box).stated()
    settings_key = repr((choices, max_runs, seed, ranges, [run.mu.tolist() for run in given]))
    layout = "nirom.fit: {desc} [{n} full runs, {elapsed}]"
    with (
        supplied(
            problem, tolerance, max_runs, Means(workers, executor, store), settings_key, not recipe, seed
        ) as full,
        progress_bar(progress, bar_format=layout) as bar,
    ):
        rank = full.dispatch.store.rank if full.dispatch.store else 0
        given = [*map(full.adapted, given), *(() if recipe else full.inherited())]
        rng = np.random.default_rng([seed, rank] if rank else seed)  # so that no inherited run validates
        task = Task(*choices, given, seed, rng, full, POLICY, Progress(full, bar, start, seconds, POLICY))
        outcome = follow_recipe(task, modes) if recipe and modes else search(task)
        audit = audit_of(task, outcome.dynamics)
        if problem.inputs:
            outcome = replace(outcome, dynamics=fenced(task, learned(outcome.dynamics)))
        task.announce("done")
        record, failures = conclude(task, outcome)
    parts = outcome.dynamics, record, tuple(task.progress.history), failures
    contents = assemble(task.problem, outcome.basis, *parts)
    dips = dips_of(contents, task)
    if full.condenser:
        basis = full.condenser.expanded(outcome.basis.truncated(outcome.dynamics.modes))
        contents = assemble(problem, basis, *parts)
    return Surrogate(replace(contents, dips=dips, coverage=task.progress.coverage, audit=audit))


def _problem_of(problem: Problem | None, snapshots: Any, described: Mapping[str, Any]) -> Problem:
    if problem is None:
        if snapshots is None:
            raise InputError("fit needs a problem, or else stored runs as snapshots=[...].")
        from nirom.io.stored_runs import stored_problem

        return stored_problem(snapshots, **described)
    require_problem(problem)
    if extra := [name for name, value in described.items() if value is not None]:
        raise InputError(f"{extra[0]} is for a fit with no problem. Set it in the Problem.")
    return problem


def _method_of(method: str, problem: Problem, pins_dynamics: bool, sampling: str | None) -> str:
    if method not in METHOD_NAMES:
        raise unknown("method", method, METHOD_NAMES)
    if pins_dynamics and method == "interpolation":
        raise InputError(
            "model, sampling and samples belong to learned dynamics. Leave them out, or the method."
        )
    if problem.inputs and method == "interpolation":
        raise InputError(
            "Runs under other signals cannot be interpolated. With inputs, leave the method out."
        )
    if sampling == "box" and problem.runs_only:
        raise InputError(
            "sampling='box' needs a velocity or a step: runs show only their own states. Leave it out."
        )
    return "dynamics" if pins_dynamics or problem.inputs else method


def _pinned(model: str, settings: Any, inputs: int) -> dict[str, Any]:
    """The settings that the user gave, checked for a model of at least so many inputs."""
    if model not in ("auto", *REGRESSORS):
        raise unknown("model", model, ("auto", *REGRESSORS))
    if model == "auto":
        if settings:
            raise InputError(f"settings belong to a named model. Choose one of {', '.join(REGRESSORS)}.")
        return {}
    checked = full_settings(model, settings)
    require_terms(inputs, checked.get("degree", REGRESSORS[model].degree))
    return {name: checked[name] for name in settings or {}}
