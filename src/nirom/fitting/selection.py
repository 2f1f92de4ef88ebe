"""Model selection in the search: the candidates of all reductors, compared by one measure."""

import math
from collections.abc import Sequence
from dataclasses import replace

from nirom.fitting.validation import Assessment, with_unseen_runs
from nirom.reductors.reductor import Candidate, Context, Reductor, select


class Selection:
    """Holds each candidate that could still turn out the best.

    A candidate's error is its own estimate, or its worst error on the runs that came after it, if that is
    larger. So an estimate that flatters does not last, and more runs never give a worse model.

    Attributes:
        offered: how many candidates there have been.
        first_passed: how many runs had been made when one first passed its validation.
    """

    def __init__(self, context: Context, reductors: Sequence[Reductor]) -> None:
        self._context, self.reductors, self.offered, self.first_passed = context, reductors, 0, 0
        self._held: dict[Candidate, Assessment] = {}
        self._shown: int | None = None  # how many runs the reductors were last shown
        self._was_cut_short = False

    @property
    def has_new_runs(self) -> bool:
        """Whether there are runs that the reductors have not been shown, and may still learn from."""
        source = self._context.source
        return self._shown is None or (self._shown != len(source.runs) and not source.stopped)

    def fit(self) -> None:
        """Show the runs to each reductor, and hold what it makes of them."""
        runs = self._context.source.runs
        self._shown = len(runs)
        for number, reductor in enumerate(self.reductors):
            rival = best.error if (best := self.best()) else math.inf
            self._offer(reductor.fit(runs, rival), number)

    def cut_short(self) -> None:
        """Hold the models of a round that was cut short. The first time, allow one more round."""
        for number, reductor in enumerate(self.reductors):
            self._offer(reductor.interim, number)
            reductor.interim = None
        if not self._was_cut_short:
            self._shown, self._was_cut_short = None, True

    def update(self, validated: Assessment) -> None:
        self._held[validated.candidate] = validated
        if validated.passed and not self.first_passed:
            self.first_passed = self._context.source.full.count

    def best(self) -> Assessment | None:
        """Return the selected model. If the fit is cut short, none displaces one that has passed."""
        while self._held:
            passed = [own for own in self._held.values() if own.passed and self._context.source.stopped]
            chosen = select(passed or self._held.values())
            if (checked := with_unseen_runs(chosen, self._context)) is chosen:
                return chosen
            self._held[chosen.candidate] = checked
        return None

    def _offer(self, candidate: Candidate | None, reductor: int) -> None:
        if candidate:
            self.offered += 1
            reductor = reductor if candidate.maker is None else candidate.maker
            signed = replace(candidate, maker=reductor)
            for other in self.reductors:
                other.notice(signed)
            self._held = {
                key: own
                for key, own in self._held.items()
                if own.reductor != reductor or own.passed or own.error < candidate.error
            }
            options = self._context.options
            self._held[candidate] = Assessment(
                candidate, reductor, options.tolerance is not None, options.checks
            )
