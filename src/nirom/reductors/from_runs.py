"""What the reductors share that learn from whole runs alone: greedy sampling of the parameter box.

Each round adds runs where the model's own estimate of its error is largest, as in the weak greedy
algorithm of reduced basis methods (Veroy, Prud'homme, Rovas and Patera, 2003).
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nirom import sampling
from nirom._util.checks import Array, Flags
from nirom.fom.runs import Run
from nirom.models.basis import require_modes
from nirom.parameters import Box
from nirom.policy import DESIGN, GREEDY, PIECES, SEARCH
from nirom.reductors.reductor import Candidate, Context, ErrorEstimator, Limit, Proposal, Reductor, select
from nirom.regression.gaussian_process import Covariance
from nirom.regression.local_kernels import LocalKernels
from nirom.regression.pieces import PiecewiseErrors
from nirom.sources.source import SnapshotSource


class RunsReductor(Reductor):
    """A subclass says how to `learn` a model from runs. This class asks for the runs, and knows when to stop.

    Attributes:
        latest: the last model that it made.
        is_chosen: whether its proposal was taken in this round.
        has_lost: set by a subclass whose models are behind another method's, and do not catch up.
    """

    from_runs = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.latest: Candidate | None = None
        self.is_chosen = self.has_lost = self._has_design = False
        self._runs: list[Run] = []  # those of the latest attempt
        self._history: list[tuple[int, float]] = []  # the number of runs and the error of each model
        self._progress = 0, np.full(2, np.inf)  # the runs at the last progress; the worst and typical error
        self._local = LocalKernels(context.problem.box.axes)

    @abstractmethod
    def learn(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        """Return the best model of `runs`.

        It may give up, and return None, unless it `is_chosen` or the `rival` error is infinite.
        """

    def fit(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        runs = [run for run in runs if run.spans(self.context.problem)]
        too_few = len(runs) < (2 if self.source.stopped else 1) or self._lacks_design(len(runs))
        if too_few or (runs == self._runs and not self.is_chosen):
            return None
        self.context.announce(f"models from {len(runs)} runs")
        require_modes(self.options.modes or 1, self.context.problem.dof)
        made = self.learn(self.source.denoised(runs), rival)
        self._runs, self.is_chosen, self.interim = runs, False, None
        if not made:
            return None
        self._history.append((len(runs), made.error))
        is_early = len(self._history) <= 2  # the first estimates may flatter
        typical = (
            float(np.median(made.estimator.errors(self.source.pool()))) if made.estimator else made.error
        )
        errors = np.array([made.error, max(typical, made.goal / GREEDY.far)])
        if is_early or (errors < SEARCH.progress * self._progress[1]).any():
            self._progress = len(runs), errors if is_early else np.minimum(errors, self._progress[1])
        floors = {**made.floors, Limit.MESH: self.source.remeshing_error}
        floors[Limit.NOISE] = max(floors.get(Limit.NOISE, 0.0), self.source.noise)
        is_first = made.is_first and not self.latest
        self.latest = replace(made, floors=floors, refit=self._refit_for(made), is_first=is_first)
        return self.latest

    def propose(self) -> Proposal:
        latest, axes, count = self.latest, self.context.problem.box.axes, len(self.source.runs)
        far = latest and latest.error > GREEDY.far * latest.goal
        growth = GREEDY.growth[1] if far else GREEDY.growth[0]
        growth *= GREEDY.steady_share if self.context.problem.steady else 1
        fewest = 2 + axes // 2
        more = max(round(growth * count), fewest)
        if self.has_lost:
            return Proposal.exhausted("another method does better", Limit.REGRESSION)
        if not latest and self._runs and self.source.resolves_time:
            return Proposal("try another method", "nothing else is left to try", expected_runs=math.inf)
        if not latest:
            wanted = max(self._design_size - count, 1) if self._lacks_design(count) else more
            return Proposal("add runs", "there is no model yet", wanted, wanted)
        limit = max(latest.floors, key=latest.floors.__getitem__)
        if latest.floors[limit] >= max(latest.goal, latest.error / GREEDY.near_floor):
            return Proposal.exhausted(f"more runs would not help, as the limit is the {limit}", limit)
        patience = GREEDY.patience ** (2 if latest.error > SEARCH.unresolved else 1)
        least = PIECES.patience * self._local.first * bool(latest.estimator)  # a local model may yet be found
        if len(latest.runs) >= max(patience * self._progress[0], least):
            return Proposal.exhausted("more runs have not lowered the error", Limit.REGRESSION)
        if not len(self.source.untried(self.source.box_pool())):
            return Proposal.exhausted("no parameters are left to run", Limit.REGRESSION)
        needed = runs_needed(self._history, latest.goal, self.context.problem.axes)
        reason = f"the estimated error is above the goal; about {needed} runs should do"
        more = min(more, max(GREEDY.overshoot * (needed - count), fewest))
        return Proposal("add runs", reason, more, max(needed - count, more))

    def refine(self, count: int) -> Array:
        self.is_chosen, box, rng = True, self.context.problem.box, self.context.rng
        if not self.latest and self._lacks_design(len(self.source.runs)):
            self._has_design = True
            corners = sampling.corners(box.axes, rng, min(DESIGN.first_corners, max(1, count - 1)))
            inside = sampling.maximin(max(2 * box.axes, 4), box.axes, rng)
            design = box.from_unit(np.vstack([np.full(box.axes, 0.5), corners, inside]))
            return self.source.untried(design)[:count]
        return best_points(self.latest, self.source, count) if self.latest else np.empty((0, box.size))

    def or_local(
        self, best: Candidate, mus: Array, scores: Array, whole: Covariance, make: Callable[[Any], Candidate]
    ) -> Candidate:
        """Return the `best` smooth model or, if that is far off, what `make` gives for a local kernel.

        That is likelier for `scores` (run, n) than `whole`, so it wins even with a larger worst error.
        """
        is_stalled = len(self._history) > 2 and best.error > PIECES.slow * self._history[-2][1]
        far = 1 if self._local.has_found or is_stalled or not self.source.spare else GREEDY.far
        if self.source.stopped or best.error <= far * best.goal:
            return best
        kernel = self._local.find(mus, scores, whole, best.goal)
        local = make(kernel) if kernel else best
        return (
            local
            if local.error < GREEDY.far * best.error and best.error > GREEDY.far * best.goal
            else select([best, local])
        )

    def rated(self, estimator: ErrorEstimator, goal: float) -> tuple[float, Callable[[Array], Flags] | None]:
        """Return the worst error to expect in the box, and what tells the surroundings of any jump.

        No run can remove the error there, so they count by their share of the box.
        """
        errors = estimator.errors(pool := self.source.pool())
        if not (
            isinstance(estimator, PiecewiseErrors) and estimator.jumps and estimator.stored().across > goal
        ):
            return expected_worst(errors), None
        near = estimator.doubted(pool)
        if near.all():
            return expected_worst(errors), estimator.doubted
        return max(expected_worst(errors[~near]), goal * near.mean() / PIECES.band), estimator.doubted

    @property
    def _design_size(self) -> int:
        """The centre, some corners, and enough more runs to tell the effect of each parameter."""
        axes = self.context.problem.box.axes
        return 1 + min(2**axes, DESIGN.first_corners) + max(2 * axes, 4)

    def _lacks_design(self, runs: int) -> bool:
        source, problem = self.source, self.context.problem
        enough = (1 if source.given else 3) * problem.box.axes + 2
        return runs < enough and source.spare > 0 and not (self._has_design or problem.inputs)

    def _refit_for(self, made: Candidate) -> Callable[[Sequence[Run]], Candidate] | None:
        """Return the `refit` of a candidate that it has `made`."""
        return self._refit

    def _refit(self, runs: Sequence[Run]) -> Candidate:
        """Learn from some of the runs, with nothing that has been tuned on the others."""
        fresh = type(self)(self.context)
        fresh.is_chosen = True
        made = fresh.learn(runs, math.inf)
        assert made
        return made


def best_points(model: Candidate, source: SnapshotSource, count: int) -> Array:
    """Return up to `count` new parameters where the model is weakest or, by default, far from its runs."""
    box, pool = source.problem.box, source.untried(source.box_pool())
    if not len(pool):
        return pool
    if model.estimator:
        return source.untried(model.estimator.best_points(pool, count))
    return pool[
        sampling.farthest(box.to_unit(pool), box.to_unit(np.array([run.mu for run in model.runs])), count)
    ]


def two_valued(box: Box, mus: Array) -> list[str]:
    """Return the parameters that the runs have at two values only, with more between.

    Dynamics would be taken as linear in them, and no run could show that they are not.
    """
    between = ~box.whole | (box.upper - box.lower > 1)
    return [
        name for name, own, more in zip(box.names, mus.T, between, strict=True) if more and len(set(own)) == 2
    ]


def expected_worst(errors: Array) -> float:
    """Return the worst error of some tens of runs, from those over a pool; more if a few lie far above it."""
    typical = np.quantile(errors, GREEDY.typical_worst, method="higher")
    return float(max(typical, errors.max() / GREEDY.outlying))


def runs_needed(history: Sequence[tuple[int, float]], goal: float, axes: int) -> int:
    """Return the runs that reach `goal`, if the error falls on as in the `history` of runs and errors."""
    (first, before), (runs, error), (least, most) = history[-3:][0], history[-1], GREEDY.convergence
    if not goal < error < math.inf:
        return runs
    order = axes * math.log(before / error) / math.log(runs / first) if runs > first and before else most
    return math.ceil(runs * (error / goal) ** min(axes / min(max(order, least), most), 3))
