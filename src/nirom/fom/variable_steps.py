"""Adaptive integration of the full model: SciPy's RK45, and its BDF once the problem proves stiff."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF, RK45

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.errors import DivergenceError, FailedCallError, NiromError, describe
from nirom.fom import events, noise
from nirom.fom.calls import DOUBLE, Simulator
from nirom.fom.equal_steps import BLOWN_UP
from nirom.fom.jacobian import factorise, jacobian, magnitudes

CHECK_EVERY = 40  # steps between tests for stiffness
STIFF_STEPS = 600  # explicit steps still to go, from which BDF is the cheaper way
MAX_STEPS = 200_000
FEWEST_STEPS = 25  # where time does not matter, so that a slow onset is not misjudged from afar
HOP = 1e-12  # of the interval: an Euler step this long crosses a jump that no step can be accepted over
NOISIEST = 1e-3  # a velocity that seems noisier is discontinuous or broken, and no tolerance would help
# The shares of a step at which a scheme weighs the velocity. The first stage of RK45 after 0 has no weight.
_SEEN = {RK45: (0.0, 0.3, 0.8, 1.0), BDF: (0.0, 1.0)}
# A step's tolerance is at least this many times the noise. An explicit step averages it; Newton cannot.
_ABOVE_NOISE = {RK45: 0.1, BDF: 30.0}
ABOVE_PRECISION = 10  # the same for the round-off of the answers' type
TRACE = 30  # times the tolerance: the relative error allowed in a tiny unknown,
FAINTEST = 1e-6  # ...down to this share of the error allowed in the others
OFFSET = 0.03  # of its size: the error of a field that changes by less is relative to that change,
UNCHANGED = 1e-7  # ...unless it is below this share,
FINEST = 1e-11  # ...and down to this tolerance
ABOVE_STEP = 10  # a run's error, over the tolerance of its steps
PRIVATE_PARTS = ("I", "J", "lu", "solve_lu", "newton_tol")  # of SciPy's BDF, which we replace or read


def integrate(simulator: Simulator, mu: Array, times: Array, tolerance: float) -> Array:
    """Return the states (time, dof) at `times`, with a local error of `tolerance` of each field's size.

    If a field proves to change little beside its size, the run is made again, as much more exactly.
    """
    states = _integrate(simulator, mu, times, tolerance)
    fields, some = simulator.problem.field_indices, states[:: 1 + len(states) // 20]
    start = simulator.problem.start(mu)
    changes, sizes = (metrics.field_norms(own, fields).max(axis=1) for own in (some - start, some))
    shares = metrics.ratio(changes, sizes)
    share = shares[shares > UNCHANGED].min(initial=1) / OFFSET
    finer = max(share * tolerance, FINEST)
    return _integrate(simulator, mu, times, finer) if finer < tolerance / 3 and len(times) > 1 else states


def _integrate(simulator: Simulator, mu: Array, times: Array, tolerance: float) -> Array:
    problem = simulator.problem
    x, breaks = problem.start(mu), np.sort(problem.breaks_at(mu))
    states = np.empty((times.size, x.size))
    done = int(np.searchsorted(times, problem.t_initial, side="right"))
    states[:done] = x
    with np.errstate(all="ignore"):
        stepper = _Marcher(simulator, mu, x, tolerance)
        for start, end in events.stretches(breaks, problem.t_initial, times[-1], events.margin(problem)):
            elapsed = times - start
            for solver in stepper.steps(x, start, end):
                reached = int(np.searchsorted(elapsed, solver.t, side="right"))
                if reached > done:
                    states[done:reached] = solver.dense_output()(elapsed[done:reached].clip(solver.t_old)).T
                done = reached
            x = stepper.solver.y
    states[done:] = x
    return states


class _Marcher:
    """The steps of one run. Its solvers count time from the start of a stretch between two breaks."""

    def __init__(self, simulator: Simulator, mu: Array, x: Array, tolerance: float) -> None:
        self.simulator, self.problem, self.mu = simulator, simulator.problem, mu
        self.floors, self.wanted = _floors(simulator, x, mu), tolerance
        self.timed = False  # whether the velocity has been seen to change with the time alone
        self.taken, self.start, self.end = 0, 0.0, 0.0
        self.refusal: FailedCallError | None = None
        self.solver: Any = None

    def steps(self, x: Array, start: float, end: float) -> Iterator[Any]:
        """The solver after each step. It may go back, to do a step again."""
        self.start, self.end = start, end
        self._restart(RK45, 0.0, x)
        behind = 0.0, x
        while self.solver.status == "running" and self.solver.t < self.solver.t_bound:
            solver, here = self.solver, (self.solver.t, self.solver.y)
            self.taken += 1
            if self.taken > MAX_STEPS:
                raise FailedCallError(
                    f"The full model reached only t = {start + solver.t:.6g} in {MAX_STEPS:,} steps for "
                    f"{describe(self.problem.box.named(self.mu))}. Is its velocity discontinuous in the "
                    "state? Give it its own solve."
                )
            solver.step()
            if not np.abs(solver.y).max() < BLOWN_UP:
                raise self._failure()
            if solver.status == "failed":  # BDF may have accepted a state that the velocity refuses
                self._restart(RK45, *(behind if isinstance(solver, BDF) else self._hop()))
            elif not self.timed and self._notices_time():
                self.timed = True
                self._restart(type(solver), *here)
            else:
                yield solver
                behind, self.refusal, solver.atol = here, None, self._absolute(solver.y, solver.rtol)
                if self.taken % CHECK_EVERY == 0:
                    self._reconsider()

    def rate(self, elapsed: float, x: Array) -> Array:
        """NaN where the velocity fails, so that a trial step that strays there is only shortened."""
        try:
            return self.simulator.rate(x, min(self.start + elapsed, self.end), self.mu)
        except FailedCallError as error:
            self.refusal = self.refusal or error
            return np.full_like(x, np.nan)

    def _restart(self, kind: Any, elapsed: float, x: Array) -> None:
        if not np.isfinite(self.rate(elapsed, x)).all():
            raise self._failure()
        widest = max(np.diff(_SEEN[kind]))
        longest = self.problem.span * (events.SIGHT / widest if self.timed else 1 / FEWEST_STEPS)
        simulator = self.simulator
        relative = max(
            self.wanted, ABOVE_PRECISION * simulator.precision, _ABOVE_NOISE[kind] * simulator.noise
        )
        if relative > max(self.wanted, ABOVE_PRECISION * simulator.precision):
            cause = f"The problem's velocity has a relative noise of about {simulator.noise:.0e}"
            simulator.limit_accuracy(ABOVE_STEP * relative, cause, "Compute it more exactly for more.")
        options = {"rtol": relative, "atol": self._absolute(x, relative), "max_step": longest}
        make = self._implicit if kind is BDF else RK45
        self.solver = make(self.rate, elapsed, x, self.end - self.start, **options)

    def _absolute(self, x: Array, relative: float) -> Array:
        """An unknown far below its field's size is held to its own, as it may seed an ignition or a front."""
        sizes = np.empty_like(x)
        for indices, floor in zip(self.problem.field_indices.values(), self.floors, strict=True):
            sizes[indices] = max(0.1 * np.abs(x[indices]).max(), floor)
        if self.simulator.rounding > DOUBLE:
            return relative * sizes
        return np.clip(
            TRACE * relative * np.abs(x), max(FAINTEST * relative, 100 * DOUBLE) * sizes, relative * sizes
        )

    def _hop(self) -> tuple[float, Array]:
        solver = self.solver
        length = min(max(HOP * self.problem.span, 4 * events.margin(self.problem)), solver.t_bound - solver.t)
        return solver.t + length, solver.y + length * self.rate(solver.t + length, solver.y)

    def _failure(self) -> NiromError:
        remedy = "Its solution or velocity is not finite past there: shorten t_final or the ranges."
        when = self.start + (self.solver.t if self.solver else 0.0)
        return self.refusal or DivergenceError(
            "The full model", when, self.problem.box.named(self.mu), remedy
        )

    def _notices_time(self) -> bool:
        """Whether the velocity differs at some time in the gaps that the last step left unseen."""
        solver, shares = self.solver, []
        for first, last in pairwise(_SEEN[type(solver)]):
            parts = math.ceil((last - first) * solver.step_size / (events.SIGHT * self.problem.span))
            shares += [first + (last - first) * part / parts for part in range(1, parts)]
        if not shares:
            return False
        now = solver.f if isinstance(solver, RK45) else self.rate(solver.t, solver.y)
        others = (self.rate(solver.t_old + share * solver.step_size, solver.y) for share in shares)
        return any(not np.array_equal(other, now, equal_nan=True) for other in others)

    def _reconsider(self) -> None:
        """With a long way to go, look for what holds the step down: stiffness, or noise."""
        solver, simulator = self.solver, self.simulator
        if solver.t_bound - solver.t < STIFF_STEPS * solver.step_size:
            return
        kind, known = type(solver), simulator.noise
        if (self.taken // CHECK_EVERY).bit_count() == 1:  # ever more seldom
            self._measure_noise()
        if kind is RK45 and self._stiff():
            self._measure_noise()
            kind = BDF
        if kind is not type(solver) or simulator.noise > 2 * known:
            self._restart(kind, solver.t, solver.y)

    def _measure_noise(self) -> None:
        solver, simulator = self.solver, self.simulator
        found = noise.in_function(
            lambda x: self.rate(solver.t, x), solver.y, magnitudes(self.problem, solver.y)
        )
        simulator.noise = max(simulator.noise, min(found, NOISIEST))

    def _stiff(self) -> bool:
        """Whether stability, and not accuracy, holds the explicit step down."""
        solver = self.solver
        # Power iteration by differences, in units of each unknown's tolerance. None falls below its value.
        scale = solver.atol / solver.rtol * min(np.sqrt(self.simulator.rounding) * 100, 0.3)
        base, direction = solver.y + scale, np.random.default_rng(0).standard_normal(solver.n)
        rate, growth = self.rate(solver.t, base), []
        for _ in range(8):
            direction /= np.linalg.norm(direction)
            direction = (self.rate(solver.t, base + scale * direction) - rate) / scale
            growth.append(np.linalg.norm(direction))
            if not 0 < growth[-1] < np.inf:
                return False
        return bool(np.sqrt(growth[-1] * growth[-2]) * solver.step_size > 0.8)

    def _implicit(self, *arguments: Any, **options: Any) -> Any:
        """SciPy's BDF, taught the mass matrix and the noise.

        M^-1 J is dense. But (I - c M^-1 J)^-1 b = (M - c J)^-1 M b, so it is enough to give it J, put M in
        the place of its identity, and multiply each b by M. Its Newton iteration gives up once corrections
        stop shrinking, so one within the noise is set to zero, which ends the iteration as converged.
        """
        simulator, mass = self.simulator, self.problem.mass_matrix

        def slopes(elapsed: float, x: Array) -> Any:
            try:
                return sparse.csc_array(jacobian(simulator, x, min(self.start + elapsed, self.end), self.mu))
            except FailedCallError:
                if not isinstance(self.solver, BDF):
                    raise
                return self.solver.J  # the state is a prediction, which may have strayed

        def correction(solve: Any, b: Array) -> Array:
            change = solve(b if mass is None else mass @ b)
            if simulator.rounding > DOUBLE:
                sizes = np.abs(solver.y) + solver.atol / solver.rtol
                change *= not np.mean((change / sizes) ** 2) < simulator.rounding**2
            return change

        solver = BDF(*arguments, jac=slopes, **options)
        if not all(hasattr(solver, name) for name in PRIVATE_PARTS):
            return self._plain_implicit(slopes, *arguments, **options)
        if mass is not None:
            solver.I = mass
        solver.lu, solver.solve_lu = factorise, correction
        solver.newton_tol = max(solver.newton_tol, min(0.1, simulator.rounding / solver.rtol))
        return solver

    def _plain_implicit(self, slopes: Any, *arguments: Any, **options: Any) -> Any:
        """Return BDF through its public arguments alone, for a SciPy that has renamed those private parts."""
        if (mass := self.problem.mass_matrix) is None:
            return BDF(*arguments, jac=slopes, **options)
        solve = factorise(mass)
        return BDF(*arguments, jac=lambda t, x: solve(slopes(t, x).toarray()), **options)


def _floors(simulator: Simulator, x: Array, mu: Array) -> list[float]:
    """For each field, a size far below its own, found without assuming units."""
    problem = simulator.problem
    times = problem.t_initial + problem.span * np.array([0.0, 0.137, 0.618])
    rates = np.array([simulator.rate(x, t, mu) for t in times.tolist()])
    if not np.isfinite(rates[0]).all():
        remedy = "Its velocity is not finite at the initial state."
        raise DivergenceError("The full model", problem.t_initial, problem.box.named(mu), remedy)
    travel = problem.span * np.abs(np.nan_to_num(rates, posinf=0, neginf=0)).max(axis=0)
    sizes = [np.abs(x[i]).max() or travel[i].max() for i in problem.field_indices.values()]
    return [1e-9 * (size or 1e3 * max(sizes) or 1.0) for size in sizes]
