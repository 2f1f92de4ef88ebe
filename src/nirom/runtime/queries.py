"""The work behind the methods of a surrogate: reading a query, running it, and labelling its results."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom._util.progress import progress_bar
from nirom.errors import InputError, unknown
from nirom.geometry.labelled import POINTS, Geometry
from nirom.inputs.accepting import Column, Horizon, are_none, columns_of, values_of
from nirom.inputs.feeds import NO_FEED, Feed, UnusableSamples, quick_feed
from nirom.models.arrays import within
from nirom.models.contents import Contents
from nirom.models.interpolant import Interpolant
from nirom.runtime.interpolation import interpolant_runner, runner_for
from nirom.runtime.intervals import bounds, checked_level
from nirom.runtime.lifting import Lifter
from nirom.runtime.path import DIVERGED_AT, REPORT_SIZE, UNCONVERGED
from nirom.runtime.readout import inputs_at
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.starting import Start, Starter
from nirom.runtime.trust import CHUNK_BYTES, report_trouble, verdict_on

if TYPE_CHECKING:
    import xarray as xr

CELLS_PER_MODE = 3  # up to which the cells of an extreme are interpolated sooner than lifted


class Query(NamedTuple):
    """The parameters of one run (p,) or of a batch (m, p), and how to run them.

    A run from a given `start` is made as if that were at t_initial, and `times` are then the user's own.
    """

    points: Array
    schedule: Schedule
    start: Start | None = None
    times: Array | None = None


class Selection(NamedTuple):
    """Some fields: what lifts them, their geometry, and their unknowns, or None for all."""

    lifter: Lifter
    geometry: Geometry
    unknowns: Indices | None


class Predictor:
    """Answers the queries to one model. `Surrogate` documents the arguments.

    A steady model is run like any other, at one time. Its results lose that axis as they are returned.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents, self._box, self._steady = contents, contents.box, contents.steady
        self._input_names, self._one_point = contents.inputs.names, (contents.box.size,)
        self._own_times = contents.own_times.times if contents.own_times else None
        self._selections: dict[Any, Selection] = {}
        self._latest: Selection | None = None  # of single unknowns

    @cached_property
    def runner(self) -> Runner:
        return runner_for(self._contents.dynamics)

    @cached_property
    def starter(self) -> Starter:
        return Starter(self._contents, self.runner)

    @cached_property
    def _output_runner(self) -> Runner | None:
        """The runner of the outputs and the cells of extremes, if that is quicker than forming the modes."""
        model, matrix = self._contents.dynamics, self._contents.output_matrix
        columns = np.hstack([matrix.T, *(peak.rows for peak in self._contents.peaks)])
        is_narrow = columns.shape[1] < model.modes * (CELLS_PER_MODE if self._contents.peaks else 1)
        if (
            isinstance(model, Interpolant)
            and is_narrow
            and not (self._contents.run_peaks or self._contents.probes)
        ):
            return interpolant_runner(model.mapped(columns))
        return None

    def _direct_outputs(self, columns: Array) -> dict[str, Array]:
        """Return the outputs (run, time) from what the `_output_runner` gives (run, time, column)."""
        contents, first = self._contents, len(names := self._contents.output_names)
        found = dict(
            zip(names, (columns[..., :first] + contents.output_offset).transpose(2, 0, 1), strict=True)
        )
        for peak in contents.peaks:
            cells = columns[..., first : (first := first + len(peak.offsets))]
            found[names[peak.output]] = peak.sign * (cells + peak.offsets).max(axis=2)
        return found

    def read(
        self,
        mu: Any,
        integrator: str,
        steps: int | None,
        times: Any,
        inputs: Any,
        initial_state: Any = None,
        history: Any = None,
    ) -> Query:
        """Check a query. One set of parameters serves many signals or starts, and the other way round."""
        if self._steady:
            refuse_time(integrator, steps, times, inputs)
        if history is not None:
            if initial_state is not None:
                raise InputError("A run has one start. Give initial_state or history, and not both.")
            return self._after(
                self.starter.history(history), self._box.read(mu), integrator, steps, times, inputs
            )
        runner, times = self.runner, self._own_times if times is None and steps is None else times
        points, schedule = self._box.read(mu), runner.schedule(integrator, steps, times)
        if self._input_names or not are_none(inputs):
            horizon = Horizon(runner.t_initial, self._contents.transient().span, schedule.times)
            points, feed = _fed(points, columns_of(inputs, self._input_names, horizon), runner.t_initial)
            schedule = schedule.fed(feed)
        if initial_state is None:
            return Query(points, schedule)
        states = self.starter.initial_states(initial_state)
        points = _for_each(points, len(states), "initial_state") if states.ndim > 1 else points
        start = self.starter.at(np.atleast_2d(states), np.atleast_2d(points), schedule.feed)
        return Query(points, schedule._replace(start=start.states), start)

    def _after(
        self,
        history: tuple[Array, Array],
        points: Array,
        integrator: str,
        steps: int | None,
        times: Any,
        inputs: Any,
    ) -> Query:
        """Return the query of a run that goes on from a history: by default to t_final, or for one span."""
        runner, (first, last) = self.runner, history[0][[0, -1]].tolist()
        span = runner.t_final - runner.t_initial
        if times is None:
            end = runner.t_final if runner.t_initial <= last < runner.t_final - 1e-9 * span else last + span
            times = np.linspace(last, end, len(runner.schedule(integrator, steps, None).times))
        times, columns, feed = checks.output_times(times, first), [], NO_FEED
        if self._input_names or not are_none(inputs):
            since = min(times[0], max(first, last - 1.01 * float(self.starter.starts.window)))
            horizon = Horizon(since, span, np.append(times, max(times[-1], last)))
            columns = columns_of(inputs, self._input_names, horizon)
            points = _fed(points, columns, first)[0]
        start = self.starter.after(*history, np.atleast_2d(points), columns, times[0])
        feed = _fed(points, columns, start.time)[1] if columns else feed
        schedule = runner.since(start.time, times, integrator, steps)
        return Query(points, schedule._replace(feed=feed, start=start.states), start, times)

    def start_of(self, mu: Array, initial_state: Any, history: Any, inputs: Any) -> Start | None:
        """Return any start of one run that is advanced step by step. The `inputs` are of its history."""
        times = None
        if history is not None:
            times = self.starter.history(history)[0][-1:]
        elif inputs is not None:
            raise InputError("These inputs are for the times of a history. Give one, or leave them out.")
        elif initial_state is None:
            return None
        elif self._input_names:
            inputs = dict(zip(self._input_names, self._contents.inputs.rest.tolist(), strict=True))
        query = self.read(mu, "auto", None, times, inputs, initial_state, history)
        if query.points.ndim > 1:
            raise InputError("A stepper is one run. Give one state, and one signal for each input.")
        return query.start

    def run(self, query: Query, threads: int | None = None) -> tuple[Array, Array]:
        """Return the reduced paths (..., time, mode) and the reports (..., entry)."""
        if query.points.ndim == 1:
            return self.runner.run_one(query.points, query.schedule)[:2]
        return self.runner.run(query.points, query.schedule, threads)

    def paths(
        self, mu: Any, integrator: str, steps: int | None, times: Any, threads: int | None, inputs: Any
    ) -> Array:
        """Return the reduced paths as `Surrogate.integrate` does."""
        if self._steady:
            refuse_time(integrator, steps, times, inputs)
        runner, times = self.runner, self._own_times if times is None and steps is None else times
        schedule = runner.schedule(integrator, steps, times)
        feed: Feed | None = NO_FEED
        if inputs is not None or self._input_names:
            feed = quick_feed(inputs, self._input_names, runner.t_initial)
            mu = () if mu is None and not self._box.size else mu
        if feed and type(mu) in (tuple, list, np.ndarray):
            # One point of plain floats skips the checks: a value that is not finite comes back as trouble.
            try:
                point = np.array(mu)
            except ValueError:
                point = np.empty((0, 0))
            if point.shape == self._one_point and point.dtype == np.float64:
                try:
                    out, report, troubled = runner.run_one(
                        point, schedule if feed is NO_FEED else schedule.fed(feed)
                    )
                except UnusableSamples:
                    self.read(mu, integrator, steps, times, inputs)  # to say which, and why
                    raise
                if troubled:
                    report_trouble(self._contents, self._box.read(mu), report)
                return out[0] if self._steady else out
        return self.paths_of(self.read(mu, integrator, steps, times, inputs), threads)

    def paths_of(self, query: Query, threads: int | None) -> Array:
        out, reports = self.run(query, threads)
        report_trouble(self._contents, query.points, reports)
        return out[..., 0, :] if self._steady else out

    def states(self, query: Query, selection: Selection, interval: Any, dtype: Any) -> "xr.Dataset":
        """Return the dataset of `Surrogate.predict`."""
        points, schedule = query[:2]
        level = checked_level(self._contents, interval)
        shape = (*points.shape[:-1], len(schedule.times), selection.lifter.size)
        checks.output_size(
            (3, *shape) if level else shape,
            f"Ask for fewer {self._amounts}, or use sweep for the outputs alone.",
        )
        reduced, reports = self.run(query)
        values = {
            "state": selection.lifter.lift_runs(reduced, points, schedule, precision(dtype)),
            "reduced": reduced,
        }
        values |= self._outputs_of(query, reduced, None)
        if self._input_names:
            table = inputs_at(schedule, len(np.atleast_2d(points))).reshape(*shape[:-1], -1)
            values |= dict(zip(self._input_names, np.moveaxis(table, -1, 0), strict=True))
        return self._dataset(query, reports, values, level, selection.geometry, selection.unknowns)

    def outputs(
        self, query: Query, threads: int | None, progress: bool | None, interval: Any
    ) -> "xr.Dataset":
        """Return the dataset of `Surrogate.sweep`. The runs are made in chunks."""
        contents, points, schedule = self._contents, np.atleast_2d(query.points), query.schedule
        level = checked_level(contents, interval)
        shape = len(contents.output_names), len(points), len(schedule.times)
        checks.output_size(
            (3, *shape) if level else shape, f"Ask for fewer {self._amounts}, or split the sweep."
        )
        runner = self._output_runner or self.runner

        def outputs_of(chunk: Query, paths: Array) -> dict[str, Array]:
            return (
                self._direct_outputs(paths)
                if runner is not self.runner
                else self._outputs_of(chunk, paths, threads)
            )

        if len(points) == 1 and threads is None and not progress:
            path, report, _ = runner.run_one(points[0], schedule)
            whole = query._replace(points=points)
            return self._dataset(whole, report[None], outputs_of(whole, path[None]), level, contents.geometry)
        values = {
            name: np.empty(shape[1 : 2 if name in contents.run_peaks else 3])
            for name in contents.output_names
        }
        rows = len(schedule.times) + (len(runner.whole_run(schedule).times) if contents.run_peaks else 0)
        size = int(np.clip(CHUNK_BYTES // (8 * rows * runner.modes), 1, 20_000))
        reports = np.empty((len(points), REPORT_SIZE))
        with progress_bar(progress, total=len(points), unit="run", unit_scale=True) as bar:
            for first in range(0, len(points), size):
                part = slice(first, first + size)
                chunk = Query(points[part], schedule.part(part))
                paths, reports[part] = runner.run(chunk.points, chunk.schedule, threads)
                for name, own in outputs_of(chunk, paths).items():
                    values[name][part] = own
                bar.update(len(paths))
        return self._dataset(query._replace(points=points), reports, values, level, contents.geometry)

    def _outputs_of(self, query: Query, paths: Array, threads: int | None) -> dict[str, Array]:
        """Return the outputs of the `paths` of a query. An extreme over time is taken over the whole run."""
        found = self._contents.outputs(paths)
        if peaks := self._contents.run_peaks:
            whole = self.runner.whole_run(query.schedule)
            if self._own_times is not None:
                whole = self.runner.schedule("auto", None, self._own_times)._replace(start=whole.start)
            if np.array_equal(whole.times, query.schedule.times):
                return found | {name: peak.over(found[name]) for name, peak in peaks.items()}
            paths = self.run(Query(query.points, whole), threads)[0]
            found |= {name: peak.over(peak.at(paths)) for name, peak in peaks.items()}
        return found

    def one_run(self, mu: Array, times: Array | None, inputs: Any) -> tuple[bool, Array, Array]:
        """Return whether one run is trusted, its reduced path (time, mode), and its inputs (time, input)."""
        points, schedule = (query := self.read(mu, "auto", None, times, inputs))[:2]
        if points.ndim > 1:
            raise InputError("plot draws one run. Give one signal for each input.")
        reduced, report = self.run(query)
        report_trouble(self._contents, points, report)
        trusted = not verdict_on(self._contents, self.runner, points, schedule, report).untrusted
        return trusted, reduced, inputs_at(schedule)[0] if self._input_names else np.empty((len(reduced), 0))

    def velocity(self, reduced: Any, t: Any, mu: Any, inputs: Any) -> Array:
        """Return dr/dt (..., mode), with the leading axes of the arguments broadcast together."""
        states, times, points = self.reduced_states(reduced), checks.numbers("t", t), self._box.read(mu)
        u = values_of(inputs, self._input_names) if self._input_names or not are_none(inputs) else np.empty(0)
        try:
            lead = np.broadcast_shapes(states.shape[:-1], times.shape, points.shape[:-1], u.shape[:-1])
        except ValueError:
            shapes = f"{states.shape}, {times.shape} and {points.shape}"
            raise InputError(f"reduced, t and mu have shapes {shapes}; their leading sizes differ.") from None
        states, points, u = (
            np.broadcast_to(a, (*lead, a.shape[-1])).reshape(math.prod(lead), a.shape[-1])
            for a in (states, points, u)
        )
        values = self.runner.velocity(states, np.broadcast_to(times, lead).ravel(), np.hstack([points, u]))
        values[~np.isfinite(states).all(axis=1)] = np.nan
        return values.reshape(*lead, self.runner.modes)

    def _single_unknowns(self, numbers: Indices) -> Selection:
        """Only the latest such selection is kept, as there may be any number of them."""
        latest = self._latest
        if latest is None or not np.array_equal(np.asarray(latest.unknowns), numbers):
            whole = self._contents.geometry
            geometry = Geometry(units=whole.units, vectors=whole.vectors)
            latest = self._latest = Selection(Lifter(self._contents, numbers), geometry, numbers)
        return latest

    def selection(self, fields: Any, unknowns: Any = None) -> Selection:
        """Check `fields`, which is a name, several, or None for all; or else some `unknowns`."""
        if unknowns is not None:
            if fields is not None:
                raise InputError(
                    "Give fields or unknowns, and not both: unknowns count through the whole state."
                )
            return self._single_unknowns(_numbers_of(unknowns, self._contents.reference.size))
        names, declared = (fields,) if isinstance(fields, str) else fields, self._contents.field_names
        if not isinstance(names, list | tuple | set | None):
            raise InputError(f"fields must be a name or a list of names, got {fields!r}.")
        if names is not None and not (names and declared):
            raise InputError("fields must name some of those that the Problem declared. For none, use sweep.")
        for name in names or ():
            if name not in declared:
                raise unknown("field", name, declared)
        if (key := names and frozenset(names)) not in self._selections:
            self._selections[key] = _selection(self._contents, [declared.index(name) for name in names or ()])
        return self._selections[key]

    def reduced_states(self, reduced: Any) -> Array:
        """Check that `reduced` is an array (..., mode)."""
        try:
            states = np.asarray(reduced, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"reduced must be an array of numbers: {error}.") from None
        if states.shape[-1:] != (modes := self._contents.dynamics.modes,):
            raise InputError(f"reduced has shape {states.shape}; expected (..., {modes}).")
        return states

    @property
    def _amounts(self) -> str:
        return "runs" if self._steady else "times or runs"

    def _dataset(
        self,
        query: Query,
        reports: Array,
        values: dict[str, Array],
        level: float | None,
        geometry: Geometry,
        unknowns: Indices | None = None,
    ) -> "xr.Dataset":
        from nirom.fom.datasets import run_dataset

        contents, (points, schedule), diverged = self._contents, query[:2], reports.T[DIVERGED_AT] >= 0
        if diverged.size != 1 or diverged or reports.T[UNCONVERGED] or self._input_names:
            report_trouble(contents, points, reports)
        untrusted, estimated, expected = verdict_on(
            contents, self.runner, points, schedule, reports, query.start
        )
        ends = bounds(contents, level, points, schedule.times, expected, values, unknowns) if level else {}
        if self._steady:
            first = (slice(None),) * (points.ndim - 1) + (0,)
            values, ends = ({name: own[first] for name, own in found.items()} for found in (values, ends))
        flags = {"trusted": ~(untrusted | diverged), "diverged": diverged, "estimated_error": estimated}
        times = None if self._steady else schedule.times if query.times is None else query.times
        return run_dataset(
            self._box,
            points,
            times,
            values | {name: own for name, own in flags.items() if name not in values},
            geometry,
            unknowns,
            self._input_names,
            ends,
        )


def _fed(points: Array, columns: Sequence[Column], start: float) -> tuple[Array, Feed]:
    """Return the parameters with a row for each run of the signals, and the feed of those."""
    heads, samples = Feed.of(columns, start)
    if heads.ndim > 1 and len(heads) == 1:
        return np.atleast_2d(points), Feed(heads[0], samples)
    return _for_each(points, len(heads), "inputs") if heads.ndim > 1 else points, Feed(heads, samples)


def _for_each(points: Array, runs: int, name: str) -> Array:
    if runs > 1 and points.shape[:-1] not in ((), (1,), (runs,)):
        raise InputError(f"mu is for {len(points)} runs, and {name} for {runs}. Give as many.")
    return np.broadcast_to(points, (runs, points.shape[-1])).copy() if runs > 1 else np.atleast_2d(points)


def precision(dtype: Any) -> Any:
    """Check that `dtype` names single or double precision."""
    with suppress(TypeError, ValueError):
        if (kind := np.dtype(dtype)) in (np.float32, np.float64):
            return kind
    raise InputError(f"dtype must be 'float64' or 'float32', got {dtype!r}.")


def _numbers_of(unknowns: Any, dof: int) -> Indices:
    with suppress(ValueError, IndexError):
        if (given := np.atleast_1d(unknowns)).ndim == 1 and given.dtype.kind in "iub":
            numbers = (
                np.flatnonzero(np.broadcast_to(given, dof)) if given.dtype == bool else given.astype(np.int64)
            )
            if numbers.size and within(numbers, -dof, dof):
                return numbers % dof
    raise InputError(
        f"unknowns must be some whole numbers below {dof}, or a mask of that size; got {unknowns!r:.80}."
    )


def refuse_time(integrator: str, steps: int | None, times: Any = None, inputs: Any = None) -> None:
    """Raise an error if a steady model is given an argument that needs time."""
    given = {
        "times": times is not None,
        "steps": steps is not None,
        "integrator": not (isinstance(integrator, str) and integrator == "auto"),
        "inputs": not are_none(inputs),
    }
    if any(given.values()):
        names = " and ".join(name for name, used in given.items() if used)
        raise InputError(f"This model is steady: it depends on its parameters alone. Leave out {names}.")


def _selection(contents: Contents, fields: list[int]) -> Selection:
    if not fields:
        return Selection(Lifter(contents, slice(None)), contents.geometry, None)
    fields += [contents.field_names.index(POINTS)] if contents.geometry.moves else []
    unknowns = np.flatnonzero(np.isin(contents.field_of, fields))
    return Selection(Lifter(contents, unknowns), contents.geometry.restricted(unknowns), unknowns)
