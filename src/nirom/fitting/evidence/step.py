"""Samples from calls to the problem's `step`."""

from nirom._util.checks import Array
from nirom.fitting.evidence.oracle import Oracle
from nirom.fom.calls import Simulator
from nirom.fom.step_counts import own_steps
from nirom.problem import Problem


class StepSource(Oracle):
    """Answers with (step(x) - x) / dt: the increment of the discrete-time map."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self.map_steps = own_steps(simulator)

    @staticmethod
    def offered(problem: Problem) -> bool:
        return problem.step is not None

    def answers(self, states: Array, times: Array, mus: Array) -> Array:
        dt = self.problem.span / self.map_steps
        return (self.simulator.steps(states, times, dt, mus) - states) / dt
