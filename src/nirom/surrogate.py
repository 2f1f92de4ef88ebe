"""The fitted reduced-order model, as users hold it."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom._util.files import PathLike
from nirom.errors import InputError
from nirom.io import storage
from nirom.models.contents import Contents
from nirom.runtime.path import REPORT_SIZE
from nirom.runtime.queries import Predictor, precision, refuse_time
from nirom.runtime.trust import verdict_on
from nirom.stepper import Stepper

if TYPE_CHECKING:
    import xarray as xr

    from nirom.function import OutputFunction


class Surrogate:
    """A reduced-order model, made by `nirom.fit` or `nirom.load`. Print it for a summary.

    Its methods take the parameters as `mu`. That is a sequence (p,) in the order of `parameters`, or a
    mapping by name, which may leave fixed parameters out. An array (m, p), or a mapping of columns, is a
    batch of m runs. A choice is given by its text, or by its index.

    A driven surrogate also needs `inputs` by name. Each is a number, a function of time, samples
    (times, values) that straight lines join, or (times, values, "hold"). A list of those, or values
    (run, time), gives each run of a batch its own; so does a list of such mappings.

    The results of a steady surrogate have no time axis. Its members and arguments that need time raise a
    `NiromError`.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents, self._predictor = contents, Predictor(contents)

    @property
    def steady(self) -> bool:
        """Whether the model has no time, and maps the parameters straight to one state."""
        return self._contents.steady

    @property
    def modes(self) -> int:
        """The size of the reduced state."""
        return self._contents.dynamics.modes

    @property
    def parameters(self) -> dict[str, tuple]:
        """The trained range (lower, upper) of each parameter by name, in the order of `mu`.

        A parameter that is a choice has its names in place of a range.
        """
        return {**self._contents.box.ranges(), **self._contents.box.choices}

    @property
    def inputs(self) -> dict[str, tuple[float, float]]:
        """The trained range (lower, upper) of each input u(t) by name. It is empty unless driven."""
        return self._contents.inputs.ranges()

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return self._contents.output_names

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, if the problem had any."""
        return self._contents.field_names

    @property
    def t_initial(self) -> float:
        """The start of the trained time interval. A steady model has none, and raises a `NiromError`."""
        return float(self._contents.transient("t_initial").t_initial)

    @property
    def t_final(self) -> float:
        """The end of the trained time interval. A steady model has none, and raises a `NiromError`."""
        return float(self._contents.transient("t_final").t_final)

    @property
    def validation_error(self) -> float:
        """The worst relative error, averaged over any time, on full runs that took no part in the fit.

        It is of the fields and outputs that the tolerances name. `info["errors"]` has each by itself.
        `info["validation_kind"]` says how it was found: "held out", "cross-validated", "exact" if every
        point of the box was run, or "estimated" if no check could be made. `info["validation_runs"]`
        counts the runs.
        """
        return self._contents.record.validation_error

    @property
    def info(self) -> dict[str, Any]:
        """What the fit chose and what it cost, by name. The manual's reference lists the keys."""
        record = self._contents.record
        derived = {"break_even": record.break_even, "unseen_share": record.unseen_share}
        facts = {"method": self._contents.dynamics.method, **asdict(record), **derived}
        named, facts["absolute_tolerance"] = facts.pop("tolerances"), facts.pop("absolute_tolerances")
        return facts | ({"tolerance": named} if named or facts["absolute_tolerance"] else {})

    def __reduce__(self) -> tuple:
        """Serve `multiprocessing` and `copy`. The compiled code is loaded again on the other side."""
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
        initial_state: Any = None,
        history: Any = None,
    ) -> Array:
        """Return the reduced trajectory, or the reduced state of a steady model. This is the fast path.

        Args:
            mu: The parameters, (p,) or (m, p). They are not compared with the trained range, as they are
                by `predict`.
            integrator: "auto", "rk4", "be_newton" or "be_fixed_point". An interpolation has no use for it.
            steps: The number of equal steps over the interval, by default 800. For "auto" it is the number
                of output intervals, by default 200.
            times: The output times (time,), in place of those of the steps.
            threads: The threads that share a batch; by default all cores, or `NUMBA_NUM_THREADS`.
            inputs: The signals of a driven surrogate, by name.
            initial_state: As for `predict`.
            history: As for `predict`.

        Returns:
            An array (time, mode), or (m, time, mode) for a batch. For a steady model it is (mode,) or
            (m, mode).

        Raises:
            DivergenceError: If a single run blows up, or a steady model has no finite value at `mu`. In a
                batch that member alone turns NaN, with a warning.
        """
        if initial_state is None and history is None:
            return self._predictor.paths(mu, integrator, steps, times, threads, inputs)
        query = self._predictor.read(mu, integrator, steps, times, inputs, initial_state, history)
        return self._predictor.paths_of(query, threads)

    def predict(
        self,
        mu: Any = None,
        times: Any = None,
        *,
        integrator: str = "auto",
        steps: int | None = None,
        fields: Any = None,
        inputs: Any = None,
        interval: float | None = None,
        unknowns: Any = None,
        dtype: Any = "float64",
        initial_state: Any = None,
        history: Any = None,
    ) -> "xr.Dataset":
        """Return a run with its full state, its outputs, and whether it is trusted.

        A run is not trusted, with a warning, if its estimated error is above what the tolerances allow. Nor
        is it if the simulator failed near its parameters, or if its parameters, inputs, times, start or
        path leave what was trained.

        Args:
            mu: The parameters, (p,) or (m, p).
            times: The output times (time,); by default 201 over the trained interval or, if the solver
                chose the times of its results, those.
            integrator: As for `integrate`.
            steps: As for `integrate`.
            fields: A name or several. Only those fields are lifted, and `dof` numbers their unknowns.
            inputs: The signals of a driven surrogate, by name.
            interval: A probability, such as 0.95. Each output and field NAME, and `state`, then gets
                NAME_lower and NAME_upper, between which about that share of the true values lie.
            unknowns: In place of `fields`, some numbers in the flat state, or a mask of it. Only those
                are lifted, as `state` along `dof`.
            dtype: "float32" rounds the state to single precision, which halves its memory.
            initial_state: For learned dynamics, the state at `t_initial` in place of their own. It is an
                array, arrays by the names of the fields, or for a batch one of those with a leading axis.
            history: In its place, readings (times, states) or a dataset over time. The run goes on from
                those, which tell any hidden states. They may be at any times, if `inputs` cover them too.

        Returns:
            A dataset with `state` (time, dof), `reduced` (time, mode), a variable (time,) for each output
            and input, `mu` (parameter,), `diverged`, `trusted` and `estimated_error`. That is this run's
            error over what is allowed; it is infinite where the fit has no evidence. A state on a grid or
            a mesh has those axes in place of `dof`, and each named field is a variable. If the shape
            depends on `mu`, the coordinates x, y and z are those of this run. A batch has the
            leading dimension `run`. A steady model has no dimension `time`, nor has an extreme over time.

        Raises:
            DivergenceError: As for `integrate`.
        """
        query = self._predictor.read(mu, integrator, steps, times, inputs, initial_state, history)
        return self._predictor.states(query, self._predictor.selection(fields, unknowns), interval, dtype)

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
        interval: float | None = None,
        initial_state: Any = None,
        history: Any = None,
    ) -> "xr.Dataset":
        """Return the outputs of very many runs. They are made in chunks, and no state is lifted.

        Args:
            mu: The parameters (m, p).
            times: The output times (time,); by default `t_final` alone.
            integrator: As for `integrate`.
            steps: As for `integrate`.
            threads: As for `integrate`.
            progress: Whether to show a bar; by default only on a terminal.
            inputs: The signals of a driven surrogate, by name.
            interval: As for `predict`.
            initial_state: As for `predict`.
            history: As for `predict`.

        Returns:
            A dataset with a variable (run, time) for each output, or (run,) if the model is steady, and with
            `mu` (run, parameter), and `diverged`, `trusted` and `estimated_error` (run,).
        """
        if not self.outputs:
            raise InputError(
                "This surrogate has no outputs. Fit it with Problem(outputs=...), or use predict."
            )
        times = np.array([self.t_final]) if times is None and not self.steady else times
        query = self._predictor.read(mu, integrator, steps, times, inputs, initial_state, history)
        return self._predictor.outputs(query, threads, progress, interval)

    def function(self, outputs: Any = None, times: Any = None, *, inputs: Any = None) -> "OutputFunction":
        """Return some outputs as a plain, fast function `f(mu)`, which also has `f.jacobian(mu)`.

        Args:
            outputs: A name or several; by default all.
            times: The output times (time,). By default the results are at `t_final`, and have no time axis.
            inputs: The signals of a driven surrogate, by name. They are the same in every call.

        Returns:
            A function that gives (output,) for `mu` (p,), and (m, output) for a batch (m, p). With `times`
            that is (time, output) or (m, time, output). Its Jacobian has a last axis for the parameters.
        """
        from nirom.function import OutputFunction

        return OutputFunction(self._contents, outputs, times, inputs)

    def velocity(self, reduced: Any, t: Any, mu: Any = None, inputs: Any = None) -> Array:
        """Return the learned dr/dt, for use in another integrator.

        That of an interpolation is the slope of its path, whatever `reduced` is. A steady model and a
        discrete-time map have none, and raise a `NiromError`.

        Args:
            reduced: The reduced state, (mode,) or (m, mode).
            t: The time, a number or (m,).
            mu: The parameters, (p,) or (m, p).
            inputs: The values of the inputs at `t`, by name or in their order.

        Returns:
            An array (mode,), or (m, mode) if any argument is a batch.
        """
        if self._contents.transient("velocity").map_steps:
            raise InputError("This surrogate is a discrete-time map, so it has no velocity. Use integrate.")
        return self._predictor.velocity(reduced, t, mu, inputs)

    def stepper(
        self, mu: Any = None, *, initial_state: Any = None, history: Any = None, inputs: Any = None
    ) -> Stepper:
        """Return one run that is advanced step by step, as in a control loop.

        A steady model has none, and raises a `NiromError`.

        Args:
            mu: The parameters (p,), which stay the same throughout.
            initial_state: As for `predict`.
            history: As for `predict`.
            inputs: The signals during that history, if the surrogate is driven.

        Returns:
            A `Stepper` that stands at `t_initial`, or at the last time of the history.
        """
        self._contents.transient("stepper")
        contents, runner = self._contents, self._predictor.runner
        point, schedule = contents.box.read_one(mu), runner.schedule("auto", 1, None)
        start = self._predictor.start_of(point, initial_state, history, inputs)
        judged = replace(contents, dips=None) if contents.inputs.size or start else contents
        untrusted = verdict_on(judged, runner, point, schedule, np.zeros(REPORT_SIZE), start).untrusted
        return Stepper(contents, runner, point, bool(untrusted), start)

    def plot(self, mu: Any = None, times: Any = None, *, fields: Any = None, inputs: Any = None) -> Any:
        """Draw one run: its fields, its outputs and any inputs.

        Args:
            mu: The parameters (p,).
            times: At most 12 times at which to draw the fields; by default a few over the interval.
            fields: A name or several, to draw only those fields.
            inputs: The signals of a driven surrogate, by name.

        Returns:
            A Matplotlib figure.
        """
        from nirom.drawing.surrogate_plots import run_figure

        point = self._contents.box.read_one(mu)
        self._predictor.selection(fields)  # to check them
        names = [fields] if isinstance(fields, str) else fields or ()
        return run_figure(
            self._contents, point, times, names, lambda every: self._predictor.one_run(point, every, inputs)
        )

    def lift(
        self, reduced: Any, fields: Any = None, *, unknowns: Any = None, dtype: Any = "float64"
    ) -> Array:
        """Return the full states of reduced ones.

        Args:
            reduced: The reduced states (..., mode), as `integrate` gives them.
            fields: A name or several, to lift only the unknowns of those fields.
            unknowns: As for `predict`.
            dtype: As for `predict`.

        Returns:
            The flat states (..., dof). Masked unknowns are NaN.
        """
        states = self._predictor.reduced_states(reduced)
        lifter = self._predictor.selection(fields, unknowns).lifter
        checks.output_size((*states.shape[:-1], lifter.size), "Lift fewer states in one call.")
        return lifter.lift(states, precision(dtype))

    def save(self, path: PathLike) -> None:
        """Write the surrogate as one NetCDF file, which `nirom.load` reads.

        Args:
            path: The file to write. An earlier one is replaced only once the new one is whole.
        """
        storage.write(self._contents, path)

    def export(
        self,
        path: PathLike,
        *,
        integrator: str = "auto",
        steps: int | None = None,
        lifting: bool = False,
        platforms: Any = None,
        initial_state: Any = None,
        history: Any = None,
        inputs: Any = None,
    ) -> None:
        """Write the surrogate as an FMU, or as one C99 file with a header beside it.

        Args:
            path: A name that ends in .fmu, or a C identifier followed by .c, which prefixes the functions.
            integrator: "auto" or "rk4".
            steps: The number of equal steps of "rk4" over the interval, by default 800.
            lifting: Whether to include the basis, so that the export can give the full state.
            platforms: Those for which an FMU gets a binary, such as ["x86_64-windows"]. By default that is
                each of x86_64 and aarch64 with each of windows, linux and darwin.
            initial_state: Where an FMU starts, as for `predict`. It becomes parameters of the FMU.
            history: In its place, readings that an FMU goes on from. The C file has functions for both.
            inputs: The signals during that history, if the surrogate is driven.
        """
        from nirom.export import c99, fmu

        if self.steady:
            refuse_time(integrator, steps)
        arguments = self._contents, self._predictor.runner, path, integrator, steps, lifting
        if Path(path).suffix.lower() == ".fmu":
            start = self._predictor.start_of(self._contents.box.centre, initial_state, history, inputs)
            beginning = start and fmu.Beginning.of(
                self._predictor.starter, self.inputs, initial_state, history, inputs
            )
            return fmu.write(*arguments, platforms, beginning)
        if not (initial_state is None and history is None and inputs is None):
            raise InputError(
                "The C file takes its start when it runs, by its functions _reset_to and _reset_after. "
                "Leave out initial_state, history and inputs; a large model needs lifting=True for those."
            )
        if platforms is not None:
            raise InputError(
                "platforms are for the binaries of an FMU. Leave them out, or end the name in .fmu."
            )
        return c99.write(*arguments)


def load(path: PathLike) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote. The file is checked, and no code in it is run.

    Args:
        path: The model file, of this release or an earlier one.

    Returns:
        The surrogate, which predicts what the saved one did.

    Raises:
        NiromError: If the file cannot be read, is damaged, is no model, or is of a later format.
    """
    return Surrogate(storage.read(path))


def contents_of(surrogate: Surrogate) -> Contents:
    """Return the arrays behind a surrogate, for nirom's own use."""
    return surrogate._contents
