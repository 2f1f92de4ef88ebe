"""The signals that a fit trains on, and those of other shapes that it validates on.

A shape is corners in the unit square: shares of the run's length, and of the input's range.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from nirom._util.checks import Array
from nirom.inputs.waveforms import Drive, Waveform
from nirom.models.integrators import DEFAULT_INTERVALS
from nirom.parameters import Box
from nirom.policy import DRIVEN

Corners = tuple[Array, Array]
Shape = Callable[[Generator], Corners]
GRID = np.linspace(0, 1, DEFAULT_INTERVALS + 1)


def _levels(rng: Generator, count: int) -> Array:
    return rng.uniform(-DRIVEN.pressed, 1 + DRIVEN.pressed, count).clip(0, 1)


def _held(switches: Array, levels: Array) -> Corners:
    return np.concatenate([[0], np.sort(switches).repeat(2), [1]]), levels.repeat(2)


def _switching(rng: Generator, switches: Array) -> Corners:
    return _held(switches, np.resize(rng.permutation([0.0, 1.0]), len(switches) + 1))


def _wander(rng: Generator, corners: int) -> Corners:
    return np.concatenate([[0], np.sort(rng.random(corners)), [1]]), _levels(rng, corners + 2)


def stay(rng: Generator) -> Corners:
    return _switching(rng, np.empty(0))


def flips(rng: Generator) -> Corners:
    """Stay long at each limit in turn."""
    return _switching(rng, rng.uniform(0.15, 0.9, rng.integers(1, 3)))


def steps(rng: Generator) -> Corners:
    count = int(rng.integers(5, 13))
    return _held(rng.random(count), _levels(rng, count + 1))


def bursts(rng: Generator) -> Corners:
    """Jump from limit to limit, after stays that are from a hundredth to a fifth of the run."""
    switches = np.cumsum(np.exp(rng.uniform(np.log(0.01), np.log(0.2), 100)))
    return _switching(rng, switches[switches < 1])


def leaning(rng: Generator) -> Corners:
    """Stay at one limit but for brief visits elsewhere, so that a battery, say, is tried near empty."""
    count = int(rng.integers(4, 9))
    starts = (np.arange(count) + rng.uniform(0.1, 0.7, count)) / count
    levels = np.zeros(2 * count + 1)
    levels[1::2] = (1.2 * rng.uniform(0.2, 1, count)).clip(max=1)
    switches = np.append(starts, starts + rng.uniform(0.05, 0.3, count) / count)
    return _held(switches, np.abs(levels - (rng.random() < 0.7)))


def slow(rng: Generator) -> Corners:
    return _wander(rng, int(rng.integers(2, 6)))


def fast(rng: Generator) -> Corners:
    return _wander(rng, int(rng.integers(15, 31)))


def _part(rng: Generator, values: Array) -> Array:
    """Scale the values to a random span over most of the range."""
    lower, upper = rng.uniform(-0.3, 0.3, 2).clip(0) * [1, -1] + [0, 1]
    return lower + (upper - lower) * values


def chirp(rng: Generator) -> Corners:
    periods = rng.uniform(0.5, 2) * GRID + rng.uniform(3, 8) * GRID**2
    return GRID, _part(rng, (1 + np.sin(2 * np.pi * (periods + rng.random()))) / 2)


def pulses(rng: Generator) -> Corners:
    period = 1 / rng.uniform(2, 10)
    starts = period * (rng.random() + np.arange(10))
    switches = np.append(starts, starts + period * rng.uniform(0.2, 0.8))
    times, values = _switching(rng, switches[switches < 1])
    return times, _part(rng, values)


def dwell(rng: Generator) -> Corners:
    """Stay at one limit, but for a brief visit to the other."""
    return _switching(rng, rng.uniform(0.1, 0.8) + np.array([0, rng.uniform(0.02, 0.1)]))


def ramps(rng: Generator) -> Corners:
    """Ramp from limit to limit, once or as a few teeth of a saw."""
    teeth = int(rng.choice([1, 1, 2, 3]))
    return np.linspace(0, 1, teeth + 1).repeat(2)[1:-1], np.tile(rng.permutation([0.0, 1.0]), teeth)


def sine(rng: Generator) -> Corners:
    return GRID, _part(rng, (1 + np.sin(2 * np.pi * (rng.uniform(0.3, 4) * GRID + rng.random()))) / 2)


def approach(rng: Generator) -> Corners:
    """Move from one limit towards the other, ever slower."""
    return GRID, np.abs(rng.integers(2) - np.exp(-rng.uniform(3, 20) * GRID))


TRAINING: tuple[Shape, ...] = (steps, fast, leaning, flips, bursts, slow, leaning, stay)
VALIDATION: tuple[Shape, ...] = (dwell, chirp, pulses, ramps, dwell, approach, sine)


def drawn(
    shape: Shape, rng: Generator, ranges: Box, start: float, length: float, even: Array | None
) -> Drive:
    """Draw a signal of that shape for each input.

    With `even` times, all corners lie on those, and a jump takes one interval. Then a solver that samples
    the signal at those times still sees all of it.
    """
    waveforms = []
    for lower, upper in zip(ranges.lower, ranges.upper, strict=True):
        shares, values = shape(rng)
        times = start + length * shares
        if even is not None:
            places = np.round(shares * DEFAULT_INTERVALS).astype(int) * ((len(even) - 1) // DEFAULT_INTERVALS)
            places[1:] += np.diff(places) == 0
            places, first = np.unique(places, return_index=True)
            times, values = even[places[places < len(even)]], values[first[places < len(even)]]
        waveforms.append(Waveform(times, np.clip(lower + (upper - lower) * values, lower, upper)))
    return Drive(tuple(waveforms))
