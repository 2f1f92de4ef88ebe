"""The intrusive Galerkin model: the reference that a learned velocity tries to reach."""

from typing import Any

from nirom._util.checks import Array
from nirom.fom.calls import Simulator
from nirom.fom.jacobian import jacobian
from nirom.models.basis import Basis
from nirom.problem import Problem


def galerkin(problem: Problem, basis: Basis) -> Problem:
    """The problem r' = W' M^-1 f(reference + V r, t; mu) for the reduced state r."""
    simulator = Simulator(problem)
    test = simulator.solve_mass(basis.dual).T.copy()

    def velocity(reduced: Array, t: float, mu: Array) -> Array:
        return test @ simulator.velocity(basis.lift(reduced), t, mu)

    def reduced_jacobian(reduced: Array, t: float, mu: Array) -> Any:
        return test @ (jacobian(simulator, basis.lift(reduced), t, mu) @ basis.vectors)

    return Problem(
        velocity=velocity,
        initial_state=lambda mu: basis.project(problem.start(mu)),
        parameters=problem.parameters,
        t_initial=problem.t_initial,
        t_final=problem.t_final,
        breaks=problem.breaks,
        jacobian=None if problem.jacobian is None else reduced_jacobian,
    )
