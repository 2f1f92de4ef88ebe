"""The coefficients of a smooth form as one vector, and the derivatives of its values by those."""

from dataclasses import replace

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.forms import (
    Form,
    Kernel,
    Network,
    Operator,
    Polynomial,
    gaussians,
    monomials,
    polynomial_of,
)


def outer_of(form: Form) -> Array:
    """Return the coefficients (feature, output) that enter linearly: of the terms, and of any kernels."""
    coefficients = polynomial_of(form).coefficients
    return np.vstack([coefficients, form.weights]) if isinstance(form, Kernel | Network) else coefficients


def inner_of(form: Form) -> Array:
    """Return the directions of any units with their biases as a last row, as (input + 1, unit)."""
    if isinstance(form, Network):
        return np.vstack([form.directions, form.biases])
    return np.empty((form.shape[0] + 1, 0))


def flattened(form: Form) -> Array:
    """Return the outer coefficients of each output in turn, and then the inner ones."""
    return np.append(outer_of(form).T, inner_of(form))


def with_coefficients(form: Form, values: Array) -> Form:
    """Return the form whose `flattened` coefficients are those `values`."""
    own, size = polynomial_of(form), outer_of(form).size
    outer = values[:size].reshape(form.shape[1], -1).T
    if isinstance(form, Kernel):
        terms, weights = np.split(outer, [len(own.exponents)])
        return replace(form, polynomial=Polynomial(own.exponents, terms), weights=weights)
    return assembled(own.exponents, outer, values[size:].reshape(form.shape[0] + 1, -1))


def assembled(exponents: Indices, outer: Array, inner: Array) -> Polynomial | Network:
    """Return the network with these terms and coefficients, or its polynomial if it has no units."""
    polynomial = Polynomial(exponents, outer[: len(exponents)])
    return Network(polynomial, inner[:-1], inner[-1], outer[len(exponents) :]) if inner.size else polynomial


def features_of(operator: Operator, points: Array) -> Array:
    """Return the values (m, feature) of the terms and any kernels at `points` (m, input)."""
    form, z = operator.form, (points - operator.shift) * operator.gain
    terms = monomials(z, polynomial_of(form).exponents)
    if isinstance(form, Kernel):
        return np.hstack([terms, gaussians(z, form.centres, form.widths)])
    return np.hstack([terms, form.units(z)]) if isinstance(form, Network) else terms


def by_coefficients(operator: Operator, points: Array, mixing: Array) -> Array:
    """Return the derivatives (m, n, coefficient) of `mixing` (m, n, output) times the values at `points`."""
    form, shape = operator.form, (len(points), mixing.shape[1], -1)
    outer = np.einsum("mno,mf->mnof", mixing, features_of(operator, points)).reshape(shape)
    if not isinstance(form, Network):
        return outer
    z = (points - operator.shift) * operator.gain
    slopes = (1 - form.units(z) ** 2)[:, None] * (mixing @ form.weights.T)
    inner = slopes[:, :, None] * np.column_stack([z, np.ones(len(z))])[:, None, :, None]
    return np.concatenate([outer, inner.reshape(shape)], axis=2)


def by_states(operator: Operator, points: Array, states: int) -> Array:
    """Return the derivatives (m, output, state) by the first inputs, by complex steps."""
    steps = 1e-30j * np.eye(states, points.shape[1])
    return np.stack([operator.evaluate(points + step).imag * 1e30 for step in steps], axis=2)
