"""Trying out a user's problem before any time is spent on fitting it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Indices
from nirom.errors import NiromError, describe
from nirom.fom import simulation
from nirom.fom.binding import bound
from nirom.fom.calls import Simulator
from nirom.fom.jacobian import jacobian, magnitudes
from nirom.fom.solutions import on_own_mesh, within_interval
from nirom.fom.step_counts import own_steps
from nirom.inputs.waveforms import Drive, Waveform
from nirom.policy import STATE_SPACE
from nirom.problem import Problem, StoredProblem

INTERVALS = 200
JACOBIAN_GAP = 1e-3
RERUN_GAP = 1e-6  # a solver that starts from its last guess repeats itself only to its own tolerance
SOLVER_GAP = 0.05  # relative to the distance travelled; a solver's own time error is within this


@dataclass(frozen=True)
class Finding:
    subject: str
    passed: bool
    detail: str


def diagnose(problem: Problem) -> Iterator[Finding]:
    """Check shapes, determinism, the Jacobian, and that the velocity or step and the solver agree."""
    if problem.inputs and not isinstance(problem, StoredProblem):
        # Each input has a ramp of its own, so that swapped ones show.
        ends, ranges = problem.even_times(1), problem.input_box.unremarkable(2).T
        problem = bound(problem, Drive(tuple(Waveform(ends, own) for own in ranges)), problem.t_final)
    examination = _Examination(problem)
    tests: dict[str, Callable[[], tuple[bool, str]]] = {
        "full run": examination.run,
        "shapes": examination.shapes,
        "determinism": examination.repeats,
    }
    if isinstance(problem, StoredProblem):
        tests = {"stored runs": examination.stored}
    elif problem.tells_times:
        tests = {"one run": examination.one_run, "read": examination.read}
    elif problem.runs_only:
        tests = {"full run": examination.run, "determinism": examination.reruns}
    if problem.jacobian is not None and problem.velocity is not None:
        tests["jacobian"] = examination.jacobian
    if problem.solve is not None and not problem.runs_only:
        tests["solver agreement"] = examination.agreement
    for subject, test in tests.items():
        try:
            yield Finding(subject, *test())
        except NiromError as error:
            yield Finding(subject, False, str(error))
            return


class _Examination:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.simulator = problem, Simulator(problem)
        self.mu = problem.box.unremarkable(1)[0]  # so that swapped parameters show
        self.times = problem.even_times(INTERVALS)
        self.states = np.empty(0)

    def run(self) -> tuple[bool, str]:
        self.states = simulation.run(self.simulator, self.mu, times=self.times)[1]
        if self.simulator.solution:
            return self.read()
        if self.problem.steady:
            return True, f"{self.problem.dof} unknowns, finite, steady"
        start = self.states[0] if self.problem.initial_state is None else self.problem.start(self.mu)
        if not np.allclose(self.states[0], start, rtol=1e-6, atol=1e-6 * np.abs(self.states).max()):
            return False, "solve does not start from initial_state"
        return (
            True,
            f"{self.problem.dof} unknowns, finite on {self.problem.t_initial:g}...{self.problem.t_final:g}",
        )

    def one_run(self) -> tuple[bool, str]:
        simulation.run(self.simulator, mu := self.problem.box.centre)
        assert self.simulator.solution
        self.mu = mu
        return True, f"{self.simulator.solution.seconds:.3g} s at {describe(self.problem.box.named(mu))}"

    def read(self) -> tuple[bool, str]:
        """Describe a run that came in the solver's own form: its times, mesh, fields and outputs."""
        assert self.simulator.solution
        solution = within_interval(self.problem, self.simulator.solution)
        own, states = on_own_mesh(self.problem, solution)
        times, geometry, shown = solution.times, own.geometry, own.mask.for_user(states)
        lines = ["a steady state" if own.steady else f"{len(times)} times on {times[0]:g}...{times[-1]:g}"]
        if mesh := geometry.mesh:
            lines[0] += f", on {len(mesh.types)} cells and {len(mesh.points)} points"
        values = {part.name: part.of(shown) for part in geometry.shown(own.dof)}
        titles = {part.name: part.describe() for part in geometry.shown(own.dof)}
        for name, found in (values | own.output_values(states, self.mu)).items():
            low, high = np.fmin.reduce(found, None), np.fmax.reduce(found, None)
            amount = f"{low:.6g}" + f" to {high:.6g}" * bool(low < high)
            lines.append(
                f"{titles.get(name, f'output {name}')}: {amount} {geometry.units.get(name, '')}".rstrip()
            )
        return True, "\n         ".join(lines)

    def stored(self) -> tuple[bool, str]:
        problem = self.problem
        assert isinstance(problem, StoredProblem)
        counts = [len(run[1]) for run in problem.runs]
        distinct = len({run[0].tobytes() for run in problem.runs})
        timing = (
            f"with {min(counts, default=0)} to {max(counts, default=0)} times "
            f"on {problem.t_initial:g}...{problem.t_final:g}"
        )
        are_starts = len(counts) >= STATE_SPACE.fewest_runs and not (problem.steady or problem.box.axes)
        points = f" at {distinct} points of {problem.box}" * bool(problem.box.size)
        return distinct > 1 or bool(problem.inputs) or are_starts, (
            f"{len(counts)} run{'s' * (len(counts) != 1)} of {problem.dof} unknowns{points}, "
            f"{'steady' if problem.steady else timing}"
            + f"; {problem.geometry.describe()}"
            * bool(problem.geometry.arrays)
        )

    def reruns(self) -> tuple[bool, str]:
        """After a run elsewhere, so that a state kept between runs shows."""
        simulation.run(self.simulator, self.problem.box.unremarkable(2)[1], times=self.times)
        again = simulation.run(self.simulator, self.mu, times=self.times)[1]
        if again.shape != self.states.shape:
            return False, "the same run gave another mesh; give the mesher a fixed seed and one thread"
        gap = metrics.regression_error(np.nan_to_num(again), np.nan_to_num(self.states))
        if gap > max(RERUN_GAP, 1e3 * self.simulator.precision):
            return (
                False,
                f"the same run gave states {gap:.1e} apart; remove randomness or state kept between runs",
            )
        return True, "the same run gives the same states, in any order"

    def _rates(self, rows: Indices) -> Array:
        """x' at some of the states of the run."""
        simulator, states, mus = self.simulator, self.states[rows], np.tile(self.mu, (len(rows), 1))
        if self.problem.velocity is not None:
            return simulator.solve_mass(simulator.velocities(states, self.times[rows], mus).T).T
        dt = self.problem.span / own_steps(simulator)
        return (simulator.steps(states, self.times[rows], dt, mus) - states) / dt

    def shapes(self) -> tuple[bool, str]:
        finite = np.isfinite(self._rates(np.arange(0, INTERVALS, 50))).all()
        if self.simulator.batches.failure:
            raise self.simulator.batches.failure
        return bool(
            finite
        ), "one finite value per unknown" if finite else "not finite on the problem's own solution"

    def repeats(self) -> tuple[bool, str]:
        rows = np.array([20, 100, 180])
        first, again = self._rates(rows), self._rates(rows[::-1])[::-1]
        gap = metrics.regression_error(again, first)
        if gap > 1e3 * self.simulator.precision:
            return (
                False,
                f"the same call gave answers {gap:.1e} apart; remove randomness or state kept between calls",
            )
        return True, "the same call gives the same answer, in any order"

    def jacobian(self) -> tuple[bool, str]:
        x, t = self.states[INTERVALS // 2], self.times[INTERVALS // 2]
        move = (
            self.simulator.precision ** (1 / 3)
            * magnitudes(self.problem, x)
            * np.random.default_rng(0).uniform(-1, 1, x.size)
        )
        differences = (
            self.simulator.velocity(x + move, t, self.mu) - self.simulator.velocity(x - move, t, self.mu)
        ) / 2
        gap = metrics.regression_error(jacobian(self.simulator, x, t, self.mu) @ move, differences)
        return gap < JACOBIAN_GAP, f"{gap:.1e} from finite differences of the velocity"

    def agreement(self) -> tuple[bool, str]:
        """The solver's change over each pair of intervals, against Simpson's rule on the velocity.

        The median leaves out a transient that the output times do not resolve.
        """
        rates, dt = self._rates(np.arange(INTERVALS - 1)), self.problem.span / INTERVALS
        moved = self.states[2 : INTERVALS - 1] - self.states[: INTERVALS - 3]
        summed = dt / 3 * (rates[:-2] + 4 * rates[1:-1] + rates[2:])
        sizes = metrics.row_norms(moved)
        moving = sizes >= 1e-3 * sizes[1:].max()
        gap = float(np.median(metrics.ratio(metrics.row_norms(summed - moved), sizes)[moving]))
        if gap < SOLVER_GAP:
            return True, f"solve follows the velocity to {gap:.1e}"
        return (
            False,
            f"solve departs from the velocity by {gap:.0%}; check signs, the mass matrix and the order of mu",
        )
