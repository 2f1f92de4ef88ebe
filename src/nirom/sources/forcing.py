"""Finding the signals through which time enters a velocity.

A forcing from a table, a switch or many periods of a wave is hard to learn as a function of t. But if its
history is the same at all states and parameters, it can be recorded once and made an input of the
regression, in which the velocity is then smooth.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise

import numpy as np

from nirom._util.checks import Array
from nirom.fom import events
from nirom.fom.calls import DOUBLE
from nirom.models.basis import Basis
from nirom.models.signals import Signals, typical_size
from nirom.policy import FORCING
from nirom.sources.velocities import VelocitySampler

Probe = tuple[Array, Array]  # a reduced state, and its parameters
_FINE = np.linspace(0, 1, 7)  # a panel's four nodes, with three more between them to test it
_TO_CUBIC = np.linalg.inv(np.vander(_FINE[::2], increasing=True))
_TO_TESTS = np.vander(_FINE[1::2], 4, increasing=True) @ _TO_CUBIC


def find_signals(
    sampler: VelocitySampler,
    basis: Basis,
    probes: Sequence[Probe],
    spare: Sequence[Probe],
    accuracy: float,
    most_calls: int,
) -> Signals | None:
    """Return t and a few more signals; or None, if the history in time differs between the `probes`.

    If it is flat at all of them, the `spare` ones are tried in turn: a forcing may act in one corner only.
    """
    problem, end = sampler.problem, sampler.calls + most_calls
    fixed = np.unique(reduce(np.intersect1d, [problem.breaks_at(mu) for _, mu in probes]))
    breaks = fixed[(fixed > problem.t_initial) & (fixed < problem.t_final)] - problem.t_initial
    count = min(round(1 / (3 * events.SIGHT)), most_calls // (3 * (len(probes) + 2)))
    starts, widths, nodes = _first_panels(sampler, breaks, max(count, 1))
    if count < FORCING.fewest_panels or len(probes) * len(np.unique(nodes)) > most_calls:
        return None
    readers: list[Callable[[Array], Array]] = []
    histories: dict[int, Array] = {}
    for index, probe in enumerate([*probes, *spare]):
        varies = any(np.ptp(values, axis=0).any() for values in histories.values())
        if index >= len(probes) and (varies or sampler.calls + 2 * nodes.size > end):
            break
        readers.append(_reader(sampler, basis, probe, np.setdiff1d(problem.breaks_at(probe[1]), fixed)))
        if np.isfinite(values := readers[index](nodes)).all():
            # A matrix product may round equal rows differently, which is no history in time.
            flat = np.ptp(values, axis=0).max() <= 100 * DOUBLE * np.abs(values).max()
            histories[index] = 0 * values if flat else values
    weights = np.repeat(widths, 4)
    if not (found := _readings(histories, weights)):
        return None
    read, directions = found
    first = np.hstack([histories[index] for index in read]) @ directions
    size = typical_size(first[:, :1], weights)
    return _refined(
        lambda t: np.hstack([readers[index](t) for index in read]) @ directions / size,
        (starts, widths, first.reshape(len(starts), 4, -1) / size),
        accuracy,
        lambda: (end - sampler.calls) // len(read),
        problem.span / sampler.map_steps if sampler.map_steps else 0.0,
        breaks,
    )


def _reader(sampler: VelocitySampler, basis: Basis, probe: Probe, moving: Array) -> Callable[[Array], Array]:
    """Return the velocity (time, mode) at `probe` as a function of elapsed time, less its `moving` jumps."""
    problem = sampler.problem

    def sampled(times: Array) -> Array:
        distinct, back = np.unique(times, return_inverse=True)
        reduced, mus = (np.tile(part, (len(distinct), 1)) for part in probe)
        return sampler.sample(basis, (reduced, distinct, mus), True).targets[back]

    if sampler.map_steps or not moving.size:
        return lambda elapsed: sampled(problem.t_initial + elapsed.ravel())
    clear = events.margin(problem)
    before, after = np.split(sampled(np.concatenate([moving - clear, moving + clear])), 2)
    # What the jumps leave over of a velocity that has no other history is round-off, and no signal.
    grain = 100 * sampler.simulator.rounding * np.abs([before, after]).max()

    def without_jumps(elapsed: Array) -> Array:
        times = problem.t_initial + elapsed.ravel()
        rest = sampled(times) - (times[:, None] >= moving) @ (after - before) - before[0]
        return np.where(np.abs(rest) <= grain, 0, rest)

    return without_jumps


def _first_panels(sampler: VelocitySampler, breaks: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the starts, widths and nodes (panel, 4) of `count` panels or more.

    Those of a velocity end on the breaks. Those of a map can be halved until their nodes are its steps.
    """
    if sampler.map_steps:
        stride = 2 ** max(0, (sampler.map_steps // (3 * count)).bit_length() - 1)
        edges = np.arange(0, sampler.map_steps + 3 * stride, 3 * stride)
        dt = sampler.problem.span / sampler.map_steps
        return dt * edges[:-1], dt * np.diff(edges), dt * (edges[:-1, None] + stride * np.arange(4))
    span, ends = sampler.problem.span, [0.0, *breaks, sampler.problem.span]
    edges = np.unique(
        np.concatenate([np.linspace(a, b, 1 + math.ceil(count * (b - a) / span)) for a, b in pairwise(ends)])
    )
    nodes, clear = np.linspace(edges[:-1], edges[1:], 4, axis=1), events.margin(sampler.problem)
    nodes[np.isin(edges[:-1], breaks), 0] += clear
    nodes[np.isin(edges[1:], breaks), -1] -= clear
    return edges[:-1], np.diff(edges), nodes


def _readings(histories: Mapping[int, Array], weights: Array) -> tuple[list[int], Array] | None:
    """Return the fewest probes, but never all, whose histories (time, mode) hold the shapes of all.

    The second result is the direction (mode, signal) of each shape, for those histories side by side.
    """
    shifted = {
        index: values - values[0] for index, values in histories.items()
    }  # so that flat is exactly zero
    varying = {i: weights[:, None] * (c - np.average(c, axis=0, weights=weights)) for i, c in shifted.items()}
    sizes = {index: np.linalg.norm(values) for index, values in varying.items()}
    missed = dict(sizes)
    read: list[int] = []
    nearly = None
    while len(read) < max(len(histories) - 1, 1) and any(missed.values()):
        read.append(max(missed, key=missed.__getitem__))
        shapes, values, directions = np.linalg.svd(np.hstack([varying[i] for i in read]), full_matrices=False)
        shapes = shapes[:, : (values[: FORCING.most_shapes] > FORCING.faintest * values[0]).sum()]
        missed = {index: np.linalg.norm(v - shapes @ (shapes.T @ v)) for index, v in varying.items()}
        share = max(missed[index] / (sizes[index] + 1e-6 * sizes[read[0]]) for index in missed)
        if share <= FORCING.explained:
            return read, directions[: shapes.shape[1]].T
        if len(read) == 1 and share <= FORCING.nearly_explained:
            nearly = read.copy(), directions[: shapes.shape[1]].T
    return nearly


def _refined(
    read: Callable[[Array], Array],
    panels: tuple[Array, Array, Array],
    accuracy: float,
    calls_left: Callable[[], int],
    step: float,
    breaks: Array,
) -> Signals | None:
    """Halve each panel until the cubic through its nodes holds between them.

    `panels` are their starts, widths, and values (panel, 4, signal). A map's, if it has a `step`, are
    halved down to three steps at most, and that far around a break.
    """
    starts, widths, values = panels
    span = starts[-1] + widths[-1]
    done = [(np.array([span]), widths[-1:], np.tile(values[-1, -1], (1, 4, 1)))]  # still, past the end
    poor = np.ones(len(starts), dtype=bool)
    while True:
        poor &= widths > max(4 * step, FORCING.finest * span)
        done.append((starts[~poor], widths[~poor], values[~poor]))
        starts, widths, values = starts[poor], widths[poor], values[poor]
        if not 0 < 3 * len(starts) <= calls_left():
            break
        fine = np.empty((len(starts), 7, values.shape[2]))
        fine[:, ::2] = values
        fine[:, 1::2] = read(starts[:, None] + widths[:, None] * _FINE[1::2]).reshape(len(starts), 3, -1)
        if not np.isfinite(fine).all():
            return None
        misses = np.abs(_TO_TESTS @ values - fine[:, 1::2]).max(axis=(1, 2))
        poor = misses > accuracy * np.maximum(1, FORCING.short * span / widths)
        if step:
            poor |= np.searchsorted(breaks, starts - step) < np.searchsorted(breaks, starts + widths + step)
        poor, widths = np.tile(poor, 2), np.tile(widths / 2, 2)
        starts = np.concatenate([starts, starts + widths[: len(starts)]])
        values = np.concatenate([fine[:, :4], fine[:, 3:]])
    starts, widths, values = map(np.concatenate, zip(*done, (starts, widths, values), strict=True))
    cubics = (_TO_CUBIC @ values).transpose(0, 2, 1) / widths[:, None, None] ** np.arange(4)
    time = np.zeros((len(starts), 1, 4))
    time[:, 0, 0], time[:, 0, 1] = starts, 1.0
    order = np.unique(starts, return_index=True)[1]
    return Signals(starts[order], np.concatenate([time, cubics], axis=1)[order])
