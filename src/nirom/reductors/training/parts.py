"""What is trained, on what, and how much of it may change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nirom._util import deadline
from nirom._util.checks import Array, Flags
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Form
from nirom.regression.coefficients import flattened, with_coefficients
from nirom.runtime.shooting import Shot

WHOLE = 2**40  # as the length of a segment
ROLES = ("velocity", "readout")  # the operators that can be trained


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of a run to train on.

    Attributes:
        readings, weights: what the model should show (time, seen), and the factor (time,) on each error.
        inputs: the values (time, input) of u at its times.
        regressors: if it begins a run, what its start is a linear function of.
    """

    shot: Shot
    readings: Array
    weights: Array
    inputs: Array
    regressors: Array | None = None

    @property
    def duration(self) -> float:
        return float(np.ptp(self.shot.times))

    def points(self, dynamics: Dynamics, path: Array) -> Array:
        """Return the inputs (time, input) along a path of an operator that does not depend on the time."""
        features = dynamics.encoding.features(self.shot.mu)
        return np.hstack([path, self.inputs, np.tile(features, (len(path), 1))])


@dataclass(frozen=True, eq=False)
class Fitted:
    """Dynamics in training.

    Attributes:
        observation: the matrix (mode, seen) that gives the readings of a reduced state.
        paths: the states (time, state) along each piece, from which segments take their starts.
        length: the times in a segment.
        tie: the matrix (regressor, state) that gives the start of a run; None if each start is free.
        misfit: the root mean square of the weighted errors.
        step: the time step at which RK4 was exact enough.
    """

    dynamics: Dynamics
    observation: Array
    paths: Sequence[Array]
    length: int
    tie: Array | None = None
    misfit: float = math.inf
    step: float = math.inf

    def coefficients(self) -> Array:
        """Return those of the velocity, of any readout, and of any tie, as one vector."""
        forms = [own.form for role in ROLES if (own := getattr(self.dynamics, role))]
        return np.concatenate([*map(flattened, forms), [] if self.tie is None else self.tie.ravel()])

    def with_coefficients(self, values: Array) -> "Fitted":
        forms = {}
        for role in ROLES:
            if own := getattr(self.dynamics, role):
                part, values = np.split(values, [flattened(own.form).size])
                forms[role] = with_coefficients(own.form, part)
        tie = None if self.tie is None else values.reshape(self.tie.shape)
        return replace(self.with_forms(**forms), tie=tie)

    def with_forms(self, **forms: Form) -> "Fitted":
        """Return it with other forms for some of the `ROLES`."""
        operators: dict[str, Any] = {
            role: replace(getattr(self.dynamics, role), form=form) for role, form in forms.items()
        }
        return replace(self, dynamics=replace(self.dynamics, **operators))

    def tied_start(self, piece: Piece) -> Array | None:
        """Return the start that the tie gives a piece, unless that is free."""
        return None if self.tie is None or piece.regressors is None else piece.regressors @ self.tie

    def errors(self, pieces: Sequence[Piece], weighted: bool = True) -> list[Array]:
        """Return the errors (time, seen) of the `paths` on each piece."""
        found, readout = [], self.dynamics.readout
        for piece, path in zip(pieces, self.paths, strict=True):
            read = readout.evaluate(piece.points(self.dynamics, path)) if readout else path[:, :0]
            weights = piece.weights if weighted else piece.weights > 0
            found.append((np.hstack([path, read]) @ self.observation - piece.readings) * weights[:, None])
        return found


@dataclass(frozen=True, eq=False)
class Freedom:
    """What training may change.

    Attributes:
        free: flags among the `Fitted.coefficients`.
        metric: the matrix (free, free) in which a change of those by 1 is large.
        held: flags among the free ones, for which that metric is also a prior about `anchor` (free,).
    """

    free: Flags
    metric: Array
    held: Flags
    anchor: Array

    def narrowed(self, free: Flags) -> "Freedom":
        """Return the freedom of only some of its coefficients."""
        kept = free[self.free]
        return Freedom(free, self.metric[np.ix_(kept, kept)], self.held[kept], self.anchor[kept])


@dataclass
class Effort:
    """Counts the work of training in seconds of a usual core. No clock enters, so that a fit repeats."""

    left: float
    spent: float = field(default=0.0, init=False)

    def spend(self, calls: float, operations: float) -> None:
        """Count some calls that each take a few dozen of NumPy's, and some vector operations."""
        seconds = 2e-4 * calls + 1e-9 * operations
        self.left, self.spent = self.left - seconds, self.spent + seconds
        deadline.check()
