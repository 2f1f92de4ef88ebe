"""Outputs that are functions of the state, as a readout of learned dynamics."""

from dataclasses import replace

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.basis.projection import model_error, project
from nirom.models.basis import Basis
from nirom.models.contents import learned
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Operator
from nirom.policy import DRIVEN, SAMPLES
from nirom.reductors.dynamics import engine_of, function_unknowns, random_paths
from nirom.reductors.reductor import Candidate, Context
from nirom.regression.forward_selection import FAMILIES, Data, grow
from nirom.runtime.interpolation import runner_for
from nirom.sampling import spread_parameters


@one_thread
def with_functions(context: Context, made: Candidate) -> Candidate:
    """Return the dynamics with one more mode for each function, which is read out from the others.

    The functions are called on the model's own states across the box, which takes no full run.
    """
    unknowns, norm = function_unknowns(context), context.norm
    if not unknowns.any():
        return made
    context.announce("outputs")
    dynamics, own = learned(made.model), made.basis.truncated(made.model.modes)
    inputs, values = _samples(context, dynamics, own)
    peaks, sizes = np.abs(values).max(axis=0) + 1e-300, norm.typical_sizes[norm.is_function]
    units, weights = np.where(sizes > 0, sizes, peaks), np.ones(len(values))
    if norm.relative[norm.is_function].any():  # then an error counts more where the output is small
        weights /= (np.abs(values) / peaks).min(axis=1).clip(SAMPLES.small_function)
    data = Data(inputs, (values - own.reference[unknowns]) / units, own.modes, weights, np.eye(len(units)))
    model = replace(
        dynamics, readout=_regression(data, DRIVEN.readout_error * context.tolerance, context.rng)
    )
    picks = np.eye(len(unknowns), len(units), len(units) - len(unknowns))
    basis = replace(
        own, vectors=np.hstack([own.vectors, picks * units]), dual=np.hstack([own.dual, picks / units])
    )
    error = model_error(runner_for(model), project(made.runs, basis, norm)) if made.goal < np.inf else 0.0
    return replace(made, basis=basis, model=model, error=max(made.error, error))


def _samples(context: Context, dynamics: Dynamics, basis: Basis) -> tuple[Array, Array]:
    """Return the inputs (sample, input) of a readout on random paths, and the values (sample, n)."""
    condenser, whole, rng = context.source.full.condenser, context.norm.problem, context.rng
    assert condenser
    mus, paths, _ = random_paths(context.source, engine_of(dynamics), SAMPLES.function_paths, rng)
    rows = rng.permutation(paths[..., 0].size)[: SAMPLES.of_functions]
    states = np.nan_to_num(paths.reshape(-1, basis.modes)[rows]).clip(dynamics.lower, dynamics.upper)
    mus, u = mus[rows // paths.shape[1]], spread_parameters(whole.input_box, len(rows), rng)
    pairs = zip(states, mus, strict=True)
    values = [whole.function_values(condenser.outward(basis.lift(state[None])), mu) for state, mu in pairs]
    return dynamics.encoding.inputs(states, None, np.hstack([mus, u])), np.vstack(values)


def _regression(data: Data, aim: float, rng: np.random.Generator) -> Operator:
    """Return the best model of the first family that reaches the `aim`, or else the best of all."""
    errors: dict[Operator, float] = {}
    for family in FAMILIES:
        for made in grow(family, data, rng):
            misses = metrics.row_norms(made.operator.evaluate(data.inputs) - data.targets)
            errors[made.operator] = error = float((misses * data.weights).mean())
            if error <= aim / SAMPLES.function_margin:
                break
        if min(errors.values()) <= aim:
            break
    return min(errors, key=errors.__getitem__)
