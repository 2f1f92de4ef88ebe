"""The inputs of one run or of a batch, as the flat arrays that compiled code reads."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.inputs.accepting import Column
from nirom.inputs.waveforms import Drive, Waveform

HEAD = 4  # numbers: where a waveform's times and its values start in `samples`, their count, and `held`
_HOLD, _DOUBLE = sys.intern("hold"), np.dtype(float)


class Feed(NamedTuple):
    """`heads` are (run, input * HEAD), or (input * HEAD,) for all runs. Times count from t_initial."""

    heads: Array
    samples: Array

    @classmethod
    def of(cls, columns: Sequence[Column], start: float) -> "Feed":
        waveforms = [waveform for column in columns for waveform in column]
        pieces = [piece for own in waveforms for piece in (own.times - start, own.values.ravel())]
        sizes = np.array([len(piece) for piece in pieces])
        places = (np.cumsum(sizes) - sizes).reshape(-1, 2)
        heads = np.column_stack([places, sizes[::2], [own.held for own in waveforms]]).astype(float)
        batch = any(own.values.ndim > 1 for own in waveforms)
        return cls(_by_run(columns, heads) if batch else heads.ravel(), np.concatenate(pieces))

    @classmethod
    def of_drive(cls, drive: Drive | None, start: float) -> "Feed":
        return cls.of([[waveform] for waveform in drive.waveforms], start) if drive else NO_FEED

    @classmethod
    def of_drives(cls, drives: Sequence[Drive], start: float) -> "Feed":
        inputs = zip(*(drive.waveforms for drive in drives), strict=True)
        return cls.of([[Waveform(w.times, w.values[None], w.held) for w in own] for own in inputs], start)

    def since(self, time: float) -> "Feed":
        """Return the feed of one run, with its times counted from that `time`."""
        samples = self.samples.copy()
        for first, _, count, _ in self.heads.reshape(-1, HEAD).astype(int):
            samples[first : first + count] -= time
        return Feed(self.heads, samples)

    def part(self, runs: slice) -> "Feed":
        return self if self.heads.ndim == 1 else Feed(self.heads[runs], self.samples)


NO_FEED = Feed(np.empty(0), np.empty(0))


class UnusableSamples(InputError):
    """Compiled code has found that samples are not finite, or not in order."""


def quick_feed(given: Any, names: Sequence[str], start: float) -> Feed | None:
    """For one run whose inputs are plain numbers or arrays, which compiled code is left to check."""
    if type(given) is not dict or len(given) != len(names):
        return None
    size = len(names) * (HEAD + 1)
    heads: list[Any] = []
    constants, pieces = [0.0] * len(names), list[Array]()
    for k, name in enumerate(names):
        if isinstance(signal := given.get(name), float) or type(signal) is int:
            constants[k] = signal  # it serves as its own time
            heads += len(names) * HEAD + k, len(names) * HEAD + k, 1, 0
            continue
        if type(signal) is not tuple or not (len(signal) == 2 or (len(signal) == 3 and signal[2] is _HOLD)):
            return None
        times, values = signal[0], signal[1]
        if not (type(times) is type(values) is np.ndarray and times.dtype is values.dtype is _DOUBLE):
            return None
        if not times.shape == values.shape == ((count := times.size) or -1,):
            return None
        heads += size, size + count, count, len(signal) - 2
        pieces += times - start if start else times, values
        size += 2 * count
    numbers = np.array(heads + constants, float)
    return Feed(numbers[: len(heads)], np.concatenate((numbers, *pieces)) if pieces else numbers)


def _by_run(columns: Sequence[Column], heads: Array) -> Array:
    tables = []
    for column, own in zip(columns, np.split(heads, np.cumsum(list(map(len, columns)))), strict=False):
        rows = np.array([waveform.values.size // len(waveform.times) for waveform in column])
        tables.append(table := own.repeat(rows, axis=0))
        table[:, 1] += table[:, 2] * (np.arange(len(table)) - (np.cumsum(rows) - rows).repeat(rows))
    if len(counts := {len(table) for table in tables} - {1}) > 1:
        raise InputError(
            f"The inputs are for {' and '.join(map(str, sorted(counts)))} runs. Give each as many."
        )
    return np.hstack(np.broadcast_arrays(*tables))
