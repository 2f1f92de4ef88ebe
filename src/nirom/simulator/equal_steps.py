"""Fixed-step integration of the full model."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from nirom._util.checks import Array
from nirom.errors import DivergenceError
from nirom.model.integrators import FASTEST_RATE, IMPLICIT_TOLERANCE, MAX_ITERATIONS, RATE_DRIFT, SLOW_RATE
from nirom.model.tableaus import RK4, Chain
from nirom.problem import Problem
from nirom.simulator.calls import Simulator
from nirom.simulator.jacobian import factorise, jacobian

Advance = Callable[[Array, float], Array]  # (state, time) -> the state one step later
BLOWN_UP = 1e100


def march(problem: Problem, advance: Advance, mu: Array, steps: int, times: Array) -> Array:
    """States (time, dof) at `times`, from `steps` equal steps, with cubic interpolation between them."""
    dt = problem.t_final / steps
    shares = _interpolation(times / dt, steps)
    states = np.zeros((times.size, problem.dof))
    x = problem.start(mu)
    with np.errstate(all="ignore"):
        for step in range(max(shares) + 1):
            if step:
                x = advance(x, (step - 1) * dt)
                if not x @ x < BLOWN_UP**2:
                    remedy = f"Take more than {steps} steps, or check that the solution exists that long."
                    raise DivergenceError("The full model", step * dt, problem.box.named(mu), remedy)
            for row, weight in shares.get(step, ()):
                states[row] += x if weight == 1 else weight * x
    return states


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


def runge_kutta(scheme: Chain, simulator: Simulator, mu: Array, dt: float) -> Advance:
    """One step of an explicit scheme."""
    weights, stages = dt * np.array(scheme.weights), np.empty((len(scheme.nodes), simulator.problem.dof))

    def advance(x: Array, t: float) -> Array:
        for i, node in enumerate(scheme.nodes):
            stages[i] = simulator.rate(x + node * dt * stages[i - 1] if i else x, t + node * dt, mu)
        return x + weights @ stages

    return advance


def backward_euler(simulator: Simulator, mu: Array, dt: float) -> Advance:
    """M (y - x) = dt f(y, t + dt) by Newton, keeping a factorisation while it converges fast.

    A step that does not converge gives NaN.
    """
    mass = simulator.problem.mass_matrix
    weight = sparse.eye_array(simulator.problem.dof, format="csc") if mass is None else mass
    solve: Any = None
    rate = 1.0  # the contraction of an iteration with `solve`
    history: list[Array] = []

    def newton(x: Array, y: Array, t: float, careful: bool) -> Array | None:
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
            if size * min(1.0, 2 * rate) <= max(IMPLICIT_TOLERANCE, 4 * simulator.precision) * math.sqrt(
                y @ y
            ):
                return y
            if not size < (np.inf if careful else previous):
                break
            previous = size
        return None

    def advance(x: Array, t: float) -> Array:
        guess = 4 * (x + history[1]) - 6 * history[2] - history[0] if len(history) == 3 else x
        history[:] = [*history[-2:], x]
        y = newton(x, guess, t + dt, careful=False)
        if y is None:
            y = newton(x, x, t + dt, careful=True)
        return np.full_like(x, np.nan) if y is None else y

    return advance


def own_step(simulator: Simulator, mu: Array, dt: float) -> Advance:
    """The user's `step`."""
    return lambda x, t: simulator.step(x, t, dt, mu)


# The full model takes Newton under both backward Euler names: a fixed point would not converge on it.
SCHEMES = {"rk4": partial(runge_kutta, RK4), "be_newton": backward_euler, "be_fixed_point": backward_euler}
