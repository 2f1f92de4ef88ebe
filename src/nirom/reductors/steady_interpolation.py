"""Interpolation of steady runs in the parameters: POD, and a Gaussian process for the reduced state.

This is the method of Guo and Hesthaven (2018). Before it, a power law in the parameters is divided out of
each field, such as that of a stress in its load, so that a parameter which only scales costs almost no runs.
It serves any smooth response in a few parameters.
"""

from collections.abc import Sequence
from dataclasses import replace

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
from nirom.reductors.from_runs import RunsReductor, expected_worst
from nirom.reductors.reductor import Candidate, Limit, Options, select
from nirom.regression.gaussian_process import Covariance, GaussianProcess, KrigingErrors, likeliest
from nirom.runtime.steady import SteadyRunner


class SteadyInterpolation(RunsReductor):
    """Interpolates with and without power laws, and takes the better."""

    method = "interpolation"

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return problem.steady

    @one_thread
    def learn(self, runs: Sequence[Run], rival: float) -> Candidate:
        problem = self.context.problem
        basis = self.context.pod.basis(runs, self.options.modes or BASIS.most_modes)
        projected = project(runs, basis, problem.field_indices)
        self.interim = plain = self._interpolate(basis, projected, np.empty((0, 0)))
        laws = power_laws(problem.box, projected)
        if not laws.any() or (self.options.modes and len(laws) > 1):  # pinned modes cannot be parted by field
            return plain
        kept = [run for run in runs if _factors(problem.box, laws, run.mu[None]).all()]
        basis, fields = _modes_by_field(problem, kept, self.options.modes or BASIS.most_modes)
        scaled = self._interpolate(basis, project(kept, basis, problem.field_indices), laws[fields])
        return select([plain, replace(scaled, runs=runs)])

    def _interpolate(self, basis: Basis, runs: list[ProjectedRun], laws: Array) -> Candidate:
        """Interpolate the reduced states over the power `laws` (mode, p), if there are any."""
        box, mus = self.context.problem.box, np.array([run.run.mu for run in runs])
        factors = _factors(box, laws, mus) if laws.size else np.ones((len(runs), basis.modes))
        states = np.vstack([run.reduced for run in runs]) / factors
        process = GaussianProcess(_covariance(box, mus, _scores(runs, states)), mus)
        missed, deviations = np.ones(1), np.ones(1)
        if len(runs) > 1:
            guesses, deviations = process.leave_one_out(states)
            missed = np.array(
                [run.error(row[None]) for run, row in zip(runs, guesses * factors, strict=True)]
            )
        # Modes cost little here, so they are kept for as long as the interpolation can make use of them.
        wanted = BASIS.runs_error * min(self.context.tolerance, float(np.median(missed)))
        modes = min(self.options.modes or fewest_modes(runs, wanted) or basis.modes, basis.modes)
        scaling = (laws[:modes], _anchors(box)) if laws.size else ()
        model = SteadyModel(process.interpolant(states[:, :modes]), *scaling)
        floor = max(run.error(row[None]) for run, row in zip(runs, model.evaluate(mus), strict=True))
        estimator = KrigingErrors(process, floor, missed / deviations)
        error = expected_worst(estimator.errors(self.source.pool()))
        floors = {Limit.BASIS: projection_error(runs, modes)}
        settings = {"kernel": process.covariance.name, "power law": bool(laws.size)}
        rated = error, self.context.goal(floors[Limit.BASIS]), SteadyRunner(model).cost, settings
        return Candidate(basis, model, [run.run for run in runs], *rated, floors, estimator)


def _covariance(box: Box, mus: Array, values: Array, starts: Sequence[Covariance] = ()) -> Covariance:
    return likeliest(box, mus, values, KRIGING.nugget_range[0], starts)[0]


def _scores(runs: Sequence[ProjectedRun], states: Array) -> Array:
    """Return `states` (run, mode) in coordinates in which a distance is about a relative error."""
    gram = runs[0].gram
    scaled = np.sqrt(np.einsum("ri,fij,rj->fr", states, runs[0].gram, states, optimize=True).clip(0))
    typical = np.median(scaled, axis=1)
    weights, axes = np.linalg.eigh(np.tensordot(metrics.ratio(np.ones(1), typical) ** 2, gram, 1))
    return states @ (axes * np.sqrt(weights.clip(0)))


def _anchors(box: Box) -> Array:
    largest = np.maximum(np.abs(box.lower), np.abs(box.upper))
    return np.where(box.upper < 0, -largest, np.where(largest > 0, largest, 1))


def _factors(box: Box, laws: Array, mus: Array) -> Array:
    """Return the value (run, law) of each of the power `laws` (law, p)."""
    return ((mus / _anchors(box))[:, None] ** laws).prod(axis=2)


def power_laws(box: Box, runs: Sequence[ProjectedRun]) -> Array:
    """Return the exponents (field, p) with which the size of each field follows the parameters.

    They are the trend of a universal kriging of the logarithm of the size, under the covariance of the fields
    with that trend divided out. So they are exact for a parameter that changes nothing else.
    A parameter whose range holds zero gets 1 or 0.
    """
    mus, sizes = np.array([run.run.mu for run in runs]), np.hstack([run.norms for run in runs]).T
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
    for gram, own in zip(runs[0].gram, factors.T, strict=True):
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
