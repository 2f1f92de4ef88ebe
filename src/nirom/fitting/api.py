"""`nirom.fit` and its arguments."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple
from typing import Any

import numpy as np

from nirom._util import checks
from nirom._util.files import PathLike
from nirom._util.progress import progress_bar
from nirom.errors import InputError, unknown
from nirom.fitting.greedy import greedy
from nirom.fitting.progress import Progress
from nirom.fitting.result import contents_of_fit, warn_of_limits
from nirom.fom.pilots import settle
from nirom.fom.runs import FullRuns, Run
from nirom.fom.simulation import require_problem
from nirom.models.basis import require_modes
from nirom.models.terms import require_terms
from nirom.policy import PAPER, SEARCH, VALIDATION
from nirom.problem import Problem, StoredProblem
from nirom.reductors.reductor import Context, Options
from nirom.reductors.registry import REDUCTORS
from nirom.regression.registry import REGRESSORS, full_settings
from nirom.runtime.jit import compiling
from nirom.sources.driven import DrivenSource
from nirom.sources.opening import Resources, full_runs
from nirom.sources.solver import SolverSource
from nirom.sources.source import SnapshotSource, StoredSource, spanning
from nirom.surrogate import Surrogate
from nirom.tolerances import Tolerances

SAMPLINGS = ("trajectory", "box")


def fit(
    problem: Problem | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    *,
    method: str = "auto",
    modes: int | None = None,
    model: str = "auto",
    settings: Mapping[str, Any] | None = None,
    sampling: str | None = None,
    samples: int | None = None,
    snapshots: Any = None,
    max_runs: int | None = None,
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
    steady: bool | None = None,
    absolute_tolerance: float | Mapping[str, float] | None = None,
    coverage: float | None = None,
) -> Surrogate:
    """Build a surrogate of `problem`, or of stored runs alone.

    With `modes` and a named `model`, and no tolerance, this is the paper's recipe. Otherwise it searches
    for whatever is not given: until `tolerance` is met or, with `modes` alone, as far as they allow.
    A run or a sample at which the simulator fails is left out, with a warning, unless all fail.

    Args:
        problem: the simulator; None if `snapshots` are all there is.
        tolerance: the relative error against the full model, averaged over any time, that no parameter may
            exceed. A number holds every field. It also holds every field and output to ten times as much of
            its variation, or to 1%, so that an offset hides nothing. A mapping holds just the fields and
            outputs that it names. The default is 1e-3, unless `modes` or `absolute_tolerance` is given.
            A miss is a `NiromWarning`.
        method: `interpolation` interpolates whole runs in mu, `dynamics` learns a reduced velocity, and
            `equation` learns a reduced equation of a steady problem. `auto` takes whichever meets the
            tolerance and is the cheaper online.
        modes: the size of the basis.
        model: `auto`, `svr2`, `svr3`, `svr_rbf`, `random_forest`, `boosting`, `knn`, `vkoga` or `sindy`.
        settings: hyperparameters of a named model; the main ones left out are picked on held-out samples.
        sampling: `trajectory` or `box`; by default `box` in the recipe and `trajectory` in a search.
        samples: how many velocity samples to train on: 1000 in the recipe, and at most this in a search.
        snapshots: full runs that exist already, in place of the first ones: a list of datasets such as
            `simulate` returns, or of mappings with `mu`, either `file` or `state`, and any `inputs`.
        max_runs: the budget of full runs, those for validation included. The default is 200, and twice the
            checks of any `coverage` more.
        max_samples: the budget of calls to `velocity` or `step` outside full runs (default 12,000).
        seed: makes every random choice repeatable.
        progress: whether to show progress; by default only on a terminal.
        parameters, inputs, fields, outputs, coordinates, mesh, units: as in `Problem`, where there is none.
            By default the snapshots tell them.
        max_seconds: after so long, a search returns its best model so far. So it does on Ctrl-C.
        workers: how many processes call the simulator side by side. The model does not depend on it.
        executor: a `concurrent.futures.Executor` in their place, or a Dask client.
        store: a folder that keeps each full run as it ends, for any later fit of this problem.
        steady: whether stored runs have no time, so that each is one state. A `Problem` says so itself.
        absolute_tolerance: the error, in its own units, that no cell may exceed at any time. It is a number
            for every field, or a mapping by the names of fields and outputs.
        coverage: the share of the box, such as 0.99, for which the checks must vouch at 95% confidence.
            That takes about 3 / (1 - coverage) runs.

    Returns:
        The surrogate. Its `validation_error` and `info` tell how well it did, and print shows a summary.

    Raises:
        NiromError: for arguments that cannot be used, or a simulator that works nowhere.
    """
    start = time.perf_counter()
    described = {"parameters": parameters, "inputs": inputs, "fields": fields, "outputs": outputs}
    described |= {"coordinates": coordinates, "mesh": mesh, "units": units}
    problem = _problem_of(problem, snapshots, described, steady)
    tolerances = _tolerances(problem, tolerance, absolute_tolerance, modes)
    wanted = _checks_for(coverage, tolerances)
    options = _options(
        problem, tolerances, method, modes, model, settings, sampling, samples, max_samples, seed, wanted
    )
    given = [Run.of(*run) for run in problem.runs] if isinstance(problem, StoredProblem) else []
    if snapshots is not None and not isinstance(problem, StoredProblem):
        from nirom.io.snapshots import read_runs

        if problem.tells_times:
            settle(problem)
        given = [Run.of(*run) for run in read_runs(problem, snapshots)]
    max_runs = _budget(problem, max_runs, len(given), wanted)
    seconds = math.inf if max_seconds is None else checks.positive("max_seconds", max_seconds)
    ranges = problem.box.joined(problem.input_box).stated()
    key = repr((astuple(options)[:-3], max_runs, options.seed, ranges, [run.mu.tolist() for run in given]))
    key += "" if tolerances.is_plain and not wanted else repr((tolerances, wanted))
    resources, contents = Resources(workers, executor, store), None
    try:
        with (
            compiling(waits=False),
            full_runs(problem, tolerances, max_runs, resources, key, options.seed) as full,
            progress_bar(progress, bar_format="nirom.fit: {desc} [{n} full runs, {elapsed}]") as bar,
        ):
            asked = [kind for kind in REDUCTORS if options.method in ("auto", kind.method)]
            kinds = [kind for kind in asked if kind.suits(problem, options)]
            for_any_start = [kind for kind in kinds if kind.takes_any_start]
            source = _source(problem, full, given, options, tolerances.scale, bool(for_any_start))
            # A later fit on the same store draws other runs than the first did.
            rank = full.dispatch.store.rank if full.dispatch.store else 0
            rng = np.random.default_rng([seed, rank] if rank else seed)
            clock = Progress(source, bar, start, seconds)
            context = Context(options, source, rng, clock.announce)
            reductors = [kind(context) for kind in (for_any_start if source.has_own_starts else kinds)]
            best, limit = greedy(context, reductors, clock)
            while contents is None:  # there is a model now, which Ctrl-C must not lose
                with suppress(KeyboardInterrupt):
                    contents = contents_of_fit(context, best, limit, clock)
                source.stopped = True
    except KeyboardInterrupt:
        if contents is None:
            raise
    warn_of_limits(context, contents, best, clock.stopped)
    return Surrogate(contents)


def _source(
    problem: Problem, full: FullRuns, given: Sequence[Run], options: Options, aim: float, any_start: bool
) -> SnapshotSource:
    # A steady run is one state, so condensing would save little, and cap the accuracy of stored runs.
    full.may_condense, full.may_condense_early = not options.is_recipe, not (options.modes or problem.steady)
    runs = [*map(full.adapted, given), *(() if options.is_recipe else full.inherited())]
    if isinstance(problem, StoredProblem):
        return StoredSource(full, runs, options.seed, any_start)
    if problem.runs_only or options.method == "interpolation":
        runs = spanning(problem, runs)
    checks = PAPER.checks if options.is_recipe else VALIDATION.checks_for(problem.axes)
    is_token = runs and full.most < VALIDATION.token_budget
    checks = max(
        min(checks, full.most if is_token else max(1, int(VALIDATION.budget_share * full.most))),
        options.checks,
    )
    kind = DrivenSource if problem.inputs else SolverSource
    return kind(full, runs, options.seed, aim, checks, options.max_samples)


def _problem_of(
    problem: Problem | None, snapshots: Any, described: Mapping[str, Any], steady: Any
) -> Problem:
    if steady not in (None, True, False):
        raise InputError(f"steady must be True or False, got {steady!r}.")
    if problem is None:
        if snapshots is None:
            raise InputError("fit needs a problem, or else stored runs as snapshots=[...].")
        from nirom.io.stored_runs import stored_problem

        return stored_problem(snapshots, **described, steady=bool(steady))
    require_problem(problem)
    extra = [name for name, value in described.items() if value is not None]
    if extra := extra + ([] if steady in (None, problem.steady) else ["steady"]):
        raise InputError(f"{extra[0]} is for a fit with no problem. Set it in the Problem.")
    return problem


def _tolerances(problem: Problem, relative: Any, absolute: Any, modes: Any) -> Tolerances:
    """Check the tolerances, and their names as far as the problem knows its fields before a run."""
    is_default = relative is None and absolute is None and modes is None
    tolerances = Tolerances.checked(SEARCH.tolerance if is_default else relative, absolute)
    if problem.sized:
        tolerances.by_name(
            list(problem.field_indices), list(problem.checked_outputs), problem.geometry.components
        )
    return tolerances


def _checks_for(coverage: Any, tolerances: Tolerances) -> int:
    """Return how many checks must all pass, to vouch for that share of the box."""
    if coverage is None:
        return 0
    if checks.positive("coverage", coverage) >= 1:
        raise InputError(
            f"coverage is a share of the box, such as 0.99, so it must be below 1; got {coverage:g}."
        )
    if not tolerances.stated:
        raise InputError("coverage is the share of the box that meets a tolerance. Give a tolerance too.")
    wanted = math.ceil(math.log(1 - VALIDATION.confidence) / math.log(coverage))
    return checks.count(f"The number of checks for coverage={coverage:g}", wanted, checks.MAX_RUNS // 3)


def _budget(problem: Problem, max_runs: Any, given: int, wanted: int) -> int:
    """Return the most full runs that the fit may make, which must leave room for the `wanted` checks."""
    most = SEARCH.max_runs + 2 * wanted if max_runs is None else max_runs
    most = checks.count("max_runs", most, checks.MAX_RUNS, least=1 if given else 3)
    if isinstance(problem, StoredProblem) and given < wanted:
        raise InputError(
            f"That coverage takes {wanted} checks, and {given} runs are stored. Add runs, or ask for less."
        )
    if not isinstance(problem, StoredProblem) and wanted and most < wanted + 3:
        raise InputError(
            f"That coverage takes {wanted} runs to check. Raise max_runs = {most}, or ask for less."
        )
    return most


def _options(
    problem: Problem,
    tolerances: Tolerances,
    method: Any,
    modes: Any,
    model: Any,
    settings: Any,
    sampling: Any,
    samples: Any,
    max_samples: Any,
    seed: Any,
    wanted: int,
) -> Options:
    """Check the arguments that bear on the model, and fill in their defaults."""
    method = _method_of(
        method, problem, model != "auto" or sampling is not None or samples is not None, sampling
    )
    tolerance = tolerances.scale if tolerances.stated else None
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
        max_samples = max(SEARCH.max_samples, (samples or 0) + 200)
    else:
        max_samples = checks.count("max_samples", max_samples, checks.MAX_SAMPLES, least=20)
    seed = checks.count("seed", seed, 2**32 - 1, least=0)
    return Options(
        tolerance, method, modes, model, pinned, sampling, samples, max_samples, seed, wanted, recipe
    )


def _method_of(method: str, problem: Problem, pins_dynamics: bool, sampling: str | None) -> str:
    if method not in (names := ("auto", *sorted({kind.method for kind in REDUCTORS}))):
        raise unknown("method", method, names)
    if problem.steady and (pins_dynamics or method == "dynamics"):
        raise InputError(
            "A steady problem has no dynamics, nor their model, sampling or samples. Leave those out; "
            "the method may be 'interpolation' or 'equation'."
        )
    if method == "equation" and not problem.steady:
        raise InputError("The method 'equation' is for steady problems. Use 'dynamics', or leave it out.")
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
    """Return the settings that the user gave, checked for a model of at least so many inputs."""
    if model not in ("auto", *REGRESSORS):
        raise unknown("model", model, ("auto", *REGRESSORS))
    if model == "auto":
        if settings:
            raise InputError(f"settings belong to a named model. Choose one of {', '.join(REGRESSORS)}.")
        return {}
    checked = full_settings(model, settings)
    require_terms(inputs, checked.get("degree", REGRESSORS[model].degree))
    return {name: checked[name] for name in settings or {}}
