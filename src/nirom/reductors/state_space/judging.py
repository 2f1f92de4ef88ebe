"""From a model in training to dynamics that can be run, and their errors on blocks that were held out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nirom import sampling
from nirom._util.checks import Array
from nirom.basis.projection import ProjectedRun, project
from nirom.fom.noise import correlation_length, without_white_noise
from nirom.fom.runs import Run
from nirom.inputs.feeds import Feed
from nirom.models.dynamics import Dynamics
from nirom.models.forms import Polynomial
from nirom.models.starts import Starts
from nirom.policy import DRIVEN, DYNAMICS, INFERENCE
from nirom.reductors.dynamics import distribution_of
from nirom.reductors.state_space.records import Block, Records
from nirom.reductors.training.parts import Fitted, Piece
from nirom.runtime.interpolation import runner_for
from nirom.runtime.scheduling import Runner
from nirom.runtime.state_estimation import Readings, estimated_start


class Model:
    """A model that has been trained on `pieces`, as it will be run."""

    def __init__(self, records: Records, pieces: Sequence[Piece], fitted: Fitted) -> None:
        self.records, self.pieces, self.fitted = records, pieces, fitted

    @cached_property
    def dynamics(self) -> Dynamics:
        """They start as the first run does, and are fenced in well outside the region of their paths."""
        records, fitted, own = self.records, self.fitted, self.fitted.dynamics
        lower, upper = sampling.bounding_box(fitted.paths)
        more = DYNAMICS.room[0] * (upper - lower) / 2 + DYNAMICS.room[1] / own.velocity.gain[: own.states]
        start = replace(own.initial, form=Polynomial.constant(len(own.initial.shift), fitted.paths[0][0]))
        error = INFERENCE.step_error * min(max(records.context.tolerance, fitted.misfit), DYNAMICS.loosest)
        return replace(
            own,
            initial=start if fitted.tie is None else records.initial(fitted.tie),
            lower=lower - more,
            upper=upper + more,
            absolute=error * min(1, 1 / own.velocity.gain[0]),
            fence=DRIVEN.fence * bool(own.encoding.drives),
        )

    @property
    def size(self) -> int:
        """How many coefficients it has."""
        return self.fitted.coefficients().size

    @cached_property
    def runner(self) -> Runner:
        return runner_for(self.dynamics)

    @cached_property
    def starts(self) -> Starts:
        """All that tells a start from readings, without the points that say whether one is trusted."""
        records, fitted = self.records, self.fitted
        errors = fitted.errors(self.pieces, weighted=False)
        gaps = np.vstack(errors) @ records.to_modes
        sizes = np.sqrt(np.einsum("fij,ij->f", records.decoder.gram, gaps.T @ gaps / len(gaps)).clip(0))
        spacing = float(np.median([np.ptp(run.times) / (len(run.times) - 1) for run in records.runs]))
        thinned = float(np.median([np.ptp(own.shot.times) / (len(own.weights) - 1) for own in self.pieces]))
        least = 0.01 * records.context.tolerance * records.context.norm.typical_sizes[: len(sizes)]
        return replace(
            distribution_of(fitted.paths),
            errors=np.maximum(sizes, least + 1e-9 * sizes.max() + 1e-150),
            rests=records.rests,
            alike=thinned * correlation_length(errors),
            window=spacing * records.lead,
            step=min(fitted.step, spacing * records.lead),
        )

    def told_start(self, mu: Array, times: Array, feed: Feed, readings: Array) -> Array:
        """Return the state at the first of the `times` that the `readings` (time, seen) at those tell."""
        records, starts = self.records, self.starts
        gram = np.tensordot(starts.errors**-2.0, records.decoder.gram, 1)
        values, axes = np.linalg.eigh(records.to_modes @ gram @ records.to_modes.T)
        gauge = axes * np.sqrt(values.clip(0))
        schedule = self.runner.since(times[0], times).fed(feed)
        return estimated_start(
            self.runner, mu, schedule, Readings(readings @ gauge, self.fitted.observation @ gauge), starts
        )

    def on(self, pieces: Sequence[Piece]) -> Fitted:
        """Return the model with its paths on other pieces, each from its tie or from its first readings."""
        paths = []
        for piece in pieces:
            firsts = range(0, len(piece.weights), self.fitted.length)
            paths.append(np.vstack([self._segment(piece, first) for first in firsts]))
        return replace(self.fitted, paths=paths)

    def _segment(self, piece: Piece, first: int) -> Array:
        (mu, feed, times), dynamics = piece.shot, self.dynamics
        times, feed = times[first:][: self.fitted.length], feed.since(times[first])
        if first or (start := self.fitted.tied_start(piece)) is None:
            lead = times[: self.records.lead]
            start = self.told_start(mu, lead, feed, piece.readings[first:][: len(lead)])
        elif not self.records.starts_vary:  # the regressors of other runs may be scaled otherwise
            start = dynamics.initial.evaluate(dynamics.encoding.features(mu[None]))[0]
        schedule = self.runner.since(times[0], times)._replace(feed=feed, start=start[None])
        path = self.runner.run_one(mu, schedule)[0][:, : dynamics.states]
        return np.where(np.isfinite(path), path, self.starts.centre)


@dataclass(frozen=True)
class Score:
    """The errors of a model on some blocks.

    Attributes:
        squares: their weighted mean square, of which `noise` is that of the readings.
        count: of the readings.
        error, noisy: that of the worst block in the norm of the fit, parted into the model's and the noise.
    """

    squares: float
    noise: float
    count: int
    error: float
    noisy: float = 0.0


class Judge:
    """Runs models on blocks that they were not trained on."""

    def __init__(self, records: Records, blocks: Sequence[Block]) -> None:
        self._records, self.blocks = records, blocks
        self._projected: dict[int, list[ProjectedRun]] = {}

    def _runs(self, lead: int) -> list[ProjectedRun]:
        if lead not in self._projected:
            runs = [self._records.cut(block, lead) for block in self.blocks]
            self._projected[lead] = project(runs, self._records.basis, self._records.context.norm)
        return self._projected[lead]

    def started(self, model: Model, told: int | None = None) -> list[tuple[ProjectedRun, Run]]:
        """Return each block, and its run with the model's start.

        Unless that is tied, the block's lead tells it; or only the last `told` rows of the lead.
        """
        records, tie, found = self._records, model.fitted.tie, []
        lead = records.lead if tie is None or records.is_cut else 0
        for block, own in zip(self.blocks, self._runs(lead), strict=True):
            run, start, first = own.run, None, lead - (told or lead)
            if lead:
                times, readings = run.times[first:], own.reduced[first:lead] @ records.from_modes
                feed = Feed.of_drive(run.drive, times[0])
                start = model.told_start(run.mu, times[: len(readings)], feed, readings)
                run = replace(run, times=times)
            elif records.starts_vary and tie is not None:
                start = records.regressors(block.run) @ tie
            found.append((own, replace(run, start=start)))
        return found

    def work(self, model: Model) -> tuple[float, float]:
        """Return the calls and the operations of a score, as an `Effort` counts them."""
        rows, is_told = sum(own.end - own.first for own in self.blocks), model.fitted.tie is None
        return 30 + len(self.blocks) * (5 + 60 * is_told), 3000 * rows

    def score(self, model: Model, told: int | None = None) -> Score:
        """Return the errors of free runs from the starts that `started` gives."""
        records, errors, worst = self._records, list[Array](), 0.0
        for block, (own, run) in zip(self.blocks, self.started(model, told), strict=True):
            path = model.runner.replay(run)[0] @ model.fitted.observation @ records.to_modes
            path = np.vstack([own.reduced[: -len(path)], path])
            if not np.abs(path).max() < 1e30:
                return Score(math.inf, 0.0, 1, math.inf)
            weights = records.weights[block.run][block.end - len(path) : block.end, None]
            errors.append((weights * (path - own.reduced) @ records.from_modes)[own.run.scored.argmax() :])
            worst = max(worst, own.error(path))
        count = sum(map(len, errors))
        squares = sum(float(np.vdot(own, own)) for own in errors) / count
        noise = min(float(without_white_noise(errors)[1].sum()), squares)
        share = noise / (squares + 1e-300)
        return Score(squares, noise, count, worst * math.sqrt(1 - share), worst * math.sqrt(share))
