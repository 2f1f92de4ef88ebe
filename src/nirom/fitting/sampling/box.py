"""The paper's sampling: a Latin hypercube in the bounding box of the projected runs."""

from collections.abc import Iterable

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.evidence.source import Source
from nirom.fitting.sampling.samples import Points


def bounding_box(paths: Iterable[Array]) -> tuple[Array, Array]:
    """The lower and upper ends (mode,) of reduced states (time, mode); never of zero width."""
    states = np.vstack(list(paths))
    lower, upper = states.min(axis=0), states.max(axis=0)
    flat = upper - lower <= 1e-14 * np.abs(states).max()
    pad = np.where(flat, 1e-6 * np.abs(states).max(), 0)
    return lower - pad, upper + pad


def in_box(source: Source, region: tuple[Array, Array], design: Array, timed: bool) -> Points:
    """A unit `design` (sample, input) spread over the region, the time and the parameters."""
    lower, upper = region
    modes = len(lower)
    start = source.problem.t_initial
    times = start + (design[:, modes] * source.duration if timed else np.zeros(len(design)))
    mus = source.problem.box.from_unit(design[:, modes + timed :])
    return lower + design[:, :modes] * (upper - lower), times, mus
