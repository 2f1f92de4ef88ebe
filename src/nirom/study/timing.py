"""Online times of all models of one problem, taken side by side in one process."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from nirom.errors import warn
from nirom.fom import simulation
from nirom.fom.calls import Simulator
from nirom.fom.galerkin import galerkin
from nirom.models.basis import Basis
from nirom.models.tableaus import RK4
from nirom.problem import Problem
from nirom.study.compiled import Twin
from nirom.study.full_runs import INTEGRATOR, is_direct
from nirom.study.summary import COMPILED, through_predict
from nirom.study.tidy import described
from nirom.surrogate import Surrogate

SHORTEST = 0.004  # seconds: a quicker call is repeated until it takes this long
AGREEMENT = 1e-6  # relative: the compiled full model counts only if it gives the NumPy one's states
PATIENCE = 60.0  # seconds after which a slow call is not repeated


def interleaved(calls: Mapping[Any, Callable[[], Any]], repeats: int) -> dict[Any, list[float]]:
    """Seconds per call, `repeats` times each, warm and on one thread.

    The calls take turns, so that a slow spell of the machine falls on all of them.
    """

    def seconds(call: Callable[[], Any], loops: int) -> float:
        start = time.perf_counter()
        for _ in range(loops):
            call()
        return (time.perf_counter() - start) / loops

    with threadpool_limits(1):
        first = {key: seconds(call, 1) for key, call in calls.items()}
        warm = {key: first[key] if first[key] > PATIENCE else seconds(call, 1) for key, call in calls.items()}
        times: dict[Any, list[float]] = {key: [warm[key]] if warm[key] > PATIENCE else [] for key in calls}
        for _ in range(repeats):
            for key, call in calls.items():
                if sum(times[key]) < PATIENCE:
                    times[key].append(seconds(call, int(SHORTEST / warm[key]) + 1))
    return times


def time_models(
    problem: Problem,
    twin: Twin | None,
    basis: Basis,
    references: Mapping[str, xr.Dataset],
    models: Mapping[str, Surrogate],
    trajectories: Sequence[xr.Dataset],
    repeats: int,
) -> xr.Dataset:
    """Parameters in, trajectory out, for each run that did not diverge; and again through `predict`."""
    mu = references["rk4"].mu.values
    calls: dict[tuple[str, str], Callable[[], Any]] = {
        ("fom", "auto"): partial(_full, problem, mu, "auto", None)
    }
    for run in references.values():
        if run.attrs["solver"] != "auto":
            calls["fom", run.attrs["solver"]] = partial(
                _full, problem, mu, run.attrs["solver"], run.sizes["time"] - 1
            )
            if twin and (compiled := _compiled(twin, run)):
                calls[COMPILED, run.attrs["solver"]] = compiled
    for dataset in trajectories:
        model = dataset.attrs["model"]
        finished = dataset.isel(integrator=dataset.status.values == "ok")
        for integrator, steps in zip(
            finished.integrator.values.tolist(), finished.steps.values.tolist(), strict=True
        ):
            if model != "galerkin":
                how = {"integrator": integrator, "steps": None if integrator == "auto" else steps}
                calls[model, integrator] = partial(models[model].integrate, mu, **how)
                calls[model, through_predict(integrator)] = partial(models[model].predict, mu, **how)
            elif integrator in INTEGRATOR.values() and is_direct(problem):
                calls[model, integrator] = partial(_full, galerkin(problem, basis), mu, integrator, steps)
    for model, rom in models.items():
        calls[model, "lifting"] = partial(rom.lift, np.ones((references["rk4"].sizes["time"], rom.modes)))
    with warnings.catch_warnings(action="ignore"):  # unconverged steps are on record already
        times = interleaved(calls, repeats)
    low, median, high = np.transpose([np.quantile(values, [0.25, 0.5, 0.75]) for values in times.values()])
    return described(
        "Online timing",
        model=("entry", [model for model, _ in times], "model"),
        task=(
            "entry",
            [task for _, task in times],
            "integrator, alone or through predict; or lifting of the RK4 trajectory",
        ),
        seconds=("entry", median, "median seconds"),
        lower_quartile=("entry", low, "lower quartile of the seconds"),
        upper_quartile=("entry", high, "upper quartile of the seconds"),
        repeats=("entry", [len(values) for values in times.values()], "number of measurements"),
    )


def _compiled(twin: Twin, run: xr.Dataset) -> Callable[[], Any] | None:
    """The call that gives the states of the reference `run`, by the same scheme and steps."""
    mu, times, states = run.mu.values, run.time.values, run.state.values
    if run.attrs["solver"] == "rk4":
        call = partial(twin.explicit, mu, RK4, len(times) - 1, times)
    elif twin.correct:
        call = partial(twin.backward_euler, mu, len(times) - 1)
    else:
        return None
    if np.abs(call() - states).max() <= AGREEMENT * np.abs(states).max():
        return call
    warn(f"The compiled full model does not converge by {run.attrs['solver']}, so it is not timed.")
    return None


def _full(problem: Problem, mu: Any, integrator: str, steps: int | None) -> None:
    simulation.run(Simulator(problem), mu, integrator, steps)
