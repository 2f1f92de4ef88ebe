"""Training one model of a search, or a change of it, and judging the result on the blocks held out."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import islice

import numpy as np

from nirom.policy import STATE_SPACE
from nirom.reductors.dynamics import random_paths
from nirom.reductors.state_space import growth
from nirom.reductors.state_space.first_models import stabilised
from nirom.reductors.state_space.freedom import freedom_of
from nirom.reductors.state_space.judging import Judge, Model, Score
from nirom.reductors.state_space.records import Records
from nirom.reductors.state_space.selection import Chooser
from nirom.reductors.training.gauss_newton import rounds
from nirom.reductors.training.parts import WHOLE, Effort, Fitted, Piece
from nirom.runtime.engine import Engine
from nirom.runtime.path import DIVERGED_AT, EXCURSION

_LOG = logging.getLogger("nirom")


class Change(StrEnum):
    UNITS = "units"
    GENTLE_UNITS = "gentle units"
    TERMS = "terms"
    LAG = "a hidden lag"
    OSCILLATOR = "a hidden oscillator"
    READOUT = "a readout"
    TRAINING = "more training"


@dataclass(frozen=True, eq=False)
class Scored:
    """A model, how many of its first states have a fixed velocity, and its errors on the blocks held out."""

    model: Model
    fixed: int
    score: Score

    @property
    def misfit(self) -> float:
        return self.model.fitted.misfit

    @property
    def firmness(self) -> float:
        """The factor on the prior of its further training. It is above 1 if the model overfits."""
        ratio = self.score.squares / (STATE_SPACE.overfitted * self.misfit + 1e-150) ** 2
        return float(np.clip(ratio, 1, STATE_SPACE.firmest))

    def beats(self, other: "Scored | None") -> bool:
        """Return whether it is better by more than chance would give, and by enough to pay for its size."""
        if other is None or other.score.squares == math.inf:
            return other is None or self.score.squares < math.inf
        theirs, (least, each) = other.score, STATE_SPACE.gain
        share = least + each * np.clip(self.model.size / other.model.size - 1, 0, 2)
        chance = STATE_SPACE.chance * theirs.noise / theirs.count
        return bool(
            self.score.squares < theirs.squares - max(share * (theirs.squares - theirs.noise), chance)
        )

    def far_beats(self, other: "Scored") -> bool:
        noise = min(self.score.noise, other.score.noise)
        return self.score.squares - noise < STATE_SPACE.large_gain * (other.score.squares - noise)


@dataclass(frozen=True, eq=False)
class Trainer:
    """Trains on the `pieces` until the `judge` sees no more gain, or an error well within the `goal`."""

    records: Records
    pieces: Sequence[Piece]
    judge: Judge
    goal: float
    effort: Effort

    @property
    def lost(self) -> float:
        """The misfit from which a model has lost track of the readings."""
        readings = np.vstack([own.readings for own in self.pieces])
        weights = np.concatenate([own.weights for own in self.pieces]) ** 2
        squares = ((readings - np.average(readings, 0, weights)) ** 2).sum(axis=1)
        return STATE_SPACE.lost * math.sqrt(weights @ squares / len(weights))

    def changed(self, scored: Scored, change: Change, most: int = STATE_SPACE.rounds) -> Scored | None:
        """Return the model after that change and some rounds of training, unless it would be too large."""
        fitted, pieces, rng = scored.model.fitted, self.pieces, self.records.context.rng
        chooser, firmness = Chooser(pieces, scored.fixed, rng, self.effort), scored.firmness
        match change:
            case Change.UNITS:
                fitted = chooser.more_units(fitted, "velocity")
            case Change.GENTLE_UNITS:
                fitted = growth.with_units(fitted, "velocity", growth.gentle_units(fitted, pieces, rng))
            case Change.TERMS:
                fitted = chooser.more_terms(fitted)
            case Change.LAG | Change.OSCILLATOR:
                fitted = growth.with_states(fitted, pieces, 1 + (change is Change.OSCILLATOR), rng)
            case Change.READOUT:
                fitted = chooser.more_units(growth.with_readout(fitted, pieces), "readout")
            case Change.TRAINING if firmness == 1:
                firmness = STATE_SPACE.loosest
        if not self.can_afford(fitted, scored.fixed):
            return None
        return self.trained(fitted, scored.fixed, change, most, firmness)

    def can_afford(self, fitted: Fitted, fixed: int) -> bool:
        size = fitted.coefficients().size * (1 - fixed / fitted.dynamics.states)
        return size <= STATE_SPACE.most_coefficients and fitted.dynamics.states <= STATE_SPACE.most_states

    def trained(
        self, fitted: Fitted, fixed: int, label: str, most: int = STATE_SPACE.rounds, firmness: float = 1.0
    ) -> Scored | None:
        """Return the model at its best on the blocks held out, within `most` rounds; None if it blows up."""
        before, best, idle = self.effort.spent, None, 0
        fitted = self._lengthened(fitted, fixed, firmness)
        freedom = freedom_of(fitted, self.pieces, fixed, firmness)
        is_whole = fitted.length >= max(map(len, fitted.paths))
        for own in islice(rounds(fitted, self.pieces, freedom, self.goal / 4, self.effort), most):
            model = Model(self.records, self.pieces, own)
            scored = Scored(model, fixed, self.judge.score(model))
            self.effort.spend(*self.judge.work(model))
            is_better = not best or scored.score.squares < best.score.squares or not is_whole
            best, idle = (scored, 0) if is_better else (best, idle + 1)
            ample = 1 if self.effort.spent - before > STATE_SPACE.dear_seconds else STATE_SPACE.ample
            if idle >= STATE_SPACE.patience or scored.score.error <= ample * self.goal:
                break
        if best:
            dynamics = best.model.fitted.dynamics
            errors = (best.misfit, best.score.squares**0.5, best.score.error)
            text = "%s: %d states, %s; misfit %.3g, held out %.3g, error %.3g"
            _LOG.debug(text, label, dynamics.states, dynamics.describe(), *errors)
        return best

    def _lengthened(self, fitted: Fitted, fixed: int, firmness: float) -> Fitted:
        """Train on ever longer segments, until they are whole or the model cannot follow longer ones."""
        longest, exact = max(map(len, fitted.paths)), self.goal / 4
        while fitted.length < longest:
            freedom = freedom_of(fitted, self.pieces, fixed, firmness)
            steps = rounds(fitted, self.pieces, freedom, exact, self.effort)
            fitted = [fitted, *islice(steps, STATE_SPACE.short_rounds)][-1]
            longer = replace(fitted, length=WHOLE if 8 * fitted.length > longest else 4 * fitted.length)
            found = next(
                rounds(stabilised(longer, self.pieces, fixed), self.pieces, freedom, exact, self.effort), None
            )
            if not found or found.misfit > max(self.lost, STATE_SPACE.longer * fitted.misfit):
                break
            fitted = found
        return fitted

    def is_wild(self, scored: Scored) -> bool:
        """Return whether it blows up, or all but does, under other signals or at other parameters."""
        source, own = self.records.context.source, scored.model.dynamics
        engine = Engine(replace(own, readout=None, fence=STATE_SPACE.wild))
        spans = 3 * max(piece.duration for piece in self.pieces) / own.span
        rng = np.random.default_rng(source.seed)
        _, _, reports = random_paths(source, engine, STATE_SPACE.paths, rng, spans)
        return bool((reports[:, DIVERGED_AT] >= 0).any() or reports[:, EXCURSION].max() >= STATE_SPACE.wild)
