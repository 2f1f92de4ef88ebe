"""The runs of a fit as readings, cut into blocks that are trained on or held out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from nirom._util import metrics
from nirom._util.checks import Array
from nirom.basis.projection import ProjectedRun, project, smallest_field, typical_sizes
from nirom.fom.noise import variances
from nirom.fom.runs import Run
from nirom.inputs.feeds import Feed
from nirom.models.basis import Basis
from nirom.models.forms import Operator, Polynomial
from nirom.policy import NOISE, STATE_SPACE
from nirom.reductors.from_runs import two_valued
from nirom.reductors.parametric import encoding_for, initial_of_runs
from nirom.reductors.reductor import Context
from nirom.reductors.training.parts import Piece
from nirom.runtime.shooting import Shot
from nirom.sources.cases import are_records


@dataclass(frozen=True)
class Block:
    """The rows `first`...`end` of the run with that number."""

    run: int
    first: int
    end: int


class Records:
    """Runs in the coordinates of their *readings*: principal components, in which distance means error.

    Attributes:
        from_modes, to_modes: the matrices between the modes of the `basis` and the readings.
        readings, weights: for each run, arrays (time, seen) and (time,).
        blocks: all that there are. A run is one block, unless it is long or the runs are few.
        is_cut: whether some run has several blocks.
        is_noisy: whether the readings have noise that matters beside the tolerance.
        first_reading: that of a run, as a function of the features of its parameters.
        starts_vary: whether the runs begin at readings that their parameters do not tell. Then
            `first_reading` is that of the first run.
    """

    def __init__(
        self, context: Context, runs: Sequence[Run], basis: Basis, like: "Records | None" = None
    ) -> None:
        """The readings have the coordinates of those that they are `like`, so that a model can go on."""
        self.context, self.runs, self.basis = context, runs, basis
        self.encoding = replace(encoding_for(context.problem, 0), switches=None)
        projected = project(runs, basis, context.norm)
        self.decoder, typical = projected[0].decoder, typical_sizes(projected)
        self.rests = np.sqrt(np.hstack([own.rest**2 for own in projected]).mean(axis=1))
        metric, reduced = self.decoder.metric(typical), np.vstack([own.reduced for own in projected])
        metric = metric @ np.linalg.eigh(np.atleast_2d(np.cov((reduced @ metric).T)))[1][:, ::-1]
        metric = like.from_modes if like else metric
        self.from_modes: Array = metric
        self.to_modes: Array = np.linalg.inv(metric)
        self.readings = [own.reduced @ metric for own in projected]
        self.spreads = (reduced @ metric).std(axis=0)
        self._roughness = math.sqrt(
            np.median([_roughness(*own) for own in zip(runs, self.readings, strict=True)])
        )
        self.blocks = _blocks(runs, may_cut=not context.source.full.most)
        self.is_cut = len(self.blocks) > len(runs)
        self.is_noisy = self._roughness > NOISE.limiting * context.tolerance
        self.weights = [self._weights(own, typical) for own in projected]
        features = self.encoding.features(np.array([run.mu for run in runs]))
        firsts = np.array([own[0] for own in self.readings])
        self.first_reading, error = initial_of_runs(features, firsts)
        spread = np.linalg.norm(firsts.std(axis=0))
        self.starts_vary = not context.source.full.most and error > max(
            context.tolerance / 2, min(3 * self._roughness, 0.1 * np.linalg.norm(self.spreads)), spread / 2
        )
        if self.starts_vary:
            self.first_reading = replace(
                self.first_reading, form=Polynomial.constant(features.shape[1], firsts[0])
            )

    @property
    def seen(self) -> int:
        return len(self.spreads)

    @cached_property
    def scaling(self) -> tuple[Array, Array]:
        """The shift and the gain of the inputs, and then of the features of the parameters."""
        inputs = np.vstack([run.drive(run.times) if run.drive else np.empty((1, 0)) for run in self.runs])
        spreads, features = inputs.std(axis=0), self.first_reading
        return np.append(inputs.mean(axis=0), features.shift), np.append(
            1 / np.where(spreads > 0, spreads, 1), features.gain
        )

    @cached_property
    def lead(self) -> int:
        """The rows from which the start of a block is told."""
        share, most = STATE_SPACE.lead
        shortest = min(own.end - own.first for own in self.blocks)
        return int(np.clip(shortest * (0.5 if self.is_cut else share), 2, most))

    def _weights(self, run: ProjectedRun, typical: Array) -> Array:
        """Errors count relative to the size of the state at the time, unless noise would then lead."""
        if self.is_cut or self.is_noisy:
            return np.ones(len(run.reduced))
        sizes = maximum_filter1d(smallest_field(run.limits.sizes, typical), 1 + len(run.reduced) // 20)
        return 1 / np.hypot(sizes, STATE_SPACE.small[bool(run.run.drive)])

    def can_vouch(self) -> bool:
        """Return whether blocks that are held out say anything of other signals and parameters."""
        problem = self.context.problem
        if two_valued(problem.box, np.array([run.mu for run in self.runs])):
            return False
        return len(self.runs) >= STATE_SPACE.fewest_runs or are_records(problem, self.runs)

    def held_out(self, among: Sequence[Block], turn: int) -> list[Block]:
        """Return every few of the blocks, and others in each `turn`.

        Those that reach farthest are always trained on, as no prediction is trusted beyond them.
        """
        whole, box = np.vstack(self.readings), self.context.problem.box

        def reach(block: Block) -> float:
            own = (self.readings[block.run][block.first : block.end] - whole.mean(axis=0)) / np.linalg.norm(
                self.spreads
            )
            return metrics.row_norms(own).max() + 2 * np.linalg.norm(
                box.to_unit(self.runs[block.run].mu) - 0.5
            )

        ranked = sorted((own for own in among if own.first or not self.is_cut), key=reach)
        ranked = ranked[: max(len(ranked) - max(len(ranked) // 8, 1), 1)]
        count = min(max(round(STATE_SPACE.held * len(among)), 1), len(ranked))
        places = ((np.arange(count) + (0.5 + 0.618 * turn) % 1) * len(ranked) / count).astype(int)
        return [ranked[place] for place in places]

    def pieces(self, blocks: Sequence[Block], most: float = math.inf, thinned: bool = True) -> list[Piece]:
        """Return the blocks to train on, with neighbours joined, and with about `most` readings at most."""
        joined: list[Block] = []
        for block in sorted(blocks, key=lambda own: (own.run, own.first)):
            last = joined[-1] if joined else block
            if (last.run, last.end) == (
                block.run,
                block.first,
            ) and block.end - last.first <= STATE_SPACE.longest:
                block = replace(joined.pop(), end=block.end)
            joined.append(block)
        stride = self.stride if thinned else 1
        share = min(most * self.stride / (sum(own.end - own.first for own in joined) * self.seen), 1)
        count = math.ceil(share * len(joined)) if self.is_cut else len(joined)
        return [self.piece(joined[k], stride) for k in np.linspace(0, len(joined) - 1, count).astype(int)]

    @cached_property
    def stride(self) -> int:
        """Of so many readings one is trained on: those between would tell nothing new."""
        (fewest, error), stride = STATE_SPACE.thinned, 1
        while not self.is_noisy and min(map(len, self.readings)) >= 2 * stride * fewest:
            gaps = [own[2 * stride :] - 2 * own[stride:-stride] + own[: -2 * stride] for own in self.readings]
            if (
                np.sqrt((np.vstack(gaps) ** 2).mean(axis=0))
                > 2 * error * np.maximum(self.spreads, self.context.tolerance)
            ).any():
                break
            stride *= 2
        return stride

    def piece(self, block: Block, stride: int = 1) -> Piece:
        """Return a block with its times counted from its first, unless it begins its run."""
        run, rows = self.runs[block.run], slice(block.first, block.end, stride)
        times = run.times[rows]
        readings = self.readings[block.run][rows]
        weights = self.weights[block.run][rows]
        origin = times[0] if block.first else self.context.problem.t_initial
        if times[0] > origin:  # the run has no snapshot at its start
            times = np.append(origin, times)
            readings = np.vstack([readings[0], readings])
            weights = np.append(0, weights)
        drive = run.drive and run.drive.between(times[0], times[-1])
        inputs = drive(times) if drive else np.empty((len(times), 0))
        shot = Shot(run.mu, Feed.of_drive(drive, origin), times - origin)
        return Piece(shot, readings, weights, inputs, None if block.first else self.regressors(block.run))

    def regressors(self, run: int) -> Array:
        """Return 1, the scaled features of the parameters, and the first reading."""
        own, features = self.first_reading, self.encoding.features(self.runs[run].mu)
        first = self.readings[run][0] if self.starts_vary else own.evaluate(features[None])[0]
        return np.concatenate([[1], (features - own.shift) * own.gain, first])

    def initial(self, tie: Array) -> Operator:
        """Return the start that a `tie` gives, as a function of the parameters."""
        own, count = self.first_reading, len(self.first_reading.shift)
        assert isinstance(own.form, Polynomial)
        exponents = np.vstack([np.eye(count + 1, count, -1, dtype=np.int64), own.form.exponents])
        coefficients = np.vstack([tie[: count + 1], own.form.coefficients @ tie[count + 1 :]])
        return replace(own, form=Polynomial(exponents, coefficients))

    def cut(self, block: Block, lead: int) -> Run:
        """Return a block as a run. It begins with a `lead` of rows that tell its start and are not scored."""
        run = self.runs[block.run]
        if not (lead or self.is_cut):
            return run
        rows = slice(max(block.first - lead, 0), block.end)
        times, states = run.times[rows], run.load()[rows].copy()
        scored = run.scored[rows] & (np.arange(len(times)) >= lead)
        return Run(
            run.mu, times, scored, lambda: states, run.drive and run.drive.between(times[0], times[-1])
        )


def _roughness(run: Run, readings: Array) -> float:
    """Return the variance of what is noise or too fast for the snapshots."""
    return float(variances(run.times, readings, 6).sum()) if len(readings) >= NOISE.fewest_times else 0.0


def _blocks(runs: Sequence[Run], may_cut: bool) -> list[Block]:
    blocks, total = [], sum(len(run.times) for run in runs)
    for number, run in enumerate(runs):
        count = math.ceil(len(run.times) / STATE_SPACE.longest)
        if len(runs) < STATE_SPACE.fewest_runs:
            count = max(count, math.ceil(STATE_SPACE.blocks * len(run.times) / total))
        edges = np.linspace(0, len(run.times), (count if may_cut else 1) + 1).astype(int).tolist()
        blocks += [Block(number, first, end) for first, end in zip(edges, edges[1:], strict=False)]
    return blocks
