"""A learned reduced equation A(mu) r = b(mu) for steady problems, with A and b polynomial in the parameters.

It is the steady twin of operator inference (Peherstorfer and Willcox, 2016). With A scaled to the identity
at the centre of the box, r = b(z) - sum_i z_i A_i r is one ridge regression. A parameter often acts on a
part of the domain only, so the A_i are drawn towards low rank, by iteratively reweighted least squares
(Mohan and Fazel, 2012). With affine A and b, the method suits linear problems with many parameters, which no
interpolation resolves. With higher degrees it is a rational approximation, which suits smooth nonlinear ones.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from nirom._util import deadline
from nirom._util.checks import Array, Flags, Indices
from nirom._util.threads import one_thread
from nirom.basis.projection import ProjectedRun, fewest_modes, project, projection_error
from nirom.fom.runs import Run
from nirom.models.error_bars import ErrorModel, LocalError
from nirom.models.forms import monomials
from nirom.models.radial import bent
from nirom.models.steady import ReducedEquation, SteadyModel
from nirom.models.terms import up_to_degree
from nirom.parameters import Box
from nirom.policy import BASIS, CALIBRATION, DESIGN, EQUATION, GREEDY, KRIGING
from nirom.problem import Problem
from nirom.reductors.from_runs import RunsReductor, expected_worst
from nirom.reductors.reductor import Candidate, Limit, Options
from nirom.regression.gaussian_process import greedy_pivots, likeliest
from nirom.runtime.steady import SteadyRunner


class EquationInference(RunsReductor):
    """Chooses the form of the equation by leaving runs out, and gives up early if it is far behind."""

    method = "equation"

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        return problem.steady

    @one_thread
    def learn(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        context, box, may_lose = self.context, self.context.problem.box, self.options.method == "auto"
        optional = may_lose and rival < math.inf and not self.is_chosen
        if optional and rival <= context.goal(0.0):
            return None
        basis = context.pod.basis(runs, self.options.modes or EQUATION.most_modes)
        projected = project(runs, basis, context.norm)
        states = np.vstack([run.reduced for run in projected])
        fit = _best_form(_Regression.plain(box, np.array([run.mu for run in runs]), states))
        typical = float(np.median(fit.leave_one_out())) / context.norm.strictness.min()
        self.has_lost = may_lose and typical > EQUATION.behind * rival
        if optional and self.has_lost:
            return None
        wanted = min(EQUATION.projection * context.tolerance, BASIS.runs_error * typical)
        modes = min(self.options.modes or fewest_modes(projected, wanted) or basis.modes, basis.modes)
        fit, floor = replace(fit, states=states[:, :modes]), projection_error(projected, modes)
        choices = [replace(fit, ridge=k * fit.ridge, rounds=EQUATION.rounds) for k in EQUATION.damping]
        guesses = {own: _fold_guesses(own) for own in (fit, *choices)}
        errors = {own: _errors_of(paths, projected) for own, paths in guesses.items()}
        fit, goal = min(errors, key=lambda own: np.sqrt(errors[own]).mean()), context.goal(floor)
        ratio = float(np.sqrt(np.mean((errors[fit] / fit.own_deviations()) ** 2)))
        estimator = _Errors(fit, floor, ratio, self.source.pool())
        left_out = list(zip(runs, guesses[fit], strict=True))
        # A pole in a corner keeps an equation from its goal, but does not put it behind a poorer method.
        most = max(EQUATION.outlying * float(np.quantile(errors[fit], GREEDY.typical_worst)), 2 * goal)
        error = min(expected_worst(estimator.errors(self.source.pool())), most)
        model = SteadyModel(fit.equation)
        settings = {
            "matrices": [box.names[k] for k in np.flatnonzero(fit.in_matrix)],
            "degrees": list(fit.degrees),
        }
        rated = error, goal, SteadyRunner(model).cost, settings
        return Candidate(basis, model, runs, *rated, {Limit.BASIS: floor}, estimator, partial(list, left_out))


@dataclass(frozen=True, eq=False)
class _Regression:
    """The ridge regression of an equation on `states` (run, mode) at `mus` (run, p), in its dual form.

    Attributes:
        powers: that of each parameter (p,) in which the equation is polynomial; 0 for its logarithm.
        in_matrix: whether each parameter (p,) enters A, and not b alone.
        ridge: the relative residual that is taken for noise.
        degrees: those of A and of b in the parameters.
        rounds: how often the matrices are drawn towards low rank.
    """

    box: Box
    mus: Array
    states: Array
    powers: Array
    in_matrix: Flags
    ridge: float
    degrees: tuple[int, int] = (1, 1)
    rounds: int = 0

    @classmethod
    def plain(cls, box: Box, mus: Array, states: Array) -> "_Regression":
        return cls(box, mus, states, np.ones(box.size), box.free, EQUATION.ridges[len(EQUATION.ridges) // 2])

    @cached_property
    def _scaling(self) -> tuple[Array, Array, Array, Array]:
        """The powers, floors, shift and gain that take each parameter to -1...1."""
        box, floors = self.box, DESIGN.floor * self.box.lower * (self.powers != 1)
        lower, upper = bent(np.array([box.lower, box.upper]), self.powers, floors)
        return self.powers, floors, (lower + upper) / 2, 2 * box.free / np.where(box.free, upper - lower, 1)

    @cached_property
    def _size(self) -> float:
        return float(np.median(np.linalg.norm(self.states, axis=1)) or np.abs(self.states).max())

    @cached_property
    def _terms(self) -> tuple[Indices, Array, Array]:
        """The exponents (term, p), and the prior's scale (term,) of each in A and in b, which may be 0."""
        exponents = up_to_degree(self.box.size, max(self.degrees))
        exponents = exponents[~exponents[:, ~self.box.free].any(axis=1)]
        degrees = exponents.sum(axis=1)
        scales = EQUATION.decay ** np.maximum(degrees - 1, 0)
        in_matrix = (degrees > 0) & (degrees <= self.degrees[0]) & ~exponents[:, ~self.in_matrix].any(axis=1)
        return exponents, scales * in_matrix, scales * (degrees <= self.degrees[1])

    def features(self, mus: Array, states: Array) -> tuple[Array, Array, Array]:
        """Return the terms of b (m, term), those of A (m, matrix), and the states.

        The first and the last are divided by the size of the state, which makes a residual relative.
        """
        (powers, floors, shift, gain), (exponents, in_matrix, in_load) = self._scaling, self._terms
        terms = monomials((bent(mus, powers, floors) - shift) * gain, exponents)
        sizes = np.linalg.norm(states, axis=1, keepdims=True).clip(EQUATION.least_size * self._size)
        return terms * in_load * self._size / sizes, (terms * in_matrix)[:, in_matrix > 0], states / sizes

    def kernel(self, first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
        """Return the prior covariance of the equation's residuals at two sets of `features`."""
        loads, z, states = (a @ b.T for a, b in zip(first, second, strict=True))
        return loads + z * states

    @cached_property
    def known(self) -> tuple[Array, Array, Array]:
        return self.features(self.mus, self.states)

    def _whitening(self, kernel: Array) -> Array:
        noise = len(kernel) * self.ridge**2 + 1e-15 * np.trace(kernel)
        return linalg.lapack.dtrtri(np.linalg.cholesky(kernel + noise * np.eye(len(kernel))), 1)[0]

    @cached_property
    def whitening(self) -> Array:
        """The inverse of the Cholesky factor of the kernel at the runs."""
        return self._whitening(self.kernel(self.known, self.known))

    @cached_property
    def equation(self) -> ReducedEquation:
        deadline.check()
        (loads, z, states), whitening = self.known, self.whitening
        columns = weighted = z.T[:, :, None] * states
        emphasis = np.linalg.norm(states, axis=0).clip(1e-300) ** -EQUATION.emphasis
        for left in range(self.rounds * bool(z.size), -1, -1):
            duals = whitening.T @ (whitening @ states)
            transposed = -weighted.transpose(0, 2, 1) @ duals
            if left and transposed.any():  # the prior of each matrix's columns becomes what they span now
                prior = (transposed * emphasis) @ (transposed * emphasis).transpose(0, 2, 1)
                prior /= np.linalg.eigvalsh(prior).max()
                weighted = columns @ prior + EQUATION.least_prior * columns
                whitening = self._whitening(
                    loads @ loads.T + np.tensordot(weighted, columns, ([0, 2], [0, 2]))
                )
        (exponents, in_matrix, in_load), modes = self._terms, states.shape[1]
        matrices = np.zeros((len(exponents), modes, modes))
        matrices[0] = np.eye(modes)
        matrices[in_matrix > 0] = transposed.transpose(0, 2, 1) * in_matrix[in_matrix > 0, None, None]
        return ReducedEquation(*self._scaling, exponents, matrices, self._size * (loads * in_load).T @ duals)

    def matrices(self, mus: Array) -> Array:
        """Return A (m, mode, mode) at `mus`, shifted by round-off so that none is singular."""
        matrices = np.tensordot(self.equation.terms(mus), self.equation.matrices, 1)
        return matrices + 1e-13 * np.eye(matrices.shape[1])

    def leave_one_out(self) -> Array:
        """Return about the relative error (run,) of each run, if it were left out of a plain regression."""
        residuals = (
            self.whitening.T @ (self.whitening @ self.known[2]) / (self.whitening**2).sum(axis=0)[:, None]
        )
        errors = np.linalg.solve(self.matrices(self.mus), residuals[..., None])
        return np.linalg.norm(errors[..., 0], axis=1)

    def gains(self, mus: Array) -> Array:
        """Return the factor (m,) by which A magnifies a residual like the typical state into an error."""
        typical = np.linalg.norm(self.known[2], axis=0) ** EQUATION.emphasis
        return np.linalg.norm(np.linalg.inv(self.matrices(mus)) * typical, axis=(1, 2)) / np.linalg.norm(
            typical
        )

    def own_deviations(self) -> Array:
        """Return the standard deviation (run,) of the solution at each run, given the others."""
        return self.gains(self.mus) / np.linalg.norm(self.whitening, axis=0)


def _best_form(fit: _Regression) -> _Regression:
    """Change the degrees and ridge, and then each parameter's role, while that lowers the left-out error."""
    box, scores = fit.box, dict[_Regression, float]()
    degrees = [
        own for own in EQUATION.degrees if math.comb(box.size + max(own), box.size) <= EQUATION.most_terms
    ]

    def best(*choices: _Regression) -> _Regression:
        scores.update(
            {own: np.log(own.leave_one_out() + 1e-12).mean() for own in choices if own not in scores}
        )
        return min(choices, key=scores.__getitem__)

    for _ in range(EQUATION.passes):
        forms = (replace(fit, degrees=own, ridge=ridge) for own in degrees for ridge in EQUATION.ridges)
        fit = before = best(fit, *forms)
        for one in np.eye(box.size, dtype=bool)[box.free]:
            fit = best(fit, replace(fit, in_matrix=fit.in_matrix ^ one))
            if (box.lower[one] > 0).all():
                others = (
                    np.where(one, power, fit.powers) for power in EQUATION.powers if power != fit.powers[one]
                )
                fit = best(fit, *(replace(fit, powers=powers) for powers in others))
        if fit is before:
            break
    return fit


def _fold_guesses(fit: _Regression) -> Array:
    """Return the path (run, 1, mode) of each run under the equation of the other folds."""
    folds, guesses = np.arange(len(fit.mus)) % EQUATION.folds, np.zeros_like(fit.states)
    for out in (folds == fold for fold in np.unique(folds) if len(folds) > 1):
        guesses[out] = replace(fit, mus=fit.mus[~out], states=fit.states[~out]).equation.evaluate(
            fit.mus[out]
        )
    return guesses[:, None]


def _errors_of(paths: Array, runs: Sequence[ProjectedRun]) -> Array:
    return np.array([run.error(path) for run, path in zip(runs, paths, strict=True)]).clip(max=1e6)


@dataclass(frozen=True, eq=False)
class _Errors:
    """Estimates errors as `ratio` times the posterior standard deviation of the solution, above a `floor`."""

    fit: _Regression
    floor: float
    ratio: float
    pool: Array

    def errors(self, mus: Array) -> Array:
        return np.hypot(self.ratio * self.fit.gains(mus) * np.sqrt(self._posterior(mus)[0]), self.floor)

    def best_points(self, pool: Array, count: int) -> Array:
        return pool[greedy_pivots(*self._posterior(pool), self.fit.gains(pool), count, self.fit.ridge**2)]

    def left_out_errors(self) -> Array:
        return np.hypot(self.ratio * self.fit.own_deviations(), self.floor)

    def stored(self) -> ErrorModel:
        """Return a smooth copy of the estimate, as the estimate itself costs more than a prediction."""
        box, unit = self.fit.box, self.fit.box.to_unit(self.pool)
        rows = np.random.default_rng(0).permutation(len(unit))[: CALIBRATION.distilled]
        errors = self.errors(self.pool)
        rows = np.union1d(rows, np.argsort(errors)[-CALIBRATION.distilled // 10 :])
        mus, logarithms = self.pool[rows], np.log(np.nan_to_num(errors[rows, None], nan=1).clip(1e-16, 1))
        kernel = (
            likeliest(box, mus, logarithms, KRIGING.most_nugget / 10)[0].process(mus).interpolant(logarithms)
        )
        points = box.to_unit(self.fit.mus)
        return ErrorModel((LocalError(kernel, 0.0, np.ones(len(points)), points),))

    def _posterior(self, mus: Array) -> tuple[Array, Callable[[int], Array]]:
        """Return the variances (m,) of the residual at `mus`, and what gives a row of their covariance."""
        fit = self.fit
        features = fit.features(mus, np.nan_to_num(fit.equation.evaluate(mus)))
        loads, z, states = ((part**2).sum(axis=1) for part in features)
        whitened = fit.whitening @ fit.kernel(fit.known, features)

        def covariances(row: int) -> Array:
            prior = fit.kernel(tuple(part[row, None] for part in features), features)[0]
            return prior - whitened[:, row] @ whitened

        variances = np.maximum(loads + z * states - (whitened**2).sum(axis=0), 0)
        return variances + len(fit.mus) * fit.ridge**2, covariances
