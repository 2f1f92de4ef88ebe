"""Which side of an edge a point lies on: a Gaussian process classifier, by expectation propagation.

The method is that of Rasmussen and Williams (2006, section 3.6), with all sites updated at once. Its
posterior variance tells how far from the edge a point must be for its side to be known.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from nirom._util import deadline
from nirom._util.checks import Array, Flags
from nirom.models.radial import RadialSum
from nirom.parameters import Box
from nirom.policy import PIECES
from nirom.regression.gaussian_process import Covariance


def classifier(box: Box, mus: Array, inside: Flags) -> RadialSum:
    """Return a process that is positive at those of `mus` (run, p) that are `inside`.

    Its first component is the mean. The squares of the others add up to 1 minus the variance. The kernel is
    that under which each run's side is best foretold by the other runs.
    """
    signs, powers = np.where(inside, 1.0, -1.0), np.where(box.logarithmic, 0.0, 1.0)
    kernels = [
        Covariance(box, 2, powers, np.full(box.size, rate), PIECES.blurs[0] ** 2)
        for rate in PIECES.edge_rates
    ]
    found = {kernel: _propagate(kernel, mus, signs) for kernel in kernels}

    def best(*changed: Covariance) -> Covariance:
        found.update({kernel: _propagate(kernel, mus, signs) for kernel in changed})
        return max(found, key=lambda kernel: found[kernel][0])

    for one in np.eye(box.size, dtype=bool)[box.free] if box.axes > 1 else ():  # the edge may lie along it
        kernel = best()
        best(replace(kernel, rates=np.where(one, kernel.rates / 10, kernel.rates)))
    kernel = best(replace(best(), nugget=PIECES.blurs[1] ** 2))
    return kernel.radial_sum(mus, found[kernel][1], np.zeros(1 + len(mus)))


def _propagate(kernel: Covariance, mus: Array, signs: Array) -> tuple[float, Array]:
    """Return the log probability of the sides, each given the others, and the weights (run, 1 + run)."""
    matrix, (precisions, pulls) = kernel.between(mus, mus), np.zeros((2, len(mus)))
    for _ in range(PIECES.iterations):
        deadline.check()
        roots = np.sqrt(precisions)
        factor = linalg.cholesky(np.eye(len(mus)) + roots[:, None] * matrix * roots, True, check_finite=False)
        whitening = linalg.lapack.dtrtri(factor, 1)[0] * roots
        whitened = whitening @ matrix
        weights = pulls - whitening.T @ (whitened @ pulls)
        variances, means = (1 - (whitened**2).sum(axis=0)).clip(1e-14), matrix @ weights
        # The cavity is what the other runs say of each.
        cavity = 1 / (1 / variances - precisions).clip(1e-3)
        centres, widths = cavity * (means / variances - pulls), np.sqrt(cavity + kernel.nugget)
        z = signs * centres / widths
        hazards = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        tilted = cavity * (1 - cavity * hazards * (z + hazards) / widths**2).clip(1e-6, 1)
        precisions += (1 / tilted - 1 / cavity - precisions) / 2
        pulls += ((centres + signs * cavity * hazards / widths) / tilted - centres / cavity - pulls) / 2
    return float(np.nan_to_num(special.log_ndtr(z).sum(), nan=-np.inf)), np.column_stack(
        [weights, whitening.T]
    )
