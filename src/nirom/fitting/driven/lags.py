"""States that only remember the inputs, for fields that depend on more than the runs show."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from nirom.fitting.parametric import encoding_for
from nirom.fitting.policy import Policy
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator, Polynomial
from nirom.problem import Problem


def lags_alone(problem: Problem, policy: Policy, tolerance: float, transients: bool) -> Dynamics:
    """z' = (v - z) / tau from z = 0, for several tau, and the integral of v.

    Each v is an input, scaled and counted from rest; with `transients`, one more is 1.
    """
    (count, ratio), ranges, encoding = policy.driven.lags, problem.input_box, encoding_for(problem, 0)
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
    error = policy.runs.step_error * min(tolerance, policy.dynamics.loosest)
    return Dynamics(
        velocity, start, -np.ones(states), np.ones(states), problem.t_final, 0, error, 0.0, encoding
    )


def with_lags(dynamics: Dynamics, lags: Dynamics) -> Dynamics | None:
    """Both side by side, if `dynamics` are polynomials. The lags are scaled to share their error control."""
    velocity, start, own = dynamics.velocity, dynamics.initial, lags.velocity.form
    if not (isinstance(velocity.form, Polynomial) and isinstance(start.form, Polynomial)):
        return None
    assert isinstance(own, Polynomial)
    first, count, drives = dynamics.states, lags.states, dynamics.encoding.drives
    size = np.ptp([dynamics.lower, dynamics.upper], axis=0).max() / 2
    width = velocity.form.shape[0] + count
    u = width - start.form.shape[0] - drives + np.arange(drives)
    shift, gain = (
        np.insert(velocity.shift, [first] * count, 0),
        np.insert(velocity.gain, [first] * count, 1 / size),
    )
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
