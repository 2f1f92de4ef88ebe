"""Finding the signals through which time enters a velocity.

A forcing from a table, a switch or many periods of a wave is hard to learn as a function of t. But if its
course is the same at all states and parameters, it can be recorded once and made an input of the
regression, in which the velocity is then smooth.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nirom._util.checks import Array
from nirom.fitting.evidence.source import Source
from nirom.model.basis import Basis
from nirom.model.signals import Signals

PANELS = 16  # at first
MOST_SHAPES = 3
FAINTEST = 1e-3  # of the first shape: a weaker one is not worth an input
UNEXPLAINED = 0.03  # the share of the course at other states and parameters that the signals may miss
SHORTEST = 1e-6  # panel, as a share of the interval: what is left of a jump
_FINE = np.linspace(0, 1, 7)  # a panel's four nodes, with three more between them to test it
_TO_CUBIC = np.linalg.inv(np.vander(_FINE[::2], increasing=True))
_TO_TESTS = np.vander(_FINE[1::2], 4, increasing=True) @ _TO_CUBIC


def find_signals(
    source: Source, basis: Basis, probes: Sequence[tuple[Array, Array]], accuracy: float, most_calls: int
) -> Signals | None:
    """t and up to three more signals; or None, if the course in time differs between the `probes`.

    Each probe is a reduced state and its parameters.
    """

    def course(probe: tuple[Array, Array], times: Array) -> Array:
        reduced, mus = (np.tile(part, (len(times), 1)) for part in probe)
        return source.sample(basis, (reduced, times, mus), True).targets

    times = np.linspace(0, source.last_time, 3 * PANELS + 1)
    if most_calls < (len(probes) + 2) * len(times):
        return None
    end = source.calls + most_calls
    courses = np.array([course(probe, times) for probe in probes])
    if not np.isfinite(courses).all():
        return None
    varying = courses - courses.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(varying, axis=(1, 2))
    lead = int(sizes.argmax())
    shapes, values, directions = np.linalg.svd(varying[lead], full_matrices=False)
    count = int((values[:MOST_SHAPES] > FAINTEST * values[0]).sum())
    missed = np.linalg.norm(varying - shapes[:, :count] @ (shapes[:, :count].T @ varying), axis=(1, 2))
    if not count or (missed > UNEXPLAINED * sizes + 1e-9 * sizes[lead]).any():
        return None
    reading = directions[:count].T / np.ptp(varying[lead] @ directions[0])  # the first signal spans 1
    first = courses[lead] @ reading
    nodes = np.stack([first[k : k + 3 * PANELS : 3] for k in range(4)], axis=1)
    return _refined(
        lambda t: course(probes[lead], t) @ reading,
        times[:-1:3],
        times[3],
        nodes,
        accuracy,
        lambda: end - source.calls,
    )


def _refined(
    read: Callable[[Array], Array],
    starts: Array,
    width: float,
    nodes: Array,
    accuracy: float,
    calls_left: Callable[[], int],
) -> Signals | None:
    """Halve each panel until the cubic through its `nodes` (panel, 4, signal) holds between them."""
    span, done = len(starts) * width, []
    last = np.array([span]), width, np.tile(nodes[-1, -1], (1, 4, 1))  # past the end, the signals hold still
    while len(starts) and width > SHORTEST * span and 3 * len(starts) <= calls_left():
        fine = np.empty((len(starts), 7, nodes.shape[2]))
        fine[:, ::2] = nodes
        fine[:, 1::2] = read((starts[:, None] + width * _FINE[1::2]).ravel()).reshape(len(starts), 3, -1)
        if not np.isfinite(fine).all():
            return None
        poor = np.tile(np.abs(_TO_TESTS @ nodes - fine[:, 1::2]).max(axis=(1, 2)) > accuracy, 2)
        width /= 2
        starts, nodes = np.concatenate([starts, starts + width]), np.concatenate([fine[:, :4], fine[:, 3:]])
        done.append((starts[~poor], width, nodes[~poor]))
        starts, nodes = starts[poor], nodes[poor]
    done += [(starts, width, nodes), last]
    starts = np.concatenate([part[0] for part in done])
    cubics = np.concatenate(
        [(_TO_CUBIC @ values).transpose(0, 2, 1) / size ** np.arange(4) for _, size, values in done]
    )
    time = np.zeros((len(starts), 1, 4))
    time[:, 0, 0], time[:, 0, 1] = starts, 1.0
    order = np.argsort(starts)
    return Signals(starts[order], np.concatenate([time, cubics], axis=1)[order])
