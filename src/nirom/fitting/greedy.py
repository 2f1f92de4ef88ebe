"""The one loop of a fit: a greedy search in the manner of pyMOR's (Milk, Rave and Schindler, 2016)."""

import math
from collections.abc import Sequence

import numpy as np

from nirom._util import deadline
from nirom._util.checks import Array
from nirom.errors import NiromError
from nirom.fitting.calibration import noise_in
from nirom.fitting.next_step import Action, Measured, next_step
from nirom.fitting.progress import Progress
from nirom.fitting.selection import Selection
from nirom.fitting.validation import Assessment, validate
from nirom.policy import SEARCH
from nirom.reductors.reductor import Context, Limit, Reductor


def greedy(
    context: Context, reductors: Sequence[Reductor], progress: Progress
) -> tuple[Assessment, Limit | None]:
    """Measure, take the next step, and fit again, until a model is accepted or nothing more can help.

    The selection always holds the best model so far. So when the time is up, or on Ctrl-C, the source only
    has to stop giving runs, and the same steps lead to an end.

    Returns:
        The selected model with its validation, and what kept it from the tolerance, if anything did.
    """
    source, selection = context.source, Selection(context, reductors)
    while True:
        try:
            best = selection.best()
            seen = measure(context, selection, best, progress)
            step = next_step(seen, SEARCH)
            progress.record(seen, step, best)
            with deadline.limited(progress.deadline(step.action)):
                match step.action:
                    case Action.FIT:
                        source.start()
                        selection.fit()
                    case Action.REFINE:
                        chosen = selection.reductors[step.reductor]
                        source.extend(chosen.refine(step.runs), chosen.from_runs)
                        selection.fit()
                    case Action.PROBE:
                        source.probe_for_chaos()
                    case Action.WAIVE:
                        context.norm.waived = np.maximum(
                            context.norm.waived, _noise(context, selection, best)
                        )
                        selection = Selection(context, [type(own)(context) for own in reductors])
                    case Action.VALIDATE if best:
                        selection.update(validate(best, context))
                    case _ if best:
                        return best, step.limit
                    case _:
                        break
        except (deadline.OutOfTime, KeyboardInterrupt) as cause:
            progress.stop(Limit.TIME if isinstance(cause, deadline.OutOfTime) else Limit.INTERRUPT)
            selection.cut_short()
    if step.limit is Limit.INTERRUPT:
        raise KeyboardInterrupt
    remedy = (
        "Raise max_runs, or give runs to t_final"
        if context.source.full.most
        else "Give more runs, or longer ones"
    )
    remedy = "Allow more time" if step.limit is Limit.TIME else remedy
    raise NiromError(f"The fit ended before it had a model, as {step.reason}. {remedy}.")


def measure(context: Context, selection: Selection, best: Assessment | None, progress: Progress) -> Measured:
    """Return all that the next step rests on."""
    source = context.source
    return Measured(
        proposals=tuple(reductor.propose() for reductor in selection.reductors),
        runs=source.full.count,
        runs_left=source.full.left,
        checks=source.checks,
        has_new_runs=selection.has_new_runs,
        models=selection.offered,
        leader=best.reductor if best else None,
        error=best.error if best else math.inf,
        goal=best.candidate.goal if best else 0.0,
        cost=best.cost if best else math.inf,
        cross_validates=bool(best and best.candidate.refit),
        validation_error=best.validation_error if best and best.kind else None,
        passed=bool(best and best.passed),
        first_passed=selection.first_passed,
        stated=context.options.tolerance is not None,
        chaotic=source.chaotic,
        stopped=progress.stopped,
        is_noisy=bool(_noise(context, selection, best).any()),
    )


def _noise(context: Context, selection: Selection, best: Assessment | None) -> Array:
    """Return the noise (quantity,) that keeps the best model from its goal, where none is allowed for yet."""
    if not best or best.error <= best.goal or context.source.stopped or selection.has_new_runs:
        return np.zeros(1)
    is_stalled = all(reductor.propose().limit for reductor in selection.reductors)
    return noise_in(best.candidate, context, is_stalled) * (context.norm.waived == 0)
