"""heat2d in pyMOR: POD-Galerkin, with discrete empirical interpolation of the reaction. It is intrusive."""

from itertools import product

import numpy as np
from pymor.algorithms.ei import deim
from pymor.algorithms.pod import pod
from pymor.algorithms.timestepping import ExplicitEulerTimeStepper, ImplicitEulerTimeStepper
from pymor.core.logger import set_log_levels
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import VectorOperator
from pymor.operators.ei import EmpiricalInterpolatedOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.basic import InstationaryRBReductor
from pymor.vectorarrays.numpy import NumpyVectorSpace

from benchmarks.common import HEAT


class Reaction(Operator):
    """(0.01 mu1 / mu2)(exp(mu2 u) - 1), node by node."""

    linear = False

    def __init__(self, size):
        self.size = size
        self.source = self.range = NumpyVectorSpace(size)
        self.parameters_own = {"mu": 2}

    def apply(self, U, mu=None):
        first, second = mu["mu"]
        return self.range.make_array(0.01 * first / second * np.expm1(second * U.to_numpy()))

    def jacobian(self, U, mu=None):
        first, second = mu["mu"]
        return NumpyMatrixOperator(np.diag(0.01 * first * np.exp(second * U.to_numpy().ravel())))

    def restricted(self, dofs):
        return Reaction(len(dofs)), dofs


def models(data):
    """A contender for each choice of modes and time stepper."""
    states, parameters = [run.T for run in data.states], data.mus
    set_log_levels({"pymor": "ERROR"})
    reaction, zero = Reaction(HEAT.dof), HEAT.initial_state
    space, no_reaction = reaction.source, np.array([0.0, 1.0])
    diffusion = NumpyMatrixOperator(-HEAT.jacobian(zero, 0, no_reaction).tocsc())
    heating = VectorOperator(space.from_numpy(HEAT.velocity(zero, 0, no_reaction)))
    evaluations = space.empty()
    for run, mu in zip(states, parameters, strict=True):
        evaluations.append(reaction.apply(space.from_numpy(run), reaction.parameters.parse(mu)))
    basis = pod(space.from_numpy(np.hstack(states)), modes=16, rtol=1e-9)[0]
    # Its only second-order stepper, the midpoint rule, takes linear operators alone.
    steppers = [
        (ImplicitEulerTimeStepper, 400),
        *((ExplicitEulerTimeStepper, steps) for steps in (400, 800, 1200, 1600, 3200)),
    ]
    for modes, (stepper, steps) in product((8, 10, 16), steppers):
        dofs, collateral, _ = deim(evaluations, modes=2 * modes, rtol=1e-9)
        operator = diffusion + EmpiricalInterpolatedOperator(reaction, dofs, collateral, triangular=False)
        full = InstationaryModel(HEAT.t_final, space.zeros(), operator, heating, time_stepper=stepper(steps))
        reductor = InstationaryRBReductor(full, basis[:modes].copy())
        rom = reductor.reduce()

        def solve(mu, rom=rom, every=steps // 200):
            return rom.solve({"mu": list(mu)}).to_numpy().T[::every]

        kind = "implicit" if stepper is ImplicitEulerTimeStepper else "explicit"
        name = f"pyMOR (intrusive): {modes} modes, {steps} {kind} Euler steps"
        yield data.arena.reduced(name, solve, zero, basis[:modes].to_numpy())
