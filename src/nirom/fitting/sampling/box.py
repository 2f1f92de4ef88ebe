"""The paper's sampling: a Latin hypercube in the bounding box of the projected runs."""

from collections.abc import Iterable

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.sampling.samples import Oracle, Samples
from nirom.model.basis import Basis


def bounding_box(paths: Iterable[Array]) -> tuple[Array, Array]:
    """The lower and upper ends (mode,) of reduced states (time, mode); never of zero width."""
    states = np.vstack(list(paths))
    lower, upper = states.min(axis=0), states.max(axis=0)
    flat = upper - lower <= 1e-14 * np.abs(states).max()
    pad = np.where(flat, 1e-6 * np.abs(states).max(), 0)
    return lower - pad, upper + pad


def sample_box(
    oracle: Oracle, basis: Basis, region: tuple[Array, Array], design: Array, timed: bool
) -> Samples:
    """The reduced velocity at a unit `design` (sample, input) spread over the region, time and parameters."""
    lower, upper = region
    reduced = lower + design[:, : basis.modes] * (upper - lower)
    times = design[:, basis.modes] * oracle.last_time if timed else np.zeros(len(design))
    mus = oracle.problem.box.from_unit(design[:, basis.modes + timed :])
    return oracle.sample(basis, reduced, times, mus, timed)
