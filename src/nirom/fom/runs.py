"""The full runs of one fit: made within a budget, and taken in a fixed order whoever makes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nirom._util import deadline, metrics
from nirom._util.checks import Array, Flags
from nirom.errors import FailedCallError, InputError, NiromError, SimulatorError, describe
from nirom.fom.calls import LARGE, Simulator
from nirom.fom.condensing import Condenser, is_cheaper_condensed
from nirom.fom.dispatch import Dispatch
from nirom.fom.error_norm import ErrorNorm
from nirom.fom.orders import Delivery, Order
from nirom.fom.pilots import NO_TIMES
from nirom.fom.solutions import conformed, take_form, within_interval
from nirom.fom.step_counts import own_steps
from nirom.inputs.waveforms import Drive
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.policy import RUNS
from nirom.problem import Problem, Remeshing, StoredProblem
from nirom.solvers import Solution
from nirom.tolerances import Tolerances

EARLY_TIMES = 20  # halvings of the first output interval, to catch a fast transient
STAND_INS = 2  # tries for each failed run, as each may wait for a time limit
NEAR_ENOUGH = 0.1  # in the unit cube: a success this close to a failure stands in for it already


@dataclass(frozen=True, eq=False)
class Run:
    """One full run. `load` gives its states (time, dof); errors are averaged over the `scored` times.

    A run that has a start of its own, such as a piece of a record, is made for one model. Its `start` is then
    the state of that model at its first time.
    """

    mu: Array
    times: Array
    scored: Flags
    load: Callable[[], Array]
    drive: Drive | None = None
    remeshing: Remeshing | None = None
    start: Array | None = None
    raw: "Run | None" = None  # the same with its noise, if that has been taken out

    @property
    def key(self) -> bytes:
        """It is the same for two runs of the same case."""
        return self.mu.tobytes() + (self.drive.key if self.drive else b"")

    @property
    def floor(self) -> float:
        """The share of its peak so far below which a field counts as faded, for `metrics.yardsticks`."""
        return metrics.FADED_DRIVEN if self.drive else metrics.FADED

    def scored_states(self) -> Array:
        return self.load() if self.scored.all() else self.load()[self.scored]

    def is_piece_of(self, span: float) -> bool:
        """Return whether it has been cut from a record that is so long."""
        return self.start is not None and bool(np.ptp(self.times) < span / 2)

    def spans(self, problem: Problem) -> bool:
        """Whether it comes as near to both ends of the interval as its snapshots do to each other."""
        if problem.steady:
            return True
        ends = self.times[0] - problem.t_initial, problem.t_final - self.times[-1]
        return bool(max(ends) <= min(1.5 * np.diff(self.times).max(), problem.span / 4))

    @classmethod
    def of(
        cls,
        mu: Array,
        times: Array,
        states: Any,
        drive: Drive | None = None,
        remeshing: Remeshing | None = None,
    ) -> "Run":
        return cls(mu, times, np.ones(len(times), dtype=bool), lambda: np.asarray(states), drive, remeshing)


def distinct(runs: Sequence[Run]) -> list[Run]:
    """For each case, the run with the most times."""
    best: dict[bytes, Run] = {}
    for run in runs:
        best[run.key] = max(best.get(run.key, run), run, key=lambda other: len(other.times))
    return list(best.values())


class FullRuns:
    """Makes runs by the `auto` integrator, and counts and times them. One that fails is only noted.

    Attributes:
        seconds: of each run that succeeded.
        failures: the parameters and the error of each that did not.
        even: the times that count in an error.
        times_for: the times to ask for at some parameters; at first `times`, whatever those are.
        tick: called after each run.
        refusals: the errors of runs that failed because of their inputs.
        may_condense: whether to condense a large problem. One with functions as outputs always is.
        may_condense_early: whether to condense a problem wherever that is cheaper, and not only where memory
            demands it. That loses the finest modes, and a mass matrix as the inner product, so not with one.
        spans: how many of the problem's intervals the longest runs last.
    """

    def __init__(
        self, simulator: Simulator, dispatch: Dispatch, most: int, accuracy: float, tolerances: Tolerances
    ) -> None:
        self.simulator, self.dispatch, self.most, self.left = simulator, dispatch, most, most
        self._tolerances, self.tick = tolerances, lambda: None
        self._planned: dict[bytes, Order] = {}
        self.seconds: list[float] = []
        self.failures: list[tuple[Array, NiromError]] = []
        self.refusals: list[NiromError] = []
        self.spans, self.may_condense, self.may_condense_early = 1, True, False
        self._made: dict[bytes, Run | None] = {}  # whole and fixed parameters make a design repeat itself
        problem = dispatch.problem
        self.failures += problem.failures if isinstance(problem, StoredProblem) else ()
        steps = 2**62 if problem.velocity or problem.runs_only else own_steps(simulator)
        even = problem.even_times(min(DEFAULT_INTERVALS, steps))
        early = problem.span / max(len(even) - 1, 1) * 0.5 ** np.arange(1, EARLY_TIMES + 1)
        # A user's own solver may expect even times, and a step has nothing to show within itself.
        early = early[(early * steps >= problem.span * 0.999) & (problem.solve is None)]
        self.times = NO_TIMES if problem.tells_times else np.union1d(even, problem.t_initial + early)
        self.even = even
        self.times_for: Callable[[Array], Array] = lambda mu: self.times
        self._repeated, self._map_steps = 0, steps
        self.exactness = accuracy
        self.accuracy = accuracy if problem.velocity and not problem.solve else 0.0
        self.steps = None if problem.velocity or problem.solve or problem.runs_only else steps

    @property
    def condenser(self) -> Condenser | None:
        """Of a large problem. One without an initial state shows its size only by its first run."""
        return self._condenser if self.dispatch.problem.sized else None

    @cached_property
    def _condenser(self) -> Condenser | None:
        problem = self.dispatch.problem
        optional = self.may_condense_early and problem.mass is None and is_cheaper_condensed(problem)
        if not (problem.output_functions or (self.may_condense and (problem.dof >= LARGE or optional))):
            return None
        return Condenser(self.simulator, RUNS.detail * self._tolerances.scale, self._map_steps, problem)

    @cached_property
    def norm(self) -> ErrorNorm:
        """The error norm, which learns from each run how much the fields and outputs vary."""
        return ErrorNorm(self.dispatch.problem, self._tolerances, self.condenser)

    @property
    def problem(self) -> Problem:
        """That whose states the runs have."""
        return self.condenser.problem if self.condenser else self.dispatch.problem

    @property
    def count(self) -> int:
        return len(self._made) + self._repeated

    @property
    def runs(self) -> list[Run]:
        return [run for run in self._made.values() if run]

    @property
    def succeeded(self) -> Array:
        """The parameters (run, p) of the runs that did."""
        return self._points([run.mu for run in self.runs])

    @property
    def failed(self) -> Array:
        return self._points([mu for mu, _ in self.failures])

    def allow(self, more: int) -> None:
        """Cut the budget to so many more runs."""
        self.left = min(self.left, more)

    def _points(self, mus: list[Array]) -> Array:
        return np.reshape(mus, (len(mus), self.dispatch.problem.box.size))

    def make(self, mus: Array, spare: int = 0) -> list[Run]:
        """The runs at `mus` that succeed, and stand-ins for the others while over `spare` runs are left.

        Raises the first failure if the simulator works nowhere.
        """
        self.expect(mus[: max(self.left, 0)])
        runs, lost = [], []
        for mu in mus:
            if self.left <= 0:
                break
            if run := self._attempt(mu):
                runs.append(run)
            else:
                lost.append(mu)
                runs += self._witness(mu)
        return runs + [run for mu in lost if (run := self._stand_in(mu, spare))]

    def expect(self, mus: Array) -> None:
        """Order runs that will be asked for, so that workers can make them side by side."""
        self.dispatch.order([self._order(mu) for mu in mus if mu.tobytes() not in self._made])

    def _order(self, mu: Array) -> Order:
        """It knows what was known when it was first planned."""
        times, planned = self.times_for(mu), self._planned.get(mu.tobytes())
        if planned is None or not np.array_equal(planned.times, times):
            planned = self._planned[mu.tobytes()] = self._new_order(mu, times)
        return planned

    def _new_order(self, mu: Array, times: Array) -> Order:
        return Order(
            mu, times, self.accuracy, self.steps, self.simulator.findings, is_stored=bool(self.dispatch.store)
        )

    def _witness(self, failed: Array) -> list[Run]:
        """After a failure, and before any success: a run far from it, to tell a corner from a mistake."""
        if self.seconds:
            return []
        box = self.dispatch.problem.box
        for mu in (box.centre, box.from_unit(1 - box.to_unit(failed)), box.unremarkable(1)[0]):
            if self.left > 0 and (run := self._attempt(mu)):
                return [run]
        raise self.failures[0][1]

    def _stand_in(self, failed: Array, spare: int) -> Run | None:
        """A run on the way to the nearest success. It takes the lost one's place, and narrows the doubt."""
        box = self.dispatch.problem.box
        good, point = box.to_unit(self.succeeded), box.to_unit(failed)
        nearest = good[np.linalg.norm(good - point, axis=1).argmin()]
        for _ in range(STAND_INS):
            if self.left <= spare or np.linalg.norm(nearest - point) < NEAR_ENOUGH:
                break
            point = (point + nearest) / 2
            if run := self._attempt(box.from_unit(point)):
                return run
        return None

    def _attempt(self, mu: Array) -> Run | None:
        if mu.tobytes() not in self._made:
            made = self._one(self._order(mu))
            self._made[mu.tobytes()] = made if isinstance(made, Run) else None
            if not isinstance(made, Run):
                self.failures.append((mu, made))
            self.left -= 1
            self.tick()
        return self._made[mu.tobytes()]

    def again(self, mus: Array, times: Array) -> list[Run]:
        """Runs on the side, which join no others. One that fails is left out, and its mu is not blamed."""
        return self.aside([self._new_order(mu, times) for mu in mus])

    def aside(self, orders: Sequence[Order]) -> list[Run]:
        self.dispatch.withdraw()
        self.dispatch.order(orders)
        made = [self._one(order) for order in orders]
        self.left, self._repeated = self.left - len(made), self._repeated + len(made)
        self.tick()
        return [run for run in made if isinstance(run, Run)]

    def improve(self, run: Run) -> None:
        """It takes the place of the run at its parameters, of which it has more times."""
        self._made[run.mu.tobytes()] = run

    def inherited(self) -> list[Run]:
        """What fits of other settings have left in the store."""
        store = self.dispatch.store
        orders = store.earlier(self.accuracy) if store else []
        made = (self._taken(order, found) for order in orders if store and (found := store.find(order)))
        return distinct([run for run in made if isinstance(run, Run)])

    def adapted(self, run: Run) -> Run:
        """One of the user's, in the states of `problem`."""
        states = self._surveyed(run.mu, run.times, run.load())
        return replace(run, load=lambda: states) if self.condenser else run

    def _surveyed(self, mu: Array, times: Array, states: Array) -> Array:
        """Show a run to the norm, and return its states as `problem` has them."""
        whole, states = self.dispatch.problem, np.asarray(states)
        outputs = whole.output_values(states, mu, outside=None)
        self.norm.survey.add(times, states, np.reshape(list(outputs.values()), (-1, len(times))).T)
        if not self.condenser:
            return states
        coordinates = self.condenser.absorb(states, self.norm.strictness.clip(max=1))
        for name in whole.output_functions:
            coordinates[:, self.condenser.output_weights[name].argmax()] = outputs[name]
        return coordinates

    def _one(self, order: Order) -> Run | NiromError:
        deadline.check()
        delivery = self.dispatch.collect(order)
        if isinstance(made := self._taken(order, delivery), Run):
            self.seconds.append(delivery.seconds)
        return made

    def _taken(self, order: Order, delivery: Delivery) -> Run | NiromError:
        """What another process has found out about the problem must be noted here too."""
        if delivery.failure:
            return delivery.failure
        if delivery.solution:
            self.simulator.adopt(delivery.found)
            return self._conformed(order, delivery.solution)
        problem, states, store = self.dispatch.problem, delivery.states, self.dispatch.store
        source = f"The problem's solve, for {describe(problem.box.named(order.mu))},"
        if problem.sized and states.shape[1] != problem.dof:
            return FailedCallError(f"{source} returned {states.shape[1]} unknowns; expected {problem.dof}.")
        if not problem.formed:
            problem.note_size(states.shape[1], delivery.packing)
        elif problem.packing.named and delivery.packing.named and delivery.packing is not problem.packing:
            try:  # a worker has the fields in the order of its own first run
                states = problem.packing.packed(delivery.packing.unpacked(states), states.shape[:1])
            except InputError as error:
                return FailedCallError(f"{source} returned {error}.")
        if delivery.absent is not None:
            try:
                problem.mask.settle(
                    delivery.absent, source, 0.0 if problem.runs_only else problem.start(order.mu)
                )
            except InputError as error:
                raise SimulatorError(str(error)) from None
        self.simulator.adopt(delivery.found)
        try:
            states = self._surveyed(order.mu, order.times, states)
        except FailedCallError as error:
            return error
        if self.condenser:
            load = self.dispatch.shelf.keep(states)
        else:
            own = states.copy() if problem.dof >= LARGE else states  # the simulator may reuse it
            load = self.dispatch.shelf.keep(own, store.loader(order) if store else None)
        return Run(order.mu, order.times, self._scored(order.times), load, order.drive)

    def _conformed(self, order: Order, solution: Solution) -> Run | NiromError:
        """Return a run that came in the solver's own form. The first such run gives the problem its form."""
        problem, mu = self.dispatch.problem, order.mu
        if not problem.formed:
            take_form(problem, solution, moves=True)
        where = f"For {describe(problem.box.named(mu))}, the solver gave"
        try:
            solution = within_interval(problem, solution)
            where += " results that cannot be used:"
            states, remeshing = conformed(problem, solution, mu)
            states = self._surveyed(mu, solution.times, states)
        except InputError as error:
            return FailedCallError(f"{where} {str(error).rstrip('.')}.")
        except FailedCallError as error:
            return error
        scored = np.isin(solution.times, solution.times if problem.tells_times else self.even)
        return Run(
            mu,
            solution.times,
            scored,
            self.dispatch.shelf.keep(states.astype(float, copy=False)),
            order.drive,
            remeshing,
        )

    def _scored(self, times: Array) -> Flags:
        return np.isin(times, self.even)
