"""Checking an answer on the solver: run where the answer lies, correct the surrogate, and answer again."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from nirom._util import checks
from nirom._util.checks import Array
from nirom.analysis.response import Response
from nirom.analysis.summary import verdict_of
from nirom.errors import InputError, NiromError, describe, unknown, warn
from nirom.fom.dispatch import Dispatch
from nirom.fom.orders import Delivery, Order
from nirom.fom.runs import FullRuns
from nirom.fom.simulation import require_problem
from nirom.fom.solutions import on_own_mesh, within_interval
from nirom.policy import ANSWERS, SEARCH
from nirom.problem import Problem, StoredProblem
from nirom.sampling import among
from nirom.sources.opening import Resources, full_runs
from nirom.surrogate import contents_of
from nirom.tolerances import Tolerances

Answer = TypeVar("Answer")


class Question(Protocol[Answer]):
    """What each analysis provides."""

    def answer(self, response: Response, earlier: Answer | None) -> Answer:
        """Return the answer on this response. It may build on the `earlier` one."""

    def wanted(self, response: Response, answer: Answer) -> Array:
        """Return the parameters (m, p) at which the solver should run next; none if the answer stands."""

    def dataset(self, response: Response, answer: Answer) -> xr.Dataset:
        """Return it as the user gets it, with the share `untrusted` of what it rests on."""


@dataclass(frozen=True)
class Checking:
    """The arguments of an analysis that say how its answer is checked."""

    problem: Problem | None
    max_runs: Any
    workers: Any
    executor: Any
    store: Any


def answered(kind: str, question: Question[Answer], response: Response, how: Checking) -> xr.Dataset:
    """Answer a question, on the solver too if there is one, and warn of whatever the answer lacks."""
    answer, stands, failures = question.answer(response, None), False, list[tuple[Array, NiromError]]()
    if how.problem is not None:
        most = checks.count("max_runs", how.max_runs, checks.MAX_RUNS)
        with _solver(how, response, kind) as solve:
            while not (stands := not len(mus := question.wanted(response, answer))):
                tried = np.reshape([*response.mus, *(mu for mu, _ in failures)], (-1, mus.shape[1]))
                mus = mus[np.sort(np.unique(mus, axis=0, return_index=True)[1])]
                if not len(mus := mus[~among(mus, tried)][: most - len(tried)]):
                    break
                made = list(zip(mus, solve(mus), strict=True))
                failures += [(mu, own) for mu, own in made if isinstance(own, NiromError)]
                if good := [(mu, own) for mu, own in made if not isinstance(own, NiromError)]:
                    response = response.with_runs(*map(np.array, zip(*good, strict=True)))
                if not len(response.mus):
                    raise failures[0][1]
                answer = question.answer(response, answer)
    elif how.workers != 1 or how.executor is not None or how.store is not None:
        raise InputError("workers, executor and store are for runs of the solver. Give it as `problem`.")
    found, runs = question.dataset(response, answer), len(response.mus) + len(failures)
    if failures:
        place = describe(response.box.named(failures[0][0]))
        warn(f"The solver failed in {len(failures)} of {runs} runs, first at {place}: {failures[0][1]}")
    if how.problem is not None and not stands:
        warn(f"The answer has not settled after {runs} runs of the solver. Raise max_runs.")
    if (untrusted := float(found["untrusted"].max())) > ANSWERS.untrusted:
        warn(
            f"This answer rests, to {untrusted:.0%}, on runs of the surrogate that are not trusted. "
            + ("Fit over wider ranges, or more closely." if runs else "Check it with problem=, or fit again.")
        )
    found = found.assign({"verified": stands and bool(found.get("feasible", True)), "full_runs": runs})
    if len(response.mus):
        found["checked_mu"] = ("check", "model_parameter"), response.mus
        found.coords["model_parameter"] = list(response.box.names)
    units = contents_of(response.rom).geometry.units
    found = found.assign_attrs(
        kind=kind, units=json.dumps(dict(units)), choices=json.dumps(dict(response.box.choices))
    )
    return found.assign_attrs(verdict=verdict_of(found))


@contextmanager
def _solver(
    how: Checking, response: Response, kind: str
) -> Iterator[Callable[[Array], list[Array | NiromError]]]:
    """Yield what makes runs (m, p), with the workers and the store of a fit, and gives their outputs."""
    problem, rom = how.problem, response.rom
    require_problem(problem)
    assert problem
    _require_same(problem, response)
    tolerance = rom.info["tolerance"] if isinstance(rom.info["tolerance"], float) else np.nan
    tolerances = Tolerances.checked(tolerance if tolerance > 0 else SEARCH.tolerance, None)
    with full_runs(problem, tolerances, 1, Resources(how.workers, how.executor, how.store), kind, 0) as full:

        def solve(mus: Array) -> list[Array | NiromError]:
            full.dispatch.order(orders := [_order(full, response, mu) for mu in mus])
            return [_quantities(full.dispatch, order, response) for order in orders]

        yield solve


def _require_same(problem: Problem, response: Response) -> None:
    rom, box = response.rom, response.box
    if isinstance(problem, StoredProblem):
        raise InputError(
            "This problem has stored runs only, and no solver to check an answer on. Leave it out."
        )
    ours, theirs = ((own.names, dict(own.choices)) for own in (box, problem.box))
    if ours != theirs or problem.steady != rom.steady or tuple(rom.inputs) != problem.input_box.names:
        raise InputError(
            f"The problem is not that of this surrogate. It has the parameters {problem.box}, and the "
            f"surrogate {box}; their inputs and their kind must agree too."
        )
    components = contents_of(rom).geometry.components
    for name in response.function.outputs:
        if (own := next((whole for whole, parts in components.items() if name in parts), name)) not in (
            problem.outputs or ()
        ):
            raise unknown("output of the problem", own, problem.outputs or ["none"])


def _order(full: FullRuns, response: Response, mu: Array) -> Order:
    """The run has the times of a fit's, so that a later fit can use it, and those of the question."""
    problem, (times, *_) = full.dispatch.problem, response.function.every_time
    if not (problem.steady or problem.tells_times):
        apart = np.abs(times[:, None] - full.times).min(axis=1) > 1e-9 * problem.span
        times = np.union1d(full.times, times[apart])
    else:
        times = full.times
    accuracy = full.accuracy and min(full.accuracy, ANSWERS.step_error)
    stored = bool(full.dispatch.store)
    return Order(mu, times, accuracy, full.steps, full.simulator.findings, response.function.drive, stored)


def _quantities(dispatch: Dispatch, order: Order, response: Response) -> Array | NiromError:
    if (delivery := dispatch.collect(order)).failure:
        return delivery.failure
    try:
        problem, times, states = _in_its_form(dispatch.problem, order, delivery)
        outputs = problem.output_values(states, order.mu)
    except NiromError as error:
        return error
    columns, asked = [], response.function.schedule.times
    for name in response.function.outputs:
        if len(times) == 1 or name in contents_of(response.rom).run_peaks or np.isnan(outputs[name]).any():
            columns.append(np.full(len(asked), outputs[name][0]))
        else:  # a case has only its own times
            columns.append(make_interp_spline(times, outputs[name], min(3, len(times) - 1))(asked))
    return np.column_stack(columns).ravel()[response.chosen]


def _in_its_form(problem: Problem, order: Order, delivery: Delivery) -> tuple[Problem, Array, Array]:
    """Return a run's times and states, after the problem that knows its outputs."""
    if delivery.solution:
        solution = within_interval(problem, delivery.solution)
        twin, states = on_own_mesh(problem, solution)
        return twin, solution.times, states
    if not problem.formed:
        problem.note_size(delivery.states.shape[1], delivery.packing)
    if delivery.absent is not None and delivery.absent.any():
        problem.mask.settle(delivery.absent, "A run")
    return problem, order.times, delivery.states
