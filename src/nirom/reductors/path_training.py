"""Training dynamics on the error of their integrated paths.

The method is multiple shooting (Bock, 1981). Each run is cut into segments with unknown starts, so that a
poor model cannot stray far, and the callers lengthen the segments until they join. The steps are those of
Gauss and Newton on exact sensitivities, damped as by Levenberg (1944), with the starts eliminated from them.
Noise in the readings enters no regressor, so it does not bias the result.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from nirom._util import deadline
from nirom._util.checks import Array, Flags
from nirom.fom.noise import correlation_length
from nirom.models.dynamics import Dynamics
from nirom.policy import PATHS
from nirom.regression.coefficients import by_coefficients, by_states, flattened, outer_of, with_coefficients
from nirom.runtime.layout import refill
from nirom.runtime.shooting import Shooter, Shot

WHOLE = 2**40  # as the length of a segment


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
        forms = [own.form for own in (self.dynamics.velocity, self.dynamics.readout) if own]
        return np.concatenate([*map(flattened, forms), [] if self.tie is None else self.tie.ravel()])

    def with_coefficients(self, values: Array) -> "Fitted":
        operators, first = {}, 0
        for role in ("velocity", "readout"):
            if own := getattr(self.dynamics, role):
                part = values[first : (first := first + flattened(own.form).size)]
                operators[role] = replace(own, form=with_coefficients(own.form, part))
        tie = None if self.tie is None else values[first:].reshape(self.tie.shape)
        return replace(self, dynamics=replace(self.dynamics, **operators), tie=tie)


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


@dataclass
class Effort:
    """Counts the work of training in seconds of a usual core. No clock enters, so that a fit repeats."""

    left: float
    spent: float = field(default=0.0, init=False)

    def spend(self, seconds: float) -> None:
        self.left, self.spent = self.left - seconds, self.spent + seconds
        deadline.check()


def points_of(dynamics: Dynamics, piece: Piece, path: Array) -> Array:
    """Return the inputs (time, input) of a readout along a path."""
    return np.hstack([path, piece.inputs, np.tile(dynamics.encoding.features(piece.shot.mu), (len(path), 1))])


def errors_of(fitted: Fitted, pieces: Sequence[Piece], weighted: bool = True) -> list[Array]:
    """Return the errors (time, seen) of the `paths` on each piece."""
    found, readout = [], fitted.dynamics.readout
    for piece, path in zip(pieces, fitted.paths, strict=True):
        modes = (
            np.hstack([path, readout.evaluate(points_of(fitted.dynamics, piece, path))]) if readout else path
        )
        weights = piece.weights if weighted else piece.weights > 0
        found.append((modes @ fitted.observation - piece.readings) * weights[:, None])
    return found


class Normal(NamedTuple):
    """The normal equations in the coefficients, and their blocks for the free start of each segment."""

    matrix: Array
    gradient: Array
    couplings: Array  # (segment, state, coefficient)
    blocks: Array  # (segment, state, state)
    gradients: Array  # (segment, state)

    def reduced(self, damping: Array) -> tuple[Array, Array, Array, Array]:
        """Eliminate the starts, whose blocks get this `damping` (state,).

        Returns:
            The matrix and the gradient that are left, and what gives the starts' steps from a solution.
        """
        inverses = np.linalg.inv(self.blocks + np.diag(damping))
        slopes, offsets = inverses @ self.couplings, (inverses @ self.gradients[..., None])[..., 0]
        flat = self.couplings.reshape(-1, len(self.gradient))
        return (
            self.matrix - flat.T @ slopes.reshape(flat.shape),
            self.gradient - flat.T @ offsets.ravel(),
            slopes,
            offsets,
        )


class Objective:
    """The weighted errors of dynamics on some pieces, and their derivatives.

    Attributes:
        step: the longest step in time.
        noise: the variance of an error, times how many successive ones are alike. It weighs the prior.
    """

    def __init__(self, fitted: Fitted, pieces: Sequence[Piece], freedom: Freedom, effort: Effort) -> None:
        dynamics = fitted.dynamics
        self.pieces, self.freedom, self._effort = pieces, freedom, effort
        outer = freedom.free[: outer_of(dynamics.velocity.form).size].reshape(dynamics.states, -1)
        fixed, chosen = int(outer.any(axis=1).argmax()), np.flatnonzero(outer.any(axis=0))
        self._shooter = shooter = Shooter(replace(dynamics, readout=None), fixed, chosen)
        self._columns = shooter.columns[freedom.free[shooter.places]]
        self._others = freedom.free[flattened(dynamics.velocity.form).size :]  # of the readout and the tie
        self._rng = np.random.default_rng(0)
        self._rows = sum(len(own.weights) for own in pieces)
        self._duration = sum(np.ptp(own.shot.times) for own in pieces)
        self._prior = freedom.metric * np.outer(freedom.held, freedom.held)
        self.scales = (2 / (dynamics.upper - dynamics.lower)) ** 2
        self.step, self.noise = max(np.diff(own.shot.times).max() for own in pieces), 0.0

    @property
    def steps(self) -> float:
        """About how many steps a pass over the pieces takes."""
        return self._rows * math.ceil(self._duration / self._rows / self.step - 1e-6)

    def _is_tied(self, fitted: Fitted, piece: Piece) -> bool:
        return fitted.tie is not None and piece.regressors is not None

    def _starts(self, fitted: Fitted, piece: Piece, path: Array) -> Array:
        starts = path[:: fitted.length].copy()
        if self._is_tied(fitted, piece):
            starts[0] = piece.regressors @ fitted.tie
        return starts

    def integrated(self, fitted: Fitted) -> Fitted:
        """Return it with the paths from its starts, and their misfit."""
        refill(self._shooter.engine.packed, fitted.dynamics.velocity.form)
        paths = [
            self._shooter.path(piece.shot, self._starts(fitted, piece, path), fitted.length, self.step)
            for piece, path in zip(self.pieces, fitted.paths, strict=True)
        ]
        self._effort.spend(PATHS.seconds(len(paths), 4 * self.steps * (self._shooter.engine.cost + 40)))
        fitted = replace(fitted, paths=paths, step=self.step)
        with np.errstate(all="ignore"):
            squares = sum(np.vdot(own, own) for own in errors_of(fitted, self.pieces))
        return replace(fitted, misfit=math.sqrt(squares / self._rows) if squares < np.inf else math.inf)

    def resolved(self, fitted: Fitted, exact: float) -> Fitted:
        """Shorten the step until it is stable, and its error is small beside the misfit or below `exact`."""
        if steps := int(fitted.dynamics.map_steps):
            self.step = fitted.dynamics.span / steps
            return self.integrated(fitted)
        shortest = self._duration / self._rows / PATHS.most_substeps
        self.step = max(min(self.step, PATHS.stable / self._fastest_rate(fitted)), shortest)
        coarse = self.integrated(fitted)
        while self.step > shortest and coarse.misfit < math.inf:
            step, self.step = self.step, self._duration / self.steps / 2
            fine = self.integrated(fitted)
            gaps = [
                (a - b) @ fitted.observation[: a.shape[1]]
                for a, b in zip(fine.paths, coarse.paths, strict=True)
            ]
            squares = sum(
                own.weights**2 @ (gap**2).sum(axis=1) for own, gap in zip(self.pieces, gaps, strict=True)
            )
            if math.sqrt(squares / self._rows) <= max(PATHS.step_error * fine.misfit, exact):
                self.step = step
                break
            coarse = fine
        return coarse

    def _fastest_rate(self, fitted: Fitted) -> float:
        """Return the largest spectral radius of the Jacobian, at some states along the paths."""
        engine, points = self._shooter.engine, []
        refill(engine.packed, fitted.dynamics.velocity.form)
        for piece, path in zip(self.pieces, fitted.paths, strict=True):
            rows = np.linspace(0, len(path) - 1, 2 + PATHS.probes // len(self.pieces)).astype(int)
            clock = [piece.shot.times[rows] + engine.t_initial] * fitted.dynamics.timed
            points.append(
                np.column_stack(
                    [path[rows], *clock, np.tile(piece.shot.mu, (len(rows), 1)), piece.inputs[rows]]
                )
            )
        return float(np.abs(np.linalg.eigvals(engine.jacobian(np.vstack(points)))).max()) + 1e-300

    def weigh_prior(self, fitted: Fitted) -> None:
        errors = errors_of(fitted, self.pieces)
        self.noise = fitted.misfit**2 / errors[0].shape[1] * correlation_length(errors)

    def cost(self, fitted: Fitted) -> float:
        gap = fitted.coefficients()[self.freedom.free] - self.freedom.anchor
        return self._rows * fitted.misfit**2 + self.noise * float(gap @ self._prior @ gap)

    def normal(self, fitted: Fitted) -> Normal:
        """Return the normal equations of the `cost` at an `integrated` model.

        If there are many readings and coefficients, the matrix is that of a few random sums of the readings
        at each time (Pilanci and Wainwright, 2016). The gradient is always exact.
        """
        refill(self._shooter.engine.packed, fitted.dynamics.velocity.form)
        free, states, parts = self.freedom.free, fitted.dynamics.states, []
        gap = fitted.coefficients()[free] - self.freedom.anchor
        matrix, gradient = self.noise * self._prior, self.noise * self._prior @ gap
        seen = fitted.observation.shape[1]
        count = math.ceil(PATHS.rows_each * len(gap) / self._rows) if len(gap) > PATHS.sketched else seen
        for piece, path, errors in zip(
            self.pieces, fitted.paths, errors_of(fitted, self.pieces), strict=True
        ):
            if count + 1 < seen:
                mixing = self._rng.choice([-1, 1], (len(path), count, seen)) / math.sqrt(count)
                both = self._slopes(fitted, piece, path, np.hstack([errors[:, None], mixing]))
                (pull, pull_on_start), (slopes, by_start) = (
                    [own[:, rows] for own in both] for rows in (0, slice(1, None))
                )
            else:
                slopes, by_start = self._slopes(fitted, piece, path, np.eye(seen)[None])
                pull, pull_on_start = (
                    errors.reshape(1, -1) @ slopes.reshape(errors.size, -1),
                    (errors[:, None] @ by_start)[:, 0],
                )
            flat = slopes.reshape(-1, slopes.shape[2])
            matrix += flat.T @ flat
            gradient += pull.sum(axis=0)
            size, first = min(fitted.length, len(path)), int(self._is_tied(fitted, piece))
            if first < -(-len(path) // size):
                slopes, by_start, pulls = (
                    _segments(own, size)[first:] for own in (slopes, by_start, pull_on_start[:, None])
                )
                parts.append(
                    [*(by_start.transpose(0, 2, 1) @ own for own in (slopes, by_start)), pulls.sum(axis=1)]
                )
            steps, values = self.steps * len(path) / self._rows, len(flat) * len(gap)
            work = steps * states * ((states + 6) * self._shooter.width / 16 + 150) + values * (
                len(gap) / 50 + 4
            )
            self._effort.spend(PATHS.seconds(2, work + len(gap) ** 2))
        empty = np.empty((0, states, len(gap))), np.empty((0, states, states)), np.empty((0, states))
        return Normal(matrix, gradient, *map(np.concatenate, zip(empty, *parts, strict=True)))

    def _slopes(self, fitted: Fitted, piece: Piece, path: Array, mixing: Array) -> tuple[Array, Array]:
        """Return the derivatives (time, n, ...) of `mixing` (time or 1, n, seen) times the errors.

        They are by the free coefficients, and by the start of the segment.
        """
        shooter, readout, states = self._shooter, fitted.dynamics.readout, path.shape[1]
        direct, read = np.split(
            piece.weights[:, None, None] * mixing @ fitted.observation.T, [states], axis=2
        )
        points = points_of(fitted.dynamics, piece, path)
        gains = direct + read @ by_states(readout, points, states) if readout else direct
        whole = shooter.slopes(piece.shot, path[:: fitted.length], fitted.length, self.step, gains)
        slopes, by_start = whole.take(self._columns, axis=2), whole[..., shooter.starts]
        if not self._others.any():
            return slopes, by_start
        others = [by_coefficients(readout, points, read)] if readout else []
        if fitted.tie is not None:
            others.append(np.zeros((*by_start.shape[:2], fitted.tie.size)))
            if piece.regressors is not None:
                others[-1][: fitted.length] = np.kron(piece.regressors, by_start[: fitted.length])
        return np.concatenate([slopes, np.concatenate(others, axis=2)[..., self._others]], axis=2), by_start

    def stepped(self, fitted: Fitted, normal: Normal, damping: float) -> Fitted:
        """Return the model after one damped step, or as it is if there is none."""
        matrix, gradient, slopes, offsets = normal.reduced((damping + self.noise) * self.scales)
        self._effort.spend(
            PATHS.seconds(5, len(matrix) ** 2 * (len(matrix) / 40 + slopes[..., 0].size / 8 + 4))
        )
        try:
            change = -linalg.cho_solve(linalg.cho_factor(matrix + damping * self.freedom.metric), gradient)
        except (linalg.LinAlgError, ValueError):
            return fitted
        values, moves, paths = fitted.coefficients(), -offsets - slopes @ change, []
        values[self.freedom.free] += change
        for piece, path in zip(self.pieces, fitted.paths, strict=True):
            paths.append(path := path.copy())
            starts = path[:: fitted.length][int(self._is_tied(fitted, piece)) :]
            starts += moves[: len(starts)]
            moves = moves[len(starts) :]
        return self.integrated(replace(fitted.with_coefficients(values), paths=paths))


def _segments(values: Array, length: int) -> Array:
    """Return `values` (time, seen, n) as (segment, length * seen, n). The last segment ends in zeros."""
    if lacking := -len(values) % length:
        values = np.concatenate([values, np.zeros((lacking, *values.shape[1:]))])
    return values.reshape(-1, length * values.shape[1], values.shape[2])


def rounds(
    fitted: Fitted, pieces: Sequence[Piece], freedom: Freedom, exact: float, effort: Effort
) -> Iterator[Fitted]:
    """Yield the model after every few steps, until those gain little or the `effort` is spent.

    A misfit below `exact` is not worth any work. Nothing is yielded if the first paths blow up.
    """
    objective, damping = Objective(fitted, pieces, freedom, effort), math.nan
    while (fitted := objective.resolved(fitted, PATHS.step_error * exact)).misfit < math.inf:
        objective.weigh_prior(fitted)
        first = cost = objective.cost(fitted)
        damping = PATHS.first_damping * cost + 1e-300 if math.isnan(damping) else damping
        for _ in range(PATHS.steps):
            if effort.left <= 0:
                break
            normal = objective.normal(fitted)
            for refusals in range(PATHS.refusals):
                if objective.cost(trial := objective.stepped(fitted, normal, damping)) < cost:
                    fitted, cost, damping = trial, objective.cost(trial), damping / PATHS.easing[refusals > 0]
                    break
                damping *= PATHS.stiffening
            else:
                first = cost
                break
        yield fitted
        if cost > PATHS.gain * first or fitted.misfit <= exact or effort.left <= 0:
            return
