"""From the searches to a candidate: their mean, trained on all blocks, and what it knows of noise and starts."""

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
from nirom.reductors.path_training import Effort, Piece, rounds
from nirom.reductors.reductor import Candidate, Limit
from nirom.reductors.state_space.ensemble import mean_of
from nirom.reductors.state_space.growth import freedom_of
from nirom.reductors.state_space.judging import Judge, Model
from nirom.reductors.state_space.records import Block, Records
from nirom.reductors.state_space.search import Scored, Search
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
    if score.error > STATE_SPACE.unresolved:
        seconds /= 10
    model, members = _joined(
        members, records.pieces([own for own in records.blocks if own not in tested]), seconds
    )
    starts, fold = _starts(model, searches[0].judge), None
    if tested:
        fold = (
            _candidate(model, starts, score.error, _cleaned(model, searches[0].judge.blocks)),
            _cleaned(model, tested),
        )
        model = _joined(members, records.pieces(records.blocks), seconds)[0]
        starts = replace(_starts(model, None), shortest=starts.shortest)
    blocks = [own for own in records.blocks if own.first or not records.is_cut]
    runs = _cleaned(
        model, blocks[:: 1 if records.context.source.full.most else 1 + len(blocks) // CALIBRATION.most_cases]
    )
    made = _candidate(model, starts, score.error, runs)
    floors = {Limit.BASIS: projection_error(project(runs, records.basis, records.context.norm), records.seen)}
    # Least squares leaves this share of the noise in a model's paths.
    coefficients = sum(own.model.size for own in members) / len(members)
    floors[Limit.NOISE] = score.noisy * math.sqrt(
        coefficients / sum(own.readings.size for own in model.pieces)
    )
    limit = None
    checked = (
        model_error(runner_for(fold[0].model), project(fold[1], fold[0].basis, records.context.norm))
        if fold
        else 0
    )
    if score.noise > STATE_SPACE.drowned * score.squares and checked < 2 * score.noisy:
        limit = Limit.NOISE
    elif score.squares < GREEDY.near_floor**2 * model.fitted.misfit**2 and records.is_cut:
        limit = Limit.REGRESSION
    error = math.hypot(score.error, floors[Limit.NOISE])
    if not records.can_vouch():
        error = floors[Limit.RUNS] = max(error, records.context.tolerance)
    settings = {
        "order": model.dynamics.states,
        "second order": any(own.fixed for own in members),
        "members": len(members),
    }
    return replace(made, error=error, floors=floors, settings=settings, fold=fold, limit=limit)


def _joined(members: Sequence[Scored], pieces: Sequence[Piece], seconds: float) -> tuple[Model, list[Scored]]:
    """Train each model on the pieces, and return the mean of those that then do well, and those."""
    records, trained = members[0].model.records, []
    most = STATE_SPACE.rounds if len(members) == 1 else STATE_SPACE.member_rounds
    for own in members:
        fitted, effort = own.model.on(pieces), Effort(seconds / len(members))
        steps = rounds(
            fitted,
            pieces,
            freedom_of(fitted, pieces, own.fixed, own.firmness),
            records.context.goal(0.0) / 4,
            effort,
        )
        if found := list(islice(steps, most)):
            trained.append(replace(own, model=Model(records, pieces, found[-1])))
    best = min(trained or members, key=lambda own: own.model.fitted.misfit)
    fitted, held = best.model.fitted, float(np.median([own.score.squares for own in members])) ** 0.5
    usual = float(np.median([own.model.fitted.misfit for own in members]))
    allowed = max(STATE_SPACE.like * fitted.misfit, held * (held > STATE_SPACE.overfitted * usual))
    kept = [
        own
        for own in trained
        if own.model.fitted.misfit <= allowed and (own.model.fitted.tie is None) == (fitted.tie is None)
    ] or [best]
    return Model(records, best.model.pieces, mean_of([own.model.fitted for own in kept])), kept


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
