"""The online stage on heat2d, through the public `integrate`, against its baselines."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import nirom
from benchmarks.common import (
    HEAT,
    MU,
    TIMES,
    error,
    medians,
    python_rk4,
    ratio_row,
    recipe,
)
from nirom.simulator import simulation
from nirom.simulator.calls import Simulator
from nirom.simulator.jacobian import factorise
from nirom.study.tables import LABELS, Table


def full(integrator, steps, problem=HEAT, **options):
    """The full model on plain arrays: no dataset is built on its clock."""
    return lambda: simulation.run(Simulator(problem), np.array(MU), integrator, steps, **options)[1]


def ours(model, integrator="rk4", steps=200):
    return partial(recipe(model)[0].integrate, MU, integrator, steps)


def run():
    rows = [
        ratio_row(f"{LABELS[model]}, RK4, against the full model", ours(model), full("rk4", 200), target)
        for model, target in (("sindy", 300), ("svr2", 300), ("vkoga", 20))
    ]
    newton = ours("sindy", "be_newton", 800), full("be_newton", 800)
    rows.append(ratio_row("SINDy, backward Euler by Newton, against the full model", *newton, 2000))
    for model in ("svr2", "svr3", "svr_rbf", "random_forest", "boosting", "knn"):
        loop = partial(python_rk4, recipe(model)[1], MU)
        np.testing.assert_allclose(ours(model)(), loop(), atol=1e-8)
        rows.append(
            ratio_row(
                f"{LABELS[model]}, RK4, against the scikit-learn loop",
                ours(model),
                loop,
                50 if model == "knn" else 200,
                5,
            )
        )
    return Table(
        "Online targets",
        ["on heat2d", "ours", "baseline", "ratio", "target"],
        [*rows, large_grid()],
    )


def semi_implicit(problem, steps):
    """What a specialist would write: Crank-Nicolson diffusion with one factorisation, and the reaction by
    Adams-Bashforth; output times by linear interpolation."""
    mu, dt = np.array(MU), problem.t_final / steps
    linear = problem.jacobian(problem.initial_state, 0, mu)
    solve, states, before = (
        factorise(sparse.eye_array(problem.dof) - dt / 2 * linear),
        [problem.initial_state],
        None,
    )
    for _ in range(steps):
        rate = problem.velocity(states[-1], 0, mu)
        rest = rate - linear @ states[-1]
        states.append(states[-1] + solve(dt * (rate + (0 if before is None else (rest - before) / 2))))
        before = rest
    return np.array(
        [np.interp(TIMES, np.linspace(0, 2, steps + 1), row) for row in np.eye(steps + 1)]
    ).T @ np.array(states)


def large_grid():
    """Each kind of full solver is loosened as far as an error of 1e-3 allows; the fastest is the baseline."""
    problem, mu = nirom.problems.heat2d(nodes=201), np.array(MU)
    rom, truth = nirom.fit(problem, tolerance=1e-3), full("auto", None, problem, tolerance=1e-6)()

    def scipy_solver(method, tolerance):
        options = {"jac": lambda t, x: problem.jacobian(x, t, mu).tocsc()} if method == "BDF" else {}
        arguments = (lambda t, x: problem.velocity(x, t, mu), (0, 2), problem.initial_state, method, TIMES)
        return solve_ivp(*arguments, rtol=tolerance, atol=tolerance / 10, **options).y.T

    kinds = {
        "SciPy's BDF": [partial(scipy_solver, "BDF", tolerance) for tolerance in (3e-3, 1e-3, 3e-4, 1e-4)],
        "SciPy's RK23": [partial(scipy_solver, "RK23", tolerance) for tolerance in (3e-3, 1e-3)],
        "RK4": [full("rk4", steps, problem, times=TIMES) for steps in (2400, 2600)],
        "a semi-implicit scheme": [
            partial(semi_implicit, problem, steps) for steps in (30, 40, 50, 70, 100, 200)
        ],
    }
    accurate = {}
    for kind, solvers in kinds.items():
        for solver in solvers:
            with suppress(nirom.DivergenceError):
                if error(solver(), truth, problem) <= 1e-3:
                    accurate[kind] = solver
                    break
    seconds = medians(accurate, 1)
    best = min(seconds, key=seconds.get)
    assert error(rom.lift(rom.integrate(MU)), truth, problem) <= 1e-3
    name = f"201 × 201 nodes at 1e-3, against the fastest full solve ({best})"
    return ratio_row(name, partial(rom.integrate, MU), accurate[best], 1000, 5)
