"""Refining any smooth learned dynamics by the error of their integrated runs.

A regression makes the reduced velocity right at each point, which is the best that a Galerkin model can be.
But the modes that were truncated act on the others too. Training on paths takes up that closure error, and
spends the coefficients where an error lasts.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import linalg

from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.basis.projection import ProjectedRun, smallest_field, typical_sizes
from nirom.inputs.feeds import Feed
from nirom.models.dynamics import Dynamics
from nirom.policy import REFINEMENT
from nirom.reductors.path_training import Effort, Fitted, Freedom, Piece, rounds
from nirom.regression.coefficients import features_of, outer_of
from nirom.runtime.engine import Engine
from nirom.runtime.shooting import Shot


@one_thread
def refined(dynamics: Dynamics, runs: Sequence[ProjectedRun], around: Array, exact: float, effort: Effort) -> Iterator[Dynamics]:
    """Yield the dynamics after each round of training on the runs."""
    typical, engine = typical_sizes(runs), Engine(replace(dynamics, readout=None))
    metric = runs[0].decoder.metric(typical)
    pieces = [_piece(engine, own, metric, typical) for own in runs]
    paths = [own.readings @ np.linalg.inv(metric)[:, : dynamics.states] for own in pieces]
    fitted = Fitted(dynamics, metric, paths, 2**40, np.eye(dynamics.states))
    for own in islice(rounds(fitted, pieces, _freedom(fitted, around), exact, effort), REFINEMENT.rounds):
        yield own.dynamics


def _piece(engine: Engine, projected: ProjectedRun, metric: Array, typical: Array) -> Piece:
    """Return some times of a run. Its start is the model's own."""
    run = projected.run
    rows = np.flatnonzero(run.scored & (run.times > engine.t_initial))
    rows = rows[:: -max(len(rows) // REFINEMENT.times, 1)][::-1]
    times, readings = np.append(engine.t_initial, run.times[rows]), projected.reduced[np.append(0, rows)] @ metric
    weights = np.append(0, 1 / smallest_field(projected.limits.sizes, typical)[rows])
    shot = Shot(run.mu, Feed.of_drive(run.drive, engine.t_initial), times - engine.t_initial)
    inputs = run.drive(times) if run.drive else np.empty((len(times), 0))
    return Piece(shot, readings, weights, inputs, engine.initial(run.mu[None])[0])


def _freedom(fitted: Fitted, around: Array) -> Freedom:
    """Free the coefficients of as many terms and kernels as can be afforded, of those that differ most.

    A change is measured by what it does to the velocity at the points `around` (m, input). So it stays small
    between the runs too.
    """
    velocity, states = fitted.dynamics.velocity, fitted.dynamics.states
    features, outer = features_of(velocity, around) / math.sqrt(len(around)), outer_of(velocity.form)
    gauge = fitted.observation[:states]
    effects = np.linalg.norm(outer @ gauge, axis=1)
    factor, order = linalg.qr(features * (effects + 1e-6 * effects.max()), mode="r", pivoting=True)
    rank = int((np.abs(np.diag(factor)) > 1e-9 * abs(factor[0, 0])).sum())
    chosen = np.sort(order[: min(rank, max(REFINEMENT.most_coefficients // states, 1))])
    flags, free = np.isin(np.arange(len(outer)), chosen), np.zeros(fitted.coefficients().size, bool)
    free[: outer.size] = np.tile(flags, states)
    size = REFINEMENT.change * np.linalg.norm(features @ outer @ gauge)
    gram = features[:, chosen].T @ features[:, chosen]
    metric = np.kron(gauge @ gauge.T, gram + 1e-12 * np.diag(np.diag(gram))) / size**2
    return Freedom(free, metric, np.ones(free.sum(), bool), fitted.coefficients()[free])
