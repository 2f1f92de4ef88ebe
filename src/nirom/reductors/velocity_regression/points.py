"""Where the reduced velocity is sampled: in a box, as in the paper, or near trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nirom._util.checks import Array, Indices
from nirom.basis.projection import ProjectedRun
from nirom.models.encoding import Encoding
from nirom.parameters import Box
from nirom.policy import SAMPLES
from nirom.sampling import latin_hypercube, spread_parameters
from nirom.sources.velocities import Points, VelocitySampler


def in_box(sampler: VelocitySampler, region: tuple[Array, Array], design: Array, timed: bool) -> Points:
    """Spread a unit `design` (sample, input) over a region of reduced states, the time and the parameters."""
    (lower, upper), modes = region, len(region[0])
    times = sampler.problem.t_initial + (
        design[:, modes] * sampler.duration if timed else np.zeros(len(design))
    )
    return (
        lower + design[:, :modes] * (upper - lower),
        times,
        sampler.problem.box.from_unit(design[:, modes + timed :]),
    )


@dataclass(frozen=True, eq=False)
class Paths:
    """Reduced trajectories `states` (path, time, mode) at `times`, for parameters `mus` (path, p)."""

    states: Array
    times: Array
    mus: Array

    @classmethod
    def of(cls, runs: Sequence[ProjectedRun], times: Array, modes: int) -> "Paths":
        """Resample the runs. One that goes past `times`, as time does not matter, is squeezed in."""
        stretches = (max(1, round((run.run.times[-1] - times[0]) / np.ptp(times))) for run in runs)
        grids = (times[0] + k * (times - times[0]) if k > 1 else times for k in stretches)
        states = [
            [np.interp(grid, run.run.times, column) for column in run.reduced.T[:modes]]
            for run, grid in zip(runs, grids, strict=True)
        ]
        return cls(np.array(states).transpose(0, 2, 1), times, np.array([run.run.mu for run in runs]))

    def between(self, box: Box, count: int, rng: np.random.Generator, driven: bool = False) -> Points:
        """Return points for fresh parameters, each a blend of the two nearest paths at one time.

        `driven` paths differ by their signals too, so nearness counts for less.
        """
        mus = spread_parameters(box, count, rng)
        distances = np.linalg.norm(box.to_unit(mus)[:, None] - box.to_unit(self.mus), axis=-1)
        distances *= rng.uniform(0.5, 1.0, distances.shape)
        if driven:
            distances += rng.uniform(0, 2, distances.shape)
        first, second = np.argsort(distances, axis=1)[:, :2].T[[0, -1]]
        places, share = self._places(first, rng), rng.uniform(0, 0.5, (count, 1))
        return (
            (1 - share) * self._at(first, places) + share * self._at(second, places),
            self._times_at(places),
            mus,
        )

    def _places(self, which: Indices, rng: np.random.Generator) -> Array:
        """Return fractional indices into the times, spread half by time and half by distance travelled."""
        lengths = np.linalg.norm(np.diff(self.states, axis=1), axis=2)
        lengths /= np.maximum(lengths.sum(axis=1, keepdims=True), 1e-300)
        progress = np.cumsum(lengths + np.diff(self.times) / np.ptp(self.times), axis=1)
        progress = np.pad(progress / progress[:, -1:], ((0, 0), (1, 0)))
        draws, grid = 1.03 * latin_hypercube(len(which), 1, rng)[:, 0] - 0.015, np.arange(len(self.times))
        return np.array(
            [np.interp(draw, progress[path], grid) for draw, path in zip(draws, which, strict=True)]
        )

    def _at(self, which: Indices, places: Array) -> Array:
        before = np.minimum(places.astype(int), len(self.times) - 2)
        share = (places - before)[:, None]
        return (1 - share) * self.states[which, before] + share * self.states[which, before + 1]

    def _times_at(self, places: Array) -> Array:
        return np.interp(places, np.arange(len(self.times)), self.times)


def offset(states: Array, ranges: Array, shrinking: bool, rng: np.random.Generator) -> Array:
    """Move `states` off their paths, so that the fit learns how the system returns to them.

    With `shrinking`, the state decays towards the origin, and the offsets shrink with it.
    """
    least, most = np.log(SAMPLES.offsets)
    sizes = np.exp(rng.uniform(least, most, (len(states), 1)))
    if shrinking:
        sizes *= np.minimum(1, 2 * np.linalg.norm(states, axis=1, keepdims=True) / ranges.max())
    reach = np.maximum(ranges, SAMPLES.narrowest * ranges.max())
    return states + sizes * reach * (2 * latin_hypercube(len(states), len(ranges), rng) - 1)


def into_events(
    sampler: VelocitySampler, encoding: Encoding, points: Points, rng: np.random.Generator
) -> Points:
    """Move samples into stretches between breaks that are too short to get their share by chance.

    Such a stretch takes the samples that are nearest in time. They keep their states.
    """
    states, times, mus = points
    starts, ends = _stretches(sampler, encoding, mus)
    if starts.shape[1] < 2:
        return points
    elapsed, free = times - encoding.t_initial, np.ones(len(times), dtype=bool)
    quota = max(1, int(SAMPLES.event_share * len(times) / starts.shape[1]))
    for start, end in zip(starts.T, ends.T, strict=True):
        distances = np.where(free & (start < end), np.maximum(start - elapsed, elapsed - end), np.inf)
        chosen = np.argsort(distances)[:quota]
        free[chosen[distances[chosen] < np.inf]] = False
        moved = chosen[(distances[chosen] >= 0) & (distances[chosen] < np.inf)]
        elapsed[moved] = start[moved] + (end - start)[moved] * rng.uniform(
            SAMPLES.inset, 1 - SAMPLES.inset, len(moved)
        )
    return states, encoding.t_initial + elapsed, mus


def _stretches(sampler: VelocitySampler, encoding: Encoding, mus: Array) -> tuple[Array, Array]:
    """Return their starts and ends (sample, stretch). For a map, they are the steps that hold a break."""
    span, count = sampler.problem.span, len(mus)
    breaks = np.hstack([np.tile(encoding.breaks, (count, 1)), encoding.switch_times(mus)])
    if sampler.map_steps:
        dt = span / sampler.map_steps
        steps = np.floor(breaks / dt) * dt
        starts, ends = steps - dt / 2, np.where((breaks > 0) & (breaks < span), steps + dt / 2, -np.inf)
    else:
        edges = np.sort(np.column_stack([np.zeros(count), breaks.clip(0, span), np.full(count, span)]))
        starts, ends = edges[:, :-1], edges[:, 1:]
        ends = np.where(ends - starts > 1e-11 * span, ends, -np.inf)  # a fixed break may be a switch too
        # By length, since a flash that moves has another place in time for each sample.
        order = np.argsort(np.abs(ends - starts), axis=1, kind="stable")
        starts, ends = (np.take_along_axis(times, order, axis=1) for times in (starts, ends))
    joints = np.concatenate([[0], encoding.signals.joints, [span]]) if encoding.signals else np.empty(0)
    pieces = np.diff(joints) > SAMPLES.jump * span
    return (
        np.hstack([starts, np.tile(joints[:-1][pieces], (count, 1))]),
        np.hstack([ends, np.tile(joints[1:][pieces], (count, 1))]),
    )
