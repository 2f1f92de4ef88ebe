"""The arguments `initial_state` and `history`: the reduced state that they give, and its trust."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nirom._util import checks, metrics
from nirom._util.checks import Array, Flags
from nirom.errors import InputError
from nirom.inputs.accepting import Column
from nirom.inputs.feeds import NO_FEED, Feed
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.starts import Starts
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.state_estimation import Readings, estimated_start

UNUSUAL = 4.0  # times its usual error, from which a reading is not like those of the fit
FAINTEST = 1e-12  # of the largest: a weaker eigenvalue of the modes' Gram matrix stands for a hidden state

FAR = "the start is far from those that the fit has seen"
LACKING = "the start has features that the modes lack"
HIDDEN = "one state does not tell the hidden states, so give a `history`"
UNTOLD = "this model cannot tell its hidden states from readings"
UNEXPLAINED = "the model does not follow the history"
UNSTATED = "its runs had starts of their own, so give `initial_state` or `history`"


class Start(NamedTuple):
    """The `states` (run or 1, state) at some `time`, and by each reason of doubt the runs in doubt."""

    time: float
    states: Array
    doubts: dict[str, Flags]


class Starter:
    """Finds the starts of one model.

    Attributes:
        starts: those of the fit or, if it kept none, a stand-in from the sampled region.
        gauge: the matrix (mode, n) that gives what a reduced state shows, in units of the usual error.
    """

    def __init__(self, contents: Contents, runner: Runner) -> None:
        dynamics = contents.transient("initial state or history")
        if not isinstance(dynamics, Dynamics):
            raise InputError(
                "This surrogate interpolates whole runs, so it is tied to their initial state. "
                "For another start, fit with method='dynamics'."
            )
        self._contents, self._dynamics, self._runner = contents, dynamics, runner
        self.span = dynamics.span
        self.field_of = contents.field_of if contents.field_names else np.zeros(contents.reference.size, int)
        self._members = [np.flatnonzero(self.field_of == k) for k in range(len(contents.field_names) or 1)]
        middle, half = (dynamics.upper + dynamics.lower) / 2, (dynamics.upper - dynamics.lower) / 2
        self.starts = contents.starts or Starts(middle, np.diag(2 / half))
        record, moving = contents.record, contents.vectors[:, : dynamics.states]
        self.tolerance = float(np.nanmax([record.tolerance, min(record.validation_error, 0.05), 1e-9]))
        if not self.starts.errors.size:
            sizes = self._norms(contents.reference + moving @ middle) + self._norms(
                metrics.row_norms(moving * half)
            )
            errors = self.tolerance * np.where(sizes > 0, sizes, sizes.max())
            self.starts = replace(self.starts, errors=errors, rests=0 * errors)
        self.is_present = ~np.isin(np.arange(len(self.field_of)), contents.absent)
        self._weights = self.is_present / self.starts.errors[self.field_of] ** 2
        values, axes = np.linalg.eigh(contents.vectors.T @ (self._weights[:, None] * contents.vectors))
        kept = values > FAINTEST * values[-1]
        self.gauge = axes[:, kept] * np.sqrt(values[kept])
        self.inverse = (axes[:, kept] / np.sqrt(values[kept])).T

    @property
    def is_complete(self) -> bool:
        """Whether one reading tells the whole state."""
        return self.gauge.shape[1] == self._dynamics.modes

    @property
    def is_told(self) -> bool:
        """Whether one reading tells a start, as it does if the hidden states of all runs began alike."""
        return self.is_complete or bool(self.starts.tie.size)

    @property
    def usual(self) -> Array:
        """The norm (field,) of what may be left of a reading beside the modes."""
        return np.maximum(self.starts.errors, self.starts.rests)

    @cached_property
    def spread(self) -> Array:
        """The matrix (state, state) that undoes the whitening."""
        return np.asarray(np.linalg.inv(self.starts.whitening))

    @cached_property
    def sensor(self) -> Array:
        """The matrix (dof, n) that takes a state, less the reference, to the coordinates of the `gauge`."""
        return self._weights[:, None] * self._contents.vectors @ self.inverse.T

    def _norms(self, states: Array) -> Array:
        return np.stack([metrics.row_norms(states[..., own]) for own in self._members], axis=-1)

    def _read(self, states: Array) -> tuple[Array, Flags]:
        """Return the coordinates (m, n) of full states, and whether each has more than the modes can show."""
        contents = self._contents
        values = (states - contents.reference) @ self.sensor
        rests = states - contents.reference - values @ self.inverse @ contents.vectors.T
        usual = np.maximum(self.usual, self.tolerance * self._norms(states))
        return values, np.asarray((self._norms(rests) > UNUSUAL * usual).any(axis=1))

    def _own(self, points: Array, time: float, feed: Feed) -> Array:
        """Return the reduced states (run, mode) that the model reaches at that time from its own start."""
        schedule = self._runner.schedule("auto", None, np.array([time])).fed(feed)
        return self._runner.run(points, schedule)[0][:, 0]

    def _is_like(self, gaps: Array) -> Any:
        return (gaps**2).sum(axis=-1) <= UNUSUAL**2 * len(self._members)

    def at(self, states: Array, points: Array, feed: Feed) -> Start:
        """Return the starts at t_initial, for `points` (run, p) and the full `states` (run or 1, dof)."""
        starts, count, time = self.starts, self._dynamics.states, self._runner.t_initial
        (values, lacking), own = self._read(states), self._own(points, time, feed)
        gaps = values - own @ self.gauge
        is_own = self._is_like(gaps) & (self.is_told or not starts.vary)
        found = own[:, :count] + gaps @ self.shift
        doubts = {LACKING: lacking, FAR: ~(is_own | starts.is_near(found)), HIDDEN: ~(is_own | self.is_told)}
        return Start(time, found, doubts)

    @cached_property
    def shift(self) -> Array:
        """The matrix (n, state) that gives the change of a start for a change of its reading.

        Unless the runs have told it, that is the likeliest change.
        """
        if self.is_complete:
            return self.inverse[:, : self._dynamics.states]
        if self.starts.tie.size:
            return self.inverse @ self.starts.tie
        return np.linalg.pinv(self.spread @ self.gauge[: len(self.spread)], 1e-8) @ self.spread

    def after(
        self, times: Array, states: Array, points: Array, columns: Sequence[Column], until: float
    ) -> Start:
        """Return the starts at the last of the readings (time, dof) that is not later than `until`."""
        starts, runner = self.starts, self._runner
        last = int(np.searchsorted(times, until, "right")) - 1
        if self._dynamics.timed and times[last] != runner.t_initial:
            raise InputError(
                "The velocity of this surrogate depends on the time, so a run starts at t_initial. "
                "Give `initial_state` in place of a history."
            )
        first = min(int(np.searchsorted(times, times[-1] - starts.window * (1 + 1e-9))), last)
        rows = slice(first, None if starts.window else last + 1)
        _require_cover(columns, times[first], self._contents.inputs.names)
        feed = Feed.of(columns, times[first]) if columns else NO_FEED
        schedule = runner.since(times[first], times[rows]).fed(feed)
        values, lacking = self._read(states[rows])
        runs = [self._through(mu, schedule.part(slice(k, k + 1)), values) for k, mu in enumerate(points)]
        paths = np.array(runs)
        found = paths[:, last - first, : self._dynamics.states]
        is_near = starts.is_near(found)
        if not (is_near.all() or columns) and runner.t_initial <= times[last] <= runner.t_final:
            is_near |= self._is_like(
                values[last - first] - self._own(points, times[last], NO_FEED) @ self.gauge
            )
        doubts = {LACKING: np.array([lacking.mean() > 0.5]), FAR: ~is_near}
        doubts[UNEXPLAINED] = ~self._is_like(np.sqrt(((paths @ self.gauge - values) ** 2).mean(axis=1)))
        if not self.is_complete:
            is_short = times[-1] - times[first] < starts.shortest * (1 - 1e-9) or len(values) < 2
            short = f"the history lasts less than the {starts.shortest:.3g} that tell the hidden states"
            doubts[short if starts.window else UNTOLD] = np.array([is_short or not starts.window])
        return Start(float(times[last]), found, doubts)

    def _through(self, mu: Array, schedule: Schedule, values: Array) -> Array:
        """Return the path (time, mode) that is likeliest to have given those readings."""
        if self.is_complete and len(values) == 1:
            return values @ self.inverse
        start = estimated_start(self._runner, mu, schedule, Readings(values, self.gauge), self.starts)
        return self._runner.run_one(mu, schedule._replace(start=start[None]))[0]

    def initial_states(self, given: Any) -> Array:
        """Check `initial_state`, and return it as (dof,) or, for a batch, (run, dof)."""
        states = self._states("initial_state", given)
        if states.ndim > 2:
            raise InputError(
                f"initial_state has the shape {states.shape}; expected one state, or one for each run."
            )
        return states

    def history(self, given: Any) -> tuple[Array, Array]:
        """Check `history`, and return its times (time,) and its states (time, dof)."""
        if hasattr(given, "coords") and "time" in given.coords:
            given = given["time"].values, given.transpose("time", ...)
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(
                "history must be (times, states), or a dataset over time such as predict returns."
            )
        times = np.atleast_1d(checks.numbers("The times of history", given[0]))
        if times.ndim != 1 or not times.size or (np.diff(times) <= 0).any():
            raise InputError(
                "The times of history must be a vector that rises. Sort the readings, each once."
            )
        states = np.atleast_2d(self._states("history", given[1], len(times)))
        if states.shape[:-1] != times.shape:
            raise InputError(
                f"history has {len(times)} times, and states of shape {states.shape}. Give one for each time."
            )
        return times, states

    def _states(self, name: str, given: Any, count: int = 0) -> Array:
        """Return states (..., dof) from an array in any shape that the model's results have, or by field."""
        contents, dof = self._contents, self._contents.reference.size
        names = contents.field_names
        if hasattr(given, "keys") and names and all(own in given for own in names):
            parts = [
                _flat(f"{name}[{own!r}]", given[own], len(rows), count)
                for own, rows in zip(names, self._members, strict=True)
            ]
            if len({own.shape[:-1] for own in parts}) > 1:
                raise InputError(
                    f"The fields of {name} have different numbers of states. Give as many of each."
                )
            states = np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(self._members))]
        elif hasattr(given, "keys") and not hasattr(given, "to_numpy") and "state" not in given:
            raise InputError(
                f"{name} must hold {', '.join(names) or 'state'}, or be an array; "
                f"got {', '.join(map(str, given))}."
            )
        else:
            states = _flat(
                name, given["state"] if hasattr(given, "keys") and "state" in given else given, dof, count
            )
        states[..., contents.absent] = contents.reference[contents.absent]
        if not np.isfinite(states).all():
            raise InputError(f"{name} holds NaN or infinity. Give a value for every unknown.")
        return states


def _flat(name: str, given: Any, size: int, count: int) -> Array:
    """Return an array whose last axes have `size` values as (..., size). There may be `count` of those."""
    try:
        values = np.array(np.ma.filled(given, np.nan), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from None
    for lead in range(int(count > 1), min(values.ndim, 1) + 1):
        if np.prod(values.shape[lead:]) == size:
            return values.reshape(*values.shape[:lead], size)
    raise InputError(f"{name} has the shape {values.shape}; expected {(count, size) if count else (size,)}.")


def _require_cover(columns: Sequence[Column], time: float, names: Sequence[str]) -> None:
    """Before its first sample a signal stands still, which would explain a history by the wrong inputs."""
    for name, column in zip(names, columns, strict=True):
        for own in column:
            if len(own.times) > 1 and own.times[0] - time > 1e-3 * np.diff(own.times).max():
                raise InputError(
                    f"Input {name!r} starts at t = {own.times[0]:g}, and the history at {time:g}. "
                    "Give the inputs for the times of the history too, on the same clock."
                )
