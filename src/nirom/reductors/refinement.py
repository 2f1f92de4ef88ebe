"""Refining any smooth learned dynamics by the error of their integrated runs.

A regression makes the reduced velocity right at each point, which is the best that a Galerkin model can be.
But the modes that were truncated act on the others too. Training on paths takes up that closure error, and
spends the coefficients where an error lasts.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy import linalg

from nirom import sampling
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.basis.projection import (
    ProjectedRun,
    model_error,
    project,
    projection_error,
    smallest_field,
    typical_sizes,
)
from nirom.fom.runs import Run
from nirom.inputs.feeds import Feed
from nirom.models.contents import learned
from nirom.models.dynamics import Dynamics
from nirom.policy import BASIS, DYNAMICS, REFINEMENT, SEARCH
from nirom.problem import Problem
from nirom.reductors.dynamics import engine_of
from nirom.reductors.operator_inference.regression import set_aside
from nirom.reductors.reductor import Candidate, Context, Limit, Options, Proposal, Reductor
from nirom.reductors.training.gauss_newton import rounds
from nirom.reductors.training.parts import WHOLE, Effort, Fitted, Freedom, Piece
from nirom.regression.coefficients import features_of, outer_of
from nirom.runtime.engine import Engine
from nirom.runtime.interpolation import runner_for
from nirom.runtime.shooting import Shot


class Refinement(Reductor):
    """It takes up the most accurate dynamics of the other reductors, once those can do no more."""

    method = "dynamics"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._target: Candidate | None = None
        self._is_chosen = self._is_done = False

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return not problem.steady and options.model == "auto"

    def notice(self, candidate: Candidate) -> None:
        model = candidate.model
        is_regression = isinstance(model, Dynamics) and model.velocity.differentiable and not candidate.starts
        if is_regression and not (self._target and self._target.error < candidate.error):
            self._target = candidate

    def propose(self) -> Proposal:
        own = self._target
        if own and not self._is_done and len(self.source.runs) >= REFINEMENT.fewest_runs:
            floor = max(own.floors.values(), default=0.0)
            if max(BASIS.headroom * floor, own.goal) < own.error < REFINEMENT.hopeless:
                return Proposal("train on paths", "the regression is what limits the dynamics", 0, math.inf)
        return Proposal.exhausted("training on paths would not help", Limit.REGRESSION)

    def refine(self, count: int) -> Array:
        self._is_chosen = self._is_done = True
        return np.empty((0, self.context.problem.box.size))

    def fit(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        is_chosen, self._is_chosen, own = self._is_chosen, False, self._target
        if not (own and is_chosen) or own.error > REFINEMENT.behind * rival:
            return None
        self.context.announce("training on paths")
        runs = self.source.denoised([run for run in runs if run.spans(self.context.problem)])
        made = self._refined(own, runs)
        if not made.error < SEARCH.progress * own.error:
            return None
        if own.refit and self.source.full.left <= 0:  # one fold stands for a cross-validation
            tested = runs[2 :: REFINEMENT.tested]
            others = [run for run in runs if run not in tested]
            refit = partial(self._refitted, own.refit)
            made = replace(made, fold=(refit(others), tested), refit=refit)
        return made

    def _refitted(self, regress: Callable[[Sequence[Run]], Candidate], runs: Sequence[Run]) -> Candidate:
        return self._refined(regress(runs), runs)

    def _refined(self, own: Candidate, runs: Sequence[Run]) -> Candidate:
        context, model = self.context, learned(own.model)
        projected = project(runs, own.basis.truncated(model.modes), context.norm)
        dynamics, error = refined(context.problem, model, projected, own.goal, context.rng)
        floors = {**own.floors, Limit.BASIS: projection_error(projected, model.modes)}
        settings = {**own.settings, "trained on paths": True}
        return replace(
            own, model=dynamics, runs=runs, error=error, floors=floors, settings=settings, refit=None
        )


@one_thread
def refined(
    problem: Problem, dynamics: Dynamics, runs: Sequence[ProjectedRun], goal: float, rng: np.random.Generator
) -> tuple[Dynamics, float]:
    """Return the dynamics after training on the runs, and the worst error that is to be expected of them.

    The first trainings lack some runs, which tell the prior and when to stop. The last has all.
    """

    def error_on(some: Sequence[ProjectedRun], own: Dynamics) -> float:
        return model_error(runner_for(own, DYNAMICS.most_steps), some)

    aside, around = set_aside(problem, [own.run for own in runs]), _around(problem, dynamics, runs, rng)
    held, taught = (
        [run for run, out in zip(runs, aside, strict=True) if out == side] for side in (True, False)
    )
    tried: dict[tuple[float, int], float] = {}
    for change in REFINEMENT.changes:
        errors = [error_on(held, dynamics)]
        for own in _trained(dynamics, taught, around, goal, change):
            errors.append(error_on(held, own))
            if len(errors) > np.argmin(errors) + REFINEMENT.patience:
                break
        tried[change, int(np.argmin(errors))] = min(errors)
        if min(errors) <= max(goal, REFINEMENT.looser * projection_error(held, dynamics.modes)):
            break
    change, count = min(tried, key=tried.__getitem__)
    best = [dynamics, *islice(_trained(dynamics, runs, around, goal, change), count)][-1]
    return best, max(tried[change, count], error_on(runs, best))


def _trained(
    dynamics: Dynamics, runs: Sequence[ProjectedRun], around: Array, goal: float, change: float
) -> Iterator[Dynamics]:
    """Yield the dynamics after each round. Those that cannot follow a whole run begin on segments."""
    typical, engine, effort = typical_sizes(runs), engine_of(dynamics), Effort(REFINEMENT.seconds)
    metric = runs[0].decoder.metric(typical)
    pieces = [_piece(engine, own, metric, typical) for own in runs]
    paths = [own.readings @ np.linalg.inv(metric)[:, : dynamics.states] for own in pieces]
    fitted = Fitted(dynamics, metric, paths, WHOLE, np.eye(dynamics.states))
    freedom = _freedom(fitted, around, change)
    exact = max(goal / 4, REFINEMENT.near * projection_error(runs, dynamics.modes))
    if not model_error(runner_for(dynamics, DYNAMICS.most_steps), runs) < REFINEMENT.lost:
        for length in REFINEMENT.lengths:
            fitted = next(rounds(replace(fitted, length=length), pieces, freedom, exact, effort), fitted)
    whole = rounds(replace(fitted, length=WHOLE), pieces, freedom, exact, effort)
    yield from (own.dynamics for own in islice(whole, REFINEMENT.rounds))


def _around(
    problem: Problem, dynamics: Dynamics, runs: Sequence[ProjectedRun], rng: np.random.Generator
) -> Array:
    """Return inputs (m, input) of the velocity: near the runs, and near its own paths at other parameters.

    Paths alone would leave it free across them, where the errors of another integrator take a run.
    """
    engine = engine_of(dynamics)
    mus = sampling.spread_parameters(problem.box, REFINEMENT.paths, rng)
    parts = []
    paths = [(own.run, own.reduced[:, : dynamics.states]) for own in runs]
    others = [replace(runs[k % len(runs)].run, mu=mu) for k, mu in enumerate(mus)]
    for run, path in paths + [(run, engine.replay(run)[0]) for run in others]:
        rows = rng.permutation(
            np.flatnonzero(((dynamics.lower <= path) & (path <= dynamics.upper)).all(axis=1))
        )
        times = run.times[rows := rows[: REFINEMENT.times]]
        given = np.hstack(
            [np.tile(run.mu, (len(rows), 1)), run.drive(times) if run.drive else path[rows, :0]]
        )
        spread = REFINEMENT.across * (dynamics.upper - dynamics.lower)
        states = path[rows] + spread * rng.normal(size=path[rows].shape)
        parts.append(dynamics.encoding.inputs(states, times if dynamics.timed else None, given))
    return np.vstack(parts)


def _piece(engine: Engine, projected: ProjectedRun, metric: Array, typical: Array) -> Piece:
    """Return some times of a run. Its start is the model's own."""
    run = projected.run
    rows = np.flatnonzero(run.scored & (run.times > engine.t_initial))
    rows = rows[:: -max(len(rows) // REFINEMENT.times, 1)][::-1]
    times = np.append(engine.t_initial, run.times[rows])
    readings = projected.reduced[np.append(0, rows)] @ metric
    weights = np.append(0, 1 / smallest_field(projected.limits.sizes, typical)[rows])
    shot = Shot(run.mu, Feed.of_drive(run.drive, engine.t_initial), times - engine.t_initial)
    inputs = run.drive(times) if run.drive else np.empty((len(times), 0))
    return Piece(shot, readings, weights, inputs, engine.initial(run.mu[None])[0])


def _freedom(fitted: Fitted, around: Array, change: float) -> Freedom:
    """Free the coefficients of as many terms and kernels as can be afforded, of those that differ most.

    The prior allows a `change` by that share of the velocity at the points `around` (m, input), so that it
    stays small between the runs too.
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
    size = change * np.linalg.norm(features @ outer @ gauge)
    gram = features[:, chosen].T @ features[:, chosen]
    metric = np.kron(gauge @ gauge.T, gram + 1e-12 * np.diag(np.diag(gram))) / size**2
    return Freedom(free, metric, np.ones(free.sum(), bool), fitted.coefficients()[free])
