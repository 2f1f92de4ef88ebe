"""Putting a basis and a learned velocity together as a surrogate."""

import numpy as np

from nirom._util.checks import Array
from nirom.models.basis import Basis
from nirom.models.contents import Contents, Record, Reduced
from nirom.models.dynamics import Dynamics
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator
from nirom.models.history import Round
from nirom.models.trust import Failures
from nirom.problem import Problem

STEP_ERROR = 1e-7  # of the auto integrator, relative to the sampled region, where no tolerance is stated


def plain_dynamics(
    problem: Problem,
    velocity: Operator,
    initial: Operator,
    region: tuple[Array, Array],
    map_steps: int,
    encoding: Encoding,
) -> Dynamics:
    """The reduced system of the paper's recipe."""
    absolute = STEP_ERROR * np.linalg.norm(region[1] - region[0]) / 2
    return Dynamics(velocity, initial, *region, problem.t_final, map_steps, absolute, 0.0, encoding)


def assemble(
    problem: Problem,
    basis: Basis,
    dynamics: Reduced,
    record: Record,
    history: tuple[Round, ...] = (),
    failures: Failures | None = None,
) -> Contents:
    vectors = basis.vectors[:, : dynamics.modes]
    weights = np.array(list(problem.output_weights.values())).reshape(-1, problem.dof)
    names = tuple(problem.output_weights)
    fields = problem.field_indices if problem.has_fields else {}
    field_of = np.zeros(problem.dof * bool(fields), np.int64)
    for number, indices in enumerate(fields.values()):
        field_of[indices] = number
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
        failures or Failures(),
        np.flatnonzero(False if problem.mask.absent is None else problem.mask.absent),
        tuple(fields),
        field_of,
        inputs=problem.input_box,
        geometry=problem.geometry,
    )
