"""Larger versions of a model in training, each of which begins with the same paths, and what may change in one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from nirom._util.checks import Array, Indices
from nirom.models.forms import Operator, Polynomial, polynomial_of
from nirom.models.terms import up_to_degree
from nirom.policy import STATE_SPACE
from nirom.reductors.path_training import Effort, Fitted, Freedom, Objective, Piece
from nirom.regression.coefficients import assembled, inner_of, outer_of


def freedom_of(fitted: Fitted, pieces: Sequence[Piece], fixed: int, firmness: float = 1.0) -> Freedom:
    """Return every coefficient as free, but those of the `fixed` first outputs of the velocity.

    Each is measured in the scales of the states and their rates. A prior of that `firmness` draws the
    nonlinear ones to zero.
    """
    dynamics, sizes = fitted.dynamics, 1 / fitted.dynamics.velocity.gain[: fitted.dynamics.states]
    rates = _rates(fitted, pieces)
    scales, held = [], []
    for operator, own in (
        (dynamics.velocity, rates * (np.arange(len(rates)) >= fixed)),
        (dynamics.readout, sizes),
    ):
        if operator:
            (features, outputs), inner = outer_of(operator.form).shape, inner_of(operator.form)
            degrees = polynomial_of(operator.form).exponents.sum(axis=1)
            nonlinear = np.append(degrees > 1, np.ones(features - len(degrees), bool))
            varies = np.append(_varying(fitted, pieces), True)
            scales += [own[:outputs].repeat(features), varies.repeat(inner.shape[1])]
            held += [np.tile(nonlinear, outputs), np.ones(inner.size, bool)]
    if fitted.tie is not None:
        scales.append(np.tile(sizes, len(fitted.tie)))
        held.append(np.zeros(fitted.tie.size, bool))
    free = (every := np.concatenate(scales)) > 0
    metric = firmness * np.diag((STATE_SPACE.prior * every[free]) ** -2.0)
    return Freedom(free, metric, np.concatenate(held)[free], np.zeros(free.sum()))


def _rates(fitted: Fitted, pieces: Sequence[Piece]) -> Array:
    """Return the root mean square (state,) of the velocity, but no less than of a slow drift."""
    dynamics = fitted.dynamics
    rates = np.sqrt((dynamics.velocity.evaluate(_points(fitted, pieces, 1000)) ** 2).mean(axis=0))
    gains = dynamics.velocity.gain[: dynamics.states]
    return np.maximum(rates, 0.2 * np.median(rates * gains) / gains + 1 / (gains * dynamics.span))


def _points(fitted: Fitted, pieces: Sequence[Piece], most: int) -> Array:
    """Return about so many inputs (m, input) of the velocity along the paths."""
    stride, features = 1 + sum(map(len, fitted.paths)) // most, fitted.dynamics.encoding.features
    return np.vstack(
        [
            np.hstack([path, own.inputs, np.tile(features(own.shot.mu), (len(path), 1))])[
                k % stride :: stride
            ]
            for k, (own, path) in enumerate(zip(pieces, fitted.paths, strict=True))
        ]
    )


def _varying(fitted: Fitted, pieces: Sequence[Piece]) -> Array:
    return np.ptp(_points(fitted, pieces, 1000), axis=0) > 0


def with_readout(fitted: Fitted, pieces: Sequence[Piece]) -> Fitted:
    """Return the model with a readout that is added to the readings. It is affine, and zero at first."""
    if fitted.dynamics.readout:
        return fitted
    velocity, seen = fitted.dynamics.velocity, fitted.observation.shape[1]
    terms = np.eye(1 + len(velocity.shift), len(velocity.shift), -1, dtype=np.int64)
    terms = terms[np.append(True, _varying(fitted, pieces))]
    readout = replace(velocity, form=Polynomial(terms, np.zeros((len(terms), seen))))
    observation = np.vstack([fitted.observation, np.eye(seen)])
    return replace(fitted, dynamics=replace(fitted.dynamics, readout=readout), observation=observation)


def with_states(fitted: Fitted, pieces: Sequence[Piece], count: int, rng: np.random.Generator) -> Fitted:
    """Return the model with more hidden states: a random lag or, for two, a damped oscillator.

    They are driven by the other states and the inputs, and have no effect yet.
    """
    dynamics, old = fitted.dynamics, fitted.dynamics.states
    speeds = _rates(fitted, pieces) * dynamics.velocity.gain[:old]
    rate = math.exp(rng.uniform(math.log(speeds.min() / 3), math.log(2 * speeds.max())))

    def widened(operator: Operator, outputs: int) -> Operator:
        exponents, outer = polynomial_of(operator.form).exponents, outer_of(operator.form)
        places, moving = [old] * count, old + dynamics.encoding.drives
        factors = exponents[
            (exponents[:, :moving].sum(axis=1) == 0) & (exponents.sum(axis=1) <= 1)
        ]  # 1, and each feature
        new = np.insert(factors, places, 0, axis=1)[:, None] + np.eye(
            count, exponents.shape[1] + count, old, int
        )
        new = new.reshape(-1, new.shape[2])
        outer = np.insert(np.pad(outer, ((0, 0), (0, outputs))), [len(exponents)] * len(new), 0, axis=0)
        exponents = np.vstack([np.insert(exponents, places, 0, axis=1), new])
        if outputs:
            linear = np.flatnonzero((exponents.sum(axis=1) == 1) & exponents[:, : moving + count].any(axis=1))
            own = exponents[linear, old : old + count].any(axis=1)
            outer[linear[~own], old:] = rate * rng.normal(size=((~own).sum(), count)) / math.sqrt(moving)
            outer[linear[own], old:] = rate * (np.array([[-0.3, 1], [-1, -0.3]]) if count == 2 else -1)
        form = assembled(exponents, outer, np.insert(inner_of(operator.form), places, 0, axis=0))
        return Operator(form, np.insert(operator.shift, places, 0), np.insert(operator.gain, places, 1))

    start = polynomial_of(dynamics.initial.form)
    wider = replace(
        dynamics,
        velocity=widened(dynamics.velocity, count),
        readout=dynamics.readout and widened(dynamics.readout, 0),
        initial=replace(
            dynamics.initial, form=replace(start, coefficients=_padded(start.coefficients, count))
        ),
        lower=np.append(dynamics.lower, [-2] * count),
        upper=np.append(dynamics.upper, [2] * count),
    )
    return Fitted(
        wider,
        np.insert(fitted.observation, [old] * count, 0, axis=0),
        [_padded(path, count) for path in fitted.paths],
        fitted.length,
        None if fitted.tie is None else _padded(fitted.tie, count),
    )


def _padded(values: Array, count: int) -> Array:
    return np.pad(values, ((0, 0), (0, count)))


def with_features(
    fitted: Fitted,
    pieces: Sequence[Piece],
    fixed: int,
    role: str,
    bounded: bool,
    rng: np.random.Generator,
    effort: Effort,
) -> Fitted:
    """Return the model with more `bounded` units, or else more terms, in its velocity or its readout.

    They are chosen from a pool by forward selection (Chen, Billings and Luo, 1989), on how far each would
    lower the error of the paths. Their coefficients are zero at first.
    """
    operator: Operator = getattr(fitted.dynamics, role)
    exponents, outer, inner = (
        polynomial_of(operator.form).exponents,
        outer_of(operator.form),
        inner_of(operator.form),
    )
    outputs = outer.shape[1] - fixed * (role == "velocity")
    has = inner.shape[1] if bounded else int((exponents.sum(axis=1) > 1).sum())
    count = max(4, outputs, has // 2) if bounded else max(3, 2 * outputs, has // 2)
    size, varying = max(STATE_SPACE.pool // outputs, 2 * count), _varying(fitted, pieces)
    if bounded:
        points = (_points(fitted, pieces, 5000) - operator.shift) * operator.gain
        pool = _random_units(points, varying, fitted.observation.shape[1], min(size, 160), rng)
    else:
        pool = _new_terms(exponents, varying, seen := fitted.observation.shape[1], size, rng).T
        if pool[seen:].any() and (own := ~pool[seen:].any(axis=0)).any():  # as in a structure that bends far
            pool, count = pool[:, own], own.sum()

    def extended(new: Array) -> Fitted:
        place, zeros = len(outer) if bounded else len(exponents), np.zeros((new.shape[1], outer.shape[1]))
        terms, units = (
            (exponents, np.hstack([inner, new])) if bounded else (np.vstack([exponents, new.T]), inner)
        )
        form = assembled(terms, np.insert(outer, place, zeros, axis=0), units)
        return replace(fitted, dynamics=replace(fitted.dynamics, **{role: replace(operator, form=form)}))

    if pool.shape[1] <= count:
        return extended(pool)
    whole = extended(pool)
    freedom, first = freedom_of(whole, pieces, fixed), 0
    if role == "readout":
        first = outer_of(fitted.dynamics.velocity.form).size + inner_of(fitted.dynamics.velocity.form).size
    features = len(outer) + pool.shape[1]
    rows = (len(outer) if bounded else len(exponents)) + np.arange(pool.shape[1])
    places = first + rows[:, None] + features * np.arange(outer.shape[1] - outputs, outer.shape[1])
    kept = freedom.free.copy()
    if bounded:  # a unit without weights has no use for its direction
        within = kept[first + features * outer.shape[1] :][: len(inner) * (has + pool.shape[1])]
        within.reshape(len(inner), -1)[:, has:] = False
    own = kept[freedom.free]
    freedom = Freedom(kept, freedom.metric[np.ix_(own, own)], freedom.held[own], freedom.anchor[own])
    objective = Objective(whole, pieces, freedom, effort)
    objective.weigh_prior(whole := objective.resolved(whole, 0.0))
    if whole.misfit == math.inf:
        return fitted
    matrix, gradient, *_ = objective.normal(whole).reduced(objective.noise * objective.scales + 1e-300)
    matrix += objective.noise * freedom.metric + 1e-11 * np.diag(np.abs(np.diag(matrix)))
    return extended(pool[:, _most_telling(matrix, gradient, (np.cumsum(kept) - 1)[places], count)])


def with_gentle_units(fitted: Fitted, pieces: Sequence[Piece], rng: np.random.Generator) -> Fitted:
    """Return the model with many smooth units in its velocity, in random directions and without weights."""
    velocity, count = fitted.dynamics.velocity, max(STATE_SPACE.gentle_units, fitted.dynamics.states)
    points = (_points(fitted, pieces, 1000) - velocity.shift) * velocity.gain
    directions = rng.normal(size=(points.shape[1], count)) * _varying(fitted, pieces)[:, None]
    arguments = points @ directions
    units = np.vstack([directions, -rng.permuted(arguments, axis=0)[0]]) / arguments.std(axis=0)
    outer, inner = (
        np.pad(outer_of(velocity.form), ((0, count), (0, 0))),
        np.hstack([inner_of(velocity.form), units]),
    )
    velocity = replace(velocity, form=assembled(polynomial_of(velocity.form).exponents, outer, inner))
    return replace(fitted, dynamics=replace(fitted.dynamics, velocity=velocity))


def _most_telling(matrix: Array, gradient: Array, groups: Indices, count: int) -> list[int]:
    """Return the `groups` (group, n) of coefficients that in turn lower a quadratic cost most, beside all others."""
    new, size = groups.ravel(), groups.shape[1]
    old = np.setdiff1d(np.arange(len(gradient)), new)
    solved = linalg.lu_solve(linalg.lu_factor(matrix[np.ix_(old, old)]), matrix[np.ix_(old, new)])
    gradient, matrix = (
        gradient[new] - gradient[old] @ solved,
        matrix[np.ix_(new, new)] - matrix[np.ix_(new, old)] @ solved,
    )
    rows, left, chosen = np.arange(len(new)).reshape(groups.shape), list(range(len(groups))), []
    for _ in range(count):
        own = rows[left]
        inverses = np.linalg.pinv(matrix[own[:, :, None], own[:, None]], hermitian=True)
        best = int(np.einsum("gi,gij,gj->g", gradient[own], inverses, gradient[own]).argmax())
        factors = matrix[:, own[best]].reshape(-1, size) @ inverses[best]
        gradient, matrix = gradient - factors @ gradient[own[best]], matrix - factors @ matrix[own[best]]
        chosen.append(left.pop(best))
    return chosen


def _random_units(points: Array, varying: Array, seen: int, count: int, rng: np.random.Generator) -> Array:
    """Return directions and biases (input + 1, unit), of units that are gentle or sharp among the `points`.

    Most physical laws involve few quantities, so many units look at few inputs, or at the readings alone.
    """
    inputs = np.arange(points.shape[1])[:, None]
    ranks = np.argsort(np.argsort(rng.random((len(inputs), count)) + ~varying[:, None], axis=0), axis=0)
    kinds = rng.integers(4, size=count)
    used = np.where(kinds == 3, inputs < seen, ranks < np.array([1, 2, len(inputs), 0])[kinds])
    directions = rng.normal(size=used.shape) * used * varying[:, None]
    arguments = points @ directions
    factors = np.exp(rng.uniform(math.log(0.3), math.log(4), count)) / (arguments.std(axis=0) + 1e-300)
    return factors * np.vstack([directions, -rng.uniform(arguments.min(axis=0), arguments.max(axis=0))])


def _new_terms(
    exponents: Indices, varying: Array, seen: int, count: int, rng: np.random.Generator
) -> Indices:
    """Return up to `count` monomials of degrees 2 and 3 that are not among `exponents`; the readings' first."""
    known, found = set(map(tuple, exponents.tolist())), []
    for inputs in (np.arange(seen), np.flatnonzero(varying)):
        for degree in (2, 3) if len(inputs) <= 30 else (2,):
            own = up_to_degree(len(inputs), degree) @ np.eye(len(varying), dtype=np.int64)[inputs]
            for term in map(tuple, rng.permutation(own[own.sum(axis=1) == degree]).tolist()):
                if term not in known:
                    known.add(term)
                    found.append(term)
    return np.reshape(found[:count], (-1, len(varying))).astype(np.int64)
