"""Direct feedthrough: fields that answer at once to the inputs, as a battery's voltage does to its current.

No velocity can follow them. So they get modes of their own, which are read out from the other modes and the
inputs. If that is not enough, first-order lags of the inputs join the state, as a memory.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from nirom._util.checks import Array, Flags
from nirom._util.threads import one_thread
from nirom.basis.projection import ProjectedRun
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.contents import learned
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator, Polynomial
from nirom.policy import DRIVEN, DYNAMICS, INFERENCE
from nirom.problem import Problem
from nirom.reductors.dynamics import Trial, cost_of, engine_of
from nirom.reductors.operator_inference.regression import best_grown, refit_of, set_aside
from nirom.reductors.parametric import encoding_for
from nirom.reductors.reductor import Candidate, Context
from nirom.regression.forward_selection import Data
from nirom.regression.training import Samples
from nirom.runtime.engine import Engine


def direct_unknowns(problem: Problem, runs: Sequence[Run]) -> Flags:
    """Flag the unknowns of the fields whose changes between snapshots largely follow those of the inputs."""
    count, totals = problem.input_box.size, np.zeros(problem.dof)
    moves, products = np.zeros((count, count)), np.zeros((count, problem.dof))
    for run in runs:
        assert run.drive
        changes, steps = np.diff(run.load(), axis=0), np.diff(run.drive(run.times), axis=0)
        moves, products = moves + steps.T @ steps, products + steps.T @ changes
        totals = totals + np.einsum("ti,ti->i", changes, changes)
    explained = np.einsum("ki,ki->i", np.linalg.lstsq(moves, products)[0], products)
    direct = np.zeros(problem.dof, bool)
    for indices in problem.field_indices.values():
        direct[indices] = explained[indices].sum() > DRIVEN.direct * totals[indices].sum()
    return direct


def side_by_side(moving: Sequence[Basis], states: int, read: Basis) -> Basis:
    """Join the bases of the two kinds of field. Lags are modes too, whose vectors are zero."""
    lags = np.zeros((len(read.reference), states - sum(basis.modes for basis in moving)))
    vectors = np.hstack([*(basis.vectors for basis in moving), lags, read.vectors])
    dual = np.hstack([*(basis.dual for basis in moving), lags, read.dual])
    return Basis(read.reference, vectors, dual, read.singular_values)


@one_thread
def with_readout(
    context: Context, moving: Candidate | None, read: Basis, runs: Sequence[ProjectedRun]
) -> Trial:
    """Return the `moving` dynamics with a readout of the modes `read`, on which the `runs` are projected."""
    lags = _lags(context.problem, context.tolerance, not moving)
    aim = DRIVEN.readout_error * context.tolerance
    best = _best_readout(context, learned(moving.model) if moving else lags, read, runs, aim)
    if moving and best.error > aim and (both := _with_lags(learned(moving.model), lags)):
        lagged = _best_readout(context, both, read, runs, aim)
        best = lagged if lagged.error < DRIVEN.lag_gain * best.error else best
    return replace(best, settings=moving.settings if moving else {})


def _best_readout(
    context: Context, dynamics: Dynamics, read: Basis, runs: Sequence[ProjectedRun], aim: float
) -> Trial:
    """Learn the readout from the model's own paths, so that it makes up for their errors."""
    engine, count = engine_of(dynamics), INFERENCE.slopes[1] // len(runs)
    aside = set_aside(context.problem, [run.run for run in runs])
    points, parts = [_points_of(engine, run.run) for run in runs], []
    for own, run, out in zip(points, runs, aside, strict=True):
        rows = _unambiguous(run.run, context.rng, count)
        parts.append((own[rows], run.reduced[rows], 1 / run.sizes()[rows], np.full(len(rows), not out)))
    inputs, targets, weights, taught = map(np.concatenate, zip(*parts, strict=True))
    weights /= np.median(weights)
    judges = np.flatnonzero(aside | (np.arange(len(aside)) % 3 == 0)).tolist()

    def tried(readout: Operator, settings: Any, enough: float) -> Trial:
        error = max(runs[k].error(readout.evaluate(points[k])) for k in judges)
        return Trial(replace(dynamics, readout=readout), error, aim, cost_of(engine), settings)

    data = Data(inputs[taught], targets[taught], dynamics.states, weights[taught], np.eye(read.modes))
    best = best_grown(data, tried, aim, context.rng)
    if best.dynamics.readout and (refit := refit_of(best.dynamics.readout)):
        return replace(
            best, dynamics=replace(dynamics, readout=refit(Samples(inputs, targets, False), weights))
        )
    return best


def _points_of(engine: Engine, run: Run) -> Array:
    """Return the inputs of a readout at the times of the run. A path that strays is held in the region."""
    assert run.drive
    dynamics, path = engine.dynamics, engine.replay(run)[0]
    mus = np.hstack([np.tile(run.mu, (len(path), 1)), run.drive(run.times)])
    return dynamics.encoding.inputs(np.nan_to_num(path).clip(dynamics.lower, dynamics.upper), None, mus)


def _unambiguous(run: Run, rng: np.random.Generator, most: int) -> Any:
    """Return some rows of the run, but none on a jump: a solver may store either side of it."""
    assert run.drive
    before = np.column_stack([own.sample(run.times, "left") for own in run.drive.waveforms])
    clear = np.flatnonzero(np.isclose(before, run.drive(run.times)).all(axis=1))
    return rng.permutation(clear if 2 * len(clear) > len(run.times) else len(run.times))[: max(most, 2)]


def _lags(problem: Problem, tolerance: float, transients: bool) -> Dynamics:
    """Return the dynamics z' = (v - z) / tau from z = 0, for several tau, and the integral of v.

    Each v is an input, scaled and counted from rest; with `transients`, one more is 1.
    """
    (count, ratio), ranges, encoding = DRIVEN.lags, problem.input_box, encoding_for(problem, 0)
    encoding = replace(encoding, switches=None)
    rates = np.append(0, float(ratio) ** np.arange(count - 1)) / problem.span
    sources, features = ranges.size + transients, encoding.features(problem.box.centre).size
    states, inputs = sources * count, sources * count + ranges.size + features
    terms = np.eye(states + sources, inputs, dtype=np.int64)
    terms[states + ranges.size :] = 0
    coefficients = np.vstack(
        [-np.diag(np.tile(rates, sources)), np.kron(np.eye(sources), rates.clip(1 / problem.span))]
    )
    shift, gain, own = np.zeros(inputs), np.ones(inputs), slice(states, states + ranges.size)
    shift[own], gain[own] = ranges.rest, 1 / (ranges.upper - ranges.lower)
    velocity = Operator(Polynomial(terms, coefficients), shift, gain)
    start = Operator(Polynomial.constant(features, np.zeros(states)), np.zeros(features), np.ones(features))
    error = INFERENCE.step_error * min(tolerance, DYNAMICS.loosest)
    return Dynamics(
        velocity, start, -np.ones(states), np.ones(states), problem.t_final, 0, error, 0.0, encoding
    )


def _with_lags(dynamics: Dynamics, lags: Dynamics) -> Dynamics | None:
    """Join both, if `dynamics` are polynomials. The lags are scaled to share their error control."""
    velocity, start, own = dynamics.velocity, dynamics.initial, lags.velocity.form
    if not (isinstance(velocity.form, Polynomial) and isinstance(start.form, Polynomial)):
        return None
    assert isinstance(own, Polynomial)
    first, count, drives = dynamics.states, lags.states, dynamics.encoding.drives
    size = np.ptp([dynamics.lower, dynamics.upper], axis=0).max() / 2
    width = velocity.form.shape[0] + count
    u = width - start.form.shape[0] - drives + np.arange(drives)
    shift = np.insert(velocity.shift, [first] * count, 0)
    gain = np.insert(velocity.gain, [first] * count, 1 / size)
    # Each v is affine in the input as the velocity scales it.
    theirs = slice(count, count + drives)
    slopes = lags.velocity.gain[theirs] / gain[u]
    levels = (shift[u] - lags.velocity.shift[theirs]) * lags.velocity.gain[theirs]
    terms = np.eye(width, dtype=np.int64)[[*range(first, first + count), *u]]
    rows = [
        own.coefficients[:count],
        slopes[:, None] * own.coefficients[theirs],
        levels @ own.coefficients[theirs],
    ]
    form = Polynomial(
        np.vstack([np.insert(velocity.form.exponents, [first] * count, 0, axis=1), terms, 0 * terms[:1]]),
        block_diag(velocity.form.coefficients, size * np.vstack(rows)),
    )
    begun = Polynomial(start.form.exponents, np.pad(start.form.coefficients, ((0, 0), (0, count))))
    return replace(
        dynamics,
        velocity=Operator(form, shift, gain),
        initial=replace(start, form=begun),
        lower=np.append(dynamics.lower, size * lags.lower),
        upper=np.append(dynamics.upper, size * lags.upper),
    )
