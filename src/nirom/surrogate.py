"""The fitted reduced-order model, as users hold it."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array, Indices
from nirom._util.files import PathLike
from nirom._util.progress import progress_bar
from nirom.errors import DivergenceError, InputError, describe, unknown, warn
from nirom.geometry.labelled import Geometry
from nirom.inputs.accepting import Horizon, are_none, columns_of, values_of
from nirom.inputs.feeds import NO_FEED, Feed, UnusableSamples, quick_feed
from nirom.io import storage
from nirom.models.contents import Contents
from nirom.models.dynamics import Dynamics
from nirom.models.interpolant import Interpolant
from nirom.runtime.interpolation import InterpolantRunner, runner_for
from nirom.runtime.lifting import Lifter
from nirom.runtime.path import DIVERGED_AT, EXCURSION, REPORT_SIZE, UNCONVERGED
from nirom.runtime.readout import inputs_at
from nirom.runtime.scheduling import Runner, Schedule
from nirom.runtime.trust import CHUNK_BYTES, untrusted_runs
from nirom.stepper import Stepper

if TYPE_CHECKING:
    import xarray as xr


class Surrogate:
    """A reduced-order model, made by `nirom.fit` or `nirom.load`. Print it for a summary.

    `mu` is a sequence in the order of `parameters`, or a mapping by name. An array (m, p), or a
    mapping of columns, is a batch. A mapping may leave fixed parameters out.

    A driven surrogate needs `inputs` by name. Each is a number, a function of time, samples
    (times, values) that straight lines join, or (times, values, "hold"). A list of those, or values
    (run, time), gives each run of a batch its own; so does a list of such mappings.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._box = contents.box
        self._input_names = contents.inputs.names
        self._interval = float(contents.dynamics.t_initial), contents.dynamics.span
        self._one_point = (contents.box.size,)
        self._lifters: dict[Any, tuple[Lifter, Geometry, Indices | None]] = {}

    @cached_property
    def _engine(self) -> Runner:
        return runner_for(self._contents.dynamics)

    @cached_property
    def _output_runner(self) -> InterpolantRunner | None:
        """An interpolation gives its outputs without forming the modes."""
        model, matrix = self._contents.dynamics, self._contents.output_matrix
        return (
            InterpolantRunner(model.mapped(matrix.T))
            if isinstance(model, Interpolant) and len(matrix) < model.modes
            else None
        )

    @property
    def modes(self) -> int:
        """The size of the reduced state."""
        return self._contents.dynamics.modes

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The trained range of each parameter."""
        return self._box.ranges()

    @property
    def inputs(self) -> dict[str, tuple[float, float]]:
        """The trained range of each input u(t)."""
        return self._contents.inputs.ranges()

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the linear outputs."""
        return self._contents.output_names

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, if the problem had any."""
        return self._contents.field_names

    @property
    def t_initial(self) -> float:
        """The start of the trained time interval."""
        return float(self._contents.dynamics.t_initial)

    @property
    def t_final(self) -> float:
        """The end of the trained time interval."""
        return float(self._contents.dynamics.t_final)

    @property
    def validation_error(self) -> float:
        """The worst time-averaged relative error on full runs used for neither training nor selection.

        If no runs could be made for that, it is estimated by cross-validation of the whole fit.
        """
        return self._contents.record.validation_error

    @property
    def info(self) -> dict[str, Any]:
        """What the fit chose and what it cost, by name; docs/library.md lists the keys."""
        record = self._contents.record
        return {"method": self._contents.dynamics.method, **asdict(record), "break_even": record.break_even}

    def __reduce__(self) -> tuple:
        """For `multiprocessing` and `copy`: the compiled code is made again on the other side."""
        return Surrogate, (self._contents,)

    def __repr__(self) -> str:
        return self._contents.summary()

    def _repr_html_(self) -> str:
        from nirom.drawing.surrogate_plots import summary_table

        return summary_table(self._contents)

    def integrate(
        self,
        mu: Any = None,
        integrator: str = "auto",
        steps: int | None = None,
        times: Any = None,
        *,
        threads: int | None = None,
        inputs: Any = None,
    ) -> Array:
        """The reduced trajectory (time, mode), or (m, time, mode) for a batch. This is the fast path.

        Args:
            mu: the parameters. They are not compared with the trained range; `predict` does that.
            integrator: `auto`, `rk4`, `be_newton` or `be_fixed_point`. An interpolation has no use for it.
            steps: equal steps over the interval (default 800); for `auto`, output intervals (default 200).
            times: output times, in place of the steps' own.
            threads: for a batch; by default all cores, or `NUMBA_NUM_THREADS`.
            inputs: of a driven surrogate.

        Raises:
            DivergenceError: if a single run blows up. In a batch that member alone turns NaN from
                then on, with a warning.
        """
        engine = self._engine
        schedule = engine.schedule(integrator, steps, times)
        feed: Feed | None = NO_FEED
        if inputs is not None or self._input_names:
            feed = quick_feed(inputs, self._input_names, self._interval[0])
            mu = () if mu is None and not self._box.size else mu
        if feed and type(mu) in (tuple, list, np.ndarray):
            # One point of plain floats skips the checks: a value that is not finite comes back as trouble.
            try:
                point = np.array(mu)
            except ValueError:
                point = np.empty((0, 0))
            if point.shape == self._one_point and point.dtype == np.float64:
                try:
                    out, report, troubled = engine.run_one(
                        point, schedule if feed is NO_FEED else schedule.fed(feed)
                    )
                except UnusableSamples:
                    self._request(mu, integrator, steps, times, inputs)  # to say which, and why
                    raise
                if troubled:
                    self._complain(self._box.read(mu), report)
                return out
        points, schedule = self._request(mu, integrator, steps, times, inputs)
        out, reports = self._run(points, schedule, threads)
        self._complain(points, reports)
        return out

    def predict(
        self,
        mu: Any = None,
        times: Any = None,
        *,
        integrator: str = "auto",
        steps: int | None = None,
        fields: Any = None,
        inputs: Any = None,
    ) -> "xr.Dataset":
        """A run, lifted to the full state. The arguments and errors are those of `integrate`.

        With `fields`, a name or several, only those are lifted, and `dof` numbers their unknowns.

        Returns:
            A dataset with `state(time, dof)`, `reduced(time, mode)`, a variable (time) for each output
            and input, `mu`, `diverged` and `trusted`. A state on a grid or a mesh has those axes in place
            of `dof`, and each named field is a variable. A batch has the leading dimension `run`. A run is
            not trusted, with a warning, if the fit missed its tolerance, if the simulator failed near its
            parameters, or if its parameters, inputs, times or path leave what was trained.
        """
        points, schedule = self._request(mu, integrator, steps, times, inputs)
        lifter, geometry, unknowns = self._lifter(fields)
        shape = (*points.shape[:-1], len(schedule.times), lifter.size)
        checks.output_size(shape, "Ask for fewer times or runs, or use sweep for the outputs alone.")
        reduced, reports = self._run(points, schedule, None)
        variables = {"state": lifter.lift_runs(reduced, points, schedule), "reduced": reduced}
        outputs, signals = self._contents.outputs(reduced), {}
        if self._input_names:
            table = inputs_at(schedule, len(np.atleast_2d(points))).reshape(*shape[:-1], -1)
            signals = dict(zip(self._input_names, np.moveaxis(table, -1, 0), strict=True))
        return self._dataset(points, schedule, reports, variables, outputs, geometry, unknowns, signals)

    def sweep(
        self,
        mu: Any = None,
        times: Any = None,
        *,
        integrator: str = "auto",
        steps: int | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        inputs: Any = None,
    ) -> "xr.Dataset":
        """The outputs of very many runs, in chunks, never lifting the state.

        Like `predict` for a batch, without the states and inputs. `times` defaults to t_final alone.
        `progress` shows a bar; by default only on a terminal.
        """
        names = self._contents.output_names
        if not names:
            raise InputError(
                "This surrogate has no outputs. Fit it with Problem(outputs=...), or use predict."
            )
        points, schedule = self._request(
            mu, integrator, steps, [self.t_final] if times is None else times, inputs
        )
        points = np.atleast_2d(points)
        shape = len(names), len(points), len(schedule.times)
        checks.output_size(shape, "Ask for fewer times, or split the sweep.")
        values, reports = np.empty(shape), np.empty((len(points), REPORT_SIZE))
        runner = self._output_runner
        size = int(np.clip(CHUNK_BYTES // (8 * len(schedule.times) * (runner or self).modes), 1, 20_000))
        with progress_bar(progress, total=len(points), unit="run", unit_scale=True) as bar:
            for first in range(0, len(points), size):
                part = slice(first, first + size)
                paths, reports[part] = (runner or self._engine).run(
                    points[part], schedule.part(part), threads
                )
                if runner:
                    values[:, part] = (paths + self._contents.output_offset).transpose(2, 0, 1)
                else:
                    values[:, part] = list(self._contents.outputs(paths).values())
                bar.update(len(paths))
        return self._dataset(
            points, schedule, reports, {}, dict(zip(names, values, strict=True)), self._contents.geometry
        )

    def velocity(self, reduced: Any, t: Any, mu: Any = None, inputs: Any = None) -> Array:
        """The learned dr/dt at `reduced` (mode,) or (m, mode), for use in another integrator.

        That of an interpolation is the slope of its path, whatever `reduced` is. `inputs` are the values
        at `t`, by name or in their order.
        """
        if self._contents.dynamics.map_steps:
            raise InputError("This surrogate is a discrete-time map, so it has no velocity. Use integrate.")
        states, times, points = self._reduced(reduced), checks.numbers("t", t), self._box.read(mu)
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
        values = self._engine.velocity(states, np.broadcast_to(times, lead).ravel(), np.hstack([points, u]))
        values[~np.isfinite(states).all(axis=1)] = np.nan
        return values.reshape(*lead, self.modes)

    def stepper(self, mu: Any = None) -> Stepper:
        """One run that is advanced step by step, as in a control loop."""
        point, schedule = self._box.read_one(mu), self._engine.schedule("auto", 1, None)
        contents = replace(self._contents, dips=None) if self._input_names else self._contents
        doubted = untrusted_runs(contents, self._engine, point, schedule, np.zeros(REPORT_SIZE))
        return Stepper(self._contents, self._engine, point, bool(doubted))

    def plot(self, mu: Any = None, times: Any = None, *, fields: Any = None, inputs: Any = None) -> Any:
        """A Matplotlib figure of one run: the `fields` at a few `times`, and the outputs and inputs."""
        from nirom.drawing.surrogate_plots import portrait

        point = self._box.read_one(mu)
        self._lifter(fields)  # to check them

        def run(every: Array) -> tuple[bool, Array, Array]:
            points, schedule = self._request(point, "auto", None, every, inputs)
            if points.ndim > 1:
                raise InputError("plot draws one run. Give one signal for each input.")
            reduced, reports = self._run(points, schedule, None)
            self._complain(points, reports)
            trusted = not untrusted_runs(self._contents, self._engine, points, schedule, reports)
            return (
                trusted,
                reduced,
                inputs_at(schedule, 1)[0] if self._input_names else np.empty((len(every), 0)),
            )

        return portrait(
            self._contents, point, times, [fields] if isinstance(fields, str) else fields or (), run
        )

    def lift(self, reduced: Any, fields: Any = None) -> Array:
        """The flat states (..., dof) of reduced ones (..., mode), or those `fields`. Masked ones are NaN."""
        states, lifter = self._reduced(reduced), self._lifter(fields)[0]
        checks.output_size((*states.shape[:-1], lifter.size), "Lift fewer states at a time.")
        return lifter.lift(states)

    def save(self, path: PathLike) -> None:
        """Write the surrogate as one NetCDF file, which `nirom.load` reads."""
        storage.write(self._contents, path)

    def export(
        self, path: PathLike, *, integrator: str = "auto", steps: int | None = None, lifting: bool = False
    ) -> None:
        """Write the surrogate as an FMU, or as one C99 file and a header beside it; see docs/export.md.

        `integrator` is `auto` or `rk4`. With `lifting` the basis is included, to give the full state.
        """
        from nirom.export import c99, fmu

        write = fmu.write if Path(path).suffix.lower() == ".fmu" else c99.write
        write(self._contents, self._engine, path, integrator, steps, lifting)

    def _request(
        self, mu: Any, integrator: str, steps: int | None, times: Any, inputs: Any
    ) -> tuple[Array, Schedule]:
        """One set of parameters serves many signals, and one signal many parameters."""
        points, schedule = self._box.read(mu), self._engine.schedule(integrator, steps, times)
        if not self._input_names and are_none(inputs):
            return points, schedule
        columns = columns_of(inputs, self._input_names, Horizon(*self._interval, schedule.times))
        heads, samples = Feed.of(columns, self._interval[0])
        if heads.ndim > 1 and len(heads) == 1:
            points, heads = np.atleast_2d(points), heads[0]
        elif heads.ndim > 1:
            if points.shape[:-1] not in ((), (1,), (len(heads),)):
                raise InputError(f"mu is for {len(points)} runs, and inputs for {len(heads)}. Give as many.")
            points = np.broadcast_to(points, (len(heads), points.shape[-1])).copy()
        return points, schedule.fed(Feed(heads, samples))

    def _lifter(self, fields: Any) -> tuple[Lifter, Geometry, Indices | None]:
        """And the geometry and the unknowns that it gives, in rising order; None for all."""
        names = (fields,) if isinstance(fields, str) else fields
        if not isinstance(names, list | tuple | set | None):
            raise InputError(f"fields must be a name or a list of names, got {fields!r}.")
        if names is not None and not (names and self.fields):
            raise InputError("fields must name some of those that the Problem declared. For none, use sweep.")
        for name in names or ():
            if name not in self.fields:
                raise unknown("field", name, self.fields)
        if (key := names and frozenset(names)) not in self._lifters:
            numbers = [self.fields.index(name) for name in names or ()]
            unknowns = np.flatnonzero(np.isin(self._contents.field_of, numbers)) if names else None
            lifter = Lifter(self._contents, slice(None) if unknowns is None else unknowns)
            geometry = self._contents.geometry
            self._lifters[key] = (
                lifter,
                geometry if unknowns is None else geometry.restricted(unknowns),
                unknowns,
            )
        return self._lifters[key]

    def _reduced(self, reduced: Any) -> Array:
        try:
            states = np.asarray(reduced, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"reduced must be an array of numbers: {error}.") from None
        if states.shape[-1:] != (self.modes,):
            raise InputError(f"reduced has shape {states.shape}; expected (..., {self.modes}).")
        return states

    def _run(self, points: Array, schedule: Schedule, threads: int | None) -> tuple[Array, Array]:
        if points.ndim == 1:
            return self._engine.run_one(points, schedule)[:2]
        return self._engine.run(points, schedule, threads)

    def _complain(self, points: Array, reports: Array) -> None:
        """Raise or warn about divergence, and warn about implicit steps that did not converge."""
        when, remedy = reports[..., DIVERGED_AT], "Stay in the trained range, take more steps, or refit."
        if points.ndim == 1 and when >= 0:
            raise DivergenceError(
                "The surrogate", self.t_initial + float(when), self._box.named(points), remedy
            )
        if (failed := np.flatnonzero(when >= 0)).size:
            warn(
                f"{failed.size} of {len(points)} runs diverged and are NaN from then on; the first is run "
                f"{failed[0]}, at t = {self.t_initial + when[failed[0]]:.6g} "
                f"for {describe(self._box.named(points[failed[0]]))}."
            )
        # Trees and neighbours cycle across their jumps as a matter of course, within the size of a jump.
        dynamics, most = self._contents.dynamics, reports[..., UNCONVERGED].max(initial=0)
        if most and isinstance(dynamics, Dynamics) and dynamics.velocity.differentiable:
            warn(f"The iteration of backward Euler did not converge in {most:.0f} steps. Take more steps.")
        fence = dynamics.fence if isinstance(dynamics, Dynamics) else 0
        if fence and (reports[..., EXCURSION] >= fence).any():
            warn(
                "A path went far beyond the trained region, and was held back there. It is not to be trusted."
            )

    def _dataset(
        self,
        points: Array,
        schedule: Schedule,
        reports: Array,
        variables: Mapping[str, Array],
        outputs: Mapping[str, Array],
        geometry: Geometry,
        unknowns: Indices | None = None,
        inputs: Mapping[str, Array] | None = None,
    ) -> "xr.Dataset":
        from nirom.fom.datasets import run_dataset

        diverged = reports.T[DIVERGED_AT] >= 0
        if points.ndim > 1 or diverged or reports[UNCONVERGED] or self._input_names:
            self._complain(points, reports)
        doubted = untrusted_runs(self._contents, self._engine, points, schedule, reports)
        flags = {"trusted": ~(doubted | diverged), "diverged": diverged}
        return run_dataset(
            self._box, points, schedule.times, {**variables, **flags}, outputs, geometry, unknowns, inputs
        )


def load(path: PathLike) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote. The file is checked, and no code in it is run."""
    return Surrogate(storage.read(path))


def contents_of(surrogate: Surrogate) -> Contents:
    """The arrays behind a surrogate, for nirom's own use."""
    return surrogate._contents
