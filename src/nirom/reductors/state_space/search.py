"""Choosing the order and the nonlinearity of a model, by its error on blocks that are held out.

Models of rising order are trained, each linear at first and then with a few units. The best one then grows:
by units, by terms, by hidden states or by a readout, for as long as some such change lowers that error.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from nirom.policy import STATE_SPACE
from nirom.reductors.state_space.first_models import first_models
from nirom.reductors.state_space.freedom import freedom_of
from nirom.reductors.state_space.judging import Judge
from nirom.reductors.state_space.records import Block, Records
from nirom.reductors.state_space.trainer import Change, Scored, Trainer
from nirom.reductors.training.objective import Objective
from nirom.reductors.training.parts import WHOLE, Effort, Fitted, Piece

CHANGES = Change.TRAINING, Change.UNITS, Change.TERMS, Change.LAG, Change.READOUT, Change.OSCILLATOR
First = tuple[Fitted, int]  # a linear model, and how many of its first states have a fixed velocity


class Search:
    """One search, which trains on all `blocks` but those that its `turn` holds out.

    Attributes:
        best: the model that has been chosen so far.
    """

    def __init__(
        self, records: Records, blocks: Sequence[Block], turn: int, goal: float, effort: Effort
    ) -> None:
        held = records.held_out(blocks, turn)
        self._records, self._goal, self._effort = records, goal, effort
        self._taught, self.judge = [own for own in blocks if own not in held], Judge(records, held)
        self._pieces = records.pieces(self._taught, STATE_SPACE.searched)
        self._trainer = Trainer(records, self._pieces, self.judge, goal, effort)
        self.best: Scored | None = None

    def _is_enough(self, scored: Scored) -> bool:
        """Return whether it meets the goal, or noise hides whatever could still be gained."""
        score = scored.score
        return score.error <= self._goal or score.squares <= score.noise * (1 + score.count**-0.5)

    def choose_order(self, units: Change) -> None:
        """Try models of rising order, each with such `units`, until two in a row have gained nothing."""
        idle, reserve = 0, self._effort.left * (1 - STATE_SPACE.for_orders)
        for fitted, fixed in self._first_models():
            if not (linear := self._trainer.trained(fitted, fixed, "linear", STATE_SPACE.first_rounds)):
                continue
            found = self._nonlinear(linear, units, reserve)
            self.best, idle = (found, 0) if found.beats(self.best) else (self.best, idle + 1)
            has_stalled = idle >= 2 and fitted.dynamics.states > self._records.seen + 1 and not fixed
            if has_stalled or self._is_enough(found) or self._effort.left < reserve:
                break
        self._tie()

    def _first_models(self) -> Iterable[First]:
        """Return them by rising order or, if they are dear to train, the most promising first.

        A solver is checked from its own start, with no readings to tell that, so its models are all tied.
        """
        records, pieces, problem = self._records, self._pieces, self._records.context.problem
        whole = records.pieces(self._taught, STATE_SPACE.searched, thinned=False)
        models = ((_thinned(own, whole, pieces), fixed) for own, fixed in first_models(records, whole))
        is_dear = records.seen**2 * (1 + problem.box.axes) > STATE_SPACE.dear_coefficients
        if records.context.source.full.most or (is_dear and not (records.starts_vary or records.is_cut)):
            models = ((_tied(own, pieces), fixed) for own, fixed in models)
        return self._by_promise(list(models)) if is_dear else models

    def _by_promise(self, models: Sequence[First]) -> Iterator[First]:
        """Yield those that can be afforded, by their misfit before any training and by their size."""
        rated = []
        for own, fixed in [first for first in models if self._trainer.can_afford(*first)] or models[:1]:
            whole, freedom = replace(own, length=WHOLE), freedom_of(own, self._pieces, fixed)
            misfit = Objective(whole, self._pieces, freedom, self._effort).resolved(whole, math.inf).misfit
            rated.append(
                (misfit * own.dynamics.states**2, whole if misfit < self._trainer.lost else own, fixed)
            )
        for _, own, fixed in sorted(rated, key=lambda entry: entry[0]):
            yield own, fixed

    def _nonlinear(self, linear: Scored, units: Change, reserve: float) -> Scored:
        """Return the model with more units while those gain much, or a higher order would mimic them.

        A model of second order first tries a cubic stiffness.
        """
        trainer, best, latest = self._trainer, linear, linear
        if linear.fixed and not self._is_enough(linear):
            best = self._cubic(linear)
        while not self._is_enough(best) and self._effort.left > 0:
            if not (found := trainer.changed(latest, units, STATE_SPACE.first_rounds)):
                break
            gains = found.far_beats(latest) or found.misfit < STATE_SPACE.large_gain * latest.misfit
            best, latest = found if found.beats(best) else best, found
            if not gains or self._effort.left < reserve or (found.firmness > 1 and best is not found):
                break
        return best

    def _cubic(self, linear: Scored) -> Scored:
        """Return the model with a cubic stiffness if that gains much, and else as it is."""
        best = linear
        for change in (Change.TERMS, Change.TRAINING):
            found = self._trainer.changed(best, change)
            if not found or not found.far_beats(best) or self._trainer.is_wild(found):
                break
            if self._is_enough(best := found):
                break
        return best

    def resume(self, earlier: Scored) -> None:
        """Begin from a tied model that was trained on other runs."""
        fitted = _tied(earlier.model.on(self._pieces), self._pieces)
        self.best = self._trainer.trained(fitted, earlier.fixed, "resumed")

    def grow(self, tries: int) -> None:
        """Try each change in turn, and repeat one that gains much, until each has failed so many `tries`."""
        trainer, turn, idle = self._trainer, 0, 0
        while (best := self.best) and self._effort.left > 0 and not self._is_enough(best):
            would_pass = best.score.error <= self._records.context.goal(0.0)
            if idle >= len(CHANGES) * (1 if would_pass else tries):
                break
            found = trainer.changed(best, CHANGES[turn % len(CHANGES)])
            if found and found.beats(best) and (not trainer.is_wild(found) or trainer.is_wild(best)):
                self.best, idle, turn = found, 0, turn + (not found.far_beats(best))
            else:
                turn, idle = turn + 1, idle + 1
        self._tie()

    def _tie(self) -> None:
        """Make the start of a run a function of its parameters and its first reading, if that is as good."""
        best = self.best
        if not best or best.model.fitted.tie is not None or len(self._records.runs) < STATE_SPACE.fewest_runs:
            return
        found = self._trainer.trained(_tied(best.model.fitted, self._pieces), best.fixed, "tied")
        if found and (found.score.error <= self._goal or found.misfit <= STATE_SPACE.tied * best.misfit):
            self.best = found


def _tied(fitted: Fitted, pieces: Sequence[Piece]) -> Fitted:
    """Return the model with the tie that best gives the starts of its paths."""
    begun = [k for k, own in enumerate(pieces) if own.regressors is not None]
    regressors, starts = np.array([pieces[k].regressors for k in begun]), [fitted.paths[k][0] for k in begun]
    return replace(fitted, tie=np.linalg.lstsq(regressors, np.array(starts), STATE_SPACE.independent)[0])


def _thinned(fitted: Fitted, whole: Sequence[Piece], pieces: Sequence[Piece]) -> Fitted:
    """Return a model of the `whole` pieces for those same pieces with fewer times."""
    rows = [np.searchsorted(fine.shot.times, own.shot.times) for fine, own in zip(whole, pieces, strict=True)]
    paths = [path[own] for path, own in zip(fitted.paths, rows, strict=True)]
    fewest = 4 + 2 * fitted.dynamics.states // fitted.observation.shape[1]  # so that a start is determined
    return replace(
        fitted, paths=paths, length=max(fitted.length * len(rows[0]) // len(fitted.paths[0]), fewest)
    )
