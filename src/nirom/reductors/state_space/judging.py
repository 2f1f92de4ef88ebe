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
from nirom.policy import DRIVEN, DYNAMICS, INFERENCE, PATHS
from nirom.reductors.dynamics import distribution_of
from nirom.reductors.path_training import Fitted, Piece, errors_of
from nirom.reductors.state_space.records import Block, Records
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
        error = INFERENCE.step_error * max(
            min(records.context.tolerance, DYNAMICS.loosest), min(fitted.misfit, 0.01)
        )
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
        errors = errors_of(fitted, self.pieces, weighted=False)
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
        """Return the model with starts on other pieces, as their readings tell them."""
        fitted, paths, lead = self.fitted, [], self.records.lead
        for piece in pieces:
            paths.append(path := np.tile(self.starts.centre, (len(piece.weights), 1)))
            for first in range(0, len(path), fitted.length):
                times = piece.shot.times[first:][: min(lead, fitted.length)]
                feed = piece.shot.feed.since(times[0])
                path[first:] = self.told_start(
                    piece.shot.mu, times, feed, piece.readings[first:][: len(times)]
                )
        return replace(fitted, paths=paths)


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
        """Return each block, and its run with the model's start: from its lead, or the last `told` rows of that."""
        records, tie, found = self._records, model.fitted.tie, []
        lead = records.lead if tie is None or records.is_cut else 0
        for block, own in zip(self.blocks, self._runs(lead), strict=True):
            run, start = own.run, None
            if lead:
                first, readings = (
                    lead - (told or lead),
                    np.linalg.solve(records.to_modes.T, own.reduced[:lead].T).T,
                )
                feed = Feed.of_drive(run.drive, run.times[first])
                start = model.told_start(run.mu, run.times[first:lead], feed, readings[first:])
                run = replace(run, times=run.times[first:])
            elif records.starts_vary:
                start = records.regressors(block.run) @ tie
            found.append((own, replace(run, start=start)))
        return found

    def seconds(self, model: Model) -> float:
        """Return about how long a score takes."""
        rows = sum(own.end - own.first for own in self.blocks)
        told = model.fitted.tie is None
        return PATHS.seconds(30 + len(self.blocks) * (5 + 60 * told), 3000 * rows)

    def score(self, model: Model, told: int | None = None) -> Score:
        records, errors, worst = self._records, [], 0.0
        for block, (own, run) in zip(self.blocks, self.started(model, told), strict=True):
            path = model.runner.replay(run)[0] @ model.fitted.observation @ records.to_modes
            path = np.vstack([own.reduced[: -len(path)], path])
            if not np.abs(path).max() < 1e30:
                return Score(math.inf, 0.0, 1, math.inf)
            gaps = np.linalg.solve(records.to_modes.T, (path - own.reduced).T).T
            gaps *= records.weights[block.run][block.end - len(path) : block.end, None]
            errors.append(gaps[own.run.scored.argmax() :])
            worst = max(worst, own.error(path))
        count = sum(map(len, errors))
        squares = sum(float(np.vdot(own, own)) for own in errors) / count
        noise = min(float(without_white_noise(errors)[1].sum()), squares)
        share = noise / (squares + 1e-300)
        return Score(squares, noise, count, worst * math.sqrt(1 - share), worst * math.sqrt(share))
