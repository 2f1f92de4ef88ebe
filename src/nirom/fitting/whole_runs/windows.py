"""Time windows. A front takes many modes in all, but few while it crosses a short stretch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.fitting.regressors.least_squares import triangle
from nirom.fitting.whole_runs.knots import sites_of
from nirom.fitting.whole_runs.tracks import Track
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.models.interpolant import DEGREE, Interpolant

FEWEST_MODES = 24  # with fewer, lifting takes as long as writing its result does
COUNTS = (2, 4, 8, 16)  # of windows, that are tried
READING = 10  # reading a local mode from memory costs as much as lifting it at so many times
WORTH = 0.8  # of the cost of lifting, at most


def in_windows(model: Interpolant, tracks: Sequence[Track], gauge: Array, allowed: float) -> Interpolant:
    """The model in the windows that lift fastest, if any pay. They add a relative error of `allowed`."""
    if model.modes < FEWEST_MODES:
        return model
    mus, controls = np.array([track.mu for track in tracks]), len(model.shapes)
    knots = model.edges(mus)[:, model.knots]
    sizes = np.array([track.sizes_at(sites_of(row)) for track, row in zip(tracks, knots, strict=True)])
    used = knots[:, :controls] < model.span
    shapes = model.shapes @ gauge
    paths = np.tensordot(model.amplitudes.evaluate(mus), shapes, (1, 1)) * (used / sizes)[..., None]
    best, least = model, WORTH * model.modes * (DEFAULT_INTERVALS + READING)
    for count in (count for count in COUNTS if DEGREE * count < controls):
        bounds = np.linspace(DEGREE, controls, count + 1).astype(int)
        windows = [slice(first - DEGREE, end) for first, end in zip(bounds, bounds[1:], strict=False)]
        found = [_local_modes(paths[:, rows], used[:, rows], allowed) for rows in windows]
        ranks = np.array([needed for _, needed in found])
        if (cost := ranks.mean() * (DEFAULT_INTERVALS + READING * count)) < least:
            axes = np.array([own[: ranks.max()] for own, _ in found])
            axes *= (np.arange(ranks.max()) < ranks[:, None])[..., None]
            parts = np.concatenate([shapes[rows] @ own.T for rows, own in zip(windows, axes, strict=True)])
            frames = axes @ np.linalg.inv(gauge)
            best, least = replace(model, shapes=parts, cuts=bounds[1:-1], frames=frames), cost
    return best


def _local_modes(paths: Array, used: Flags, allowed: float) -> tuple[Array, int]:
    """The principal axes (mode, mode) of `paths` (run, control, mode), and how many every run needs."""
    axes = np.linalg.svd(triangle(paths.reshape(-1, paths.shape[2])))[2]
    energies = ((paths @ axes.T) ** 2).sum(axis=1) / used.sum(axis=1, keepdims=True).clip(1)
    return axes, max(1, int((np.cumsum(energies[:, ::-1], axis=1).max(axis=0) > allowed**2).sum()))
