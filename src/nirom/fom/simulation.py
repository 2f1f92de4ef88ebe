"""One run of the full model."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.errors import DivergenceError, InputError, unknown
from nirom.fom import equal_steps
from nirom.fom.binding import bound
from nirom.fom.calls import Simulator
from nirom.fom.solutions import SAME_TIME, on_own_mesh
from nirom.fom.step_counts import own_steps, seeing_steps
from nirom.inputs.accepting import Horizon, are_none, drive_of
from nirom.inputs.waveforms import Drive
from nirom.models.integrators import DEFAULT_INTERVALS, DEFAULT_STEPS, INTEGRATORS
from nirom.problem import Problem

if TYPE_CHECKING:
    import xarray as xr

TOLERANCE = 1e-8  # of a step of the adaptive integrator


def simulate(
    problem: Problem,
    mu: Any = None,
    integrator: str = "auto",
    steps: int | None = None,
    times: Any = None,
    *,
    inputs: Any = None,
) -> "xr.Dataset":
    """Run the full model.

    Args:
        problem: the simulator.
        mu: the parameters, as a sequence or by name.
        integrator: `rk4`, `be_newton` or `be_fixed_point` (both solved by Newton here), or `auto`:
            the problem's own `solve`, else adaptive integration of its `velocity`, else its `step`.
        steps: the number of equal steps (default 800); for `auto`, of output intervals (default 200),
            and also of the calls of `step` if that is all the problem has.
        times: output times within t_initial...t_final, in place of the steps' own. Those of a driven
            problem may go on past t_final.
        inputs: of a driven problem, by name: each a number, a function of time, samples (times, values)
            that straight lines join, or (times, values, "hold").

    Returns:
        A dataset with `state(time, dof)`, `mu(parameter)` and a variable (time) for each output and input.
        A state on a grid or a mesh has those axes in place of `dof`, and each named field is a variable.
        That of a steady problem, which takes only `mu`, has no time axis. A run that comes with its mesh is
        on that mesh, and one of a `Case` has the solver's own times.

    Raises:
        DivergenceError: with the time and the parameters, if the run blows up.
        NiromError: if the simulator fails, as when a steady one gives NaN.
    """
    from nirom.fom.datasets import run_dataset

    require_problem(problem)
    point = problem.box.for_simulator(mu)
    if problem.steady:
        given = {"integrator": integrator != "auto", "steps": steps is not None, "times": times is not None}
        for name, is_given in (given | {"inputs": not are_none(inputs)}).items():
            if is_given:
                raise InputError(f"This problem is steady, so it has no time. Leave out {name}.")
        problem, _, states = _in_own_form(problem, point)
        outputs = {name: values[0] for name, values in problem.output_values(states, point).items()}
        variables = {"state": problem.mask.for_user(states[0])}
        return run_dataset(problem.box, point, None, variables | outputs, problem.geometry)
    names, drive = problem.input_box.names, None
    if names or not are_none(inputs):
        if problem.tells_times:
            raise InputError("A case has no inputs. Leave them out.")
        asked = problem.even_times(DEFAULT_INTERVALS) if times is None else times
        asked = checks.output_times(asked, problem.t_initial)
        drive = drive_of(inputs, names, Horizon(problem.t_initial, problem.span, asked))
        problem, steps = _driven(problem, drive, integrator, steps, asked[-1])
    problem, times, states = _in_own_form(problem, point, integrator, steps, times)
    outputs = problem.output_values(states, point)
    outputs |= {name: outputs[name][0] for name, own in problem.extremes.items() if own.over_time}
    signals = dict(zip(names, drive(times).T, strict=True)) if drive else {}
    variables = {"state": problem.mask.for_user(states)}
    return run_dataset(
        problem.box, point, times, variables | outputs | signals, problem.geometry, inputs=tuple(signals)
    )


def _in_own_form(problem: Problem, mu: Array, *how: Any) -> tuple[Problem, Array, Array]:
    """Make a run, and return it after the problem that describes it. That has the run's own mesh, if any."""
    times, states = run(simulator := Simulator(problem), mu, *how)
    if not simulator.solution:
        return problem, times, states
    twin, states = on_own_mesh(problem, replace(simulator.solution, times=times, states=states))
    return twin, times, states


def _driven(
    problem: Problem, drive: Drive, integrator: str, steps: int | None, end: float
) -> tuple[Problem, int | None]:
    """Past t_final, whole intervals are added, so that equal steps keep their length."""
    spans = max(1, math.ceil((end - problem.t_initial) / problem.span - 1e-9))
    steps = steps if steps is not None or integrator == "auto" else DEFAULT_STEPS
    longer = bound(problem, drive, problem.t_final + (spans - 1) * problem.span)
    return longer, steps if steps is None else spans * checks.count("steps", steps, checks.MAX_STEPS)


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
    if problem.runs_only and problem.solve is None:
        raise InputError("This problem has stored runs only, and no simulator to run.")
    if problem.steady:
        return (only := problem.even_times(1)), simulator.solve(mu, only)
    if problem.tells_times:
        if integrator != "auto" or steps is not None:
            raise InputError("This solver takes its own steps. Leave out integrator and steps.")
        return _at_own_times(simulator, mu, times)
    if integrator not in INTEGRATORS:
        raise unknown("integrator", integrator, INTEGRATORS)
    default = DEFAULT_INTERVALS if integrator == "auto" else DEFAULT_STEPS
    count = default if steps is None else checks.count("steps", steps, checks.MAX_STEPS)
    times = problem.even_times(count) if times is None else checks.output_times(times, problem.t_initial)
    if times[-1] > problem.t_final + 1e-12 * max(problem.span, abs(problem.t_final)):
        raise InputError(f"times end at {times[-1]:g}, past the problem's t_final = {problem.t_final:g}.")
    times = np.minimum(times, problem.t_final)
    checks.output_size((times.size, problem.dof if problem.sized else 1), "Ask for fewer times.")
    if integrator != "auto":
        if problem.velocity is None:
            raise InputError(
                f"Integrator {integrator!r} needs a velocity, and this problem has none. Use 'auto'."
            )
        scheme = partial(equal_steps.SCHEMES[integrator], simulator, mu)
        return times, equal_steps.march(problem, scheme, mu, seeing_steps(simulator, mu, count), times)
    if problem.solve is not None:
        return times, _solve(simulator, mu, times)
    if problem.velocity is None:
        scheme = partial(equal_steps.own_step, simulator, mu)
        return times, equal_steps.march(problem, scheme, mu, steps or own_steps(simulator), times)
    from nirom.fom.variable_steps import integrate

    return times, integrate(simulator, mu, times, tolerance)


def _at_own_times(simulator: Simulator, mu: Array, wanted: Any) -> tuple[Array, Array]:
    """Return the snapshots of a solver that chooses its times: all, or those `wanted`."""
    simulator.solve(mu, np.zeros(1))
    assert simulator.solution
    times, states = simulator.solution.times, simulator.solution.states
    if wanted is None:
        return times, states
    rows = np.abs((wanted := checks.output_times(wanted, -np.inf))[:, None] - times).argmin(axis=1)
    if (lacking := np.abs(times[rows] - wanted) > SAME_TIME * np.abs(times).max()).any():
        raise InputError(
            f"The solver wrote no results at t = {wanted[lacking][0]:g}. Leave out times, or choose among "
            f"{np.array2string(times, threshold=12, separator=', ')}."
        )
    return wanted, states[rows]


def _solve(simulator: Simulator, mu: Array, times: Array) -> Array:
    states = simulator.solve(mu, times)
    if simulator.solution:
        return states
    finite = np.isfinite(states.min(axis=1)) & np.isfinite(states.max(axis=1))
    if not finite.all():
        remedy = "The problem's solve returned NaN, infinity or a masked value there."
        named = simulator.problem.box.named(mu)
        raise DivergenceError("The full model", float(times[finite.argmin()]), named, remedy)
    return states
