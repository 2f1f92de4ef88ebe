"""Larger versions of a model in training. What each adds has no effect at first, so none sets it back."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nirom._util.checks import Array, Flags, Indices
from nirom.models.forms import Operator, Polynomial, polynomial_of
from nirom.models.terms import up_to_degree
from nirom.policy import STATE_SPACE
from nirom.reductors.state_space.freedom import points_of, rates_of, varying
from nirom.reductors.training.parts import Fitted, Piece
from nirom.regression.coefficients import assembled, inner_of, outer_of

OSCILLATOR = np.array([[-0.3, 1.0], [-1.0, -0.3]])
LOG_SHARPNESS = math.log(0.3), math.log(4.0)  # the range of the standard deviation of a new unit's argument
MOST_CUBIC_INPUTS = 30


def with_readout(fitted: Fitted, pieces: Sequence[Piece]) -> Fitted:
    """Return the model with an affine readout that is added to the readings, unless it has one."""
    if fitted.dynamics.readout:
        return fitted
    velocity, seen = fitted.dynamics.velocity, fitted.observation.shape[1]
    terms = np.eye(1 + len(velocity.shift), len(velocity.shift), -1, dtype=np.int64)
    terms = terms[np.append(True, varying(fitted, pieces))]
    readout = replace(velocity, form=Polynomial(terms, np.zeros((len(terms), seen))))
    observation = np.vstack([fitted.observation, np.eye(seen)])
    return replace(fitted, dynamics=replace(fitted.dynamics, readout=readout), observation=observation)


def with_states(fitted: Fitted, pieces: Sequence[Piece], count: int, rng: np.random.Generator) -> Fitted:
    """Return the model with a hidden lag or, for a `count` of two, a damped oscillator.

    Its rate is drawn, and so is how the other states and the inputs drive it.
    """
    dynamics, old = fitted.dynamics, fitted.dynamics.states
    speeds = rates_of(fitted, pieces) * dynamics.velocity.gain[:old]
    rate = math.exp(rng.uniform(math.log(speeds.min() / 3), math.log(2 * speeds.max())))
    velocity = _reading_more(dynamics.velocity, old, count, dynamics.encoding.drives)
    moving = old + dynamics.encoding.drives
    exponents, outer = polynomial_of(velocity.form).exponents, _padded(outer_of(velocity.form), count)
    linear = np.flatnonzero((exponents.sum(axis=1) == 1) & exponents[:, : moving + count].any(axis=1))
    is_own = exponents[linear, old : old + count].any(axis=1)
    outer[linear[~is_own], old:] = rate * rng.normal(size=((~is_own).sum(), count)) / math.sqrt(moving)
    outer[linear[is_own], old:] = rate * (OSCILLATOR if count == 2 else -1)
    start = polynomial_of(dynamics.initial.form)
    wider = replace(
        dynamics,
        velocity=replace(velocity, form=assembled(exponents, outer, inner_of(velocity.form))),
        readout=dynamics.readout and _reading_more(dynamics.readout, old, count, dynamics.encoding.drives),
        initial=replace(
            dynamics.initial, form=Polynomial(start.exponents, _padded(start.coefficients, count))
        ),
        lower=np.append(dynamics.lower, [-2] * count),
        upper=np.append(dynamics.upper, [2] * count),
    )
    observation = np.insert(fitted.observation, [old] * count, 0, axis=0)
    paths, tie = [_padded(path, count) for path in fitted.paths], fitted.tie
    return Fitted(wider, observation, paths, fitted.length, None if tie is None else _padded(tie, count))


def _reading_more(operator: Operator, states: int, count: int, drives: int) -> Operator:
    """Return the operator with `count` more states as inputs, each alone and times each feature."""
    exponents, places = polynomial_of(operator.form).exponents, [states] * count
    is_factor = ~exponents[:, : states + drives].any(axis=1) & (exponents.sum(axis=1) <= 1)
    old = np.insert(exponents, places, 0, axis=1)
    new = (old[is_factor, None] + np.eye(count, old.shape[1], states, np.int64)).reshape(-1, old.shape[1])
    outer = np.insert(outer_of(operator.form), [len(old)] * len(new), 0, axis=0)
    form = assembled(np.vstack([old, new]), outer, np.insert(inner_of(operator.form), places, 0, axis=0))
    return Operator(form, np.insert(operator.shift, places, 0), np.insert(operator.gain, places, 1))


def _padded(values: Array, count: int) -> Array:
    return np.pad(values, ((0, 0), (0, count)))


def with_units(fitted: Fitted, role: str, units: Array) -> Fitted:
    """Return the model with more `units` (input + 1, unit), given by their directions and biases."""
    form = getattr(fitted.dynamics, role).form
    outer, inner = np.pad(outer_of(form), ((0, units.shape[1]), (0, 0))), np.hstack([inner_of(form), units])
    return fitted.with_forms(**{role: assembled(polynomial_of(form).exponents, outer, inner)})


def with_terms(fitted: Fitted, terms: Indices) -> Fitted:
    """Return the model with more `terms` (term, input) in its velocity."""
    form = fitted.dynamics.velocity.form
    old = polynomial_of(form).exponents
    outer = np.insert(outer_of(form), [len(old)] * len(terms), 0, axis=0)
    return fitted.with_forms(velocity=assembled(np.vstack([old, terms]), outer, inner_of(form)))


def gentle_units(fitted: Fitted, pieces: Sequence[Piece], rng: np.random.Generator) -> Array:
    """Return smooth units in random directions, each of which turns at some state on the paths."""
    points, count = _scaled_points(fitted, pieces), max(STATE_SPACE.gentle_units, fitted.dynamics.states)
    directions = rng.normal(size=(points.shape[1], count)) * varying(fitted, pieces)[:, None]
    arguments = points @ directions
    return np.vstack([directions, -rng.permuted(arguments, axis=0)[0]]) / arguments.std(axis=0)


def drawn_units(fitted: Fitted, pieces: Sequence[Piece], count: int, rng: np.random.Generator) -> Array:
    """Return units that are gentle or sharp, and that turn anywhere within the reach of the paths.

    Most physical laws involve few quantities, so each looks at one input, two, all, or the readings alone.
    """
    points, varies = _scaled_points(fitted, pieces), varying(fitted, pieces)[:, None]
    inputs, kinds = np.arange(len(varies))[:, None], rng.integers(4, size=count)
    ranks = np.argsort(np.argsort(rng.random((len(inputs), count)) + ~varies, axis=0), axis=0)
    is_reading = inputs < fitted.observation.shape[1]
    is_drawn = ranks < np.array([1, 2, len(inputs), 0])[kinds]
    directions = rng.normal(size=ranks.shape) * np.where(kinds == 3, is_reading, is_drawn) * varies
    arguments = points @ directions
    factors = np.exp(rng.uniform(*LOG_SHARPNESS, count)) / (arguments.std(axis=0) + 1e-300)
    return factors * np.vstack([directions, -rng.uniform(arguments.min(axis=0), arguments.max(axis=0))])


def _scaled_points(fitted: Fitted, pieces: Sequence[Piece]) -> Array:
    velocity = fitted.dynamics.velocity
    return (points_of(fitted, pieces, 5000) - velocity.shift) * velocity.gain


def lacking_terms(fitted: Fitted, inputs: Flags, rng: np.random.Generator) -> Indices:
    """Return the monomials of degrees 2 and 3 in those `inputs` that the velocity lacks, the lower first."""
    known = set(map(tuple, polynomial_of(fitted.dynamics.velocity.form).exponents.tolist()))
    count = int(inputs.sum())
    every = up_to_degree(count, 2 + (count <= MOST_CUBIC_INPUTS))[1 + count :]
    every = rng.permutation(every) @ np.eye(len(inputs), dtype=np.int64)[inputs]
    every = every[np.array([tuple(term) not in known for term in every.tolist()], bool)]
    return every[np.argsort(every.sum(axis=1), kind="stable")]
