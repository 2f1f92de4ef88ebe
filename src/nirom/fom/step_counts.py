"""How many equal steps a run takes, where the user has not said, or has said too few to see an event."""

import math
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.errors import DivergenceError, FailedCallError, InputError, warn
from nirom.fom import equal_steps, events
from nirom.fom.binding import frozen
from nirom.fom.calls import Simulator
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.problem import Problem

STEP_CHANGE = 1e-4  # `step` is refined until halving it changes the solution by less
MOST_OWN_STEPS = 12_800
MOST_CORNERS = 8  # at which it is tried
STRAIN_EVERY = 10  # steps between two estimates of the local error
HIDDEN = 0.5  # of the velocity's range in time: what the ends of a step must miss for an event to hide in it

_own_steps: WeakKeyDictionary[Problem, int] = WeakKeyDictionary()
_timed: WeakKeyDictionary[Problem, bool] = WeakKeyDictionary()


def own_steps(simulator: Simulator) -> int:
    """How many calls of the problem's `step` span the interval."""
    problem = simulator.problem
    if (plain := frozen(problem)) is not problem:
        return math.ceil(own_steps(Simulator(plain)) * problem.span / plain.span - 1e-9)
    if problem.steps is not None:
        return problem.steps
    if problem not in _own_steps:
        if hasattr(problem.step, "batch"):
            raise InputError("An external step needs `steps`: how many of its steps span the interval.")
        _own_steps[problem] = _enough_steps(simulator)
    return _own_steps[problem]


def _enough_steps(simulator: Simulator) -> int:
    """Refine where the step is unstable, and where it errs most. A point that no count helps is left out."""
    box = simulator.problem.box
    patterns = np.random.default_rng(0).permutation(2 ** min(box.axes, 16))[:MOST_CORNERS]
    corners = (patterns[:, None] >> np.arange(box.axes) % 16) & 1
    points = np.unique(np.vstack([box.lower, box.upper, box.centre, box.from_unit(corners)]), axis=0)
    strains = np.array([_strain(simulator, mu) for mu in points])
    steps, change, failures = DEFAULT_INTERVALS, None, []
    for index in np.argsort(-strains, kind="stable"):
        try:
            steps, found = _refined(simulator, points[index], steps)
        except (DivergenceError, FailedCallError) as error:
            failures.append(error)
            continue
        change = max(change or 0.0, found)
        if np.isfinite(strains[index]):
            break
    if change is None:
        raise failures[0]
    if change >= STEP_CHANGE:
        warn(
            f"Halving the problem's step, to {steps} steps, still changes the solution by {change:.1e}. "
            "Errors are measured against that many steps; set Problem(steps=...) to choose another count."
        )
    return steps


def _strain(simulator: Simulator, mu: Array) -> float:
    """The sum of some relative local errors of a run of the fewest steps; infinite if it fails."""
    problem, errors = simulator.problem, []

    def advance(x: Array, t: float, dt: float) -> Array:
        y = simulator.step(x, t, dt, mu)
        if round((t - problem.t_initial) / problem.span * DEFAULT_INTERVALS) % STRAIN_EVERY == 0:
            halved = simulator.step(simulator.step(x, t, dt / 2, mu), t + dt / 2, dt / 2, mu)
            errors.append(metrics.regression_error(y, halved))
        return y

    try:
        equal_steps.march(problem, lambda: advance, mu, DEFAULT_INTERVALS, problem.even_times(STRAIN_EVERY))
    except (DivergenceError, FailedCallError):
        return np.inf
    return float(np.nan_to_num(sum(errors), nan=np.inf, posinf=np.inf))


def _refined(simulator: Simulator, mu: Array, steps: int) -> tuple[int, float]:
    """The first of `steps`, twice that, and so on, that doubling hardly changes; and that change."""
    problem, scheme = simulator.problem, partial(equal_steps.own_step, simulator, mu)
    times, coarse, change = problem.even_times(DEFAULT_INTERVALS), None, np.inf
    steps = min(steps, MOST_OWN_STEPS // 2)
    while steps <= MOST_OWN_STEPS:
        try:
            fine = equal_steps.march(problem, scheme, mu, steps, times)
        except (DivergenceError, FailedCallError):
            if steps == MOST_OWN_STEPS:
                raise
            fine = None
        if coarse is not None and fine is not None:
            change = metrics.worst_field_error(coarse, fine, times, problem.field_indices)
            if change < STEP_CHANGE:
                return steps // 2, change
        steps, coarse = 2 * steps, fine
    return MOST_OWN_STEPS, change


def seeing_steps(simulator: Simulator, mu: Array, steps: int) -> int:
    """`steps`; or a multiple, with a warning, if an event that is not declared would fall within one."""
    problem = simulator.problem
    if steps >= DEFAULT_INTERVALS:
        return steps
    times = problem.t_initial + problem.span * events.scan_shares()
    if problem not in _timed:
        course = _course(simulator, problem.box.unremarkable(1)[0], times)
        _timed[problem] = not (course == course[0]).all()
    if not _timed[problem]:
        return steps
    ends = np.union1d(
        problem.even_times(steps), problem.breaks_at(mu).clip(problem.t_initial, problem.t_final)
    )
    after, clear = np.searchsorted(ends, times), events.margin(problem)
    course = _course(simulator, mu, times)
    first = _course(simulator, mu, ends[:-1] + clear)[after - 1]
    last = _course(simulator, mu, ends[1:] - clear)[after - 1]
    missed = np.maximum(course - np.maximum(first, last), np.minimum(first, last) - course)
    if not missed.max() > HIDDEN * np.ptp(course):
        return steps
    more = steps * int(np.ceil(1 / (events.SIGHT * steps)))
    warn(f"{steps} steps would pass over an event in the velocity, so {more} were taken.")
    return more


def _course(simulator: Simulator, mu: Array, times: Array) -> Array:
    """A random sum of the velocity's entries (time,), near the initial state."""
    x = simulator.problem.start(simulator.problem.box.centre)
    weights = np.random.default_rng(0).uniform(0.5, 1, x.size)
    x = x + 1e-3 * (np.abs(x).max() or 1) * weights
    parts = np.array_split(times, 1 + times.size * x.size // 2**22)
    answers = (simulator.velocities(np.tile(x, (len(t), 1)), t, np.tile(mu, (len(t), 1))) for t in parts)
    return np.concatenate([(values * weights).sum(axis=1) for values in answers])
