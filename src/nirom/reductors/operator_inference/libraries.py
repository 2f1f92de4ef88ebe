"""Polynomial velocities of rising size, each fitted by ridge regression at many strengths."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.forms import Operator, Polynomial, monomials
from nirom.models.terms import determined, up_to_degree
from nirom.policy import INFERENCE
from nirom.regression.least_squares import triangle
from nirom.regression.training import Samples, unit_scaling

# For each degree in the state from 0 up, the degree in the other inputs that goes with it.
LIBRARIES = {
    "bilinear": (1, 1),
    "quadratic": (2, 1, 0),
    "quadratic, with parameters": (2, 2, 1),
    "cubic": (2, 1, 1, 0),
}


def libraries_for(samples: Samples, weights: Array, runs: int) -> Iterator[tuple[str, Indices]]:
    """Yield the names and exponents of the libraries that the samples can carry, the smallest first."""
    for name in LIBRARIES:
        if (terms := terms_of(name, samples, runs)) is not None:
            yield name, terms
            if name == "bilinear":
                yield from (("affine", more) for more in _grown(terms, samples, weights, runs))


def _grown(terms: Indices, samples: Samples, weights: Array, runs: int) -> Iterator[Indices]:
    """Add one linear operator at a time, for the product of parameters that lowers the residual most.

    A run excites few directions at once, so each operator that is not needed costs several runs.
    """
    modes, varying = samples.modes, _varying(samples)
    if math.comb(len(varying) + 2, 2) > INFERENCE.most_products:
        return
    shift, gain = unit_scaling(samples.inputs)
    z, blocks = (samples.inputs - shift) * gain, []
    for product in up_to_degree(len(varying), 3 if len(varying) < 4 else 2)[1 + len(varying) :]:
        blocks.append(np.eye(modes + 1, z.shape[1], -1, dtype=np.int64))
        blocks[-1][:, varying] = product
    blocks = [block for block in blocks if len(determined(block, z)) == len(block)]
    known = np.linalg.qr(monomials(z, terms) * weights[:, None])[0]
    residual = samples.targets * weights[:, None]
    for _ in range(min(len(blocks), runs - 1 - len(varying), INFERENCE.most_added)):
        residual = residual - known @ (known.T @ residual)
        columns = (monomials(z, block) * weights[:, None] for block in blocks)
        fresh = (np.linalg.qr(block - known @ (known.T @ block))[0] for block in columns)
        gained, best, added = max(
            ((np.sum((q.T @ residual) ** 2), k, q) for k, q in enumerate(fresh)), key=lambda f: f[0]
        )
        terms = np.vstack([terms, blocks.pop(best)])
        if gained < INFERENCE.worth * np.sum(residual**2) or len(terms) > min(
            INFERENCE.most_terms, len(samples) / 2
        ):
            return
        known = np.hstack([known, added])
        yield terms


def _varying(samples: Samples) -> Indices:
    """Return the inputs after the state and the time that are not constant."""
    first = samples.modes + samples.timed
    return first + np.flatnonzero(np.ptp(samples.inputs[:, first:], axis=0))


def terms_of(library: str, samples: Samples, runs: int) -> Indices | None:
    """Return the exponents (term, input); None if they are too many for the samples, or for the `runs`."""
    modes, inputs, varying = samples.modes, samples.inputs.shape[1], _varying(samples)
    counts = [math.comb(len(varying) + degree, degree) for degree in LIBRARIES[library]]
    size = sum(count * math.comb(modes + k - 1, k) for k, count in enumerate(counts))
    if size > min(INFERENCE.most_terms, len(samples) / 2) or (library != "bilinear" and counts[1] > runs):
        return None

    def spread(own: Indices, columns: Indices, degree: int) -> Indices:
        """Return each of `own` on its columns, times each monomial of the varying inputs."""
        others = up_to_degree(len(varying), degree)
        terms = np.zeros((len(own), len(others), inputs), dtype=np.int64)
        terms[:, :, columns], terms[:, :, varying] = own[:, None], others
        return terms.reshape(-1, inputs)

    states = up_to_degree(modes, len(LIBRARIES[library]) - 1)
    parts = [
        spread(states[states.sum(axis=1) == k], np.arange(modes), d) for k, d in enumerate(LIBRARIES[library])
    ]
    if samples.timed:
        parts.append(spread(np.arange(1, INFERENCE.time_degree + 1)[:, None], np.array([modes]), 1))
    return determined(np.vstack(parts), samples.inputs)


def ridge_path(
    terms: Indices, samples: Samples, weights: Array, ridges: Sequence[float]
) -> Iterator[Operator]:
    """Yield the Tikhonov solution for each of `ridges`, which are shares of the largest singular value.

    All modes share one scale, so that the ridge holds back most what the runs show least of.
    """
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
