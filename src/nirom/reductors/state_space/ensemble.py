"""The mean of several models, as one model whose state is all of theirs.

From few readings, models that fit equally well differ widely on new signals. Their mean is never worse than
they are on average, and mostly far better (Hansen and Salamon, 1990).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.linalg import block_diag

from nirom._util.checks import Array, Indices
from nirom.inputs.feeds import Feed
from nirom.inputs.waveforms import Drive, Waveform
from nirom.models.forms import Form, Operator, Polynomial, polynomial_of
from nirom.policy import STATE_SPACE
from nirom.reductors.state_space.judging import Model
from nirom.reductors.state_space.trainer import Scored
from nirom.reductors.training.parts import Fitted
from nirom.regression.coefficients import assembled, inner_of, outer_of

# A form, the matrix (its input, input) that picks its inputs, and that (its output, output) of its values.
Summand = tuple[Form, Indices, Array]


def chosen_of(members: Sequence[Scored]) -> list[Scored]:
    """Return those of the models that are worth a place in the mean, with the best first.

    A model must fit about as well as the best ones do on blocks that they have not seen. And it must not
    stray from the others under new signals, as one such model would spoil the mean.
    """
    distinct = {f"{own.misfit:.2e}": own for own in members}  # searches often end at the same simple model
    ranked = sorted(distinct.values(), key=lambda own: own.misfit)
    held = math.sqrt(np.median([own.score.squares for own in ranked[: STATE_SPACE.leaders]]))
    allowed, is_tied = max(STATE_SPACE.like * ranked[0].misfit, held), ranked[0].model.fitted.tie is not None
    ranked = [own for own in ranked if (own.model.fitted.tie is not None) == is_tied]
    ranked = [own for own in ranked if own.misfit <= allowed][: STATE_SPACE.members]
    if len(ranked) < 3 or not ranked[0].model.dynamics.encoding.drives:
        return ranked
    answers = np.nan_to_num([_under_new_signals(own.model) for own in ranked], nan=1e30).clip(-1e30, 1e30)
    distances = np.linalg.norm(answers - np.median(answers, axis=0), axis=(1, 2))
    return list(compress(ranked, distances <= STATE_SPACE.strays * np.median(distances)))


def _under_new_signals(model: Model) -> Array:
    """Return the readings (time, seen) under its own inputs, played backwards from a few places.

    Those have the frequencies that the model is made for. They are a little louder, as new signals may be.
    """
    runner, answers = model.runner, []
    for piece, path in zip(model.pieces, model.fitted.paths, strict=True):
        (mu, _, times), mean = piece.shot, piece.inputs.mean(axis=0)
        louder = mean + STATE_SPACE.louder * (piece.inputs[::-1] - mean)
        for shift in np.linspace(0, len(times), STATE_SPACE.replays, endpoint=False, dtype=int):
            values = np.roll(louder, shift, axis=0).T
            feed = Feed.of_drive(Drive(tuple(Waveform(times, own) for own in values)), times[0])
            schedule = runner.since(times[0], times)._replace(feed=feed, start=path[:1])
            answers.append(runner.run_one(mu, schedule)[0] @ model.fitted.observation)
    return np.vstack(answers)


def mean_of(members: Sequence[Fitted]) -> Fitted:
    """Return that of models which were trained on the same pieces.

    Either all have a tie or none has, and they all scale the inputs and the parameters alike.
    """
    if len(members) == 1:
        return members[0]
    each = [own.dynamics for own in members]
    first = members[0].dynamics
    seen = members[0].observation.shape[1]
    ends = np.cumsum([own.states for own in each])
    states, size = int(ends[-1]), int(ends[-1]) + len(first.velocity.shift) - first.states
    shift, gain, velocities, readouts = np.zeros(size), np.zeros(size), [], []
    for own, end in zip(each, ends, strict=True):
        rows = np.arange(end - own.states, end)
        places = np.append(rows, np.arange(states, size))
        shift[places] = own.velocity.shift
        gain[places] = own.velocity.gain
        picks = np.eye(size, dtype=np.int64)[places]
        velocities.append((own.velocity.form, picks, np.eye(states)[rows]))
        readouts += [(own.readout.form, picks, np.eye(seen))] if own.readout else []
    dynamics = replace(
        first,
        velocity=Operator(_summed(velocities), shift, gain),
        readout=Operator(_summed(readouts), shift, gain) if readouts else None,
        initial=replace(first.initial, form=Polynomial.constant(len(first.initial.shift), np.zeros(states))),
        lower=np.concatenate([own.lower for own in each]),
        upper=np.concatenate([own.upper for own in each]),
    )
    shown = [own.observation[: own.dynamics.states] for own in members] + [np.eye(seen)] * bool(readouts)
    ties = [own.tie for own in members if own.tie is not None]
    return Fitted(
        dynamics,
        np.vstack(shown) / len(members),
        [np.hstack(paths) for paths in zip(*(own.paths for own in members), strict=True)],
        min(own.length for own in members),
        np.hstack(ties) if ties else None,
        min(own.misfit for own in members),
        min(own.step for own in members),
    )


def _summed(summands: Sequence[Summand]) -> Form:
    terms, coefficients, weights, units = [], [], [], []
    for form, picks, into in summands:
        polynomial = polynomial_of(form)
        terms.append(polynomial.exponents @ picks)
        coefficients.append(polynomial.coefficients @ into)
        weights.append(outer_of(form)[len(polynomial.exponents) :] @ into)
        units.append(block_diag(picks.T, 1) @ inner_of(form))
    exponents, rows = np.unique(np.vstack(terms), axis=0, return_inverse=True)
    outer = np.vstack([np.eye(len(exponents))[rows].T @ np.vstack(coefficients), *weights])
    return assembled(exponents, outer, np.hstack(units))
