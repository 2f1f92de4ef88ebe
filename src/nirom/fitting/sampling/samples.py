"""Samples of the reduced velocity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import FailedCallError, TooFewSamplesError
from nirom.models.encoding import Encoding

Points = tuple[Array, Array, Array]  # reduced states (m, mode), times (m,), parameters (m, p)


@dataclass(frozen=True, eq=False)
class Samples:
    """`inputs` (sample, input): the reduced state, the time if `timed`, and mu. `targets` (sample, mode)."""

    inputs: Array
    targets: Array
    timed: bool

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: Any) -> "Samples":
        return Samples(self.inputs[rows], self.targets[rows], self.timed)

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(
            np.vstack([self.inputs, other.inputs]), np.vstack([self.targets, other.targets]), self.timed
        )

    @property
    def modes(self) -> int:
        return self.targets.shape[1]

    def encoded(self, encoding: Encoding) -> "Samples":
        """With the inputs that a regression takes in the place of the time and mu."""
        reduced, times, mus = np.split(self.inputs, [self.modes, self.modes + self.timed], axis=1)
        inputs = encoding.inputs(reduced, times[:, 0] if self.timed else None, mus)
        return Samples(inputs, self.targets, self.timed)

    def finite(self) -> "Samples":
        return self[np.isfinite(self.targets).all(axis=1)]


def require_enough(kept: int, drawn: int, failure: FailedCallError | None) -> None:
    """Stop if so few samples are finite that the sampled region makes no sense to the simulator."""
    if kept < max(2, drawn // 10):
        raise TooFewSamplesError(
            f"The simulator failed, or gave NaN or infinity at {drawn - kept} of {drawn} sampled states, "
            "which leaves too few to learn from. Sample nearer the solutions (sampling='trajectory'), use "
            f"more modes, or make it accept slightly unphysical states. {failure or ''}".rstrip()
        ) from (failure and (failure.__cause__ or failure))
