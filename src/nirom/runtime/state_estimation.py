"""Telling the state of learned dynamics, hidden parts included, from a stretch of readings.

This is moving-horizon estimation (Rao, Rawlings and Mayne, 2003) in one window: the likeliest start of a path
through the readings, by Gauss-Newton. The window grows from its first readings, so that no oscillation is
matched to the wrong period. `starting.c.jinja` does the same in C.
"""

from typing import NamedTuple

import numpy as np

from nirom._util.checks import Array
from nirom.models.starts import Starts
from nirom.runtime.scheduling import Runner, Schedule

GROWTH = 3  # of the window in each stage
STEPS, HALVINGS = 8, 6  # of Gauss-Newton in each stage, and of each of those
SETTLED = 0.05  # a fall of the cost, which counts squared standard deviations, that ends a stage
NUDGE = 1e-3  # standard deviations of the prior, for a derivative by differences


class Readings(NamedTuple):
    """Coordinates (time, n) in which the usual error is 1, and the `gauge` (mode, n) that gives them."""

    values: Array
    gauge: Array


def estimated_start(
    runner: Runner, mu: Array, schedule: Schedule, readings: Readings, starts: Starts
) -> Array:
    """Return the likeliest state (state,) at the first reading. The `schedule` has the readings' times."""
    factor, count, states = np.linalg.inv(starts.whitening), len(schedule.times), len(starts.centre)
    spacing = schedule.elapsed[-1] / max(count - 1, 1)
    weight = float(np.sqrt(spacing / starts.alike)) if 0 < spacing < starts.alike else 1.0

    def errors(whitened: Array, rows: int) -> Array:
        """Return those (m, n) of the prior and the first readings, for whitened starts (m, state)."""
        own = schedule._replace(times=schedule.times[:rows], elapsed=schedule.elapsed[:rows])
        paths = runner.run(
            np.tile(mu, (len(whitened), 1)), own._replace(start=starts.centre + whitened @ factor)
        )[0]
        gaps = weight * (paths @ readings.gauge - readings.values[:rows]).reshape(len(whitened), -1)
        return np.hstack([whitened, np.nan_to_num(gaps, nan=1e30).clip(-1e30, 1e30)])

    best, rows = np.zeros(states), 1
    while True:
        for _ in range(STEPS):
            around = errors(best + NUDGE * np.eye(states + 1, states, -1), rows)
            change = -np.linalg.lstsq((around[1:] - around[0]).T / NUDGE, around[0])[0]
            trials = best + change * 0.5 ** np.arange(HALVINGS)[:, None]
            falls = around[0] @ around[0] - (errors(trials, rows) ** 2).sum(axis=1)
            best = trials[falls.argmax()] if falls.max() > 0 else best
            if falls.max() < SETTLED:
                break
        if rows == count:
            return starts.centre + best @ factor
        rows = min(GROWTH * rows, count)
