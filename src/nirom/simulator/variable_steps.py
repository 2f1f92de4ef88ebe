"""Adaptive integration of the full model: SciPy's RK45, and its BDF once the problem proves stiff."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF, RK45

from nirom._util.checks import Array
from nirom.errors import DivergenceError, SimulatorError, describe
from nirom.simulator.calls import Simulator
from nirom.simulator.equal_steps import BLOWN_UP
from nirom.simulator.jacobian import factorise, jacobian

CHECK_EVERY = 40  # explicit steps between tests for stiffness
STIFF_STEPS = 600  # explicit steps still to go, from which BDF is the cheaper way
MAX_STEPS = 200_000


def integrate(simulator: Simulator, mu: Array, times: Array, tolerance: float) -> Array:
    """States (time, dof) at `times`, with a local error of `tolerance` relative to each field's size."""
    problem = simulator.problem
    x = problem.start(mu)
    states = np.empty((times.size, x.size))
    done = int(np.searchsorted(times, 0.0, side="right"))
    states[:done] = x
    with np.errstate(all="ignore"):
        floors = _floors(simulator, x, mu)
        tolerance = max(tolerance, 10 * simulator.precision)

        def absolute(state: Array) -> Array:
            sizes = np.empty_like(state)
            for indices, floor in zip(problem.field_indices.values(), floors, strict=True):
                sizes[indices] = max(0.1 * np.abs(state[indices]).max(), floor)
            return tolerance * sizes

        # The cap on the step keeps a forcing that starts late from being stepped over.
        options = {"t_bound": times[-1], "rtol": tolerance, "max_step": problem.t_final / 50}
        solver = RK45(lambda t, y: simulator.rate(y, t, mu), 0.0, x, atol=absolute(x), **options)
        for step in range(1, MAX_STEPS):
            if done == times.size:
                return states
            solver.step()
            if solver.status == "failed" or not np.abs(solver.y).max() < BLOWN_UP:
                remedy = "Its solution or velocity is not finite past there: shorten t_final or the ranges."
                raise DivergenceError("The full model", solver.t, problem.box.named(mu), remedy)
            reached = int(np.searchsorted(times, solver.t, side="right"))
            if reached > done:
                states[done:reached] = solver.dense_output()(times[done:reached]).T
                done = reached
            solver.atol = absolute(solver.y)
            if step % CHECK_EVERY == 0 and isinstance(solver, RK45) and _stiff(simulator, solver, mu):
                solver = _implicit(simulator, solver, mu, options)
    raise SimulatorError(
        f"The full model reached only t = {solver.t:.6g} in {MAX_STEPS:,} steps for "
        f"{describe(problem.box.named(mu))}. Is its velocity discontinuous or noisy? Give it its own solve."
    )


def _floors(simulator: Simulator, x: Array, mu: Array) -> list[float]:
    """For each field, a size far below its own, found without assuming units."""
    problem = simulator.problem
    rates = np.array([simulator.rate(x, share * problem.t_final, mu) for share in (0.0, 0.137, 0.618)])
    if not np.isfinite(rates[0]).all():
        remedy = "Its velocity is not finite at the initial state."
        raise DivergenceError("The full model", 0.0, problem.box.named(mu), remedy)
    travel = problem.t_final * np.abs(np.nan_to_num(rates, posinf=0, neginf=0)).max(axis=0)
    sizes = [np.abs(x[i]).max() or travel[i].max() for i in problem.field_indices.values()]
    return [1e-9 * (size or 1e3 * max(sizes) or 1.0) for size in sizes]


def _stiff(simulator: Simulator, solver: Any, mu: Array) -> bool:
    """Whether stability, and not accuracy, holds the explicit step down, with a long way to go."""
    if solver.t_bound - solver.t < STIFF_STEPS * solver.step_size:
        return False
    # Power iteration by differences, in units of each unknown's tolerance.
    scale = solver.atol / solver.rtol * np.sqrt(simulator.precision) * 100
    direction = np.random.default_rng(0).standard_normal(solver.n)
    growth = []
    for _ in range(8):
        direction /= np.linalg.norm(direction)
        direction = (simulator.rate(solver.y + scale * direction, solver.t, mu) - solver.f) / scale
        growth.append(np.linalg.norm(direction))
        if not 0 < growth[-1] < np.inf:
            return False
    return bool(np.sqrt(growth[-1] * growth[-2]) * solver.step_size > 0.8)


def _implicit(simulator: Simulator, explicit: Any, mu: Array, options: dict[str, Any]) -> Any:
    """BDF from where `explicit` stands.

    SciPy's BDF knows no mass matrix, and M^-1 J is dense. But (I - c M^-1 J)^-1 b = (M - c J)^-1 M b,
    so it is enough to give it J, put M in the place of its identity, and multiply each b by M.
    """
    solver = BDF(
        lambda t, y: simulator.rate(y, t, mu),
        explicit.t,
        explicit.y,
        jac=lambda t, y: sparse.csc_array(jacobian(simulator, y, t, mu)),
        atol=explicit.atol,
        **options,
    )
    mass = simulator.problem.mass_matrix
    if mass is not None:
        solver.I = mass
    solver.lu = factorise
    solver.solve_lu = lambda solve, b: solve(b if mass is None else mass @ b)
    return solver
