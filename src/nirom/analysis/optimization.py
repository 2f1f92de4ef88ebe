"""The best parameters under constraints, by SLSQP from several starts.

On the solver, each optimum is run together with a small stencil around it, which corrects the slopes too.
This is first-order model management (Alexandrov, Dennis, Lewis and Torczon, 1998).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize as slsqp

from nirom._util.checks import Array
from nirom.analysis.arguments import one_time, ranges_of
from nirom.analysis.distributions import Distributions, sobol_points
from nirom.analysis.refinement import Checking, answered
from nirom.analysis.response import SIGMAS, Response
from nirom.analysis.searching import are_near, local_minima, restricted
from nirom.errors import InputError, warn
from nirom.policy import ANSWERS
from nirom.problem import Problem
from nirom.surrogate import Surrogate


def optimize(
    rom: Surrogate,
    minimize: str | None = None,
    subject_to: Mapping[str, Any] | None = None,
    *,
    maximize: str | None = None,
    within: Mapping[str, Any] | None = None,
    time: float | None = None,
    inputs: Any = None,
    problem: Problem | None = None,
    max_runs: int = ANSWERS.max_runs,
    workers: int = 1,
    executor: Any = None,
    store: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Return the parameters at which one output is least or greatest, while others keep within limits.

    Without a `problem`, each constraint keeps its output's error bar as a margin. With one, the optimum is
    a run of the solver, and its outputs are the solver's own.

    Args:
        minimize, maximize: the name of an output. Give one of the two.
        subject_to: (lower, upper) by the name of an output. Either may be None.
        within: by the name of a parameter, a narrower range, some of its choices, or one value.
        time: that at which the outputs of a transient model count; by default `t_final`.
        inputs: the signals of a driven surrogate.
        problem: the simulator, on which the answer is then checked in at most `max_runs` runs.
        workers, executor, store: as for `fit`.

    Returns:
        A dataset with `mu` (parameter,); each output, with its NAME_lower and NAME_upper; `feasible`; and
        `verified`, which is true if the solver meets the constraints there, and no better point is in sight.
    """
    if (minimize is None) == (maximize is None) or not isinstance(goal := minimize or maximize, str):
        raise InputError("Name one output as minimize, or else as maximize.")
    limits = ranges_of(subject_to, "subject_to", numbers=False)
    Response.of(rom, [goal, *limits], None, inputs)  # to check the names
    names = list(dict.fromkeys([goal, *limits, *rom.outputs]))
    response = Response.of(rom, names, one_time(time), inputs)
    if len(response.function.outputs) != len(names):
        raise InputError(
            "An objective or a constraint must be one number. Name one component, such as wind_0."
        )
    space = Distributions.of(response.box, within, "within", within_box=True)
    pool = sobol_points(ANSWERS.pool, len(space.names), np.random.default_rng(seed))
    lower, upper = np.array([limits.get(name, (-np.inf, np.inf)) for name in names]).T
    question = _Optimization(
        space,
        pool,
        1.0 if minimize else -1.0,
        lower,
        upper,
        _spreads(response(space(pool))),
        problem is not None,
    )
    return answered("optimize", question, response, Checking(problem, max_runs, workers, executor, store))


def _spreads(values: Array) -> Array:
    with np.errstate(all="ignore"):
        spreads = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    return np.where(spreads > 0, spreads, 1.0)


@dataclass(frozen=True, eq=False)
class _Optimum:
    """The `places` (minimum, axis) of the local minima, the best first; and the `stencils` that were run."""

    places: Array
    stencils: tuple[Array, ...]
    stencil: Array | None = None  # that which is due next


@dataclass(frozen=True, eq=False)
class _Optimization:
    """The first quantity is the objective. `scales` are how much each varies in the `pool`."""

    space: Distributions
    pool: Array
    sign: float
    lower: Array
    upper: Array
    scales: Array
    is_checked: bool

    def answer(self, response: Response, earlier: _Optimum | None) -> _Optimum:
        values = response(self.space(self.pool))
        merits = np.nan_to_num(
            self.sign * values[:, 0] / self.scales[0] + 10 * self._violations(values), nan=np.inf
        )
        ranked = np.vstack([earlier.places[:1] if earlier else self.pool[:0], self.pool[merits.argsort()]])
        found = local_minima(self.space, ranked, lambda start: self._polished(response, start, 0.0))
        if not self.is_checked:
            found = sorted(
                (self._polished(response, own, SIGMAS) for _, own in found), key=lambda own: own[0]
            )
        done = (*earlier.stencils, *[earlier.stencil] * (earlier.stencil is not None)) if earlier else ()
        answer = _Optimum(np.array([place for _, place in found]), done)  # type: ignore[arg-type]
        return replace(answer, stencil=self._unexplored(response, answer)) if self.is_checked else answer

    def wanted(self, response: Response, answer: _Optimum) -> Array:
        if (centre := answer.stencil) is not None:
            steps = np.diag(np.where(centre > 0.5, -ANSWERS.stencil, ANSWERS.stencil))[~self.space.whole]
            return self.space(np.vstack([centre, centre + steps]))
        reached, (miss, objective) = (
            self._score(own)
            for own in (response.truths[self._best_run(response)], *response(self.space(answer.places[:1])))
        )
        if reached <= (miss * (1 + ANSWERS.gap), objective + self._gap(objective)):
            return np.empty((0, response.box.size))
        # A run within the error bars of the limits is likely to be feasible, but it must gain something.
        safe, place = self._polished(response, answer.places[0], SIGMAS)
        gains = safe < (reached[0], reached[1] - self._gap(objective))
        return self.space(place[None] if gains else answer.places[:1])

    def dataset(self, response: Response, answer: _Optimum) -> xr.Dataset:
        found = response.estimate(self.space(answer.places[:1]))
        mu, values, deviations, trusted = (own[0] for own in found)
        if len(response.mus):
            row = self._best_run(response)
            mu, values, deviations, trusted = response.mus[row], response.truths[row], 0 * deviations, True
        names, feasible = response.function.outputs, not self._violations(values)
        if not feasible:
            broken = [name for name, ok in zip(names, self._misses(values) == 0, strict=True) if not ok]
            warn(f"Nothing was found that meets the constraints on {', '.join(broken)}. This comes nearest.")
        data: dict[str, Any] = {
            "mu": ("parameter", mu),
            "feasible": feasible,
            "untrusted": float(not trusted),
        }
        for name, value, half in zip(names, values, SIGMAS * deviations, strict=True):
            data |= {name: value, f"{name}_lower": value - half, f"{name}_upper": value + half}
        held = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        shown = response(self.space(self.pool[: ANSWERS.shown]))[:, [0, *held]]
        data["limit"] = ("constraint", "side"), np.column_stack([self.lower, self.upper])[held]
        data["sampled_objective"], data["sampled"] = (
            ("sample", shown[:, 0]),
            (("sample", "constraint"), shown[:, 1:]),
        )
        labels = {
            "parameter": list(response.box.names),
            "constraint": np.array(names)[held],
            "side": ["lower", "upper"],
        }
        return xr.Dataset(
            data, labels, {"objective": names[0], "sense": "minimize" if self.sign > 0 else "maximize"}
        )

    def _misses(self, values: Array) -> Array:
        """Return by how much each quantity breaks its limits, over its scale. NaN breaks any."""
        misses = np.maximum(np.maximum(self.lower - values, values - self.upper), 0) / self.scales
        return np.where(np.isfinite(self.lower) | np.isfinite(self.upper), np.nan_to_num(misses, nan=1.0), 0)

    def _violations(self, values: Array) -> Any:
        return self._misses(values).sum(axis=-1)

    def _score(self, values: Array) -> tuple[float, float]:
        return float(self._violations(values)), float(np.nan_to_num(self.sign * values[0], nan=np.inf))

    def _best_run(self, response: Response) -> int:
        return min(range(len(response.mus)), key=lambda row: self._score(response.truths[row]))

    def _gap(self, objective: float) -> float:
        """Return the gain in the objective that is worth another run."""
        return ANSWERS.gap * float(np.clip(abs(objective), 1e-3 * self.scales[0], self.scales[0]))

    def _unexplored(self, response: Response, answer: _Optimum) -> Array | None:
        """Return the best minimum, or a rival that may be better, if the solver has not run there."""

        def is_new(place: Array) -> bool:
            return not any(are_near(self.space, place, other) for other in answer.stencils)

        if is_new(answer.places[0]):
            return answer.places[0]
        miss, objective = self._score(response.truths[self._best_run(response)])
        for place in filter(is_new, answer.places[1:]):
            (its_miss, its_best), reached = self._polished(response, place, -SIGMAS)
            half = SIGMAS * response.estimate(self.space(reached[None])).deviations[0, 0]
            if (
                is_new(reached)
                and not its_miss
                and (miss or its_best - half < objective - self._gap(objective))
            ):
                return place
        return None

    def _polished(self, response: Response, start: Array, sigmas: float) -> tuple[tuple[float, float], Array]:
        """Return the minimum near `start`, with the limits drawn in by so many standard errors."""
        free, place, margins = ~self.space.whole, start.copy(), ANSWERS.margin * self.scales
        room = (self.upper - self.lower) / 3
        for _ in range(2 if sigmas else 1):
            if sigmas:
                deviations = response.estimate(self.space(place[None])).deviations[0]
                margins = ANSWERS.margin * self.scales + sigmas * np.nan_to_num(deviations)
            if free.any():
                place[free] = self._slsqp(response, place, np.minimum(margins, room))
        values = response(self.space(place[None]))[0]
        loose = replace(
            self, lower=self.lower + margins.clip(max=0) * 1.01, upper=self.upper - margins.clip(max=0) * 1.01
        )
        return loose._score(values), place

    def _slsqp(self, response: Response, start: Array, margins: Array) -> Array:
        free, ends = ~self.space.whole, np.append(self.lower + margins, margins - self.upper)
        held, scales = np.isfinite(ends), np.tile(self.scales, 2)

        def terms(points: Array) -> Array:
            """Return the objective, and then how far each constraint is from being broken."""
            values = response(self.space(points))
            slack = (np.hstack([values, -values]) - ends)[:, held] / scales[held]
            return np.column_stack(
                [np.nan_to_num(self.sign * values[:, 0] / scales[0], nan=1e3), np.nan_to_num(slack, nan=-1)]
            )

        value, jacobian = restricted(terms, start, free)
        found = slsqp(
            lambda x: value(x)[0],
            start[free],
            jac=lambda x: jacobian(x)[0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * free.sum(),
            constraints=[{"type": "ineq", "fun": lambda x: value(x)[1:], "jac": lambda x: jacobian(x)[1:]}]
            * bool(held.any()),
            options={"ftol": 1e-9, "maxiter": 60},
        )
        return np.clip(found.x, 0, 1) if np.isfinite(found.x).all() else start[free]
