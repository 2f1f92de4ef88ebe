"""Putting a basis and a learned velocity together as a surrogate."""

import numpy as np

from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.fitting.regressors import auto
from nirom.fitting.sampling import design
from nirom.model.basis import Basis
from nirom.model.contents import Contents, Record
from nirom.model.dynamics import Dynamics
from nirom.model.forms import Operator, Polynomial
from nirom.model.history import Round
from nirom.problem import Problem

INITIAL_ACCURACY = 1e-8  # of a learned initial state, where no tolerance is stated
INITIAL_SAMPLES, MOST_INITIAL_SAMPLES = 200, 1500  # for each parameter, and in all: they take no full run
STEP_ERROR = 1e-7  # of the auto integrator, relative to the sampled region, where no tolerance is stated


@one_thread
def initial_operator(problem: Problem, basis: Basis, accuracy: float, rng: np.random.Generator) -> Operator:
    """mu -> the reduced initial state. A function of mu is learned, so that the surrogate stands alone."""
    box = problem.box
    middle = basis.project(problem.start(box.centre))
    constant = Operator(Polynomial.constant(box.size, middle), box.centre, np.ones(box.size))
    if not callable(problem.initial_state):
        return constant
    count = min(INITIAL_SAMPLES * box.size, MOST_INITIAL_SAMPLES)
    unit = np.vstack([design.corners(box.size, rng), design.latin_hypercube(count, box.size, rng)])
    mus = box.from_unit(unit)
    if batch := getattr(problem.initial_state, "batch", None):
        targets = np.vstack(
            [basis.project(batch(part)) for part in np.array_split(mus, 1 + len(mus) * problem.dof // 2**24)]
        )
    else:
        targets = np.array([basis.project(problem.start(mu)) for mu in mus])
    if (targets == targets[0]).all():
        return constant
    data = auto.Data(mus, targets, 0, np.ones(len(mus)), np.eye(basis.modes))
    found = []
    for family in (f for f in auto.FAMILIES if f.degree == 1 and not f.bilinear):
        for candidate in auto.grow(family, data, rng):
            if candidate.misfit <= accuracy:
                return candidate.operator
            found.append(candidate)
    return min(found, key=lambda candidate: candidate.misfit).operator


def plain_dynamics(
    problem: Problem, velocity: Operator, initial: Operator, region: tuple[Array, Array], map_steps: int
) -> Dynamics:
    """The reduced system of the paper's recipe."""
    absolute = STEP_ERROR * np.linalg.norm(region[1] - region[0]) / 2
    return Dynamics(velocity, initial, *region, problem.t_final, map_steps, absolute, 0.0)


def assemble(
    problem: Problem, basis: Basis, dynamics: Dynamics, record: Record, history: tuple[Round, ...] = ()
) -> Contents:
    vectors = basis.vectors[:, : dynamics.modes]
    weights = np.array(list(problem.output_weights.values())).reshape(-1, problem.dof)
    names = tuple(problem.output_weights)
    return Contents(
        dynamics,
        problem.box,
        record,
        names,
        basis.reference,
        vectors,
        weights @ basis.reference,
        weights @ vectors,
        history,
    )
