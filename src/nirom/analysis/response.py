"""The outputs that a question is about: what the surrogate says of them, and how far that may be off.

Runs of the solver correct the surrogate by a Gaussian process through its misses, which is the discrepancy
term of Kennedy and O'Hagan (2000).
"""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nirom._util import metrics
from nirom._util.checks import Array, Flags
from nirom._util.threads import one_thread
from nirom.errors import InputError
from nirom.function import OutputFunction
from nirom.models.error_bars import LocalError
from nirom.models.radial import RadialSum
from nirom.parameters import Box
from nirom.policy import ANSWERS, KRIGING
from nirom.regression.gaussian_process import GaussianProcess, likeliest
from nirom.surrogate import Surrogate, contents_of

LEVEL, SIGMAS = 0.95, 1.96  # of every interval


class Estimate(NamedTuple):
    """The `values` (m, quantity) at `mus` (m, p), the standard `deviations` of their errors, and whether
    each run is `trusted` (m,)."""

    mus: Array
    values: Array
    deviations: Array
    trusted: Flags


class Correction(NamedTuple):
    """The surrogate's misses as a function of the parameters, and its standard deviation over `scales`."""

    process: GaussianProcess
    mean: RadialSum
    error: LocalError
    scales: Array


@dataclass(frozen=True, eq=False)
class Response:
    """Its quantities are the `chosen` entries of a function's results, in C order.

    Attributes:
        mus, truths: the parameters (run, p) and the quantities (run, quantity) of the solver's runs so far.
        missed: by how much each quantity of the latest runs was missed before they were known. No error is
            claimed to be less, so an answer stands only once runs that took no part in it agree.
    """

    rom: Surrogate
    function: OutputFunction
    inputs: Any
    chosen: Any = field(default_factory=lambda: slice(None))
    mus: Array = field(default_factory=lambda: np.empty((0, 0)))
    truths: Array = field(default_factory=lambda: np.empty((0, 0)))
    missed: Any = 0.0

    @classmethod
    def of(cls, rom: Any, outputs: Any, times: Any, inputs: Any) -> "Response":
        if not isinstance(rom, Surrogate):
            raise InputError(
                f"The first argument must be a surrogate, as nirom.fit or nirom.load gives; got {rom!r:.80}."
            )
        if not contents_of(rom).box.axes:
            raise InputError("This surrogate has no free parameters, so there is nothing to vary.")
        return cls(rom, rom.function(outputs, times, inputs=inputs), inputs)

    @property
    def box(self) -> Box:
        return contents_of(self.rom).box

    def __call__(self, mus: Array) -> Array:
        """Return the quantities (m, quantity) at `mus` (m, p)."""
        values = self._plain(mus)
        return values + self._correction.mean.evaluate(mus) if len(self.mus) else values

    def _plain(self, mus: Array) -> Array:
        return self.function(mus).reshape(len(mus), -1)[:, self.chosen]

    def with_runs(self, mus: Array, truths: Array) -> "Response":
        missed = np.sqrt(np.mean(np.nan_to_num(truths - self(mus)) ** 2, axis=0))
        if len(self.mus):
            mus, truths = np.vstack([self.mus, mus]), np.vstack([self.truths, truths])
        return replace(self, mus=mus, truths=truths, missed=missed)

    def estimate(self, mus: Array) -> Estimate:
        return self.corrected(self.uncorrected(mus))

    def uncorrected(self, mus: Array) -> Estimate:
        """Return what the surrogate says by itself. A model without error bars has its validation error."""
        rom, names, values = self.rom, self.function.outputs, self._plain(mus)
        times, has_bars = None if rom.steady else self.function.schedule.times, bool(contents_of(rom).spread)
        with warnings.catch_warnings(action="ignore"):
            runs = rom.sweep(
                mus, times, inputs=self.inputs, interval=LEVEL if has_bars else None, progress=False
            )
        if not has_bars:
            return Estimate(
                mus, values, np.nan_to_num(rom.validation_error) * np.abs(values), runs.trusted.values
            )
        halves = [(runs[f"{name}_upper"].values - runs[name].values).reshape(len(mus), -1) for name in names]
        shape = len(mus), len(self.function.schedule.times)
        table = np.stack([np.broadcast_to(own, shape) for own in halves], axis=-1).reshape(len(mus), -1)
        return Estimate(mus, values, table[:, self.chosen] / SIGMAS, runs.trusted.values)

    def corrected(self, plain: Estimate) -> Estimate:
        """Correct what `uncorrected` gave. Where the runs say more than the surrogate, they vouch for it."""
        if not len(self.mus):
            return plain
        own, blocks = self._correction, list(metrics.blocks(plain.mus, 64 * len(self.mus)))
        shifts = np.vstack([own.mean.evaluate(block) for block in blocks])
        near = np.concatenate([own.error.deviations(block) for block in blocks])
        deviations = np.minimum(near[:, None] * own.scales, np.hypot(plain.deviations, shifts)).clip(
            self.missed
        )
        return Estimate(
            plain.mus, plain.values + shifts, deviations, plain.trusted | (near < ANSWERS.vouching)
        )

    def telling(self, mus: Array, weights: Array, count: int) -> Array:
        """Return up to `count` of `mus` (m, p) at which runs would tell most, given their `weights` (m,)."""
        if len(self.mus):
            return mus[self._correction.process.greedy_points(mus, weights, count)]
        first = mus[[weights.argmax()]]
        process = likeliest(self.box, first, np.zeros((1, 1)), KRIGING.nugget_range[0])[0].process(first)
        return np.vstack([first, mus[process.greedy_points(mus, weights, count - 1)]])

    @cached_property
    @one_thread
    def _correction(self) -> Correction:
        plain = self.uncorrected(self.mus)
        misses = np.nan_to_num(self.truths - plain.values)
        prior = np.nan_to_num(plain.deviations) ** 2 * 0.25 ** len(self.mus)  # it yields to what is measured
        sizes = np.sqrt(np.mean(misses**2 + prior, axis=0)).clip(1e-300)
        kernel = likeliest(self.box, self.mus, misses / sizes, KRIGING.nugget_range[0])[0]
        process = kernel.process(self.mus)
        # Their size counts as one more run in the estimate of the variance.
        scales = np.sqrt((((process.whitening @ misses) ** 2).sum(axis=0) + sizes**2) / len(self.mus))
        return Correction(
            process, process.interpolant(misses), process.local_error(0.0, np.ones(len(self.mus))), scales
        )
