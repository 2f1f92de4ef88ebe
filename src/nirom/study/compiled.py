"""Time loops for a compiled full model: the baseline that a compiled surrogate has to beat."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from nirom._util.checks import Array
from nirom.models.integrators import FASTEST_RATE, IMPLICIT_TOLERANCE, RATE_DRIFT
from nirom.models.tableaus import Chain
from nirom.problem import Problem

MOST_ITERATIONS = 10_000  # of an implicit step: a rough `correct` makes each one cheap, and needs many


def fast(function: Callable[..., Any]) -> Any:
    """Compile with every optimisation, as a C compiler's -Ofast would."""
    return numba.njit(fastmath=True, error_model="numpy")(function)


@dataclass(frozen=True, eq=False)
class Twin:
    """A problem written again for the compiler.

    Attributes:
        prepare: mu -> `data`, the numbers and the scratch memory of one run.
        rate: compiled; `rate(x, t, data, out)` fills `out` with x'.
        correct: compiled; `correct(y, dt, data, b)` turns b into (I - dt J(y))^-1 b, or roughly that.
    """

    problem: Problem
    prepare: Callable[[Array], Array]
    rate: Any
    correct: Any = None

    def explicit(
        self, mu: Array, scheme: Chain, steps: int, times: Array, output: str | None = None
    ) -> Array:
        """The states (time, dof) or one `output` (time,), from equal steps and Hermite's cubics between."""
        first, weights = 0, np.empty(0)
        if output is not None:
            weights = self.problem.output_weights[output]
            first = int((weights != 0).argmax())
            weights = weights[first : len(weights) - int((weights[::-1] != 0).argmax())]
        dt, start = self.problem.t_final / steps, self.problem.start(mu)
        out = np.empty((len(times), start.size if output is None else 1))
        tableau = dt * np.array([scheme.nodes, scheme.onward, scheme.weights])
        _explicit(self.rate, self.prepare(mu), start, tableau, dt, times / dt, first, weights, out)
        return out if output is None else out[:, 0]

    def backward_euler(self, mu: Array, steps: int) -> Array:
        """The states (steps + 1, dof), with the predictor and the tolerance of our other two."""
        out = np.empty((steps + 1, self.problem.dof))
        out[0] = self.problem.start(mu)
        _implicit(self.rate, self.correct, self.prepare(mu), self.problem.t_final / steps, out)
        return out


@fast
def _explicit(
    rate: Any,
    data: Array,
    x: Array,
    tableau: Array,
    dt: float,
    places: Array,
    first: int,
    weights: Array,
    out: Array,
) -> None:
    """`places` are the output times, in steps. With `weights`, a row is their product with x[first:]."""
    slope, other, old_slope = np.zeros_like(x), np.zeros_like(x), np.zeros_like(x)
    stage, k = np.empty_like(x), np.empty_like(x)
    row, step, stages = 0, 0, tableau.shape[1]
    while True:
        rate(x, step * dt, data, slope)
        while row < len(places) and places[row] < step + 1e-9:
            ends = other[first:], old_slope[first:], x[first:], slope[first:]
            _hermite(ends, places[row] - step + 1, dt, weights, out[row])
            row += 1
        if row == len(places):
            return
        ahead, share = tableau[1, 0], tableau[2, 0]
        for i in range(x.size):
            stage[i], other[i] = x[i] + ahead * slope[i], x[i] + share * slope[i]
        for s in range(1, stages):
            rate(stage, step * dt + tableau[0, s], data, k)
            ahead, share = tableau[1, s], tableau[2, s]
            for i in range(x.size):
                stage[i], other[i] = x[i] + ahead * k[i], other[i] + share * k[i]
        x, other, slope, old_slope, step = other, x, old_slope, slope, step + 1


@fast
def _hermite(
    ends: tuple[Array, Array, Array, Array], s: float, dt: float, weights: Array, out: Array
) -> None:
    """The cubic at the share `s` of a step, whose `ends` are each a state and its slope."""
    x, u, y, v = ends
    c, b, d = s * s * (3 - 2 * s), dt * s * (1 - s) ** 2, dt * s * s * (s - 1)
    total, at_end = 0.0, s > 1 - 1e-9
    if weights.size and at_end:
        for i in range(weights.size):
            total += weights[i] * y[i]
    elif weights.size:
        for i in range(weights.size):
            total += weights[i] * ((1 - c) * x[i] + b * u[i] + c * y[i] + d * v[i])
    elif at_end:
        for i in range(out.size):
            out[i] = y[i]
    else:
        for i in range(out.size):
            out[i] = (1 - c) * x[i] + b * u[i] + c * y[i] + d * v[i]
    if weights.size:
        out[0] = total


@fast
def _implicit(rate: Any, correct: Any, data: Array, dt: float, out: Array) -> None:
    change, contraction = np.empty(out.shape[1]), 1.0
    for step in range(1, len(out)):
        x, y = out[step - 1], out[step]
        back = int(step > 3)  # the first steps start from x itself
        b, c, d = out[step - 1 - back], out[step - 1 - 2 * back], out[step - 1 - 3 * back]
        for i in range(y.size):
            y[i] = 4 * (x[i] + c[i]) - 6 * b[i] - d[i]
        previous, contraction = 0.0, min(1.0, contraction * RATE_DRIFT)
        for _ in range(MOST_ITERATIONS):
            rate(y, step * dt, data, change)
            for i in range(y.size):
                change[i] = x[i] - y[i] + dt * change[i]
            correct(y, dt, data, change)
            size = norm = 0.0
            for i in range(y.size):
                y[i] += change[i]
                size, norm = size + change[i] ** 2, norm + y[i] ** 2
            if previous:
                contraction = max(np.sqrt(size / previous), FASTEST_RATE)
            if size * min(1.0, 2 * contraction) ** 2 <= IMPLICIT_TOLERANCE**2 * norm:
                break
            previous = size
