"""Interpolation of steady runs in the parameters: POD, and a Gaussian process for the reduced state.

This is the method of Guo and Hesthaven (2018). Before it, a power law in the parameters is divided out of
each field, such as that of a stress in its load, so that a parameter which only scales costs almost no runs.
It serves any smooth response in a few parameters.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.basis.pod import per_unknown, pod
from nirom.basis.projection import ProjectedRun, fewest_modes, project, projection_error
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.steady import SteadyModel
from nirom.parameters import Box
from nirom.policy import BASIS, KRIGING, STEADY
from nirom.problem import Problem
from nirom.reductors.from_runs import RunsReductor
from nirom.reductors.reductor import Candidate, Limit, Options, select
from nirom.regression.gaussian_process import Covariance, GaussianProcess, KrigingErrors, likeliest
from nirom.regression.pieces import PiecewiseErrors, PiecewiseProcess
from nirom.runtime.steady import SteadyRunner


class SteadyInterpolation(RunsReductor):
    """Interpolates with and without power laws and, if neither will do, by a local kernel."""

    method = "interpolation"

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return problem.steady

    @one_thread
    def learn(self, runs: Sequence[Run], rival: float) -> Candidate:
        context, problem, most = self.context, self.context.problem, self.options.modes or BASIS.most_modes
        basis = context.pod.aimed(runs, most)
        projected = project(runs, basis, context.norm)
        mus, states = np.array([run.mu for run in runs]), np.vstack([run.reduced for run in projected])
        whole = _covariance(problem.box, mus, scores := _scores(projected, states))
        self.interim = best = self._interpolate(basis, projected, whole.process(mus))
        laws = power_laws(problem, projected)
        if laws.any() and not (
            self.options.modes and len(laws) > 1
        ):  # pinned modes cannot be parted by field
            self.interim = best = select([best, self._with_laws(runs, laws, most)])
        return self.or_local(
            best, mus, scores, whole, lambda own: self._interpolate(basis, projected, own.process(mus))
        )

    def _with_laws(self, runs: Sequence[Run], laws: Array, most: int) -> Candidate:
        """Interpolate what is left of the fields once their power `laws` (field, p) are taken out."""
        problem, box = self.context.problem, self.context.problem.box
        kept = [run for run in runs if _factors(box, laws, run.mu[None]).all()]
        basis, fields = _modes_by_field(problem, kept, most)
        projected, mus = project(kept, basis, self.context.norm), np.array([run.mu for run in kept])
        states = np.vstack([run.reduced for run in projected]) / _factors(box, laws[fields], mus)
        process = _covariance(box, mus, _scores(projected, states)).process(mus)
        return replace(self._interpolate(basis, projected, process, laws[fields]), runs=runs)

    def _interpolate(
        self,
        basis: Basis,
        runs: list[ProjectedRun],
        process: GaussianProcess | PiecewiseProcess,
        laws: Array | None = None,
    ) -> Candidate:
        """Interpolate the reduced states over the power `laws` (mode, p), if there are any."""
        box, mus = self.context.problem.box, process.mus
        factors = np.ones((len(runs), basis.modes)) if laws is None else _factors(box, laws, mus)
        states = np.vstack([run.reduced for run in runs]) / factors
        guesses, missed, deviations = states, np.ones(1), np.ones(1)
        if len(runs) > 1:
            guesses, deviations = process.leave_one_out(states)
            missed = np.array(
                [run.error(row[None]) for run, row in zip(runs, guesses * factors, strict=True)]
            )
        # Modes cost little here, so they are kept for as long as the interpolation can make use of them.
        wanted = BASIS.runs_error * min(self.context.tolerance, float(np.median(missed)))
        modes = min(self.options.modes or fewest_modes(runs, wanted) or basis.modes, basis.modes)
        model = SteadyModel(
            process.interpolant(states[:, :modes]), *(() if laws is None else (laws[:modes], _anchors(box)))
        )
        fitted, guesses = ((own * factors)[:, None, :modes] for own in (process.at_runs(states), guesses))
        facts = max(run.error(path) for run, path in zip(runs, fitted, strict=True)), missed / deviations
        estimator = (
            KrigingErrors(process, *facts)
            if isinstance(process, GaussianProcess)
            else PiecewiseErrors(process, *facts, self.source.pool())
        )
        floors, made = {Limit.BASIS: projection_error(runs, modes)}, [run.run for run in runs]
        error, doubted = self.rated(estimator, goal := self.context.goal(floors[Limit.BASIS]))
        rated = error, goal, SteadyRunner(model).cost, {"kernel": process.name, "power law": laws is not None}
        return Candidate(
            basis,
            model,
            made,
            *rated,
            floors,
            estimator,
            partial(list, list(zip(made, guesses, strict=True))),
            doubted,
        )


def _covariance(box: Box, mus: Array, values: Array, starts: Sequence[Covariance] = ()) -> Covariance:
    return likeliest(box, mus, values, KRIGING.nugget_range[0], starts)[0]


def _scores(runs: Sequence[ProjectedRun], states: Array) -> Array:
    """Return `states` (run, mode) in coordinates in which a distance is about an error.

    They may be the runs' own with a power law taken out, which changes their sizes.
    """
    decoder, fields = runs[0].decoder, len(runs[0].rest)
    sizes = np.hstack([run.limits.sizes for run in runs])
    norms = np.sqrt(np.einsum("ri,fij,rj->fr", states, decoder.gram, states, optimize=True).clip(0))
    norms = np.vstack([norms, np.abs(decoder.rows @ states.T)])
    own = np.hstack([run.norms for run in runs])
    shrinks = metrics.ratio(np.median(norms, axis=1), np.median(own, axis=1))
    shrinks[fields:] = np.where(decoder.rows.any(axis=1), shrinks[fields:], 1)
    return states @ decoder.metric(np.median(sizes, axis=1) * shrinks)


def _anchors(box: Box) -> Array:
    largest = np.maximum(np.abs(box.lower), np.abs(box.upper))
    return np.where(box.upper < 0, -largest, np.where(largest > 0, largest, 1))


def _factors(box: Box, laws: Array, mus: Array) -> Array:
    """Return the value (run, law) of each of the power `laws` (law, p)."""
    return ((mus / _anchors(box))[:, None] ** laws).prod(axis=2)


def power_laws(problem: Problem, runs: Sequence[ProjectedRun]) -> Array:
    """Return the exponents (field, p) with which the size of each field follows the parameters.

    They are the trend of a universal kriging of the logarithm of the size, under the covariance of the fields
    with that trend divided out. So they are exact for a parameter that changes nothing else.
    A parameter whose range holds zero gets 1 or 0.
    """
    box, mus = problem.box, np.array([run.run.mu for run in runs])
    sizes = np.hstack([metrics.field_norms(run.run.load(), problem.field_indices) for run in runs]).T
    laws, present = np.zeros((sizes.shape[1], box.size)), sizes.any(axis=0)
    sound = (sizes[:, present] > metrics.AT_REST * sizes.max(axis=0)[present]).all(axis=1)
    free = box.free & (mus[sound] != 0).all(axis=0)
    if not free.any() or sound.sum() < box.axes + 3:
        return laws
    mus, kept = mus[sound], [run for run, own in zip(runs, sound, strict=True) if own]
    trend, logarithms = np.log(np.abs(mus / _anchors(box))[:, free]), np.log(sizes[sound][:, present])
    whitening, starts = np.eye(len(mus)) - 1 / len(mus), list[Covariance]()
    for _ in range(STEADY.law_rounds):
        laws[np.ix_(present, free)] = np.linalg.lstsq(whitening @ trend, whitening @ logarithms)[0].T
        laws = np.where(
            box.lower * box.upper > 0,
            laws.clip(-STEADY.steepest, STEADY.steepest),
            np.abs(laws - 1) < STEADY.linear,
        )
        starts = [_covariance(box, mus, _shapes(kept, _factors(box, laws, mus)), starts)]
        whitening = GaussianProcess(starts[0], mus).whitening
    return laws


def _shapes(runs: Sequence[ProjectedRun], factors: Array) -> Array:
    """Return each field of each run over its factor (run, field), side by side, and of typical size 1."""
    states, parts = np.vstack([run.reduced for run in runs]), []
    for gram, own in zip(runs[0].decoder.gram, factors.T, strict=False):
        weights, axes = np.linalg.eigh(gram)
        field = states @ (axes * np.sqrt(weights.clip(0))) / own[:, None]
        parts.append(field / (np.median(np.linalg.norm(field, axis=1)) or 1))
    return np.hstack(parts)


def _modes_by_field(problem: Problem, runs: Sequence[Run], most: int) -> tuple[Basis, Indices]:
    """Return a basis in which each mode lies within one field, the strongest first, and the field of each."""
    states, zero, found = np.vstack([run.load() for run in runs]), np.zeros(problem.dof), []
    norms = metrics.field_norms(states, problem.field_indices)
    for field in np.flatnonzero(norms.any(axis=1)):
        inside = per_unknown(problem, np.eye(len(norms))[field])
        own = pod([metrics.ratio(states * inside, norms[field, :, None])], zero, most)
        found += [
            (value, field, vector) for value, vector in zip(own.singular_values, own.vectors.T, strict=False)
        ]
    values, fields, vectors = map(
        np.array, zip(*sorted(found, key=lambda mode: -mode[0])[:most], strict=True)
    )
    return Basis(zero, vectors.T, vectors.T, values), fields
