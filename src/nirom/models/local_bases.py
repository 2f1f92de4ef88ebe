"""A basis in which each region of the state has only a few local modes, so that it lifts fast."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.models.arrays import array, require, settle, within

STRIP = 8  # unknowns that follow one another, and lie in one region; the last strip is padded with zeros


@dataclass(frozen=True, eq=False)
class LocalBases:
    """The basis vectors as V = blockdiag(local modes of each region) mixing'.

    A front takes hundreds of modes to cross a mesh, but only a dozen to cross one thin region of it.
    """

    region_of: Indices = array("strip", "region of each strip of eight unknowns", np.int64)
    ranks: Indices = array("region", "number of local modes in each region", np.int64)
    mixing: Array = array(
        "mode coordinate", "share of each local mode in each basis vector, region by region"
    )
    modes: Array = array("piece lane", "each local mode on each strip, strip by strip")

    def __post_init__(self) -> None:
        settle(self, lane=STRIP)
        require(within(self.region_of, 0, len(self.ranks)), "a strip lies in no region")
        require(within(self.ranks, 0, len(self.mixing) + 1), "a region has more modes than the basis")
        sizes = self.ranks.sum(), self.ranks[self.region_of].sum()
        require(
            sizes == (self.mixing.shape[1], len(self.modes)),
            "the local modes and their regions differ in size",
        )

    @cached_property
    def firsts(self) -> Indices:
        """The first column of `mixing` (region + 1,) that belongs to each region."""
        return np.append(0, np.cumsum(self.ranks))

    @cached_property
    def starts(self) -> Indices:
        """The first row of `modes` (strip + 1,) that belongs to each strip."""
        return np.append(0, np.cumsum(self.ranks[self.region_of]))

    def regions(self) -> Iterator[tuple[Indices, Array, Array]]:
        """Yield the strips of each region, its local modes (local, unknown), and its mixing (mode, local)."""
        for region, rank in enumerate(self.ranks.tolist()):
            strips = np.flatnonzero(self.region_of == region)
            modes = self.modes[self.starts[strips] + np.arange(rank)[:, None]].reshape(
                rank, STRIP * len(strips)
            )
            yield strips, modes, self.mixing[:, self.firsts[region] : self.firsts[region + 1]]

    def weighed(self, weights: Array) -> Array:
        """Return `weights` (dof,) times V."""
        padded = np.pad(weights, (0, -len(weights) % STRIP)).reshape(-1, STRIP)
        return np.sum(
            [mixing @ (modes @ padded[strips].ravel()) for strips, modes, mixing in self.regions()], axis=0
        )

    def vectors(self, dof: int) -> Array:
        """Return V (dof, mode)."""
        require(len(self.region_of) == -(-dof // STRIP), "the strips and the unknowns differ in number")
        vectors = np.empty((len(self.region_of), STRIP, len(self.mixing)))
        for strips, modes, mixing in self.regions():
            vectors[strips] = (modes.T @ mixing.T).reshape(len(strips), STRIP, len(mixing))
        return vectors.reshape(-1, len(self.mixing))[:dof]
