"""Choosing the order and the nonlinearity of a model, by its error on blocks that are held out.

Models of rising order are trained, each linear at first and then with a few units. The best one then grows:
by units, by terms, by hidden states or by a readout, for as long as some such change lowers that error.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from nirom._util.checks import Array
from nirom.policy import STATE_SPACE
from nirom.reductors.dynamics import random_paths
from nirom.reductors.path_training import WHOLE, Effort, Fitted, Objective, Piece, rounds
from nirom.reductors.state_space.first_models import first_models, stabilised
from nirom.reductors.state_space.growth import (
    freedom_of,
    with_features,
    with_gentle_units,
    with_readout,
    with_states,
)
from nirom.reductors.state_space.judging import Judge, Model, Score
from nirom.reductors.state_space.records import Block, Records
from nirom.runtime.engine import Engine
from nirom.runtime.path import DIVERGED_AT, EXCURSION

CHANGES = ("units", "terms", "state", "readout", "oscillator", "training")
_LOG = logging.getLogger("nirom")


@dataclass(frozen=True, eq=False)
class Scored:
    """A model, how many of its first states have a fixed velocity, and its errors on the blocks held out."""

    model: Model
    fixed: int
    score: Score

    def beats(self, other: "Scored | None") -> bool:
        """Return whether it is better by more than chance would give, and by enough to pay for its size."""
        if other is None or other.score.squares == math.inf:
            return other is None or self.score.squares < math.inf
        ours, theirs = self.score, other.score
        growth = np.clip(self.model.size / other.model.size - 1, 0, 2)
        least = max(
            (STATE_SPACE.gain[0] + STATE_SPACE.gain[1] * growth) * (theirs.squares - theirs.noise),
            6 * theirs.noise / theirs.count,
        )
        return ours.squares < theirs.squares - least

    @property
    def firmness(self) -> float:
        """The factor on the prior of its further training. It is above 1 if the model overfits."""
        ratio = self.score.squares / (STATE_SPACE.overfitted * self.model.fitted.misfit + 1e-150) ** 2
        return float(np.clip(ratio, 1, STATE_SPACE.firmest))

    def far_beats(self, other: "Scored") -> bool:
        noise = min(self.score.noise, other.score.noise)
        return self.score.squares - noise < STATE_SPACE.large_gain * (other.score.squares - noise)


class Search:
    """One search, which trains on some blocks and is judged on others.

    Attributes:
        best: the model that has been chosen so far.
    """

    def __init__(
        self,
        records: Records,
        taught: Sequence[Block],
        held: Sequence[Block],
        goal: float,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self._records, self._goal, self._effort, self._rng = records, goal, effort, rng
        self._taught = taught
        self.pieces, self.judge = records.pieces(taught, STATE_SPACE.searched), Judge(records, held)
        self.best: Scored | None = None

    @property
    def is_done(self) -> bool:
        return bool(self.best and (self._effort.left <= 0 or self.best.score.error <= self._goal))

    @property
    def _must_tie(self) -> bool:
        """A solver is checked from the start that it gives itself, with no readings to tell that."""
        return self._records.context.source.full.most > 0

    def choose_order(self, units: str) -> None:
        """Try models of rising order, until two in a row have gained nothing. Each gets that kind of `units`."""
        idle, budget = 0, self._effort.left * (1 - STATE_SPACE.for_orders)
        for fitted, fixed in self._first_models():
            if not (linear := self._trained(fitted, fixed, "first", STATE_SPACE.first_rounds)):
                continue
            found = self._nonlinear(linear, units, budget)
            gains = found.beats(self.best)
            self.best, idle = found if gains else self.best, 0 if gains else idle + 1
            is_enough = idle >= 2 and fitted.dynamics.states > self._records.seen + 1 and not fixed
            if is_enough or found.score.error <= self._goal or self._effort.left < budget:
                break
        self._tie()

    def _first_models(self) -> Iterator[tuple[Fitted, int]]:
        """Yield them by rising order or, if they are dear to train, those first that are best as they are."""
        records = self._records
        whole = records.pieces(self._taught, STATE_SPACE.searched, thinned=False)
        models = (
            (_thinned(own, whole, self.pieces, records.stride), fixed)
            for own, fixed in first_models(records, whole)
        )
        is_dear = records.seen**2 * (1 + records.context.problem.box.axes) > STATE_SPACE.dear_coefficients
        if self._must_tie or (is_dear and not (records.starts_vary or records.is_cut)):
            models = ((_tied(own, self.pieces), fixed) for own, fixed in models)
        if not is_dear:
            yield from models
            return
        rated = []
        for own, fixed in models:
            if (
                freedom := freedom_of(own, self.pieces, fixed)
            ).free.sum() <= STATE_SPACE.most_coefficients or not rated:
                own = replace(own, length=WHOLE)
                misfit = Objective(own, self.pieces, freedom, self._effort).resolved(own, math.inf).misfit
                _LOG.debug("untrained: %d states, misfit %.3g", own.dynamics.states, misfit)
                rated.append((misfit * own.dynamics.states**2, own, fixed))
        lost = STATE_SPACE.lost * _variation(self.pieces)
        for rating, own, fixed in sorted(rated, key=lambda entry: entry[0]):
            yield (
                own if rating < lost * own.dynamics.states**2 else replace(own, length=STATE_SPACE.shortest),
                fixed,
            )

    def _nonlinear(self, linear: Scored, units: str, budget: float) -> Scored:
        """Return the model with more units for as long as those gain much, as a higher order could mimic them.

        A model of second order first tries a cubic stiffness.
        """
        best = latest = linear
        if linear.fixed and linear.score.error > self._goal:
            cubic = self._changed(linear, "terms", STATE_SPACE.first_rounds)
            if cubic and cubic.far_beats(linear) and not self._is_wild(cubic):
                best = cubic
        while not best.score.error <= self._goal and (
            found := self._changed(latest, units, STATE_SPACE.first_rounds)
        ):
            gains = (
                found.far_beats(latest)
                or found.model.fitted.misfit < STATE_SPACE.large_gain * latest.model.fitted.misfit
            )
            best, latest = found if found.beats(best) else best, found
            if not gains or self._effort.left < budget or (found.firmness > 1 and best is not found):
                break
        return best

    def resume(self, earlier: Scored) -> None:
        """Begin from a model that was trained on other blocks."""
        self.best = self._trained(_tied(earlier.model.on(self.pieces), self.pieces), earlier.fixed, "resumed")

    def grow(self, tries: int) -> None:
        """Try each change in turn, and repeat one that helps, until each has failed so many `tries`."""
        turn = idle = 0
        while self.best and not self.is_done:
            if idle >= len(CHANGES) * (
                1 if self.best.score.error <= self._records.context.goal(0.0) else tries
            ):
                break
            found = self._changed(self.best, CHANGES[turn % len(CHANGES)])
            if found and found.beats(self.best) and self._is_tame(found):
                self.best, idle, turn = found, 0, turn + (not found.far_beats(self.best))
            else:
                turn, idle = turn + 1, idle + 1
        self._tie()

    def _changed(self, scored: Scored, change: str, most: int = STATE_SPACE.rounds) -> Scored | None:
        fitted, fixed, pieces, rng = scored.model.fitted, scored.fixed, self.pieces, self._rng
        if change in ("state", "oscillator"):
            if fitted.dynamics.states + 2 > STATE_SPACE.most_states:
                return None
            fitted = with_states(fitted, pieces, 1 + (change == "oscillator"), rng)
        elif change == "readout":
            fitted = with_features(
                with_readout(fitted, pieces), pieces, fixed, "readout", True, rng, self._effort
            )
        elif change == "gentle units":
            fitted = with_gentle_units(fitted, pieces, rng)
        elif change != "training":
            fitted = with_features(fitted, pieces, fixed, "velocity", change == "units", rng, self._effort)
        if freedom_of(fitted, pieces, fixed).free.sum() > STATE_SPACE.most_coefficients:
            return None
        return self._trained(fitted, fixed, change, most, scored.firmness)

    def _trained(
        self, fitted: Fitted, fixed: int, why: str, most: int = STATE_SPACE.rounds, firmness: float = 1.0
    ) -> Scored | None:
        """Train on segments that grow while the model can follow them, and stop early if it overfits."""
        records, exact, longest = self._records, self._goal / 4, max(map(len, fitted.paths))
        lost, best, idle = STATE_SPACE.lost * _variation(self.pieces), None, 0
        before = self._effort.spent
        while True:
            freedom = freedom_of(fitted, self.pieces, fixed, firmness)
            steps = rounds(fitted, self.pieces, freedom, exact, self._effort)
            if fitted.length >= longest:
                break
            fitted = [fitted, *islice(steps, STATE_SPACE.short_rounds)][-1]
            length = WHOLE if 8 * fitted.length > longest else 4 * fitted.length
            longer = replace(fitted, length=length)
            if why == "first":
                longer = stabilised(longer, fixed, max(np.ptp(own.shot.times) for own in self.pieces))
            longer = next(rounds(longer, self.pieces, freedom, exact, self._effort), None)
            if not longer or longer.misfit > max(lost, 1.5 * fitted.misfit):
                steps = rounds(fitted, self.pieces, freedom, exact, self._effort)
                break
            fitted = longer
        for fitted in islice(steps, most):
            model = Model(records, self.pieces, fitted)
            scored = Scored(model, fixed, self.judge.score(model))
            self._effort.spend(self.judge.seconds(model))
            is_better = not best or scored.score.squares < best.score.squares or fitted.length < longest
            best, idle = scored if is_better else best, 0 if is_better else idle + 1
            ample = 1 if self._effort.spent - before > STATE_SPACE.dear_seconds else STATE_SPACE.ample
            if idle >= STATE_SPACE.patience or scored.score.error <= ample * self._goal:
                break
        if best:
            own = best.model.fitted
            _LOG.debug(
                "%s: %d states, %s: misfit %.3g, held out %.3g, error %.3g; length %d, step %.3g, %.1f s",
                why,
                own.dynamics.states,
                own.dynamics.describe(),
                own.misfit,
                best.score.squares**0.5,
                best.score.error,
                min(own.length, longest),
                own.step,
                self._effort.spent,
            )
        return best

    def _tie(self) -> None:
        """Make the start of a run a function of its parameters and its first reading, if that is as good."""
        best, records = self.best, self._records
        if not best or best.model.fitted.tie is not None or len(records.runs) < STATE_SPACE.fewest_runs:
            return
        fitted = best.model.fitted
        found = self._trained(_tied(fitted, self.pieces), best.fixed, "tied")
        if found and (
            found.score.error <= self._goal or found.model.fitted.misfit <= STATE_SPACE.tied * fitted.misfit
        ):
            self.best = found

    def _is_tame(self, scored: Scored) -> bool:
        """Return whether it stays within bounds under other signals, unless the best model does not either."""
        return not self._is_wild(scored) or bool(self.best and self._is_wild(self.best))

    def _is_wild(self, scored: Scored) -> bool:
        source, own = self._records.context.source, scored.model.dynamics
        engine = Engine(replace(own, readout=None, fence=STATE_SPACE.wild))
        spans = 3 * max(np.ptp(piece.shot.times) for piece in self.pieces) / own.span
        reports = random_paths(source, engine, STATE_SPACE.paths, np.random.default_rng(source.seed), spans)[
            2
        ]
        return bool((reports[:, DIVERGED_AT] >= 0).any() or reports[:, EXCURSION].max() >= STATE_SPACE.wild)


def _tied(fitted: Fitted, pieces: Sequence[Piece]) -> Fitted:
    """Return the model with the tie that best gives the starts of its paths."""
    begun = [
        (own.regressors, path[0])
        for own, path in zip(pieces, fitted.paths, strict=True)
        if own.regressors is not None
    ]
    regressors, starts = map(np.array, zip(*begun, strict=True))
    return replace(fitted, tie=np.linalg.lstsq(regressors, starts, 1e-6)[0])


def _thinned(fitted: Fitted, whole: Sequence[Piece], pieces: Sequence[Piece], stride: int) -> Fitted:
    """Return a model of the `whole` pieces for those same pieces with fewer times."""
    rows = (np.searchsorted(fine.shot.times, own.shot.times) for fine, own in zip(whole, pieces, strict=True))
    paths = [path[own] for path, own in zip(fitted.paths, rows, strict=True)]
    return replace(
        fitted,
        paths=paths,
        length=max(fitted.length // stride, 4 + 2 * fitted.dynamics.states // fitted.observation.shape[1]),
    )


def _variation(pieces: Sequence[Piece]) -> float:
    """Return the misfit of a model that is constant."""
    readings: Array = np.vstack([own.readings for own in pieces])
    weights = np.concatenate([own.weights for own in pieces]) ** 2
    return math.sqrt(
        weights @ ((readings - np.average(readings, 0, weights)) ** 2).sum(axis=1) / len(weights)
    )
