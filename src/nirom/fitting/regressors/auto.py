"""The `auto` regressor: families of polynomial and kernel models of rising cost, grown greedily.

A family starts from a full polynomial and then adds whichever terms lower the residual most: monomials
one or two degrees above those it has and, if it may, Gaussian kernels of several widths. So the degrees
in the state, the time and each parameter come out as the data ask.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nirom._util import checks, deadline
from nirom._util.checks import Array, Indices
from nirom.fitting.regressors.least_squares import GrowingFit
from nirom.fitting.regressors.training import unit_scaling
from nirom.fitting.regressors.widths import tuned_widths
from nirom.models.forms import Form, Operator, Polynomial, gaussians, kernel_form, monomials
from nirom.models.terms import up_to_degree

EXACT = 1e-11  # a relative misfit that is only round-off
MOST_COLUMNS = 2500
MOST_PARENTS = 400  # terms whose multiples are tried in one stage
KERNEL_TRIALS = 1500  # kernels tried in one stage
START_SAMPLES = 1.5  # for each starting term at least, or the family would only interpolate
GROWN_SAMPLES = 3  # for each column that a model grows to, against overfitting;
LEEWAY_SAMPLES = 8  # ...but a large start may still add a column for so many samples,
LEEWAY_COLUMNS = 200  # ...and pass MOST_COLUMNS by so many
GAIN = 0.95  # a stage that leaves more of the misfit than this has stalled
SMALL_SAMPLES = 10  # a model with so many samples for each column is small, and cheap to grow further
STALLS, SMALL_STALLS = 3, 6  # in a row, that end a family
FEWEST_ADDED = 4  # columns in a stage
STAGES_TO_DOUBLE = 5  # a stage adds at most one column for so many present, so that no size is skipped
FIRST_ADDED = 12  # near a full polynomial that is exact in the state, only a few terms are missing
HIGHER_ODDS = 0.2  # of trying a term's multiples, for each degree that it has in the state


@dataclass(frozen=True)
class Family:
    """Starts from all terms of `degree` in the state and, if `bilinear`, the state times each input."""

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
class Candidate:
    """A model and its pointwise error on samples that it was not fitted to."""

    operator: Operator
    misfit: float
    columns: int = 0  # terms and kernels
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Data:
    """What to fit. The inputs start with `states` states."""

    inputs: Array
    targets: Array
    states: int
    weights: Array
    emphasis: Array


def damping_emphasis(inputs: Array, targets: Array, weights: Array, horizon: float) -> Array:
    """How much an error in the velocity moves the state: little along strongly damped directions."""
    shift, gain = unit_scaling(inputs)
    affine = np.column_stack([(inputs - shift) * gain, np.ones(len(inputs))])
    slopes = np.linalg.lstsq(affine * weights[:, None], targets * weights[:, None])[0]
    jacobian = (slopes[:-1] * gain[:, None])[: targets.shape[1]]
    rates, axes = np.linalg.eigh((jacobian + jacobian.T) / 2)
    return axes / np.sqrt(1 + horizon * np.maximum(-rates, 0))


def grow(family: Family, data: Data, rng: np.random.Generator) -> Iterator[Candidate]:
    """Ever larger members of `family`, until they are exact, stop improving, or would overfit."""
    samples, inputs = data.inputs.shape
    size = math.comb(data.states + family.degree, family.degree)
    size += (inputs - data.states) * (1 + data.states * family.bilinear)
    if size > min(samples / START_SAMPLES, MOST_COLUMNS) and family != FAMILIES[0]:
        return
    shift, gain = unit_scaling(data.inputs)
    # Expand about where the weight lies: near the origin, for a state that decays.
    shift[: data.states] = np.average(data.inputs[:, : data.states], axis=0, weights=data.weights**2)
    most = max(samples // GROWN_SAMPLES, size + samples // LEEWAY_SAMPLES)
    most = min(samples, MOST_COLUMNS + LEEWAY_COLUMNS, most)
    model = _Expansion(
        (data.inputs - shift) * gain, GrowingFit(data.targets, data.weights, data.emphasis, most)
    )
    model.add(_starting_terms(family, data.states, inputs), np.empty((0, 2, inputs)), None)
    widths = (
        tuned_widths(model.z, model.fit, gain[: data.states], rng)
        if family.kernels
        else np.empty((0, inputs))
    )
    best, stalls = math.inf, 0
    while True:
        deadline.check()
        misfit = float(np.linalg.norm(model.fit.misfits()))
        if misfit < best:
            yield Candidate(
                Operator(model.form(), shift, gain), misfit, model.fit.size, {"family": family.name}
            )
        stalls = stalls + 1 if misfit > GAIN * best else 0
        best = min(best, misfit)
        patience = STALLS if model.fit.size > samples // SMALL_SAMPLES else SMALL_STALLS
        if misfit < EXACT or stalls >= patience or not model.fit.room:
            return
        count = max(
            FEWEST_ADDED, min(model.fit.size // STAGES_TO_DOUBLE, FIRST_ADDED + model.fit.size - size)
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
        polynomial = Polynomial(self.terms, coefficients[self.is_term])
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
    """The best new multiples of the terms so far: by an input, or by the square of one (for parity)."""
    inputs = model.z.shape[1]
    parents = np.arange(len(model.terms))
    if len(parents) > MOST_PARENTS:  # favour those of low degree in the state
        odds = HIGHER_ODDS ** np.minimum(model.terms[:, :states].sum(axis=1), 3)
        parents = rng.choice(parents, MOST_PARENTS, replace=False, p=odds / odds.sum())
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
    """The best of random kernels, centred mostly where the fit is poor."""
    if not len(widths):
        return np.empty((0, 2, model.z.shape[1]))
    odds = model.fit.misfits()
    odds = odds + odds.mean()
    trials = max(KERNEL_TRIALS, 2 * count)
    centres = model.z[rng.choice(len(odds), trials, p=odds / odds.sum())]
    kernels = np.stack([centres, widths[rng.integers(len(widths), size=trials)]], axis=1)
    parts = np.array_split(kernels, trials // 100)
    products = np.hstack([probes @ gaussians(model.z, part[:, 0], part[:, 1]) for part in parts])
    return kernels[np.argsort(-GrowingFit.promise(products.T))[:count]]
