"""Nonlinear state-space identification, started from a linear model (Paduart and others, 2010).

Operator inference presumes that the runs show the whole state. This method does not. It serves runs that
show displacements without velocities, a few outputs, or one sensor; long and noisy records; and runs that
differ in their starts. It is the dearest method, so it waits until the others are far off or have stalled.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nirom import sampling
from nirom._util import deadline
from nirom._util.checks import Array
from nirom._util.threads import one_thread
from nirom.basis.projection import ProjectedRun
from nirom.fom.runs import Run
from nirom.models.dynamics import Dynamics
from nirom.policy import GREEDY, INFERENCE, NOISE, SEARCH, STATE_SPACE
from nirom.problem import Problem
from nirom.reductors.from_runs import RunsReductor
from nirom.reductors.reductor import Candidate, Context, Limit, Options, Proposal
from nirom.reductors.state_space.candidates import candidate_of
from nirom.reductors.state_space.records import Block, Records
from nirom.reductors.state_space.search import Search
from nirom.reductors.state_space.trainer import Change, Scored
from nirom.reductors.training.parts import Effort


class StateSpace(RunsReductor):
    """All its rounds share one budget of work. Each goes on from the model of the round before."""

    method, takes_any_start = "dynamics", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._effort, self._rivals = Effort(STATE_SPACE.seconds), list[float]()
        self._earlier: Scored | None = None
        self._could_be_faster = False

    @staticmethod
    def suits(problem: Problem, options: Options) -> bool:
        is_open = options.model == "auto" and not (options.samples or options.modes)
        is_asked = options.method == "dynamics" and options.tolerance and not problem.inputs
        return bool(problem.runs_only or is_asked) and not problem.steady and is_open

    def notice(self, candidate: Candidate) -> None:
        """Hidden states can stand for a forcing in time, which makes a regressed velocity dear."""
        model = candidate.model
        is_forced = isinstance(model, Dynamics) and model.timed and model.modes <= STATE_SPACE.most_modes
        self._could_be_faster |= is_forced and candidate.cost > SEARCH.dear

    def propose(self) -> Proposal:
        latest, problem, source = self.latest, self.context.problem, self.source
        if self._could_be_faster and not (problem.runs_only or self._runs):
            lacking = max(STATE_SPACE.runs_each * problem.box.axes - len(source.runs), 0)
            if lacking + source.checks <= source.spare:
                return Proposal("add hidden states", "the regression is slow", lacking, max(lacking, 1))
        if latest and latest.limit:
            return Proposal.exhausted(f"the limit of the hidden states is the {latest.limit}", latest.limit)
        if self._effort.left <= 0:
            return Proposal.exhausted("hidden states have had their share of work", Limit.REGRESSION)
        if source.full.most and not self._runs:
            return Proposal.exhausted("other methods come first", Limit.REGRESSION)
        return super().propose()

    def refine(self, count: int) -> Array:
        if self.latest or not count:
            return super().refine(count)
        self.is_chosen, box = True, self.context.problem.box
        return self.source.untried(box.from_unit(sampling.maximin(count, box.axes, self.context.rng)))

    def fit(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        return super().fit(runs, rival) if self.context.problem.runs_only or self.is_chosen else None

    def _is_wanted(self, rival: float) -> bool:
        """Return whether the other methods are far off or have stalled, or else that this one leads."""
        problem, goal = self.context.problem, self.context.goal(0.0)
        self._rivals.append(rival)
        if self.is_chosen or rival == math.inf:
            return True
        if rival <= goal or self.has_lost or self.source.stopped or self._effort.left <= 0:
            return False
        if not self.source.spare:
            return rival > (GREEDY.far * goal if len(self.source.runs) < STATE_SPACE.fewest_runs else goal)
        is_stalled = len(self._rivals) > 1 and rival > INFERENCE.gain * self._rivals[-2]
        return bool(problem.inputs) and (rival > GREEDY.far * goal or is_stalled)

    @one_thread
    def learn(self, runs: Sequence[Run], rival: float) -> Candidate | None:
        if not self._is_wanted(rival):
            return None
        if not (records := self._records(runs, rival)):
            self.has_lost = self.has_lost or self.is_chosen
            return None
        self.context.announce("hidden states")
        tested = [] if self.source.full.most else records.held_out(records.blocks, 0)
        searches: list[Search] = []
        try:
            self._search(records, [own for own in records.blocks if own not in tested], rival, searches)
            made = candidate_of(records, searches, tested, STATE_SPACE.polishing * STATE_SPACE.seconds)
        except (deadline.OutOfTime, KeyboardInterrupt):
            with deadline.limited(bool):
                self.interim = candidate_of(records, searches, tested, 0.0)
            raise
        gains = made and self.latest and made.error < INFERENCE.gain * self.latest.error
        self._earlier, self.has_lost = searches[0].best, not made or (made.error > rival and not gains)
        return made

    def _refit_for(self, made: Candidate) -> Callable[[Sequence[Run]], Candidate] | None:
        """It is too dear to cross-validate, but for the rows of a grid of runs that need no start told."""
        return self._refit if made.fold and all(run.start is None for run in made.runs) else None

    def _refit(self, runs: Sequence[Run]) -> Candidate:
        fresh = StateSpace(self.context)
        fresh.is_chosen, fresh._effort = True, Effort(STATE_SPACE.refit_seconds)
        assert self.latest
        return fresh.learn(runs, math.inf) or self.latest

    @property
    def _share_of_goal(self) -> float:
        return STATE_SPACE.driven_goal if self.context.problem.inputs and not self.source.is_record else 1.0

    def _records(self, runs: Sequence[Run], rival: float) -> Records | None:
        """Return the runs as readings, unless they are too few, or have too many modes."""
        context = self.context
        lengths = [len(run.times) for run in runs]
        has_solver = self.source.full.most > 0
        is_few = len(runs) < STATE_SPACE.fewest_runs and (
            has_solver or sum(lengths) < STATE_SPACE.fewest_times
        )
        is_too_long = has_solver and max(lengths) > 4 * STATE_SPACE.longest  # a solver's runs are not cut
        if is_few or is_too_long or min(lengths) < STATE_SPACE.shortest:
            return None
        raw = [(run.raw or run) if context.problem.runs_only else _at_even_times(run) for run in runs]
        if self._earlier and self.latest and self.latest.floors[Limit.BASIS] < self.latest.goal:
            return Records(context, raw, self._earlier.model.records.basis, self._earlier.model.records)
        self._earlier, share = None, self._share_of_goal
        basis, projected = context.pod.reduce(runs, STATE_SPACE.projection * context.tolerance * share, None)
        seen = _modes_with_signal(projected)
        if seen > STATE_SPACE.most_modes and rival < math.inf:
            return None
        records = Records(context, raw, basis.truncated(min(seen, STATE_SPACE.most_states)))
        return records if records.spreads[0] > 0 else None

    def _search(
        self, records: Records, blocks: Sequence[Block], rival: float, searches: list[Search]
    ) -> None:
        """Add one search and, if stored readings are too few to settle a model, more on other blocks."""
        context, effort, goal = self.context, self._effort, self._share_of_goal * self.context.goal(0.0)
        for turn in range(1, 1 + STATE_SPACE.searches):
            left = effort.left
            searches.append(search := Search(records, blocks, turn, goal, effort))
            if self._earlier:
                search.resume(self._earlier)
            if not search.best:
                search.choose_order(Change.UNITS if turn % 2 else Change.GENTLE_UNITS)
            if not search.best or search.best.score.error > STATE_SPACE.hopeless * rival:
                return
            if turn == 1 or search.best.firmness == 1:
                search.grow(STATE_SPACE.tries if turn == 1 else 1)
            score, is_scarce = search.best.score, sum(map(len, records.readings)) < STATE_SPACE.scarce
            is_settled = score.error <= context.tolerance or score.error > rival or not is_scarce
            if self.source.full.most or (turn == 1 and is_settled):
                return
            if effort.left < STATE_SPACE.room * (left - effort.left):
                return


def _at_even_times(run: Run) -> Run:
    """Return a run of our own integrator without the early times, which only help a basis."""
    return replace(run, times=run.times[run.scored], scored=run.scored[run.scored], load=run.scored_states)


def _modes_with_signal(runs: Sequence[ProjectedRun]) -> int:
    """Return how many modes there are, up to the last that is not white noise."""
    centred = [own.reduced - own.reduced.mean(axis=0) for own in runs]
    lagged = sum((own[1:] * own[:-1]).sum(axis=0) for own in centred)
    is_signal = np.abs(lagged) >= NOISE.persistent * sum((own**2).sum(axis=0) for own in centred)
    return max(1 + int(np.flatnonzero(is_signal).max(initial=0)), min(len(is_signal), STATE_SPACE.sensors))
