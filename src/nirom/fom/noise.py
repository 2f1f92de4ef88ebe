"""Measuring noise, by differences of an order so high that nothing smooth is left in them."""

import math
from collections.abc import Callable

import numpy as np

from nirom._util.checks import Array

ORDER = 6
POINTS = 10  # along a line: a few more than one difference needs
SPACING = 1e-4  # relative: far above single precision, and its sixth power is far below double
FAINTEST = 1e-10  # less than this is the round-off of doubles, magnified
_GAIN = math.sqrt(math.comb(2 * ORDER, ORDER))  # of such a difference on white noise


def in_function(function: Callable[[Array], Array], x: Array, sizes: Array) -> float:
    """The relative change of `x` that would move the answer as much as its noise does; 0 if that is faint.

    The median over the unknowns leaves out those that happen to pass a kink.
    """
    rng = np.random.default_rng(0)
    base = x + 100 * SPACING * sizes * rng.uniform(0.5, 1, x.size)
    move = SPACING * sizes * rng.uniform(0.5, 1, x.size) * rng.choice([-1, 1], x.size)
    answers = np.array([function(base + k * move) for k in range(POINTS)])
    scales = np.abs(answers[-1] - answers[0]) / ((POINTS - 1) * SPACING) + np.abs(answers[0])
    noise = np.sqrt((np.diff(answers, ORDER, axis=0) ** 2).mean(axis=0)) / _GAIN
    level = float(np.median(noise[scales > 0] / scales[scales > 0])) if (scales > 0).any() else 0.0
    return level if level > FAINTEST else 0.0
