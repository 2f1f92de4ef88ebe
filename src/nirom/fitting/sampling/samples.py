"""Samples of the reduced velocity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import TooFewSamplesError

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

    def finite(self) -> "Samples":
        return self[np.isfinite(self.targets).all(axis=1)]


def require_enough(kept: int, drawn: int) -> None:
    """Stop if so few samples are finite that the sampled region makes no sense to the simulator."""
    if kept < max(2, drawn // 10):
        raise TooFewSamplesError(
            f"The simulator gave NaN or infinity at {drawn - kept} of {drawn} sampled states, which leaves "
            "too few to learn from. Sample nearer the solutions (sampling='trajectory'), use more modes, "
            "or make it accept slightly unphysical states."
        )
