"""The paper's lemma, with sampled constants: an estimate of a bound, and not a bound.

max |e| <= exp(K T) (max |e_o| + |e_i(0)|) + (C / K) (exp(K T) - 1)
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.fom.calls import Simulator
from nirom.models.basis import Basis
from nirom.models.contents import Contents, learned
from nirom.problem import Problem
from nirom.regression.training import Samples
from nirom.sources.velocities import VelocitySampler
from nirom.study.tidy import described

STATES = 12
ITERATIONS = 40


def lipschitz(problem: Problem, states: Array, times: Array, mu: Array, rng: np.random.Generator) -> float:
    """The largest |f(x + d) - f(x)| / |d| met while power iteration turns d, at `states` (m, dof)."""
    sampler, mus = VelocitySampler(Simulator(problem)), np.tile(mu, (len(states), 1))
    size = 100 * np.sqrt(sampler.simulator.precision) * metrics.row_norms(states).max()
    base, change, largest = sampler.ask(states, times, mus), rng.standard_normal(states.shape), 0.0
    for _ in range(ITERATIONS):
        move = size * metrics.ratio(change, metrics.row_norms(change)[:, None])
        change = np.nan_to_num(sampler.ask(states + move, times, mus) - base)
        change = sampler.as_rates(change.T).T
        largest = max(largest, metrics.row_norms(change).max() / size)
    return float(largest)


def log_bound(lipschitz: float, misfit: float, outside: float, initial: float, span: float) -> float:
    """log10 of the lemma's right side, which itself may be past the largest double."""
    growth = lipschitz * span
    drift = misfit * (-np.expm1(-growth) / lipschitz if lipschitz else span)
    return float(growth / np.log(10) + np.log10(outside + initial + drift))


def error_bound(
    problem: Problem,
    basis: Basis,
    reference: xr.Dataset,
    validation: Samples,
    models: Mapping[str, Contents],
    trajectories: Sequence[xr.Dataset],
    rng: np.random.Generator,
) -> xr.Dataset:
    """K along the full run and its projection, C on the validation samples, both as the largest seen."""
    states, times, mu = reference.state.values, reference.time.values, reference.mu.values
    projected = basis.lift(basis.project(states))
    rows = np.linspace(0, len(times) - 1, STATES // 2).astype(int)
    constant = lipschitz(
        problem, np.vstack([states[rows], projected[rows]]), np.tile(times[rows], 2), mu, rng
    )
    outside = float(metrics.row_norms(projected - states).max())
    runs = {
        dataset.attrs["model"]: dataset.isel(integrator=0)
        for dataset in trajectories
        if dataset.sizes["integrator"]
    }
    table = []
    for model, contents in models.items():
        gaps = learned(contents.dynamics).velocity.evaluate(validation.inputs) - validation.targets
        misfit = metrics.row_norms(gaps @ basis.vectors.T).max()
        initial = float(np.linalg.norm(basis.lift(runs[model].reduced.values[0]) - projected[0]))
        table.append(
            (
                misfit,
                log_bound(constant, misfit, outside, initial, problem.span),
                float(runs[model].largest_error),
            )
        )
    misfits, bounds, observed = np.transpose(table)
    return described(
        "Estimate of the paper's error bound",
        model=("model", list(models), "model"),
        K=("", constant, "sampled Lipschitz constant of the full velocity"),
        projection_error=("", outside, "largest error outside the basis"),
        C=("model", misfits, "largest sampled error of the learned velocity"),
        log10_bound=("model", bounds, "log10 of the estimated bound on the largest error"),
        observed=("model", observed, "largest absolute error of the run (RK4, or the map)"),
        log10_looseness=("model", bounds - np.log10(observed), "log10 of the bound over the observed error"),
    ).assign_attrs(
        note="K and C are the largest values among samples, so this is an estimate and not a guarantee"
    )
