"""The cost of dynamics on some pieces of runs, and its normal equations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from nirom._util.checks import Array
from nirom.fom.noise import correlation_length
from nirom.policy import PATHS
from nirom.reductors.training.parts import Effort, Fitted, Freedom, Piece
from nirom.regression.coefficients import by_coefficients, by_states, flattened, outer_of
from nirom.runtime.layout import refill
from nirom.runtime.shooting import Shooter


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
            The matrix and the gradient that are left; and the slopes (segment, state, coefficient) and the
            offsets (segment, state), by which the starts fall back in a step of the coefficients.
        """
        inverses = np.linalg.inv(self.blocks + np.diag(damping))
        slopes, offsets = inverses @ self.couplings, (inverses @ self.gradients[..., None])[..., 0]
        flat = self.couplings.reshape(-1, len(self.gradient))
        matrix = self.matrix - flat.T @ slopes.reshape(flat.shape) if flat.size else self.matrix.copy()
        return matrix, self.gradient - flat.T @ offsets.ravel(), slopes, offsets


class Slopes(NamedTuple):
    """Derivatives (time, n, ...) by the free coefficients, and by the start of the segment."""

    by_coefficients: Array
    by_start: Array


class Objective:
    """The squared, weighted errors of dynamics on some pieces, and a prior on their coefficients.

    Attributes:
        step: the longest step in time.
        noise: the variance of an error, times how many successive ones are alike. It weighs the prior.
        scales: the diagonal (state,) of the metric of the starts.
    """

    def __init__(self, fitted: Fitted, pieces: Sequence[Piece], freedom: Freedom, effort: Effort) -> None:
        dynamics, form = fitted.dynamics, fitted.dynamics.velocity.form
        self.pieces, self.freedom, self.effort = pieces, freedom, effort
        outer = freedom.free[: outer_of(form).size].reshape(dynamics.states, -1)
        fixed, chosen = int(outer.any(axis=1).argmax()), np.flatnonzero(outer.any(axis=0))
        self._shooter = Shooter(replace(dynamics, readout=None), fixed, chosen)
        self._columns = self._shooter.columns[freedom.free[self._shooter.places]]
        self._others = freedom.free[flattened(form).size :]  # of the readout and the tie
        self._rows, self._rng = sum(len(own.weights) for own in pieces), np.random.default_rng(0)
        self._spacing = sum(own.duration for own in pieces) / (self._rows - len(pieces))
        self._prior = freedom.metric * np.outer(freedom.held, freedom.held)
        self.scales = (2 / (dynamics.upper - dynamics.lower)) ** 2
        self.step, self.noise = max(np.diff(own.shot.times).max() for own in pieces), 0.0

    @property
    def _substeps(self) -> int:
        return math.ceil(self._spacing / self.step - 1e-6)

    def integrated(self, fitted: Fitted) -> Fitted:
        """Return it with the paths from its starts, and their misfit."""
        refill(self._shooter.engine.packed, fitted.dynamics.velocity.form)
        paths = []
        for piece, path in zip(self.pieces, fitted.paths, strict=True):
            starts, tied = path[:: fitted.length].copy(), fitted.tied_start(piece)
            starts[0] = starts[0] if tied is None else tied
            paths.append(self._shooter.path(piece.shot, starts, fitted.length, self.step))
        self.effort.spend(len(paths), 4 * self._rows * self._substeps * (self._shooter.engine.cost + 40))
        fitted = replace(fitted, paths=paths, step=self.step)
        with np.errstate(all="ignore"):
            squares = sum(np.vdot(own, own) for own in fitted.errors(self.pieces))
        return replace(fitted, misfit=math.sqrt(squares / self._rows) if squares < np.inf else math.inf)

    def resolved(self, fitted: Fitted, exact: float) -> Fitted:
        """Return it `integrated`, in steps that are stable and err little beside the misfit, or `exact`."""
        if steps := int(fitted.dynamics.map_steps):
            self.step = fitted.dynamics.span / steps
            return self.integrated(fitted)
        shortest, gauge = self._spacing / PATHS.most_substeps, fitted.observation[: fitted.dynamics.states]
        self.step = max(min(self.step, PATHS.stable / self._fastest_rate(fitted)), shortest)
        coarse = self.integrated(fitted)
        while self.step > shortest and coarse.misfit < math.inf:
            self.step = self._spacing / self._substeps / 2
            fine = self.integrated(fitted)
            gaps = (np.vstack(fine.paths) - np.vstack(coarse.paths)) @ gauge
            gaps *= np.concatenate([own.weights for own in self.pieces])[:, None]
            if np.linalg.norm(gaps) / math.sqrt(self._rows) <= max(PATHS.step_error * fine.misfit, exact):
                self.step = coarse.step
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
            mus = np.tile(piece.shot.mu, (len(rows), 1))
            points.append(np.column_stack([path[rows], *clock, mus, piece.inputs[rows]]))
        jacobians = np.nan_to_num(engine.jacobian(np.vstack(points)), posinf=0, neginf=0)
        return float(np.abs(np.linalg.eigvals(jacobians)).max()) + 1e-300

    def weigh_prior(self, fitted: Fitted) -> None:
        """Set the `noise` from the errors of an `integrated` model."""
        errors = fitted.errors(self.pieces)
        self.noise = fitted.misfit**2 / errors[0].shape[1] * correlation_length(errors)

    def cost(self, fitted: Fitted) -> float:
        gap = fitted.coefficients()[self.freedom.free] - self.freedom.anchor
        return self._rows * fitted.misfit**2 + self.noise * float(gap @ self._prior @ gap)

    def normal(self, fitted: Fitted) -> Normal:
        """Return the normal equations of the `cost` at an `integrated` model."""
        refill(self._shooter.engine.packed, fitted.dynamics.velocity.form)
        gap, states = fitted.coefficients()[self.freedom.free] - self.freedom.anchor, fitted.dynamics.states
        upper, gradient = np.zeros(self._prior.shape, order="F"), self.noise * (self._prior @ gap)
        parts = [(np.empty((0, states, len(gap))), np.empty((0, states, states)), np.empty((0, states)))]
        for piece, path, errors in zip(self.pieces, fitted.paths, fitted.errors(self.pieces), strict=True):
            slopes, pulls = self._linearised(fitted, piece, path, errors)
            flat = slopes.by_coefficients.reshape(-1, len(gap))
            upper = dsyrk(1.0, flat.T, 1.0, upper, overwrite_c=True)
            gradient += pulls.by_coefficients.sum(axis=(0, 1))
            size, tied = min(fitted.length, len(path)), int(fitted.tied_start(piece) is not None)
            if size < len(path) or not tied:
                by_others, by_start, pull = (_segments(own, size)[tied:] for own in (*slopes, pulls.by_start))
                across = by_start.transpose(0, 2, 1)
                parts.append((across @ by_others, across @ by_start, pull.sum(axis=1)))
            carried = len(path) * self._substeps * states * ((states + 6) * self._shooter.width / 16 + 150)
            self.effort.spend(2, carried + flat.size * (len(gap) / 50 + 4))
        matrix = upper + np.triu(upper, 1).T + self.noise * self._prior
        return Normal(matrix, gradient, *map(np.concatenate, zip(*parts, strict=True)))

    def _linearised(self, fitted: Fitted, piece: Piece, path: Array, errors: Array) -> tuple[Slopes, Slopes]:
        """Return the slopes of the errors on a piece, and those of half their squares at each time.

        If there are many readings and coefficients, the first are of a few random sums of the errors at each
        time, which is the Hessian sketch of Pilanci and Wainwright (2016). The gradient stays exact.
        """
        size, seen = len(self.freedom.anchor), errors.shape[1]
        sums = math.ceil(PATHS.rows_each * size / self._rows)
        if size <= PATHS.sketched or sums + 1 >= seen:
            slopes = self._slopes(fitted, piece, path, np.eye(seen)[None])
            return slopes, Slopes(*(errors[:, None] @ own for own in slopes))
        mixing = self._rng.choice([-1, 1], (len(path), sums, seen)) / math.sqrt(sums)
        both = self._slopes(fitted, piece, path, np.hstack([errors[:, None], mixing]))
        return Slopes(*(own[:, 1:] for own in both)), Slopes(*(own[:, :1] for own in both))

    def _slopes(self, fitted: Fitted, piece: Piece, path: Array, mixing: Array) -> Slopes:
        """Return those of `mixing` (time or 1, n, seen) times the errors."""
        shooter, readout, states = self._shooter, fitted.dynamics.readout, path.shape[1]
        by_modes = piece.weights[:, None, None] * mixing @ fitted.observation.T
        (direct, read), points = np.split(by_modes, [states], axis=2), piece.points(fitted.dynamics, path)
        gains = direct + read @ by_states(readout, points, states) if readout else direct
        whole = shooter.slopes(piece.shot, path[:: fitted.length], fitted.length, self.step, gains)
        slopes, by_start = whole.take(self._columns, axis=2), whole[..., shooter.starts]
        if not self._others.any():
            return Slopes(slopes, by_start)
        others = [by_coefficients(readout, points, read)] if readout else []
        if fitted.tie is not None:
            others.append(np.zeros((*by_start.shape[:2], fitted.tie.size)))
            if piece.regressors is not None:
                others[-1][: fitted.length] = np.kron(piece.regressors, by_start[: fitted.length])
        return Slopes(np.dstack([slopes, np.dstack(others)[..., self._others]]), by_start)


def _segments(values: Array, length: int) -> Array:
    """Return `values` (time, seen, n) as (segment, length * seen, n). The last segment ends in zeros."""
    if lacking := -len(values) % length:
        values = np.concatenate([values, np.zeros((lacking, *values.shape[1:]))])
    return values.reshape(-1, length * values.shape[1], values.shape[2])
