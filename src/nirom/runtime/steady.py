"""The runner of a steady model. It is plain NumPy, so nothing is compiled for it."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.models.radial import MATERN, PiecewiseSum, RadialSum, Ridges
from nirom.models.steady import ReducedEquation, SteadyModel
from nirom.runtime.path import DIVERGED_AT, IMPLICIT_FROM, REPORT_SIZE
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.simd import LANES
from nirom.runtime.spline_slopes import COMPLEX_STEP

SCRATCH_BYTES = 2**22  # of the largest array that a chunk of a batch needs

_REPORTS = np.zeros((2, REPORT_SIZE))  # of a finite result, and of any other
_REPORTS[:, IMPLICIT_FROM] = _REPORTS[0, DIVERGED_AT] = np.nan
_REPORTS.flags.writeable = False
_ONE_TIME = Schedule(np.empty(0), np.zeros(1), np.zeros(1), math.inf)


class SteadyRunner(Runner):
    """Evaluates a `SteadyModel`. Each of its paths is one state, at the time 0.

    A state that is not finite is NaN throughout, and its report says that it diverged.
    """

    def __init__(self, model: SteadyModel) -> None:
        super().__init__(model.modes, 0.0, 0.0)
        response, modes, parameters = model.response, model.modes, model.parameters
        if isinstance(response, PiecewiseSum):
            scratch = sum(len(own.sites) for own in response.sums)
            operations = scratch * (2 * parameters + modes)
            pieces = [_one_interpolation(own) for own in response.sums]
            self._respond: Callable[[Array], Array] = lambda mu: pieces[
                response.pieces(np.atleast_2d(mu.real)[:1])[0]
            ](mu)
        elif isinstance(response, RadialSum):
            scratch = len(response.sites)
            operations = scratch * (parameters + modes)
            self._respond = _one_interpolation(response)
        else:
            scratch = max(len(response.exponents), modes**2)
            operations = len(response.exponents) * (parameters + modes + modes**2) + modes**3 // 3
            self._respond = _one_solution(response)
        self._model, self._operations = model, operations + model.laws.size
        self._chunk = max(1, SCRATCH_BYTES // (8 * max(scratch, modes * parameters)))

    @property
    def cost(self) -> float:
        """The vector operations in one query, as `Engine.cost` counts them."""
        return self._operations / LANES

    def _settings(self, integrator: str, intervals: int, own_times: bool) -> tuple[Array, float]:
        return _ONE_TIME.settings, math.inf

    def schedule(self, integrator: str, steps: int | None, times: Any) -> Schedule:
        """Return the schedule of the one time 0, whatever is asked for."""
        return _ONE_TIME

    def run_one(self, mu: Array, schedule: Schedule) -> tuple[Array, Array, int]:
        with np.errstate(all="ignore"):
            state = self._state(mu)
        if all(map(math.isfinite, state.tolist() + mu.tolist())):
            return state[None], _REPORTS[0], 0
        return np.full((1, self.modes), np.nan), _REPORTS[1], 1

    def _state(self, mu: Array) -> Array:
        state, model = self._respond(mu), self._model
        if model.laws.size:
            state *= np.multiply.reduce((mu / model.anchors)[..., None, :] ** model.laws, axis=-1)
        return state

    def differentiate(self, mu: Array, schedule: Schedule) -> Array:
        with np.errstate(all="ignore"):
            states = self._state(stepped(mu))
        return np.concatenate([states[:1].real, states.imag / COMPLEX_STEP])[None]

    def _run_part(self, mu: Array, schedule: Schedule, out: Array, reports: Array) -> None:
        with np.errstate(all="ignore"):
            for first in range(0, len(mu), self._chunk):
                part = slice(first, first + self._chunk)
                out[part, 0] = self._model.evaluate(mu[part])
        diverged = ~np.isfinite(out).all(axis=(1, 2))
        out[diverged], reports[:] = np.nan, _REPORTS[diverged.astype(int)]

    def velocity(self, reduced: Array, times: Array, mu: Array) -> Array:
        raise InputError("A steady model has no velocity.")


def stepped(mu: Array) -> Array:
    """Return `mu` (p,) with a complex step in each parameter in turn, (p, p)."""
    return mu + _steps(len(mu))


@cache
def _steps(size: int) -> Any:
    return 1j * COMPLEX_STEP * np.eye(size)


# For one point, the time of the models' own `evaluate` goes into calls of NumPy, several for each parameter.
# These functions give the same values in a dozen calls. They also take one point that is `stepped`.


def _one_scaling(response: RadialSum | ReducedEquation | Ridges) -> Callable[[Array], Array]:
    """Return the map from one point `mu` (p,) to the scaled parameters z (p,)."""
    powers, floors, shift, gain = response.powers, response.floors, response.shift, response.gain
    plain, logarithmic = powers == 1, powers == 0
    if plain.all():
        return lambda mu: (mu - shift) * gain
    floors = np.where(plain, -np.inf, floors)

    def scaled(mu: Array) -> Array:
        floored = np.maximum(mu, floors)
        return (np.log(floored, out=floored**powers, where=logarithmic) - shift) * gain

    return scaled


def one_appending(ridges: Ridges) -> Callable[[Array], Array]:
    """Return the map from one point `mu` (p,) to that point followed by the coordinate across each ridge."""
    scaled = _one_scaling(ridges)

    def appended(mu: Array) -> Array:
        terms = np.multiply.reduce(scaled(mu)[..., None, :] ** ridges.exponents, axis=-1)
        return np.concatenate([mu, np.arcsinh(terms @ ridges.coefficients)], axis=-1)

    return appended


def _one_interpolation(radial: RadialSum) -> Callable[[Array], Array]:
    """Return the map from one point `mu` (p,) to the radial sum (mode,)."""
    scaled, sites = _one_scaling(radial), np.ascontiguousarray(radial.sites.T)
    highest, *others = reversed(MATERN.get(int(radial.order), (1.0,)))

    appended = one_appending(radial.ridges) if radial.ridges else None

    def respond(mu: Array) -> Array:
        mu = appended(mu) if appended else mu
        gaps = sites - scaled(mu)[..., None]
        squared = np.add.reduce(gaps * gaps, axis=-2)
        distances, factor = np.sqrt(squared) if others else squared, highest
        for coefficient in others:
            factor = factor * distances + coefficient
        return radial.offset + np.dot(factor * np.exp(-distances), radial.weights)

    return respond


def _one_solution(equation: ReducedEquation) -> Callable[[Array], Array]:
    """Return the map from one point `mu` (p,) to the solution (mode,), which is NaN if there is none."""
    scaled, (terms, modes) = _one_scaling(equation), equation.loads.shape
    matrices, degrees = equation.matrices.reshape(terms, -1), np.arange(equation.exponents.max() + 1.0)
    places = equation.exponents.T + len(degrees) * np.arange(len(equation.powers))[:, None]

    def respond(mu: Array) -> Any:
        powers = (scaled(mu)[..., None] ** degrees).reshape(*mu.shape[:-1], -1)
        theta = np.multiply.reduce(powers.take(places, axis=-1), axis=-2)
        plain = theta if mu.ndim == 1 else theta[0].real
        matrix = np.dot(plain, matrices).reshape(modes, modes)
        try:
            solution = np.linalg.solve(matrix, np.dot(plain, equation.loads))
        except np.linalg.LinAlgError:
            return np.full((*mu.shape[:-1], modes), np.nan)
        if mu.ndim == 1:
            return solution
        changes = np.dot(theta.imag, equation.loads - equation.matrices @ solution)  # A dq = db - dA q
        return solution + 1j * np.linalg.solve(matrix, changes.T).T

    return respond
