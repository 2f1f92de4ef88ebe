"""Runs of each model at the test parameter, and their errors against both references."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.models.contents import Contents, learned
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.study.tidy import described

SCHEME = {"rk4": "rk4", "be_newton": "backward_euler", "be_fixed_point": "backward_euler", "auto": "rk4"}
OURS = "auto"  # the model that `fit` chooses for a tolerance
FROM_RUNS = "runs"  # the same, given nothing but whole runs
FITTED = (OURS, FROM_RUNS)
REFINED = "refined"  # the paper's SINDy model, after training on whole paths

Runs = Mapping[str, xr.Dataset]  # by scheme


@dataclass(frozen=True, eq=False)
class _Trajectory:
    integrator: str
    reduced: Array
    diverged_at: float  # after the start
    unconverged: int = 0


def surrogate_trajectories(model: str, contents: Contents, references: Runs, galerkins: Runs) -> xr.Dataset:
    """Every integrator that suits the model. A run that blows up is recorded as diverged."""
    from nirom.runtime.interpolation import runner_for
    from nirom.runtime.path import DIVERGED_AT, UNCONVERGED

    dynamics, engine, paths = contents.dynamics, runner_for(contents.dynamics), []
    names = ["auto"]
    if model != FROM_RUNS and not dynamics.map_steps:
        implicit = ["be_newton"] * learned(contents.dynamics).velocity.differentiable
        names = ["rk4", *implicit, "be_fixed_point", *["auto"] * (model == OURS)]
    for integrator in names:
        reference = references[SCHEME[integrator]]
        schedule = engine.schedule(integrator, reference.sizes["time"] - 1, None)
        reduced, report, _ = engine.run_one(reference.mu.values, schedule)
        paths.append(_Trajectory(integrator, reduced, report[DIVERGED_AT], int(report[UNCONVERGED])))
    # Our models have bases of their own, so there is no Galerkin run to measure them against.
    return _errors(
        model, paths, contents.reference, contents.vectors, references, {} if model in FITTED else galerkins
    )


def galerkin_trajectories(basis: xr.Dataset, references: Runs, galerkins: Runs) -> xr.Dataset:
    paths = [
        _Trajectory(integrator, run.reduced.values, np.nan if run.attrs["status"] == "ok" else 0.0)
        for integrator in ("rk4", "be_newton", "be_fixed_point")
        if (run := galerkins[SCHEME[integrator]]).attrs["status"] != "unavailable"
    ]
    return _errors("galerkin", paths, basis.reference.values, basis.vectors.values, references, galerkins)


def _errors(
    model: str, paths: list[_Trajectory], origin: Array, vectors: Array, references: Runs, galerkins: Runs
) -> xr.Dataset:
    """Averages are taken over every step; the curves are stored on one common grid of times."""
    start, end = references["rk4"].time.values[[0, -1]]
    grid = np.linspace(start, end, DEFAULT_INTERVALS + 1)
    curves, means = np.full((2, len(paths), len(grid)), np.nan), np.full((2, len(paths)), np.nan)
    reduced, largest, notes = np.empty((len(paths), len(grid), vectors.shape[1])), [], []
    for row, path in enumerate(paths):
        reference, galerkin = references[SCHEME[path.integrator]], galerkins.get(SCHEME[path.integrator])
        times = reference.time.values
        states = reference.state.values
        lifted = origin + path.reduced @ vectors.T
        fields = {
            str(n): np.flatnonzero(reference.field_of.values == n) for n in range(reference.sizes["field"])
        }
        by_field = metrics.field_errors(lifted, states, fields)
        errors = [max(by_field, key=lambda curve: metrics.time_average(curve, times))]
        if galerkin is not None:
            errors.append(metrics.relative_error(path.reduced, galerkin.reduced.values))
        for kind, curve in enumerate(errors):
            curves[kind, row] = np.interp(grid, times, curve)
            means[kind, row] = metrics.time_average(curve, times)
        reduced[row] = np.transpose([np.interp(grid, times, column) for column in path.reduced.T])
        largest.append(metrics.row_norms(lifted - states).max())
        own = f"diverged at t = {times[0] + path.diverged_at:.3g}" if path.diverged_at > 0 else ""
        notes.append(
            own or ("no Galerkin run shares its basis" if galerkin is None else galerkin.attrs["note"])
        )
    return described(
        "Trajectories at the test parameter",
        integrator=(
            "integrator",
            np.array([path.integrator for path in paths], dtype=str),
            "time integrator",
        ),
        time=("time", grid, "time"),
        reduced=("integrator time mode", reduced, "reduced state"),
        error_fom_curve=(
            "integrator time",
            curves[0],
            "relative error against the full model, in the worst field",
        ),
        error_rom_curve=("integrator time", curves[1], "relative error against the Galerkin model"),
        error_fom=("integrator", means[0], "time-averaged relative error against the full model"),
        error_rom=("integrator", means[1], "time-averaged relative error against the Galerkin model"),
        largest_error=(
            "integrator",
            np.array(largest, float),
            "largest absolute error against the full model",
        ),
        steps=("integrator", np.array([len(path.reduced) - 1 for path in paths], int), "number of steps"),
        status=(
            "integrator",
            np.array(["diverged" if p.diverged_at >= 0 else "ok" for p in paths], str),
            "ok or diverged",
        ),
        unconverged=(
            "integrator",
            np.array([p.unconverged for p in paths], int),
            "implicit steps that ended unconverged",
        ),
        note=("integrator", np.array(notes, str), "why a value is missing"),
    ).assign_attrs(model=model)
