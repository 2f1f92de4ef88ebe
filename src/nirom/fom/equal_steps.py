"""Fixed-step integration of the full model."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util.checks import Array
from nirom.errors import DivergenceError, SimulatorError
from nirom.fom import events
from nirom.fom.calls import Simulator
from nirom.fom.jacobian import factorise, jacobian
from nirom.models.integrators import FASTEST_RATE, IMPLICIT_TOLERANCE, MAX_ITERATIONS, RATE_DRIFT, SLOW_RATE
from nirom.models.tableaus import RK4, Chain
from nirom.problem import Problem

Advance = Callable[[Array, float, float], Array]  # (state, time, step) -> the state one step later
BLOWN_UP = 1e100
SURGE = 1.5  # a state that grows by this factor over two like stretches in a row may be unstable
UNSTABLE = 2  # it is, if halving the step changes it by this many times the size of either run


def march(problem: Problem, scheme: Callable[[], Advance], mu: Array, steps: int, times: Array) -> Array:
    """States (time, dof) at `times`, from `steps` equal steps, with cubic interpolation between them.

    A step that meets a break is taken in parts. A run that grows exponentially is made again with half the
    step, since an instability need not reach infinity within the interval.
    """
    states, sizes = _march(problem, scheme(), mu, steps, times)
    if _surges(sizes):
        with suppress(SimulatorError):  # the user's step may take no other length
            finer = _march(problem, scheme(), mu, 2 * steps, times)[0]
            allowed = UNSTABLE * max(min(np.abs(states).max(), np.abs(finer).max()), math.sqrt(sizes[0]))
            if (parted := np.abs(states - finer).max(axis=1) > allowed).any():
                remedy = f"Its {steps} steps are unstable: half the step gives another solution. Take more."
                raise DivergenceError("The full model", times[parted.argmax()], problem.box.named(mu), remedy)
    return states


def _march(problem: Problem, advance: Advance, mu: Array, steps: int, times: Array) -> tuple[Array, Array]:
    """The states, and the squared norm after each step."""
    dt, breaks = problem.span / steps, np.sort(problem.breaks_at(mu))
    shares = _interpolation((times - problem.t_initial) / dt, steps)
    states, sizes = np.zeros((times.size, problem.dof)), np.empty(max(shares) + 1)
    x = problem.start(mu)
    with np.errstate(all="ignore"):
        for step in range(len(sizes)):
            t = problem.t_initial + (step - 1) * dt
            for start, length in events.substeps(problem, breaks, t, dt) if step else ():
                x = advance(x, start, length)
            sizes[step] = x @ x
            if step and not sizes[step] < BLOWN_UP**2:
                remedy = f"Take more than {steps} steps, or check that the solution exists that long."
                raise DivergenceError("The full model", t + dt, problem.box.named(mu), remedy)
            for row, weight in shares.get(step, ()):
                states[row] += x if weight == 1 else weight * x
    return states, sizes


def _surges(sizes: Array) -> bool:
    """Whether squared norms grow on the way to their peak as an exponential does, and no power of t."""
    peak = int(sizes.argmax())
    for stride in {1, peak // 32, peak // 8} - {0}:
        if peak >= 8 * stride:
            first, second, third = sizes[[peak - 2 * stride, peak - stride, peak]]
            if third > SURGE**2 * second and second > SURGE**2 * first > 0:
                return True
    return False


def _interpolation(positions: Array, steps: int) -> dict[int, list[tuple[int, float]]]:
    """step -> the (output row, Lagrange weight) pairs that it adds to."""
    shares: dict[int, list[tuple[int, float]]] = {}
    for row, position in enumerate(positions.tolist()):
        if abs(position - round(position)) < 1e-9:
            shares.setdefault(round(position), []).append((row, 1.0))
            continue
        first = max(0, min(int(position) - 1, steps - 3))
        nodes = range(first, min(first + 3, steps) + 1)
        for node in nodes:
            weight = np.prod([(position - other) / (node - other) for other in nodes if other != node])
            shares.setdefault(node, []).append((row, float(weight)))
    return shares


def runge_kutta(scheme: Chain, simulator: Simulator, mu: Array) -> Advance:
    """One step of an explicit scheme."""
    weights, stages = np.array(scheme.weights), np.empty((len(scheme.nodes), simulator.problem.dof))

    def advance(x: Array, t: float, dt: float) -> Array:
        for i, node in enumerate(scheme.nodes):
            stages[i] = simulator.rate(x + node * dt * stages[i - 1] if i else x, t + node * dt, mu)
        return x + (dt * weights) @ stages

    return advance


def backward_euler(simulator: Simulator, mu: Array) -> Advance:
    """M (y - x) = dt f(y, t + dt) by Newton, keeping a factorisation while it converges fast.

    A step that does not converge gives NaN.
    """
    mass = simulator.problem.mass_matrix
    weight = sparse.eye_array(simulator.problem.dof, format="csc") if mass is None else mass
    solve: Any = None
    rate = 1.0  # the contraction of an iteration with `solve`
    history: list[Array] = []
    last_dt = 0.0

    def newton(x: Array, y: Array, t: float, dt: float, careful: bool) -> Array | None:
        nonlocal solve, rate
        previous, rate = np.inf, 1.0 if careful else min(rate * RATE_DRIFT, max(rate, SLOW_RATE))
        for _ in range(MAX_ITERATIONS):
            if careful or rate > SLOW_RATE:
                solve = factorise(weight - dt * jacobian(simulator, y, t, mu))
            change = solve(dt * simulator.velocity(y, t, mu) - (y - x if mass is None else mass @ (y - x)))
            y = y + change
            size = math.sqrt(change @ change)
            if previous < np.inf:
                rate = max(size / previous, FASTEST_RATE)
            tolerance = max(IMPLICIT_TOLERANCE, 4 * simulator.rounding)
            if size * min(1.0, 2 * rate) <= tolerance * math.sqrt(y @ y):
                return y
            if not size < (np.inf if careful else previous):
                break
            previous = size
        return None

    def advance(x: Array, t: float, dt: float) -> Array:
        nonlocal rate, last_dt
        if dt != last_dt:  # neither the factorisation nor the extrapolation holds
            rate, last_dt, history[:] = 1.0, dt, []
        guess = 4 * (x + history[1]) - 6 * history[2] - history[0] if len(history) == 3 else x
        history[:] = [*history[-2:], x]
        y = newton(x, guess, t + dt, dt, careful=False)
        if y is None:
            y = newton(x, x, t + dt, dt, careful=True)
        return np.full_like(x, np.nan) if y is None else y

    return advance


def own_step(simulator: Simulator, mu: Array) -> Advance:
    """The user's `step`."""
    return lambda x, t, dt: simulator.step(x, t, dt, mu)


# The full model takes Newton under both backward Euler names: a fixed point would not converge on it.
SCHEMES: dict[str, Callable[[Simulator, Array], Advance]] = {
    "rk4": partial(runge_kutta, RK4),
    "be_newton": backward_euler,
    "be_fixed_point": backward_euler,
}
