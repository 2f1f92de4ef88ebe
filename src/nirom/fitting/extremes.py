"""Finding the few cells at which a field can have its extreme, so that a surrogate need not lift it."""

from collections.abc import Sequence

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.fom.runs import Run
from nirom.models.contents import Contents
from nirom.models.extremes import Peak
from nirom.policy import EXTREMES
from nirom.reductors.dynamics import random_paths
from nirom.runtime.interpolation import runner_for
from nirom.sources.source import SnapshotSource


def peaks_of(contents: Contents, source: SnapshotSource, runs: Sequence[Run]) -> tuple[Peak, ...]:
    """Return how the surrogate gives each output that is an extreme."""
    norm, peaks = source.full.norm, []
    for name, extreme in norm.problem.extremes.items():
        number = contents.output_names.index(name)
        if extreme.output:
            rows = [contents.output_names.index(extreme.output)]
            offsets = extreme.sign * contents.output_offset[rows]
            table = extreme.sign * contents.output_matrix[rows]
        else:
            cells = np.concatenate(list(map(norm.problem.cells_of, extreme.fields)))
            offsets, table = extreme.sign * contents.reference[cells], extreme.sign * contents.vectors[cells]
            quantity = norm.fields + number
            allowed = norm.scale * (
                norm.typical_sizes[quantity] or norm.survey.variations[quantity] or np.inf
            )
            rows = _telling_cells(contents, source, runs, offsets, table, allowed)
            offsets, table = offsets[rows], table[rows]
        peaks.append(Peak(number, extreme.sign, int(extreme.over_time), offsets, table.T))
    return tuple(peaks)


def _telling_cells(
    contents: Contents,
    source: SnapshotSource,
    runs: Sequence[Run],
    offsets: Array,
    table: Array,
    allowed: float,
) -> list[int]:
    """Return rows of `table` (cell, mode) among which the model's own states all but reach their maximum.

    Batches of paths across the box are scanned, until one adds next to nothing.
    """
    runner, rng, chosen = runner_for(contents.dynamics), np.random.default_rng(source.seed), list[int]()
    size = int(np.clip(EXTREMES.work / table.size, 50, EXTREMES.states))
    paths = [runner.replay(run)[0] for run in runs]
    for batch in range(EXTREMES.batches):
        states = np.vstack(paths)
        states = rng.permutation(states[np.isfinite(states).all(axis=1)])[:size]
        places = np.concatenate(
            [[], *((own @ table.T + offsets).argmax(axis=1) for own in metrics.blocks(states, len(table)))]
        ).astype(int)
        tops = offsets[places] + np.einsum("si,si->s", states, table[places])
        limits = (
            np.minimum(allowed, source.full.norm.scale * np.maximum(np.abs(tops), np.abs(tops).mean() / 10))
            + 1e-300
        )
        misses = (tops - (states @ table[chosen].T + offsets[chosen]).max(axis=1, initial=-np.inf)) / limits
        is_settled = batch and misses.max(initial=0) < EXTREMES.settled
        while misses.max(initial=0) > EXTREMES.missed:
            chosen.append(cell := int(places[misses.argmax()]))
            misses = np.where(
                places == cell, 0, np.minimum(misses, (tops - states @ table[cell] - offsets[cell]) / limits)
            )
        if is_settled:
            break
        paths = list(random_paths(source, runner, size if contents.steady else max(size // 50, 8), rng)[1])
    return sorted(chosen) or [0]
