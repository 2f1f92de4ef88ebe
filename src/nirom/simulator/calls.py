"""Checked calls to the user's code."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from nirom._util.checks import Array
from nirom.errors import InputError, SimulatorError, describe, warn
from nirom.problem import Problem, call_simulator

DOUBLE = float(np.finfo(np.float64).eps)


class Simulator:
    """Calls a problem's functions on copies, checks their answers, and notes their precision.

    A `velocity` or `step` that has a method `batch` (the same arguments, with states, times and
    parameters stacked along a first axis) is asked for many states at once.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.precision = DOUBLE  # the unit round-off of the answers so far

    def velocity(self, x: Array, t: float, mu: Array) -> Array:
        """f(x, t; mu). The time is clipped, so that round-off never takes it past t_final."""
        return self._call("velocity", (x.copy(), min(t, self.problem.t_final), mu.copy()), x.shape, mu)

    def rate(self, x: Array, t: float, mu: Array) -> Array:
        """x' = M^-1 f."""
        return self.solve_mass(self.velocity(x, t, mu))

    def step(self, x: Array, t: float, dt: float, mu: Array) -> Array:
        return self._call("step", (x.copy(), float(self._latest(t, dt)), dt, mu.copy()), x.shape, mu)

    def solve(self, mu: Array, times: Array) -> Array:
        return self._call("solve", (mu.copy(), times.copy()), (times.size, self.problem.dof), mu)

    def velocities(self, states: Array, times: Array, mus: Array) -> Array:
        """f at many states (m, dof). Rows may be non-finite."""
        if batch := getattr(self.problem.velocity, "batch", None):
            answer = batch(states, np.minimum(times, self.problem.t_final), mus)
            return self._checked("velocity", answer, states.shape, mus[0])
        return _each(self.velocity, states, times, mus)

    def steps(self, states: Array, times: Array, dt: float, mus: Array) -> Array:
        """One step from each of many states (m, dof). Rows may be non-finite."""
        if batch := getattr(self.problem.step, "batch", None):
            answer = batch(states, self._latest(times, dt), dt, mus)
            return self._checked("step", answer, states.shape, mus[0])
        return _each(lambda x, t, mu: self.step(x, t, dt, mu), states, times, mus)

    @cached_property
    def solve_mass(self) -> Callable[[Array], Array]:
        """b -> M^-1 b, from one factorisation."""
        if self.problem.mass_matrix is None:
            return lambda b: b
        try:
            return splu(self.problem.mass_matrix).solve
        except RuntimeError:
            raise InputError("mass is singular. Remove the algebraic unknowns from the state.") from None

    def _latest(self, t: Any, dt: float) -> Any:
        """`t`, moved back if a step from it would end past t_final."""
        last = self.problem.t_final - dt
        return np.minimum(t, last if last + dt <= self.problem.t_final else np.nextafter(last, 0.0))

    def _call(self, name: str, arguments: tuple, shape: tuple[int, ...], mu: Array) -> Array:
        answer = call_simulator(name, getattr(self.problem, name), arguments, self.problem.box, mu)
        return self._checked(name, answer, shape, mu)

    def _checked(self, name: str, answer: Any, shape: tuple[int, ...], mu: Array) -> Array:
        try:
            values = np.array(answer, ndmin=1, copy=None)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "fiu":
            raise SimulatorError(
                f"The problem's {name} must return real numbers of shape {shape}; "
                f"it returned {type(answer).__name__} ({values.dtype})."
            )
        if values.shape != shape:
            hint = "Transpose it." if values.shape == shape[::-1] else "Return one value per unknown."
            raise SimulatorError(
                f"The problem's {name} returned shape {values.shape} for "
                f"{describe(self.problem.box.named(mu))}; expected {shape}. {hint}"
            )
        if values.dtype != np.float64:
            if values.dtype.kind == "f" and np.finfo(values.dtype).eps > self.precision:
                self.precision = float(np.finfo(values.dtype).eps)
                warn(
                    f"The problem's {name} returns {values.dtype}, which limits the relative accuracy "
                    f"to about {100 * self.precision:.0e}. Return float64 for more."
                )
            return values.astype(np.float64)
        return values.copy()  # the simulator may reuse its buffer


def _each(function: Callable[[Array, float, Array], Array], states: Array, times: Array, mus: Array) -> Array:
    answers = np.empty_like(states)
    with np.errstate(all="ignore"):
        for row, (x, t, mu) in enumerate(zip(states, times.tolist(), mus, strict=True)):
            try:
                answers[row] = function(x, t, mu)
            except SimulatorError as error:
                if not isinstance(error.__cause__, ArithmeticError):
                    raise
                answers[row] = np.nan  # an overflow in `math` is the same event as one in NumPy
    return answers
