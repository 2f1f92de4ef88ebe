"""Samples from calls to the problem's `velocity`: the paper's way."""

from nirom._util.checks import Array
from nirom.fitting.evidence.oracle import Oracle
from nirom.problem import Problem


class VelocitySource(Oracle):
    """Answers with f = M x'."""

    @staticmethod
    def offered(problem: Problem) -> bool:
        return problem.velocity is not None

    def answers(self, states: Array, times: Array, mus: Array) -> Array:
        return self.simulator.velocities(states, times, mus)

    def as_rates(self, columns: Array) -> Array:
        return self.simulator.solve_mass(columns)
