"""Checked calls to the user's code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from nirom._util.checks import Array, Flags, Indices
from nirom.declarations import singular_mass
from nirom.errors import FailedCallError, InputError, SimulatorError, describe, warn
from nirom.fom import events
from nirom.fom.batches import Batches
from nirom.fom.solutions import solution_with_mesh
from nirom.geometry.packing import Packing
from nirom.problem import Problem, call_simulator
from nirom.solvers import Solution, has_mesh

DOUBLE = float(np.finfo(np.float64).eps)
LARGE = 50_000  # unknowns, from which a fit condenses its runs in any case
PROMISE = 100  # times the round-off of the answers: the finest relative error that can be vouched for


@dataclass(frozen=True)
class Findings:
    """What calls have shown of a `Simulator`'s accuracy. `cause` and `remedy` explain `finest`."""

    precision: float = DOUBLE
    noise: float = 0.0
    finest: float = 0.0
    cause: str = ""
    remedy: str = ""


class Simulator:
    """Calls a problem's functions on copies, checks their answers, and notes their precision.

    A `velocity` or `step` that has a method `batch` (the same arguments, with states, times and
    parameters stacked along a first axis) is asked for many states at once.

    Attributes:
        precision: the unit round-off of the answers' type so far.
        noise: the relative noise that has been measured in them.
        finest: the least relative error that can be vouched for, given both.
        solution: the last run, if that came in the solver's own form.
    """

    def __init__(self, problem: Problem, known: Findings | None = None, borrows: bool = False) -> None:
        """One that is told what is `known` works for another, and leaves the warnings to that.

        One that `borrows` does not copy a large run, which must then be used before the next call.
        """
        self._borrows = borrows
        self.problem, self.batches, self._warns = problem, Batches(), known is None
        self.precision, self.noise, self.finest, self._reason = DOUBLE, 0.0, 0.0, ("", "")
        self.solution: Solution | None = None
        self.adopt(known or Findings())

    @property
    def findings(self) -> Findings:
        return Findings(self.precision, self.noise, self.finest, *self._reason)

    def adopt(self, found: Findings) -> None:
        self.precision, self.noise = max(self.precision, found.precision), max(self.noise, found.noise)
        self.limit_accuracy(found.finest, found.cause, found.remedy)

    @property
    def rounding(self) -> float:
        """The relative uncertainty of an answer."""
        return max(self.precision, self.noise)

    def velocity(self, x: Array, t: float, mu: Array) -> Array:
        """f(x, t; mu). The time is clipped, so that round-off never takes it past t_final."""
        arguments = self.problem.for_simulator(x), min(t, self.problem.t_final), mu.copy()
        return self._call("velocity", arguments, x.shape, mu)

    def rate(self, x: Array, t: float, mu: Array) -> Array:
        """x' = M^-1 f."""
        f = self.velocity(x, t, mu)
        return f if self.problem.mass is None else self.problem.mask.inward(self.solve_mass(f))

    def step(self, x: Array, t: float, dt: float, mu: Array) -> Array:
        """One call of the problem's `step`."""
        arguments = self.problem.for_simulator(x), float(self._latest(t, dt)), dt, mu.copy()
        return self._call("step", arguments, x.shape, mu)

    def solve(self, mu: Array, times: Array) -> Array:
        """Return the states (time, dof) of one call of the problem's `solve`; (1, dof) if it is steady.

        Those of a run that comes with its own mesh or times are in its own form; see `solution`.
        """
        problem = self.problem
        assert problem.solve
        arguments = (mu.copy(),) if problem.steady else (mu.copy(), times.copy())
        answer = call_simulator("solve", problem.solve, arguments, problem.box, mu)
        if isinstance(answer, Solution) or has_mesh(answer):
            self.solution = self._solution(answer, mu, times)
            return self.solution.states
        if problem.steady:
            return self._steady_state(answer, mu)[None]
        if problem.runs_only and isinstance(answer, np.ndarray) and answer.shape == times.shape:
            answer = answer[:, None]
        packing = problem.packing if problem.formed else Packing.of(answer, timed=True)
        dof = problem.dof if problem.sized else packing.size or _width(answer, times.size)
        states = self._checked("solve", answer, (times.size, dof), mu, packing)
        if not problem.formed:
            problem.note_size(dof, packing)
        return states

    def _solution(self, answer: Any, mu: Array, times: Array) -> Solution:
        problem = self.problem
        if problem.initial_state is not None:
            raise InputError("A solve that returns its mesh must be all there is. Leave out initial_state.")
        try:
            own = (
                answer if isinstance(answer, Solution) else solution_with_mesh(answer, times, problem.steady)
            )
        except InputError as error:
            where = describe(problem.box.named(mu))
            raise FailedCallError(
                f"For {where}, the problem's solve returned {str(error).rstrip('.')}."
            ) from None
        self.precision = max(self.precision, float(np.finfo(own.states.dtype).eps))
        return own

    def _steady_state(self, answer: Any, mu: Array) -> Array:
        """Return the state (dof,). The first run that succeeds settles its size, its form and its mask."""
        problem = self.problem
        packing = problem.packing if problem.formed else Packing.of(answer)
        dof = problem.dof if problem.sized else packing.size or _width([answer], 0)
        answer = self._packed("solve", answer, (), mu, packing)
        state = self._doubles("solve", answer, (dof,), mu)
        masked = np.ma.isMaskedArray(answer)
        absent = np.ma.getmaskarray(answer).reshape(dof) if masked else _holes(state, packing, problem)
        if absent.all() or not (np.isfinite(state) | absent).all():
            raise FailedCallError(
                f"The problem's solve returned NaN or infinity for {describe(problem.box.named(mu))}. "
                "Check that it converges there, or narrow the ranges of the parameters."
            )
        self._leave_out(absent[None], mu)
        if not problem.formed:
            problem.note_size(dof, packing)
        return problem.mask.inward(state)

    def velocities(self, states: Array, times: Array, mus: Array) -> Array:
        """f at many states (m, dof). A row is not finite where the call failed."""
        batch = getattr(self.problem.velocity, "batch", None)

        def ask(rows: Indices) -> Array:
            if batch is None:
                return self.velocity(states[rows[0]], float(times[rows[0]]), mus[rows[0]])
            answer = batch(
                self.problem.packing.unpacked(states[rows]),
                np.minimum(times[rows], self.problem.t_final),
                mus[rows],
            )
            return self._checked("velocity", answer, (len(rows), states.shape[1]), mus[rows[0]])

        return self.batches.answers(ask, states.shape, batch is not None)

    def steps(self, states: Array, times: Array, dt: float, mus: Array) -> Array:
        """The states `dt` after each of many (m, dof). A row is not finite where the call failed."""
        problem, batch = self.problem, getattr(self.problem.step, "batch", None)

        def ask(rows: Indices) -> Array:
            x, t, mu = states[rows[0]], float(times[rows[0]]), mus[rows[0]]
            if batch is None:
                for start, length in events.substeps(problem, np.sort(problem.breaks_at(mu)), t, dt):
                    x = self.step(x, start, length, mu)
                return x
            answer = batch(
                problem.packing.unpacked(states[rows]), self._latest(times[rows], dt), dt, mus[rows]
            )
            return self._checked("step", answer, (len(rows), states.shape[1]), mu)

        return self.batches.answers(ask, states.shape, batch is not None)

    @cached_property
    def solve_mass(self) -> Callable[[Array], Array]:
        """b -> M^-1 b, from one factorisation."""
        if self.problem.mass_matrix is None:
            return lambda b: b
        try:
            return splu(self.problem.mass_matrix).solve
        except RuntimeError:
            raise singular_mass("its rows depend on each other") from None

    def limit_accuracy(self, finest: float, cause: str, remedy: str) -> None:
        """Note that nothing finer can be vouched for, and say so unless that is known already."""
        if self._warns and finest > 3 * self.finest:
            warn(f"{cause}, which limits the relative accuracy to about {finest:.0e}. {remedy}")
        if finest > self.finest:
            self.finest, self._reason = finest, (cause, remedy)

    def _latest(self, t: Any, dt: float) -> Any:
        """`t`, moved back if a step from it would end past t_final."""
        last = self.problem.t_final - dt
        return np.minimum(t, last if last + dt <= self.problem.t_final else np.nextafter(last, -np.inf))

    def _call(self, name: str, arguments: tuple, shape: tuple[int, ...], mu: Array) -> Array:
        answer = call_simulator(name, getattr(self.problem, name), arguments, self.problem.box, mu)
        return self._checked(name, answer, shape, mu)

    def _checked(
        self, name: str, answer: Any, shape: tuple[int, ...], mu: Array, packing: Packing | None = None
    ) -> Array:
        """The answer as a new array of doubles, with NaN for what is masked and is not left out."""
        if (packing := packing or self.problem.packing).pieces:
            answer = self._packed(name, answer, shape[:-1], mu, packing)
            if name == "solve" and self.problem.initial_state is None:
                answer = _without_holes(answer)
        if isinstance(answer, list | tuple) and len(answer) and np.ma.isMaskedArray(answer[0]):
            answer = np.ma.array(answer) if len({np.shape(row) for row in answer}) == 1 else None
        values = self._doubles(name, answer, shape, mu)
        if isinstance(answer, np.ma.MaskedArray):
            masked = np.ma.getmaskarray(answer).reshape(shape)
            values[masked] = np.nan
            if name == "solve":
                self._leave_out(masked, mu)
        return self.problem.mask.inward(values)

    def _packed(self, name: str, answer: Any, lead: tuple[int, ...], mu: Array, packing: Packing) -> Any:
        try:
            return packing.packed(answer, lead)
        except InputError as error:
            where = describe(self.problem.box.named(mu))
            raise FailedCallError(f"For {where}, the problem's {name} returned {error}.") from None

    def _doubles(self, name: str, answer: Any, shape: tuple[int, ...], mu: Array) -> Array:
        """Return a flat answer as doubles of that `shape`, which we may change. Its mask is not read."""
        if type(answer) is np.ndarray and answer.dtype == np.float64 and answer.shape == shape:
            borrowed = self._borrows and name == "solve" and shape[-1] >= LARGE and answer.flags.writeable
            return answer if borrowed else answer.copy()  # it may reuse its buffer
        try:
            values = np.array(answer, ndmin=1, copy=None)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "fiu":
            raise FailedCallError(
                f"The problem's {name} must return real numbers of shape {shape}; it returned "
                f"{type(answer).__name__} ({values.dtype}) for {describe(self.problem.box.named(mu))}."
            )
        if values.shape != shape:
            hint = "Transpose it." if values.shape == shape[::-1] else "Return one value per unknown."
            hint = "Did it stop early?" if name == "solve" and values.shape[1:] == shape[1:] else hint
            hint = "Use one mesh for all parameters." if self.problem.steady else hint
            raise FailedCallError(
                f"The problem's {name} returned shape {values.shape} for "
                f"{describe(self.problem.box.named(mu))}; expected {shape}. {hint}"
            )
        if values.dtype != np.float64 and values.dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(values.dtype).eps))
            if self.precision > DOUBLE:
                cause = f"The problem's {name} returns {values.dtype}"
                self.limit_accuracy(PROMISE * self.precision, cause, "Return float64 for more.")
        return values.astype(np.float64, copy=not isinstance(answer, list | tuple))

    def _leave_out(self, masked: Any, mu: Array) -> None:
        """Take note of the cells that a run (time, dof) masks. Rows masked whole show a run that failed."""
        source = f"The problem's solve, for {describe(self.problem.box.named(mu))},"
        try:
            for row in {row.tobytes(): row for row in masked if not row.all()}.values():
                self.problem.mask.settle(
                    row, source, 0.0 if self.problem.runs_only else self.problem.start(mu)
                )
        except InputError as error:
            raise SimulatorError(str(error)) from None


def _without_holes(run: Any) -> Any:
    """On a grid, cells that are NaN at all times are masked, as xarray has it."""
    if np.ma.isMaskedArray(run) or run.dtype.kind != "f" or not np.isnan(run[0]).any():
        return run
    return np.ma.array(run, mask=np.broadcast_to(np.isnan(run).all(axis=0), run.shape))


def _holes(state: Array, packing: Packing, problem: Problem) -> Flags:
    """Find the cells (dof,) that a steady state leaves out by NaN, as a state on a grid may.

    NaN shows a failure instead if it fills a field, or lies where an earlier run had a value.
    """
    holes = np.zeros(state.size, dtype=bool)
    for own in packing.slices.values():
        missing = np.isnan(state[own])
        holes[own] = missing & ~missing.all()
    if not problem.mask.settled:
        return holes
    return holes & (False if problem.mask.absent is None else problem.mask.absent)


def _width(answer: Any, times: int) -> int:
    """How many unknowns a first run seems to have, even if it is transposed or cut short."""
    try:
        rows, columns = len(answer), int(np.size(answer[0]))
    except (TypeError, LookupError, ValueError):
        return 1
    return max(rows if columns == times != rows else columns, 1)
