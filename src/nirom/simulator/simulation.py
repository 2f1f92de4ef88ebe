"""One run of the full model."""

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from nirom._util import checks, metrics
from nirom._util.checks import Array
from nirom.errors import DivergenceError, InputError, unknown, warn
from nirom.model.integrators import DEFAULT_INTERVALS, DEFAULT_STEPS, INTEGRATORS
from nirom.problem import Problem
from nirom.simulator import equal_steps
from nirom.simulator.calls import Simulator

if TYPE_CHECKING:
    import xarray as xr

TOLERANCE = 1e-8  # of a step of the adaptive integrator
STEP_CHANGE = 1e-4  # `step` is refined until halving it changes the solution by less
MOST_OWN_STEPS = 12_800

_own_steps: WeakKeyDictionary[Problem, int] = WeakKeyDictionary()


def simulate(
    problem: Problem, mu: Any, integrator: str = "auto", steps: int | None = None, times: Any = None
) -> "xr.Dataset":
    """Run the full model.

    Args:
        problem: the simulator.
        mu: the parameters, as a sequence or by name.
        integrator: `rk4`, `be_newton` or `be_fixed_point` (both solved by Newton here), or `auto`:
            the problem's own `solve`, else adaptive integration of its `velocity`, else its `step`.
        steps: the number of equal steps (default 800); for `auto`, of output intervals (default 200),
            and also of the calls of `step` if that is all the problem has.
        times: output times within 0...t_final, in place of the steps' own.

    Returns:
        A dataset with `state(time, dof)`, `mu(parameter)` and a variable (time) for each output.

    Raises:
        DivergenceError: with the time and the parameters, if the run blows up.
    """
    from nirom.simulator.datasets import run_dataset

    require_problem(problem)
    point = problem.box.read_one(mu)
    times, states = run(Simulator(problem), point, integrator, steps, times)
    outputs = {name: states @ weights for name, weights in problem.output_weights.items()}
    return run_dataset(problem.box, point, times, {"state": states}, outputs)


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        hint = " Call the function to get one." if callable(problem) else ""
        raise InputError(f"problem must be a nirom.Problem, got {type(problem).__name__}.{hint}")


def run(
    simulator: Simulator,
    mu: Array,
    integrator: str = "auto",
    steps: int | None = None,
    times: Any = None,
    tolerance: float = TOLERANCE,
) -> tuple[Array, Array]:
    """`simulate` on plain arrays: the times (time,) and the states (time, dof)."""
    problem = simulator.problem
    if integrator not in INTEGRATORS:
        raise unknown("integrator", integrator, INTEGRATORS)
    default = DEFAULT_INTERVALS if integrator == "auto" else DEFAULT_STEPS
    count = default if steps is None else checks.count("steps", steps, checks.MAX_STEPS)
    times = np.linspace(0, problem.t_final, count + 1) if times is None else checks.output_times(times)
    if times[-1] > problem.t_final * (1 + 1e-12):
        raise InputError(f"times end at {times[-1]:g}, past the problem's t_final = {problem.t_final:g}.")
    times = np.minimum(times, problem.t_final)
    checks.output_size((times.size, problem.dof), "Ask for fewer times.")
    if integrator != "auto":
        if problem.velocity is None:
            raise InputError(
                f"Integrator {integrator!r} needs a velocity, and this problem has none. Use 'auto'."
            )
        return times, _march(simulator, equal_steps.SCHEMES[integrator], mu, count, times)
    if problem.solve is not None:
        return times, _solve(simulator, mu, times)
    if problem.velocity is None:
        return times, _march(simulator, equal_steps.own_step, mu, steps or own_steps(simulator), times)
    from nirom.simulator.variable_steps import integrate

    return times, integrate(simulator, mu, times, tolerance)


def own_steps(simulator: Simulator) -> int:
    """How many calls of the problem's `step` span 0...t_final."""
    problem = simulator.problem
    if problem.steps is not None:
        return problem.steps
    if problem not in _own_steps:
        _own_steps[problem] = _refine_step(simulator)
    return _own_steps[problem]


def _refine_step(simulator: Simulator) -> int:
    problem = simulator.problem
    if hasattr(problem.step, "batch"):
        raise InputError("An external step needs `steps`: how many of its steps span 0...t_final.")
    times = np.linspace(0, problem.t_final, DEFAULT_INTERVALS + 1)
    steps, coarse, change = DEFAULT_INTERVALS, None, np.inf
    while steps <= MOST_OWN_STEPS:
        try:
            # The upper corner is tried because an explicit step is most often unstable there.
            fine = _march(simulator, equal_steps.own_step, problem.box.upper, steps, times)
        except DivergenceError:
            if steps == MOST_OWN_STEPS:
                raise
            fine = None
        if coarse is not None and fine is not None:
            change = metrics.worst_field_error(coarse, fine, times, problem.field_indices)
            if change < STEP_CHANGE:
                return steps // 2
        steps, coarse = 2 * steps, fine
    warn(
        f"Halving the problem's step, to {MOST_OWN_STEPS} steps, still changes the solution by {change:.1e}. "
        "Errors are measured against that many steps; set Problem(steps=...) to choose another count."
    )
    return MOST_OWN_STEPS


def _march(simulator: Simulator, scheme: Any, mu: Array, steps: int, times: Array) -> Array:
    problem = simulator.problem
    return equal_steps.march(problem, scheme(simulator, mu, problem.t_final / steps), mu, steps, times)


def _solve(simulator: Simulator, mu: Array, times: Array) -> Array:
    states = simulator.solve(mu, times)
    finite = np.isfinite(states).all(axis=1)
    if not finite.all():
        remedy = "The problem's solve returned NaN or infinity there."
        named = simulator.problem.box.named(mu)
        raise DivergenceError("The full model", float(times[finite.argmin()]), named, remedy)
    return states
