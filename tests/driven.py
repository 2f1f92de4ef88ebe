"""Driven problems, their exact solutions, and signals to try them with."""

import numpy as np

import nirom
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator, Polynomial
from nirom.models.record import Record
from nirom.parameters import Box

RATES = np.array([1.0, 3.0, 8.0])
GAINS = np.array([[1.0, 0.5], [2.0, -1.0], [0.5, 3.0]])
RANGES = {"heat": (0.0, 4.0), "draught": (-1.0, 1.0)}
TIMES = np.linspace(0, 1, 201)


def lag_velocity(x, t, mu, u):
    return (mu[0] if len(mu) else 1) * RATES * (5 - x) + GAINS @ u


def lagging(**changes):
    """x' = k rates (5 - x) + gains u, from 5."""
    arguments = {
        "velocity": lag_velocity,
        "initial_state": np.full(3, 5.0),
        "parameters": {"k": (1.0, 2.0)},
        "inputs": RANGES,
        "t_final": 1.0,
        "outputs": {"first": 0, "sum": np.ones(3)},
    }
    return nirom.Problem(**arguments | changes)


def lagged(k, times, signals, rates=RATES):
    """Its solution under `signals`, each (times, values) that straight lines join, by superposition."""
    t, speed, states = np.asarray(times)[:, None], k * rates, 5.0
    for gains, (knots, values) in zip(GAINS.T, signals, strict=True):
        knots, values = np.append(t[0], knots), np.append(values[0], values)
        total = -values[0] * np.expm1(-speed * (t - t[0])) / speed
        for first, last, rise in zip(knots, knots[1:], np.diff(values), strict=False):
            since, width = np.maximum(t - first, 0), last - first
            lasted = np.minimum(since, width)
            ramp = (lasted + np.expm1(-speed * lasted) * np.exp(-speed * (since - lasted)) / speed) / (
                width or 1
            )
            total = total + rise * (ramp if width else -np.expm1(-speed * since)) / speed
        states = states + gains * total
    return states


def lag_solve(mu, times, u):
    """As a solver that samples its inputs at the times that it is asked for."""
    speed, states = (mu[0] if len(mu) else 1) * RATES, [np.zeros(3)]
    forces = np.array([GAINS @ u(t) for t in times]) / speed
    for dt, before, after in zip(np.diff(times), forces, forces[1:], strict=False):
        behind = (after - before) / (dt * speed)
        states.append(after - behind + (states[-1] - before + behind) * np.exp(-speed * dt))
    return 5 + np.array(states)


def held(times, values):
    """The corners of held samples."""
    return np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]


def unseen(spans=1):
    """Pairs of signals: steps, a chirp, a ramp and both extremes."""
    s = np.linspace(0, 1, 301)
    steps = held(spans * np.array([0, 0.21, 0.4, 0.77]), [0.3, 1.0, 0.0, 0.6])
    shapes = [steps, (spans * s, (1 + np.sin(40 * s**2)) / 2), ([0, spans], [0, 1]), ([0], [1]), ([0], [0])]
    return [
        [(np.array(t, float), 4 * np.array(v, float)), (np.array(t2, float), 2 * np.array(v2, float) - 1)]
        for (t, v), (t2, v2) in zip(shapes, [*shapes[2:3], *shapes[:2], *shapes[3:]], strict=True)
    ]


def named(signals):
    return dict(zip(RANGES, signals, strict=True))


def exact_surrogate(
    error=1e-9, rates=RATES, map_steps=0, t_initial=0.0, names=("k", *RANGES, "first"), affine=False, **more
):
    """Of `lagging`, by hand. The velocity's inputs are x - 5, u and k.

    Unless it is to be `affine`, it has a square of weight 0, and so takes the steps of a nonlinear model.
    """
    terms = np.vstack([np.eye(3, 6, dtype=int) + np.eye(1, 6, 5, dtype=int), np.eye(2, 6, 3, dtype=int)])
    square = 2 * np.eye(int(not affine), 6, dtype=int)
    form = Polynomial(np.vstack([terms, square]), np.vstack([-np.diag(rates), GAINS.T, 0 * square[:, :3]]))
    velocity = Operator(form, np.zeros(6), np.ones(6))
    start = Operator(Polynomial.constant(1, np.zeros(3)), np.zeros(1), np.ones(1))
    encoding = Encoding(t_initial=t_initial, floors=np.zeros(1), input_ranges=np.array(list(RANGES.values())))
    region = np.full(3, -2.0), np.full(3, 5.0)
    dynamics = Dynamics(
        velocity, start, *region, t_initial + 1, map_steps, error, 0.0, encoding, onward=1.25, **more
    )
    box, inputs = (
        Box.from_ranges({names[0]: (1, 2)}),
        Box.of_inputs(dict(zip(names[1:3], RANGES.values(), strict=True))),
    )
    arrays = np.full(3, 5.0), np.eye(3), np.full(1, 5.0), np.eye(1, 3)
    return nirom.Surrogate(Contents(dynamics, box, Record("hand", "box"), names[3:], *arrays, inputs=inputs))


def cell_solve(mu, times, u):
    """The states of `lagging`, after a voltage that answers at once to them and to the first input."""
    states = lag_solve(mu, times, u)
    return np.column_stack([4 - 0.05 * states[:, 0] - 0.1 * np.arcsinh(u(times)[:, 0]), states])


def cell(**changes):
    arguments = {"solve": cell_solve, "fields": {"volts": slice(0, 1), "inner": slice(1, 4)}}
    return lagging(velocity=None, initial_state=None, outputs={"V": 0}, **arguments | changes)
