"""One full run, as it is asked for and as it comes back from wherever it was made."""

import hashlib
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nirom._util.checks import Array, Flags
from nirom.errors import DivergenceError, FailedCallError, NiromError
from nirom.fom import simulation
from nirom.fom.binding import bound
from nirom.fom.call_folders import stored_elsewhere
from nirom.fom.calls import Findings, Simulator
from nirom.geometry.packing import FLAT, Packing
from nirom.inputs.waveforms import Drive
from nirom.problem import Problem
from nirom.solvers import Solution


@dataclass(frozen=True, eq=False)
class Order:
    """It holds all that the run depends on, so the result does not depend on who makes it, or when.

    Attributes:
        accuracy: of a step of our own integrator; 0 if the problem has its own.
        steps: the calls of `step`, if that makes the run.
        drive: the inputs. Only a driven problem that does not depend on time has `times` past t_final.
        is_stored: whether a run store will take the result.
    """

    mu: Array
    times: Array
    accuracy: float
    steps: int | None
    known: Findings
    drive: Drive | None = None
    is_stored: bool = False

    @cached_property
    def key(self) -> str:
        numbers = np.concatenate([self.mu, self.times]).astype("<f8")
        return hashlib.sha256(numbers.tobytes() + (self.drive.key if self.drive else b"")).hexdigest()[:20]


@dataclass(frozen=True, eq=False)
class Delivery:
    """The `states` (time, dof), with zeros for the cells that are `absent`; or else the `failure`.

    A run in the solver's own form has its `own_times`, and NaN in those cells.
    """

    states: Array
    seconds: float
    found: Findings
    absent: Flags | None = None
    failure: NiromError | None = None
    packing: Packing = FLAT  # of a problem without an initial state, whose runs alone tell it
    own_times: Array | None = None

    @property
    def solution(self) -> Solution | None:
        return None if self.own_times is None else Solution(self.own_times, self.states, self.packing)

    @classmethod
    def of(cls, solution: Solution, found: Findings) -> "Delivery":
        return cls(
            solution.states, solution.seconds, found, packing=solution.packing, own_times=solution.times
        )

    @classmethod
    def failed(cls, failure: NiromError) -> "Delivery":
        return cls(np.empty((0, 0)), 0.0, Findings(), failure=failure)


def fulfil(problem: Problem, order: Order, borrows: bool = False) -> Delivery:
    if order.drive:
        problem = bound(problem, order.drive, order.times[-1], order.times[-1] > problem.t_final)
    simulator, start = Simulator(problem, order.known, borrows), time.perf_counter()
    asked = None if problem.tells_times else order.times
    try:
        with stored_elsewhere(order.is_stored):
            times, states = simulation.run(simulator, order.mu, "auto", order.steps, asked, order.accuracy)
    except (FailedCallError, DivergenceError) as error:
        return Delivery.failed(error)
    if own := simulator.solution:
        seconds = own.seconds or time.perf_counter() - start
        return Delivery.of(Solution(times, states, own.packing, seconds), simulator.findings)
    packing = problem.packing if problem.initial_state is None else FLAT
    absent = problem.mask.absent
    if problem.steady and absent is None:  # so that NaN in the first run of another worker is no mask
        absent = np.zeros(problem.dof, dtype=bool)
    return Delivery(states, time.perf_counter() - start, simulator.findings, absent, packing=packing)
