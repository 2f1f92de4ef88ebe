"""The basis, the designs and the samples of the study."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from nirom import sampling
from nirom._util.checks import Array
from nirom.basis.pod import plain_basis
from nirom.fom.calls import Simulator
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.problem import Problem
from nirom.reductors.parametric import encoding_for
from nirom.reductors.velocity_regression.points import in_box, into_events
from nirom.regression.training import Samples
from nirom.sources.velocities import VelocitySampler
from nirom.study.tidy import described

PLAIN_DESIGNS = 20  # against which the optimised one is shown
ROWS_AT_ONCE = 32


def open_runs(paths: Sequence[str]) -> list[Run]:
    """Runs whose states stay in their files, and are read a slice at a time."""

    def opened(path: str) -> Run:
        dataset = xr.open_dataset(path, engine="netcdf4", cache=False)
        return Run.of(dataset.mu.values, dataset.time.values, dataset.state.variable)

    return [opened(path) for path in paths]


def basis_dataset(problem: Problem, runs: Sequence[Run], modes: int) -> xr.Dataset:
    if problem.initial_state is None:  # so the plan could only guess how many modes there can be
        modes = min(modes, problem.dof)
    basis = plain_basis(problem, runs, modes)
    parts = (
        run.load()[row : row + ROWS_AT_ONCE] for run in runs for row in range(0, len(run.times), ROWS_AT_ONCE)
    )
    lower, upper = sampling.bounding_box(basis.project(np.asarray(part)) for part in parts)
    source = None if problem.runs_only else VelocitySampler(Simulator(problem))
    return described(
        "POD basis",
        reference=("dof", basis.reference, "reference state"),
        vectors=("dof mode", basis.vectors, "basis vectors V"),
        dual=("dof mode", basis.dual, "vectors W with W' V = I, which project"),
        singular_values=("rank", basis.singular_values, "singular values of the snapshots"),
        lower=("mode", lower, "lower end of the projected runs"),
        upper=("mode", upper, "upper end of the projected runs"),
        timed=(
            "",
            source.depends_on_time(runs) if source else True,
            "whether the velocity depends on time",
        ),
        map_steps=(
            "",
            source.map_steps if source else 0,
            "steps of the discrete-time map, or 0 for a velocity",
        ),
    ).assign_attrs(parameters=problem.box.axes)


def as_basis(dataset: xr.Dataset) -> Basis:
    return Basis(*(dataset[name].values for name in ("reference", "vectors", "dual", "singular_values")))


def region_of(dataset: xr.Dataset) -> tuple[Array, Array]:
    return dataset.lower.values, dataset.upper.values


def design_dataset(basis: xr.Dataset, points: int, rng: np.random.Generator) -> xr.Dataset:
    inputs = basis.sizes["mode"] + int(basis.timed) + int(basis.attrs["parameters"])
    optimised = sampling.maximin(points, inputs, rng)
    plain = [
        sampling.smallest_distance(sampling.latin_hypercube(points, inputs, rng))
        for _ in range(PLAIN_DESIGNS)
    ]
    return described(
        "Max-min Latin hypercube",
        design=("sample input", optimised, "points in the unit cube: modes, time if it matters, parameters"),
        distance=("", sampling.smallest_distance(optimised), "smallest distance between two points"),
        plain_distance=("plain", plain, "the same for plain Latin hypercubes"),
    )


def samples_dataset(problem: Problem, basis: xr.Dataset, unit: xr.Dataset) -> xr.Dataset:
    source, timed = VelocitySampler(Simulator(problem)), bool(basis.timed)
    encoding, points = (
        encoding_for(problem, source.map_steps),
        in_box(source, region_of(basis), unit.design.values, timed),
    )
    drawn = source.sample(
        as_basis(basis), into_events(source, encoding, points, np.random.default_rng(0)), timed
    )
    samples = drawn.finite().encoded(encoding)
    source.require_enough(len(samples), len(drawn))
    wide = [problem.box.names[i] for i in encoding.logarithmic]
    names = [
        *(f"mode {i + 1}" for i in range(samples.modes)),
        *["t"] * timed,
        *(f"switch {i + 1}" for i in range(encoding.switch_count)),
        *problem.box.names,
        *(f"{function}({name})" for function in ("log", "1/") for name in wide),
    ]
    return described(
        "Samples of the reduced velocity",
        inputs=("sample input", samples.inputs, "reduced state, time if it matters, and parameters"),
        targets=("sample mode", samples.targets, "reduced velocity"),
        input=("input", names, "name of the input"),
        timed=("", timed, "whether the time is an input"),
        dropped=("", len(drawn) - len(samples), "samples left out as not finite"),
    )


def as_samples(dataset: xr.Dataset) -> Samples:
    return Samples(dataset.inputs.values, dataset.targets.values, bool(dataset.timed))
