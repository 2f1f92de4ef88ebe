"""Polynomial velocities of rising size, each fitted by ridge regression at many strengths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.fitting.regressors.least_squares import triangle
from nirom.fitting.regressors.training import unit_scaling
from nirom.fitting.sampling.samples import Samples
from nirom.models.forms import Operator, Polynomial, monomials
from nirom.models.terms import up_to_degree

MOST_LIBRARY = 1500  # terms: the work grows with their square, and the online time with them
MOST_PRODUCTS = 100  # of two parameters, to choose among
MOST_ADDED = 4  # of them
WORTH = 0.3  # of the squared residual, which each must remove
TIME_DEGREE = 10  # of a forcing
# Of the largest singular value. The likeliest come first, as a good model cuts the trials of others short.
RIDGES = 10.0 ** np.array([-7, -5, -9, -6, -4, -8, -3, -2, -11])


@dataclass(frozen=True)
class Library:
    """For each degree in the state from 0 up, the degree in the other inputs that goes with it."""

    name: str
    degrees: tuple[int, ...]


LIBRARIES = (
    Library("bilinear", (1, 1)),
    Library("quadratic", (2, 1, 0)),
    Library("quadratic, with parameters", (2, 2, 1)),
    Library("cubic", (2, 1, 1, 0)),
)


def libraries_for(samples: Samples, weights: Array, runs: int) -> Iterator[tuple[str, Indices]]:
    """The names and exponents of those that the samples can carry, the smallest first."""
    for library in LIBRARIES:
        if (terms := terms_of(library, samples, runs)) is not None:
            yield library.name, terms
            if library == LIBRARIES[0]:
                yield from (("affine", more) for more in _grown(terms, samples, weights, runs))


def _grown(terms: Indices, samples: Samples, weights: Array, runs: int) -> Iterator[Indices]:
    """With a further linear operator at a time, for the product of parameters that lowers the residual most.

    A run excites few directions at once, so each operator that is not needed costs several runs.
    """
    modes, varying = samples.modes, _varying(samples)
    if math.comb(len(varying) + 2, 2) > MOST_PRODUCTS:
        return
    shift, gain = unit_scaling(samples.inputs)
    z, blocks = (samples.inputs - shift) * gain, []
    for product in up_to_degree(len(varying), 3 if len(varying) < 4 else 2)[1 + len(varying) :]:
        blocks.append(np.eye(modes + 1, z.shape[1], -1, dtype=np.int64))
        blocks[-1][:, varying] = product
    blocks = [block for block in blocks if len(determined(block, z)) == len(block)]
    known = np.linalg.qr(monomials(z, terms) * weights[:, None])[0]
    residual = samples.targets * weights[:, None]
    for _ in range(min(len(blocks), runs - 1 - len(varying), MOST_ADDED)):
        residual = residual - known @ (known.T @ residual)
        columns = (monomials(z, block) * weights[:, None] for block in blocks)
        fresh = (np.linalg.qr(block - known @ (known.T @ block))[0] for block in columns)
        gained, best, added = max(
            ((np.sum((q.T @ residual) ** 2), k, q) for k, q in enumerate(fresh)), key=lambda f: f[0]
        )
        terms = np.vstack([terms, blocks.pop(best)])
        if gained < WORTH * np.sum(residual**2) or len(terms) > min(MOST_LIBRARY, len(samples) / 2):
            return
        known = np.hstack([known, added])
        yield terms


def determined(terms: Indices, inputs: Array) -> Indices:
    """Without powers that an input takes too few values to tell from lower ones: those would err between."""
    return terms[(terms < [len(np.unique(column)) for column in inputs.T]).all(axis=1)]


def _varying(samples: Samples) -> Indices:
    """The inputs after the state and the time that are not constant."""
    first = samples.modes + samples.timed
    return first + np.flatnonzero(np.ptp(samples.inputs[:, first:], axis=0))


def terms_of(library: Library, samples: Samples, runs: int) -> Indices | None:
    """The exponents (term, input); None if there are too many for the samples, or for so few `runs`."""
    modes, inputs, varying = samples.modes, samples.inputs.shape[1], _varying(samples)
    counts = [math.comb(len(varying) + degree, degree) for degree in library.degrees]
    size = sum(count * math.comb(modes + k - 1, k) for k, count in enumerate(counts))
    if size > min(MOST_LIBRARY, len(samples) / 2) or (library != LIBRARIES[0] and counts[1] > runs):
        return None

    def spread(own: Indices, columns: Indices, degree: int) -> Indices:
        """Each of `own` on its columns, times each monomial of the varying inputs."""
        others = up_to_degree(len(varying), degree)
        terms = np.zeros((len(own), len(others), inputs), dtype=np.int64)
        terms[:, :, columns], terms[:, :, varying] = own[:, None], others
        return terms.reshape(-1, inputs)

    states = up_to_degree(modes, len(library.degrees) - 1)
    parts = [
        spread(states[states.sum(axis=1) == k], np.arange(modes), d) for k, d in enumerate(library.degrees)
    ]
    if samples.timed:
        parts.append(spread(np.arange(1, TIME_DEGREE + 1)[:, None], np.array([modes]), 1))
    return determined(np.vstack(parts), samples.inputs)


def ridge_path(
    terms: Indices, samples: Samples, weights: Array, ridges: Array = RIDGES
) -> Iterator[Operator]:
    """All modes share one scale, so that the ridge holds back most what the runs show least of."""
    shift, gain = unit_scaling(samples.inputs)
    states = samples.inputs[:, : samples.modes]
    shift[: samples.modes] = np.average(states, axis=0, weights=weights**2)
    gain[: samples.modes] = gain[: samples.modes].min()
    columns = np.hstack([monomials((samples.inputs - shift) * gain, terms), samples.targets])
    factor = triangle(columns * weights[:, None])[: len(terms)]
    left, values, right = np.linalg.svd(factor[:, : len(terms)], full_matrices=False)
    projected = left.T @ factor[:, len(terms) :]
    for ridge in ridges:
        damped = values / (values**2 + (ridge * values[0]) ** 2)
        yield Operator(Polynomial(terms, right.T @ (damped[:, None] * projected)), shift, gain)
