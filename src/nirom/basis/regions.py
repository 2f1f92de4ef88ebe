"""Parting a large state into regions that need few modes each.

This is a POD on each part of a domain decomposition (Buffoni, Telib and Iollo, 2009). The parts need no
geometry: unknowns belong together if their values go together, as those do that a front reaches at one time.
"""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.models.local_bases import STRIP, LocalBases
from nirom.policy import REGIONS


@one_thread
def local_bases(vectors: Array, scales: Array, states: Array, allowed: float) -> LocalBases | None:
    """Return local bases that stand for `vectors` (dof, mode), unless they would save too little.

    Args:
        scales: the size (dof,) of each unknown's field.
        states: reduced states (m, mode), each divided by its size in those scales.
        allowed: the root mean square of the error that the local bases may add to those states.
    """
    (dof, modes), factor = vectors.shape, _triangle(states / np.sqrt(len(states)))
    region_of = _clustered(np.add.reduceat(vectors, np.arange(0, dof, STRIP)))
    members = [np.flatnonzero(region_of == region) for region in range(region_of.max() + 1)]

    def block(strips: Indices) -> tuple[Array, Array]:
        unknowns = (STRIP * strips[:, None] + np.arange(STRIP)).ravel()
        units = scales[unknowns.clip(max=dof - 1), None]
        return vectors[unknowns.clip(max=dof - 1)] * (unknowns < dof)[:, None] / units, units

    spectra = [np.linalg.svd(_triangle(block(own)[0]) @ factor.T, full_matrices=False)[1:] for own in members]
    costs = np.array([STRIP * len(own) + modes for own in members])  # of one local mode, in lifting one state
    ranks = _ranks([values**2 for values, _ in spectra], costs, allowed)
    if not 0 < ranks @ costs <= REGIONS.gain * vectors.size:
        return None
    starts = np.append(0, np.cumsum(ranks[region_of]))
    pieces, mixings = np.empty((starts[-1], STRIP)), []
    for strips, (_, axes), rank in zip(members, spectra, ranks.tolist(), strict=True):
        rows, units = block(strips)
        local = np.linalg.qr(rows @ (factor.T @ axes[:rank].T))[0] * rows.any(axis=1, keepdims=True)
        pieces[starts[strips] + np.arange(rank)[:, None]] = (local * units).T.reshape(
            rank, len(strips), STRIP
        )
        mixings.append(rows.T @ local)
    return LocalBases(region_of, ranks, np.hstack(mixings), pieces)


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, "r"))


def _clustered(rows: Array) -> Indices:
    """Return the region of each row (strip, mode), by k-means on their directions."""
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
    count = int(np.clip(REGIONS.count * np.sqrt(len(rows)), 1, len(rows)))
    with warnings.catch_warnings(action="ignore"):  # that some cluster is empty
        labels = kmeans2(rows, count, REGIONS.iterations, minit="points", rng=0)[1]
    return np.unique(labels, return_inverse=True)[1]


def _ranks(energies: list[Array], costs: Indices, allowed: float) -> Indices:
    """Drop the local modes that hold the least energy for their cost, until the error is `allowed`."""
    worth = [own / cost for own, cost in zip(energies, costs, strict=True)]
    order = np.argsort(every := np.concatenate(worth))
    dropped = np.searchsorted(np.cumsum(np.concatenate(energies)[order]), allowed**2)
    least = every[order[dropped]] if dropped < len(order) else np.inf
    return np.array([(own >= least).sum() for own in worth])
