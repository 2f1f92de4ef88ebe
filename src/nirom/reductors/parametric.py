"""Learning what a problem states as a function of mu, so that reduced dynamics need none of its code."""

import math
from dataclasses import replace

import numpy as np

from nirom import sampling
from nirom._util.checks import Array, Indices
from nirom._util.threads import one_thread
from nirom.errors import InputError
from nirom.fom.batches import Batches
from nirom.models.basis import Basis
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator, Polynomial, monomials
from nirom.models.signals import Signals
from nirom.models.terms import determined, up_to_degree
from nirom.parameters import Box
from nirom.policy import DESIGN, INFERENCE, PARAMETRIC
from nirom.problem import Problem
from nirom.regression.forward_selection import FAMILIES, Data, grow
from nirom.regression.training import unit_scaling


@one_thread
def initial_operator(
    problem: Problem, basis: Basis, encoding: Encoding, accuracy: float, rng: np.random.Generator
) -> Operator:
    """Learn the reduced initial state as a function of the features of mu, to a relative `accuracy`."""
    box, features = problem.box, encoding.features
    centre, middle = features(box.centre), basis.project(problem.start(box.centre))
    constant = Operator(Polynomial.constant(centre.size, middle), centre, np.ones(centre.size))
    if not callable(problem.initial_state):
        return constant
    mus, batches = _design(box, rng), Batches()
    batch = getattr(problem.initial_state, "batch", None)

    def projected(part: Array) -> Array:
        return batches.answers(
            lambda rows: basis.project(
                problem.packing.packed(batch(part[rows]), rows.shape)
                if batch
                else problem.start(part[rows[0]])
            ),
            (len(part), basis.modes),
            batch is not None,
        )

    targets = np.vstack(
        [projected(part) for part in np.array_split(mus, 1 + len(mus) * problem.dof // 2**24)]
    )
    known = np.isfinite(targets).all(axis=1)
    if (targets[known] == targets[known][:1]).all():
        return constant
    return _regression(features(mus[known]), targets[known], accuracy, rng)


def initial_of_runs(features: Array, starts: Array) -> tuple[Operator, float]:
    """Return the polynomial in `features` (run, n) that best restores each run's start from the others'.

    Also return the root mean square of the errors with which it does so.
    """
    (shift, gain), (runs, size) = unit_scaling(features), features.shape
    best, least = Polynomial.constant(size, starts.mean(axis=0)), np.linalg.norm(starts - starts.mean(axis=0))
    for degree in range(1, INFERENCE.start_degree + 1):
        if math.comb(size + degree, degree) > 4 * runs + size or least <= 1e-12 * np.linalg.norm(starts):
            break
        terms = determined(up_to_degree(size, degree), features)
        for damping in INFERENCE.start_dampings:
            scales = damping ** terms.sum(axis=1)
            left, values, right = np.linalg.svd(monomials((features - shift) * gain, terms) * scales)
            for ridge in INFERENCE.start_ridges:
                inverse = left / (np.pad(values**2, (0, len(left) - len(values))) + ridge) @ left.T
                error = np.linalg.norm(inverse @ starts / np.diag(inverse)[:, None])
                if error < INFERENCE.start_gain * least:
                    kept = (values / (values**2 + ridge))[:, None] * (left.T @ starts)[: len(values)]
                    best, least = Polynomial(terms, scales[:, None] * (right[: len(values)].T @ kept)), error
    return Operator(best, shift, gain), float(least / math.sqrt(runs))


@one_thread
def encoding_for(
    problem: Problem, map_steps: int, signals: Signals | None = None, rich: bool = False
) -> Encoding:
    """Return what a learned velocity is told of the time, the breaks and the parameters.

    Breaks that move with mu become switches. So do a few fixed ones, unless `signals` hold their jumps.
    A `rich` encoding gives a wide linear parameter the features of a logarithmic one.
    """
    box = problem.box
    floors = np.where(box.logarithmic | (rich & box.wide), DESIGN.floor * box.lower, 0.0)
    ranges = np.column_stack([problem.input_box.lower, problem.input_box.upper])
    plain = Encoding(
        signals,
        t_initial=problem.t_initial,
        floors=floors,
        input_ranges=ranges,
        bare=int(not (box.size or problem.inputs)),
    )
    if problem.breaks is None:
        return plain
    rng = np.random.default_rng(0)  # so that the study's jobs all find the same
    mus, table = _break_table(problem, _design(problem.box, rng))
    table = table[:, ((table > 0) & (table < problem.span)).any(axis=0)]
    fixed = (table == table[0]).all(axis=0)
    if (~fixed).sum() > PARAMETRIC.most_switches:
        raise InputError(
            f"{(~fixed).sum()} breaks move with the parameters, "
            f"past the limit of {PARAMETRIC.most_switches}. "
            "Shorten the interval, or measure time in periods, so that they stand still."
        )
    plain = replace(plain, breaks=np.unique(table[0, fixed]))
    table = table[:, ~fixed | (signals is None and fixed.sum() <= PARAMETRIC.most_fixed_switches)]
    if not table.size:
        return plain
    inputs = plain.features(mus)
    for column in table.T:  # a break that some parameters lack lies past the end there: extrapolate it
        if (lacking := np.isnan(column)).any():
            trend = _regression(inputs[~lacking], column[~lacking, None], PARAMETRIC.switch_error, rng)
            column[lacking] = np.maximum(trend.evaluate(inputs[lacking])[:, 0], problem.span)
    switches = _regression(inputs, table, PARAMETRIC.switch_error, rng)
    return replace(plain, switches=switches, ramp=problem.span / map_steps if map_steps else 0.0)


def _break_table(problem: Problem, mus: Array) -> tuple[Array, Array]:
    """Return the `mus` at which `breaks` answers, and their elapsed times (mu, break), padded with NaN."""
    rows: dict[int, Array] = {}

    def count(index: Indices) -> Array:
        rows[index[0]] = problem.breaks_at(mus[index[0]]) - problem.t_initial
        return np.array([len(rows[index[0]])])

    most = int(np.nanmax(Batches().answers(count, (len(mus),), False)))
    padded = [np.pad(row, (0, most - len(row)), constant_values=np.nan) for row in rows.values()]
    return mus[list(rows)], np.array(padded)


def _design(box: Box, rng: np.random.Generator) -> Array:
    corners = sampling.corners(box.axes, rng)
    count = min(PARAMETRIC.samples * max(box.axes, 1), PARAMETRIC.most_samples)
    return box.from_unit(np.vstack([corners, sampling.latin_hypercube(count, box.axes, rng)]))


def _regression(inputs: Array, targets: Array, accuracy: float, rng: np.random.Generator) -> Operator:
    """Return the first model that reaches `accuracy`, or else the best."""
    data = Data(inputs, targets, 0, np.ones(len(inputs)), np.eye(targets.shape[1]))
    found = []
    for family in (f for f in FAMILIES if f.degree == 1 and not f.bilinear):
        for candidate in grow(family, data, rng):
            if candidate.misfit <= accuracy:
                return candidate.operator
            found.append(candidate)
    return min(found, key=lambda candidate: candidate.misfit).operator
