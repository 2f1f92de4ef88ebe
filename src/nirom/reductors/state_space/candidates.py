"""From the searches to a candidate: their mean, trained on all blocks, with its noise and its starts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from nirom.basis.projection import model_error, project, projection_error
from nirom.fom.noise import without_white_noise
from nirom.fom.runs import Run
from nirom.models.basis import Basis
from nirom.models.starts import Starts
from nirom.policy import CALIBRATION, GREEDY, STATE_SPACE
from nirom.reductors.dynamics import cost_of, engine_of, starts_near
from nirom.reductors.reductor import Candidate, Limit
from nirom.reductors.state_space.ensemble import chosen_of, mean_of
from nirom.reductors.state_space.freedom import freedom_of
from nirom.reductors.state_space.judging import Judge, Model, Score
from nirom.reductors.state_space.records import Block, Records
from nirom.reductors.state_space.search import Search
from nirom.reductors.state_space.trainer import Scored
from nirom.reductors.training.gauss_newton import rounds
from nirom.reductors.training.parts import Effort, Piece
from nirom.runtime.interpolation import runner_for


def candidate_of(
    records: Records, searches: Sequence[Search], tested: Sequence[Block], seconds: float
) -> Candidate | None:
    """Return the mean of the searches' models, after so many `seconds` of training on the blocks held out.

    Any `tested` blocks have had no part in a choice. They come last, and the model before that is the `fold`.
    """
    if not (members := [own.best for own in searches if own.best and own.best.score.error < math.inf]):
        return None
    score = sorted((own.score for own in members), key=lambda own: own.error)[(len(members) - 1) // 2]
    seconds /= 10 if score.error > STATE_SPACE.unresolved else 1
    judge, fold = searches[0].judge, None
    taught = [own for own in records.blocks if own not in tested]
    members = _trained(members, records.pieces(taught), seconds)
    model = _joined(kept := chosen_of(members))
    starts = _starts(model, judge)
    if tested:
        fold = _candidate(model, starts, score.error, _cleaned(model, judge.blocks)), _cleaned(model, tested)
        members = _trained(members, records.pieces(records.blocks), seconds)
        model = _joined(kept := chosen_of(members))
        starts = replace(_starts(model, None), shortest=starts.shortest)
    blocks = [own for own in records.blocks if own.first or not records.is_cut]
    stride = 1 + len(blocks) // CALIBRATION.most_cases if records.is_cut else 1
    made = _candidate(model, starts, score.error, _cleaned(model, blocks[::stride]))
    # Least squares leaves a share of the noise in the paths, which grows with the number of coefficients.
    share = np.mean([own.model.size for own in kept]) / sum(own.readings.size for own in model.pieces)
    floors = {
        Limit.BASIS: projection_error(project(made.runs, records.basis, records.context.norm), records.seen),
        Limit.NOISE: score.noisy * math.sqrt(share),
    }
    error = math.hypot(score.error, floors[Limit.NOISE])
    if not records.can_vouch():
        error = floors[Limit.RUNS] = max(error, records.context.tolerance)
    settings = {"order": model.dynamics.states, "members": len(kept)}
    settings["second order"] = any(own.fixed for own in kept)
    return replace(
        made, error=error, floors=floors, settings=settings, fold=fold, limit=_limit(model, score, fold)
    )


def _limit(model: Model, score: Score, fold: tuple[Candidate, Sequence[Run]] | None) -> Limit | None:
    """Return the noise if that is most of what the model misses, or its form if it does not overfit."""
    if not fold:
        return None
    checked = model_error(
        runner_for(fold[0].model), project(fold[1], fold[0].basis, model.records.context.norm)
    )
    if score.noise > STATE_SPACE.drowned * score.squares and checked < 2 * score.noisy:
        return Limit.NOISE
    is_general = score.squares < (GREEDY.near_floor * model.fitted.misfit) ** 2
    return Limit.REGRESSION if is_general and model.records.is_cut else Limit.RUNS


def _trained(members: Sequence[Scored], pieces: Sequence[Piece], seconds: float) -> list[Scored]:
    """Return the models after training on the pieces or, if all blow up there, the best as it was."""
    records, trained = members[0].model.records, []
    most = STATE_SPACE.rounds if len(members) == 1 else STATE_SPACE.member_rounds
    exact = records.context.goal(0.0) / 4
    for own in members:
        fitted, effort = own.model.on(pieces), Effort(seconds / len(members))
        freedom = freedom_of(fitted, pieces, own.fixed, own.firmness)
        if found := list(islice(rounds(fitted, pieces, freedom, exact, effort), most)):
            trained.append(replace(own, model=Model(records, pieces, found[-1])))
    return trained or [min(members, key=lambda own: own.misfit)]


def _joined(members: Sequence[Scored]) -> Model:
    """Return the mean of models that were trained on the same pieces."""
    first = members[0].model
    return Model(first.records, first.pieces, mean_of([own.model.fitted for own in members]))


def _starts(model: Model, judge: Judge | None) -> Starts:
    """Return its starts. The `judge` tells how short a history may be before predictions suffer."""
    records, fitted, starts = model.records, model.fitted, model.starts
    rows, free = records.lead, Model(records, model.pieces, replace(fitted, tie=None))
    allowed = max(STATE_SPACE.shorter * judge.score(free).error, records.context.goal(0.0)) if judge else 0.0
    while judge and rows > 3 and judge.score(free, rows // 2).error <= allowed:
        rows //= 2
    tie = np.empty((0, 0))
    if fitted.tie is not None and records.starts_vary:
        tie = fitted.observation @ fitted.tie[-records.seen :]
    vary = records.starts_vary or (fitted.tie is None and len(records.runs) > 1)
    known = replace(starts, shortest=starts.window * (rows - 1) / records.lead / 2, tie=tie, vary=int(vary))
    paths = [part for path in fitted.paths for part in np.array_split(path, 1 + 4 * records.is_cut)]
    return starts_near(known, paths, records.context.rng)


def _basis(model: Model) -> Basis:
    """Return the vectors of the model's own modes. Those of hidden states are zero."""
    own, mixing = model.records.basis, model.fitted.observation @ model.records.to_modes
    return Basis(
        own.reference, own.vectors @ mixing.T, own.dual @ np.linalg.pinv(mixing), own.singular_values
    )


def _cleaned(model: Model, blocks: Sequence[Block]) -> list[Run]:
    """Return the blocks as runs with the model's starts, and without the white noise that its errors show."""
    runs, basis = [run for _, run in Judge(model.records, blocks).started(model)], _basis(model)
    paths = [basis.lift(model.runner.replay(run)[0]) for run in runs]
    if not all(np.isfinite(path).all() for path in paths):
        return runs
    errors, noise = without_white_noise([run.load() - path for run, path in zip(runs, paths, strict=True)])
    cleaned = (
        replace(run, load=(path + own).copy) for run, path, own in zip(runs, paths, errors, strict=True)
    )
    return list(cleaned) if noise.any() else runs


def _candidate(model: Model, starts: Starts, error: float, runs: Sequence[Run]) -> Candidate:
    goal, cost = model.records.context.goal(0.0), cost_of(engine_of(model.dynamics))
    return Candidate(_basis(model), model.dynamics, runs, error, goal, cost, {}, starts=starts)
