"""The `auto` regressor: polynomial and kernel models of rising cost, grown by forward selection.

A family starts from a full polynomial and then adds whichever terms lower the residual most: monomials
one or two degrees above those it has and, if it may, Gaussian kernels of several widths. So the degrees
in the state, the time and each parameter come out as the data ask. This is the orthogonal least
squares of Chen, Billings and Luo (1989).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg

from nirom._util import checks, deadline
from nirom._util.checks import Array, Indices
from nirom.models.forms import Form, Operator, Polynomial, gaussians, kernel_form, monomials
from nirom.models.terms import up_to_degree
from nirom.policy import SELECTION
from nirom.regression.least_squares import GrowingFit
from nirom.regression.training import unit_scaling


@dataclass(frozen=True)
class Family:
    """It starts from all terms of `degree` in the state and, if `bilinear`, the state times each input."""

    name: str
    degree: int
    bilinear: bool = False
    kernels: bool = False


FAMILIES = (
    Family("affine", 1),
    Family("bilinear", 1, bilinear=True),
    Family("quadratic", 2),
    Family("affine, with kernels", 1, kernels=True),
    Family("cubic", 3),
)


@dataclass(frozen=True)
class Regression:
    """A model and its pointwise error on samples that it was not fitted to."""

    operator: Operator
    misfit: float
    columns: int = 0  # terms and kernels
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Data:
    """Samples to fit, with their `weights`. The inputs start with `states` states.

    `emphasis` (output, output) weighs the outputs when terms are compared.
    """

    inputs: Array
    targets: Array
    states: int
    weights: Array
    emphasis: Array


def damping_emphasis(inputs: Array, targets: Array, weights: Array, horizon: float) -> Array:
    """Return how much an error in the velocity moves the state: little along strongly damped directions."""
    shift, gain = unit_scaling(inputs)
    affine = np.column_stack([(inputs - shift) * gain, np.ones(len(inputs))])
    slopes = np.linalg.lstsq(affine * weights[:, None], targets * weights[:, None])[0]
    jacobian = (slopes[:-1] * gain[:, None])[: targets.shape[1]]
    rates, axes = np.linalg.eigh((jacobian + jacobian.T) / 2)
    return axes / np.sqrt(1 + horizon * np.maximum(-rates, 0))


def grow(family: Family, data: Data, rng: np.random.Generator) -> Iterator[Regression]:
    """Yield ever larger members of `family`, until they are exact, stop improving, or would overfit."""
    samples, inputs = data.inputs.shape
    size = math.comb(data.states + family.degree, family.degree)
    size += (inputs - data.states) * (1 + data.states * family.bilinear)
    if size > min(samples / SELECTION.start_samples, SELECTION.most_columns) and family != FAMILIES[0]:
        return
    shift, gain = unit_scaling(data.inputs)
    # Expand about where the weight lies: near the origin, for a state that decays.
    shift[: data.states] = np.average(data.inputs[:, : data.states], axis=0, weights=data.weights**2)
    most = max(samples // SELECTION.grown_samples, size + samples // SELECTION.leeway_samples)
    most = min(samples, SELECTION.most_columns + SELECTION.leeway_columns, most)
    model = _Expansion(
        (data.inputs - shift) * gain, GrowingFit(data.targets, data.weights, data.emphasis, most)
    )
    model.add(_starting_terms(family, data.states, inputs), np.empty((0, 2, inputs)), None)
    widths = (
        _tuned_widths(model.z, model.fit, gain[: data.states], rng)
        if family.kernels
        else np.empty((0, inputs))
    )
    best, stalls = math.inf, 0
    while True:
        deadline.check()
        misfit = float(np.linalg.norm(model.fit.misfits()))
        if misfit < best:
            yield Regression(
                Operator(model.form(), shift, gain), misfit, model.fit.size, {"family": family.name}
            )
        stalls = stalls + 1 if misfit > SELECTION.gain * best else 0
        best = min(best, misfit)
        patience = (
            SELECTION.stalls
            if model.fit.size > samples // SELECTION.small_samples
            else SELECTION.small_stalls
        )
        if misfit < SELECTION.exact or stalls >= patience or not model.fit.room:
            return
        count = max(
            SELECTION.fewest_added,
            min(model.fit.size // SELECTION.stages_to_double, SELECTION.first_added + model.fit.size - size),
        )
        probes = model.fit.probes(rng)  # they only estimate a column's gain, so several are tried for each
        terms = _promising_terms(model, probes, data.states, 4 * count + 20, rng)
        model.add(terms, _promising_kernels(model, probes, widths, 3 * count + 20, rng), count)


class _Expansion:
    """The terms and kernels of a growing fit. A kernel is a pair of rows: its centre and its widths."""

    def __init__(self, z: Array, fit: GrowingFit) -> None:
        self.z, self.fit = z, fit
        self.terms = np.empty((0, z.shape[1]), dtype=np.int64)
        self.kernels = np.empty((0, 2, z.shape[1]))
        self.is_term = np.empty(0, dtype=bool)
        self.term_values = np.empty((0, len(z)))

    def add(self, terms: Indices, kernels: Array, count: int | None) -> None:
        columns = np.vstack([monomials(self.z, terms).T, gaussians(self.z, kernels[:, 0], kernels[:, 1]).T])
        chosen = self.fit.add(columns, count)
        is_term = chosen < len(terms)
        self.terms = np.vstack([self.terms, terms[chosen[is_term]]])
        self.term_values = np.vstack([self.term_values, columns[chosen[is_term]]])
        self.kernels = np.vstack([self.kernels, kernels[chosen[~is_term] - len(terms)]])
        self.is_term = np.append(self.is_term, is_term)

    def form(self) -> Form:
        coefficients = self.fit.coefficients()
        own = coefficients[self.is_term]
        # A product that an exact fit has no use for would keep a linear model from being known as one.
        effects = np.linalg.norm(own, axis=1) * np.linalg.norm(self.term_values * self.fit.weights, axis=1)
        kept = (effects > SELECTION.exact * effects.max()) | (self.terms.sum(axis=1) < 2)
        polynomial = Polynomial(self.terms[kept], own[kept])
        return kernel_form(polynomial, self.kernels[:, 0], self.kernels[:, 1], coefficients[~self.is_term])


def _starting_terms(family: Family, states: int, inputs: int) -> Indices:
    unit = np.eye(inputs, dtype=np.int64)
    parts = [np.pad(up_to_degree(states, family.degree), ((0, 0), (0, inputs - states))), unit[states:]]
    if family.bilinear:
        parts.append((unit[:states, None] + unit[states:]).reshape(-1, inputs))
    terms = np.vstack(parts)
    return terms[np.argsort(terms.sum(axis=1), kind="stable")]


def _promising_terms(
    model: _Expansion, probes: Array, states: int, count: int, rng: np.random.Generator
) -> Indices:
    """Return the best new multiples of the terms so far: by an input, or by its square (for parity)."""
    inputs = model.z.shape[1]
    parents = np.arange(len(model.terms))
    if len(parents) > SELECTION.most_parents:  # favour those of low degree in the state
        odds = SELECTION.higher_odds ** np.minimum(model.terms[:, :states].sum(axis=1), 3)
        parents = rng.choice(parents, SELECTION.most_parents, replace=False, p=odds / odds.sum())
    unit = np.eye(inputs, dtype=np.int64)
    factors = np.vstack([unit, 2 * unit[: min(states, 4)], 2 * unit[states:]])
    values = model.term_values[parents]
    products = np.array([values @ (probes * factor).T for factor in monomials(model.z, factors).T])
    seen, found = {term.tobytes() for term in model.terms}, []
    for index in np.argsort(-GrowingFit.promise(products), axis=None):
        term = factors[index // len(parents)] + model.terms[parents[index % len(parents)]]
        if term.tobytes() not in seen and term.sum() <= checks.MAX_DEGREE:
            seen.add(term.tobytes())
            found.append(term)
            if len(found) == count:
                break
    return np.array(found, dtype=np.int64).reshape(-1, inputs)


def _promising_kernels(
    model: _Expansion, probes: Array, widths: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return the best of random kernels, centred mostly where the fit is poor."""
    if not len(widths):
        return np.empty((0, 2, model.z.shape[1]))
    odds = model.fit.misfits()
    odds = odds + odds.mean()
    trials = max(SELECTION.kernel_trials, 2 * count)
    centres = model.z[rng.choice(len(odds), trials, p=odds / odds.sum())]
    kernels = np.stack([centres, widths[rng.integers(len(widths), size=trials)]], axis=1)
    parts = np.array_split(kernels, trials // 100)
    products = np.hstack([probes @ gaussians(model.z, part[:, 0], part[:, 1]) for part in parts])
    return kernels[np.argsort(-GrowingFit.promise(products.T))[:count]]


def _tuned_widths(z: Array, fit: GrowingFit, state_gain: Array, rng: np.random.Generator) -> Array:
    """Return inverse widths (choice, input) of kernels that suit the residual of `fit`.

    The inputs `z` start with the state. One kind of kernel ignores it, as a forcing does. In the other all
    modes share one scale, so that distance means energy. Time and each parameter get a width of their own.
    """
    states, others = len(state_gain), z.shape[1] - len(state_gain)
    rows = rng.permutation(len(z))[: SELECTION.most_rows]
    points, left = z[rows], (fit.residual @ fit.emphasis / fit.weights[:, None])[rows]
    left = left @ np.linalg.eigh(left.T @ left)[1][:, -8:]
    energy = state_gain.min(initial=np.inf) / state_gain
    # The affine part is refitted along with the kernels; in a kernel matrix it is a large linear term.
    affine = 10 * (1 + points @ points.T / z.shape[1])

    def spread(factors: Array) -> Array:
        return np.concatenate([factors[0] * energy, factors[1:]])

    def error(factors: Array) -> float:
        """Return the leave-one-out error of kernel ridge regression."""
        matrix = affine + gaussians(points, points, np.tile(spread(factors), (len(points), 1)))
        matrix[np.diag_indices_from(matrix)] += SELECTION.ridge if factors[0] or not states else 1e-3
        inverse = linalg.lapack.dtrtri(linalg.cholesky(matrix, check_finite=False))[0]
        errors = inverse @ (inverse.T @ left) / np.einsum("ij,ij->i", inverse, inverse)[:, None]
        return float(np.linalg.norm(errors, axis=1) @ fit.weights[rows])

    choices = []
    for factors in [np.array([0.0, *[1.0] * others]), np.array([1.5, *[0.3] * others])][: 1 + bool(states)]:
        best = error(factors)
        for factor in (2.0, 2.0, 1.41):
            for i in np.flatnonzero(factors)[:12]:
                for move in (factor, 1 / factor):
                    before = best
                    while SELECTION.widths[0] <= factors[i] * move <= SELECTION.widths[1]:
                        trial = factors * np.where(np.arange(len(factors)) == i, move, 1)
                        if (value := error(trial)) > 0.98 * best:
                            break
                        factors, best = trial, value
                    if best < before:
                        break
        choices += [spread(factors), 1.5 * spread(factors)]
    return np.array(choices)
