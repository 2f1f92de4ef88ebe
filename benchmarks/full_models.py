"""Full models, in NumPy and compiled, each made as cheap as a tolerance allows on the problem's own grid."""

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.fft import dstn
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline

from benchmarks.arena import Contender
from nirom.models.tableaus import RK4, Chain
from nirom.study.twins import twin_of

SCHEMES = {
    "Euler": Chain((0.0,), (1.0,)),
    "midpoint": Chain((0.0, 1 / 2), (0.0, 1.0)),
    "RK3": Chain((0.0, 1 / 3, 2 / 3), (1 / 4, 0.0, 3 / 4)),
    "RK4": RK4,
}
MOST_STEPS = 4000


def fewest_steps(arena, make, tolerance, most=MOST_STEPS):
    """`make(steps)` for the fewest that meet the tolerance, to 2 %; and for the next count that has a
    step at each output time, and so needs no interpolation."""
    low, high = 10, 20
    while not arena.meets(make(high), tolerance):
        if high >= most:
            return []
        low, high = high, 2 * high
    while high > 1.02 * low + 1:
        middle = (low + high) // 2
        low, high = (low, middle) if arena.meets(make(middle), tolerance) else (middle, high)
    return [high, 200 * math.ceil(high / 200)]


def candidates(arena, tolerance):
    """Those in NumPy, and the compiled ones. Both have the same errors, so the fast ones find the steps."""
    twin = twin_of(f"nirom.problems:{arena.name}", arena.problem)

    def compiled(name, steps):
        solve = partial(twin.explicit, scheme=SCHEMES[name], steps=steps, times=arena.times)
        return Contender(
            f"full model, compiled: {name}, {steps} steps", partial(solve, output=arena.output_name), solve
        )

    compiled("Euler", 1).state(arena.tuning[0])  # compiling is off the clock
    found = [
        (name, steps) for name in SCHEMES for steps in fewest_steps(arena, partial(compiled, name), tolerance)
    ]
    plain = [stepped(arena, name, partial(explicit, SCHEMES[name]), steps) for name, steps in found]
    if arena.name == "heat2d":
        make = partial(stepped, arena, "semi-implicit", semi_implicit)
        plain += map(make, fewest_steps(arena, make, tolerance, 600))
    plain += adaptive(arena, tolerance)
    return plain, [compiled(*choice) for choice in found]


def stepped(arena, name, march, steps):
    """`march` yields the state after each step. The interpolation's weights are off the clock."""
    problem, every = arena.problem, max(1, steps // 200)
    kept = np.union1d(np.arange(0, steps, every), [steps])
    spline = make_interp_spline(kept * problem.t_final / steps, np.eye(len(kept)))(arena.times)
    between = sparse.csr_array(np.where(np.abs(spline) > 1e-8, spline, 0))
    keep = set(kept.tolist())

    def solve(read, mu):
        x = problem.start(mu)
        rows = [read(x), *(read(y) for n, y in enumerate(march(problem, x, mu, steps), 1) if n in keep)]
        return np.array(rows) if steps % 200 == 0 else between @ np.array(rows)

    name = f"full model, NumPy: {name}, {steps} steps"
    return Contender(name, partial(solve, arena.weights.dot), partial(solve, np.asarray))


def explicit(scheme, problem, x, mu, steps):
    """A bare loop over the velocity, without the checks that `simulate` makes."""
    dt = problem.t_final / steps
    for step in range(steps):
        y = stage = x
        for node, onward, weight in zip(scheme.nodes, scheme.onward, scheme.weights, strict=True):
            k = problem.velocity(stage, (step + node) * dt, mu)
            stage = x + onward * dt * k if onward else stage
            y = y + weight * dt * k if weight else y
        yield (x := y)


def semi_implicit(problem, x, mu, steps):
    """As a specialist would solve heat2d: the linear part by Crank-Nicolson, through the sine transform
    that makes it diagonal, and the rest by Adams-Bashforth."""
    dt, before, side = problem.t_final / steps, None, math.isqrt(problem.dof)
    linear = problem.jacobian(x, 0, mu)

    def sines(values):
        return dstn(values.reshape(side, side), 1, norm="ortho").ravel()

    damping = dt / (1 - dt / 2 * sines(linear @ sines(np.ones(problem.dof))))
    for _ in range(steps):
        rate = problem.velocity(x, 0, mu)
        rest = rate - linear @ x
        x, before = x + sines(damping * sines(rate if before is None else rate + (rest - before) / 2)), rest
        yield x


def adaptive(arena, tolerance):
    """SciPy's solvers, each at the loosest of its tolerances that will do."""
    problem = arena.problem
    size = np.abs(arena.truth(arena.tuning[0])).max(axis=0)
    size = np.concatenate([np.full(len(i), size[i].max()) for i in problem.field_indices.values()])

    def solve(method, rtol, mu):
        options = {"jac": lambda t, x: problem.jacobian(x, t, mu).tocsc()} if method == "BDF" else {}
        arguments = lambda t, x: problem.velocity(x, t, mu), (0, problem.t_final), problem.start(mu)
        return solve_ivp(*arguments, method, arena.times, rtol=rtol, atol=rtol * size / 10, **options).y.T

    for method in ("RK23", "RK45", *["BDF"] * (problem.jacobian is not None)):
        for rtol in tolerance * np.array([10, 3, 1, 0.3, 0.1, 0.03]):
            state = partial(solve, method, rtol)
            name = f"full model, NumPy: SciPy's {method}, rtol {rtol:.0e}"
            if arena.meets(
                made := Contender(name, lambda mu, f=state: f(mu) @ arena.weights, state), tolerance
            ):
                yield made
                break
