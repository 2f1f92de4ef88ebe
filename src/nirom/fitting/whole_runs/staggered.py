"""Kriging of runs that end at different stages. They come in order, the one that gets farthest first."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.fitting.whole_runs.kriging import Covariance, Process


@dataclass(frozen=True, eq=False)
class Staggered:
    """At each stage the first `counts` (stage,) of the runs at `mus` are known."""

    covariance: Covariance
    mus: Array
    counts: Indices

    def filled(self, values: Array) -> Array:
        """`values` (run, stage, n) with those that are not known interpolated from those that are.

        One interpolation through all of these is then, at each stage, that through the known ones.
        """
        values = values.copy()
        for count, stages in self._blocks(1, len(self.mus) - 1):
            known = values[:count, stages].reshape(count, -1)
            guesses = Process(self.covariance, self.mus[:count]).interpolant(known).evaluate(self.mus[count:])
            values[count:, stages] = guesses.reshape(len(guesses), -1, values.shape[2])
        return values

    def left_out(self, values: Array) -> tuple[Array, Array]:
        """Each run's values from the others alone, and the doubts (run, stage). A lone run keeps its own."""
        guesses, doubts = values.copy(), np.zeros(values.shape[:2])
        for count, stages in self._blocks(2, len(self.mus)):
            process = Process(self.covariance, self.mus[:count])
            found, doubt = process.left_out(values[:count, stages].reshape(count, -1))
            guesses[:count, stages], doubts[:count, stages] = (
                found.reshape(count, -1, values.shape[2]),
                doubt[:, None],
            )
        return guesses, doubts

    def _blocks(self, least: int, most: int) -> Iterator[tuple[int, Indices]]:
        for count in np.unique(self.counts[(least <= self.counts) & (self.counts <= most)]):
            yield count, np.flatnonzero(self.counts == count)
