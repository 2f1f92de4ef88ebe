"""Giving the basis of a large model local bases, where the tolerances leave room for them."""

import math

import numpy as np

from nirom.basis.pod import per_unknown
from nirom.basis.projection import project, smallest_field, typical_sizes
from nirom.basis.regions import local_bases
from nirom.models.basis import Basis
from nirom.models.local_bases import LocalBases
from nirom.policy import REGIONS
from nirom.reductors.reductor import Candidate, Context


def localised(
    context: Context, candidate: Candidate, whole: Basis, error: float
) -> tuple[LocalBases | None, float]:
    """Return any local bases for the `whole` basis of a candidate of that `error`, and the error they add.

    They keep norms, and check linear outputs. So they do not serve tolerances on single cells, or extremes.
    """
    norm, problem = context.norm, context.norm.problem
    is_large = whole.modes >= REGIONS.least_modes and whole.vectors.nbytes >= REGIONS.least_bytes
    if (
        not (is_large and norm.tolerances.is_plain and candidate.runs)
        or norm.extreme_fields
        or problem.geometry.moves
    ):
        return None, 0.0
    runs = project(candidate.runs, candidate.basis.truncated(whole.modes), norm)
    typical, fields = typical_sizes(runs), norm.fields
    if not typical[:fields].all():
        return None, 0.0
    states = np.vstack(
        [run.reduced / smallest_field(run.limits.sizes[:fields], typical[:fields])[:, None] for run in runs]
    )
    scales = per_unknown(problem, typical[:fields])
    weights = {norm.names.index(name, fields): own for name, own in problem.output_weights.items()}
    allowed = max(REGIONS.error * context.tolerance, REGIONS.of_a_miss * min(error, 1))
    if error <= context.tolerance:  # and so it must stay
        allowed = min(allowed, math.sqrt(context.tolerance**2 - error**2))
    for share in REGIONS.tries:
        if not (found := local_bases(whole.vectors, scales, states, share * allowed)):
            break
        changes = {k: found.weighed(own) - own @ whole.vectors for k, own in weights.items()}
        if all(
            run.mean_ratios(np.abs(run.reduced[run.run.scored] @ change)[None], run.limits.sizes[[k]])
            <= allowed
            for k, change in changes.items()
            for run in runs
        ):
            return found, allowed
    return None, 0.0
